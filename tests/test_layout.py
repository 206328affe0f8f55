from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_folder_holds_much_more_than_a_dozen_modules():
    folders = {path.parent for path in (ROOT / "ted_stream").rglob("*.py")}
    sizes = {str(each.relative_to(ROOT)): len(list(each.glob("[!_]*.py"))) for each in folders}
    assert {folder: size for folder, size in sizes.items() if size > 13} == {}


def test_tests_are_laid_out_like_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert {str(each) for each in folders if not (ROOT / "ted_stream" / each).is_dir()} == {"promises"}
