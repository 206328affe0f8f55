"""The public names are documented, and every example runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import ted_stream as ts

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(?:python|py)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_blocks_of_a_page_run(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        above = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback names the page's own line
        exec(compile(above + block[1], str(page), "exec"), namespace)
