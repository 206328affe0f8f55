"""The public names are documented, the reference is up to date, and every example runs."""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer.main

import ted_stream as ts
from ted_stream.cli import main
from ted_stream.cli.app import _application

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, *languages):
    return [block for block in BLOCK.finditer(page.read_text("utf-8")) if block[1] in languages]


def run_python(block, page, namespace):
    above = "\n" * block.string.count(
        "\n", 0, block.start(2)
    )  # so that a traceback names the page's own line
    exec(compile(above + block[2], str(page), "exec"), namespace)


def commands(block):
    lines = [shlex.split(line, comments=True) for line in block[2].replace("\\\n", " ").splitlines()]
    return [words[1:] for words in lines if words[:1] == ["ted-stream"]]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parameters(value):
    try:
        names = inspect.signature(value).parameters
    except ValueError:  # an exception, which takes what the built-in one does
        return []
    return [] if getattr(value, "_is_protocol", False) else [name for name in names if name[0] != "_"]


@pytest.mark.parametrize("name", ts.__all__)
def test_a_public_name_has_its_parameters_and_an_example(name):
    value = getattr(ts, name)
    prose, prompt, _ = (value.__doc__ or "").partition(">>>")
    assert prompt, "no example"
    assert [each for each in parameters(value) if not re.search(rf"\b{each}\b", prose)] == []


@pytest.mark.parametrize("name", ts.__all__)
def test_the_examples_of_a_public_name_and_its_methods_hold(name):
    runner, report = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE),
        [],
    )
    for examples in doctest.DocTestFinder().find(getattr(ts, name), name, globs={}):
        runner.run(examples, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != TUTORIAL and blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_the_python_blocks_of_a_page_run(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        run_python(block, page, namespace)


def test_the_commands_on_the_pages_have_only_flags_that_exist():
    root = typer.main.get_command(_application(""))
    shown = [words for page in PAGES for block in blocks(page, "sh") for words in commands(block)]
    assert shown
    for words in shown:
        command = root.commands[words[0]]
        command = command.commands[words[1]] if hasattr(command, "commands") else command
        flags = {flag for each in command.params for flag in [*each.opts, *each.secondary_opts]}
        assert {word for word in words if word.startswith("--")} <= flags, words


def same_line(shown, printed):
    """The same words, and numbers within 3% or two in the last digit, since machines round differently."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return all(
        float(b.replace(",", ""))
        == pytest.approx(
            float(a.replace(",", "")), rel=0.03, abs=2 * 0.1 ** len(a.partition(".")[2]) * ("." in a)
        )
        for a, b in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    )


def test_the_tutorial_prints_what_it_shows(capsys):
    namespace = {"__name__": "__main__"}
    for block in blocks(TUTORIAL, "python", "sh", "text"):
        if block[1] == "python":
            run_python(block, TUTORIAL, namespace)
        elif block[1] == "sh":
            for words in commands(block):
                with pytest.raises(SystemExit) as stop:
                    main(words)
                assert not stop.value.code
        else:
            printed = capsys.readouterr().out
            for line in block[2].splitlines():
                assert any(same_line(line, each) for each in printed.splitlines()), (
                    f"{line}\nis not in\n{printed}"
                )
    assert all(Path(name).stat().st_size for name in ["betas.csv", "rolling.png", "hedge.csv", "book.html"])


def test_the_result_in_the_readme_is_the_tutorials():
    assert blocks(README, "text")[0][2] == blocks(TUTORIAL, "text")[0][2]


def test_the_reference_is_up_to_date():
    pages = runpy.run_path(str(ROOT / "tools" / "reference.py"))["pages"]()
    stored = {path.name: path.read_text("utf-8") for path in ROOT.glob("docs/reference/*")}
    assert [name for name in pages | stored if pages.get(name) != stored.get(name)] == [], (
        "run `make reference`"
    )
