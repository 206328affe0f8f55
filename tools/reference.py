"""Writes docs/reference/ from the docstrings and the declared options: python tools/reference.py"""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import typer.main

import ted_stream as ts
from ted_stream.cli.app import _application

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Written by tools/reference.py. Change the source, then run `make reference`. -->"
HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
LISTS = {"Parameters": "Parameter", "Attributes": "Attribute"}  # sections that become tables
FIRST = ["replay", "rolling_betas", "live", "fit", "Stream", "Estimate", "Current"]


def pages() -> dict[str, str]:
    """Each page's text, by its file's name."""
    blocks = {"python.md": python_page(), "commands.md": commands_page()}
    return {name: "\n\n".join([NOTICE, *filter(None, each)]) + "\n" for name, each in blocks.items()}


def prose(text: str) -> str:
    """Plain text as one line of Markdown, in which only `code` is markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [re.sub(r"([*\[\]])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    def cell(text: str) -> str:  # renderers disagree about a bar inside `code`
        text = re.sub(
            r"`([^`]*)`", lambda code: f"<code>{code[1]}</code>" if "|" in code[1] else code[0], text
        )
        return text.replace("|", "&#124;")

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def paragraphs(text: str) -> Iterator[str]:
    for paragraph in re.split(r"\n\s*\n", text.strip()):
        yield f"```pycon\n{paragraph}\n```" if paragraph.startswith(">>>") else prose(paragraph)


def entry_row(entry: str) -> list[str]:
    names, text = re.split(r" : |\n|$", entry, maxsplit=1)
    return [", ".join(f"`{name}`" for name in names.split(", ")), prose(text)]


def docstring(value: Any) -> Iterator[str]:
    """A docstring in NumPy's style, as blocks of Markdown."""
    opening, *sections = HEADING.split(inspect.getdoc(value) or "")
    yield from paragraphs(opening)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in LISTS:
            yield table([LISTS[title], "Meaning"], map(entry_row, re.split(r"\n+(?=\S)", body.strip())))
        else:
            yield f"**{title}**"
            yield from paragraphs(body)


def shown_default(value: Any) -> Any:
    """A function's text holds its address, which changes from run to run."""
    return ... if inspect.isroutine(value) else value


def signature(name: str, value: Any) -> str:
    """The call with its defaults. Annotations are left out: most name internal types."""
    try:
        found = inspect.signature(value)
    except ValueError:  # an exception, which takes what the built-in one does
        return ""
    kept = [
        each.replace(annotation=each.empty, default=shown_default(each.default))
        for each in found.parameters.values()
        if each.name not in ("self", "cls") and each.name[0] != "_"
    ]
    call = f"{name}{found.replace(parameters=kept, return_annotation=found.empty)}"
    call = call.replace("=Ellipsis", "=...")
    awaited = "await " if inspect.iscoroutinefunction(value) else ""
    return "```text\n" + textwrap.fill(awaited + call, 100, subsequent_indent="    ") + "\n```"


def members(owner: type) -> Iterator[str]:
    """The properties and methods that the class itself documents."""
    own = {name: getattr(owner, name) for name in vars(owner) if name[0] != "_"}
    properties = [
        [f"`{name}`", prose(member.__doc__)]
        for name, member in own.items()
        if isinstance(member, property | cached_property) and member.__doc__
    ]
    if properties:
        yield table(["Property", "Meaning"], properties)
    for name, member in own.items():
        if (inspect.isfunction(member) or inspect.ismethod(member)) and member.__doc__:
            yield f"### {owner.__name__}.{name}"
            yield signature(name, member)
            yield from docstring(member)


def is_result(value: Any) -> bool:
    """Whether users only read it, and so need no constructor."""
    sections = HEADING.findall(inspect.getdoc(value) or "")
    return "Attributes" in sections and "Parameters" not in sections


def python_page() -> Iterator[str]:
    names = FIRST + sorted(set(ts.__all__) - set(FIRST), key=str.lower)
    yield "# Python reference"
    yield (
        "These names, after `import ted_stream as ts`, are the public interface. Modules are internal. "
        "`replay`, `rolling_betas`, `live` and `evaluate` also take the [flags](commands.md) of their command "
        "as keywords, with underscores for dashes."
    )
    summaries = {name: next(docstring(getattr(ts, name))) for name in names}
    yield table(["Name", "Purpose"], ([f"[`{n}`](#{n.lower()})", text] for n, text in summaries.items()))
    for name in names:
        value = getattr(ts, name)
        yield f"## {name}"
        if not is_result(value):
            yield signature(f"ts.{name}", value)
        yield from docstring(value)
        if inspect.isclass(value):
            yield from members(value)


def commands(group: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path}{name} ")
        else:
            yield path + name, command


def flag_row(flag: Any) -> list[str]:
    names = ", ".join([*flag.opts, *flag.secondary_opts]) if flag.param_type_name == "option" else ""
    value = "" if getattr(flag, "is_flag", False) else flag.metavar or flag.name.upper()
    meaning = prose(flag.help or "")
    if flag.required:
        meaning += " Required."
    elif flag.default is not None and not isinstance(flag.default, bool):
        meaning += f" Default: `{flag.default}`."
    return [f"`{f'{names} {value}'.strip()}`", meaning]


def commands_page() -> Iterator[str]:
    found = dict(commands(typer.main.get_command(_application(""))))
    yield "# Command reference"
    yield (
        "`ted-stream COMMAND --help` prints the same. A flag of `replay` or `live` is also a key of the "
        "[config file](../config.md), and a keyword of the [Python function](python.md) of that name."
    )
    links = ([f"[`{n}`](#{n.replace(' ', '-')})", next(paragraphs(c.help))] for n, c in found.items())
    yield table(["Command", "Purpose"], links)
    for name, command in found.items():
        yield f"## {name}"
        yield from paragraphs(inspect.cleandoc(command.help))
        sections: dict[str | None, list[list[str]]] = {}
        for flag in command.params:
            if not flag.hidden:
                sections.setdefault(flag.rich_help_panel, []).append(flag_row(flag))
        for title, rows in sections.items():
            yield f"### {name}: {title.lower()}" if title else ""
            yield table(["Flag", "Meaning"], rows)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, text in pages().items():
        (FOLDER / file).write_text(text, "utf-8")
