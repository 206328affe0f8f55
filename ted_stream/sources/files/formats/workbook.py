"""Excel and OpenDocument workbooks. A sheet is written out as text, and then read like any other text."""

import csv
import datetime
import io
import zipfile
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ted_stream.errors import InputError, unknown_name
from ted_stream.sources.files.cells.table import Table
from ted_stream.sources.files.formats.delimited import DelimitedTable
from ted_stream.sources.files.formats.inputs import Input, Scratch, check_expansion, is_document, reporting
from ted_stream.sources.files.formats.text import TextFile
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import some

_FEW_ROWS = 8  # a sheet of notes may have a date and a number too


def workbook_tables(source: Input, options: ReadOptions, scratch: Scratch) -> list[Table]:
    """The sheet that holds the data, or those that --sheet names."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    path = source.plain_file(scratch)
    _check_archive(path, source.label)
    try:
        with reporting(source.label), path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        if options.sheet is not None and len(sheets) > 1:
            names = _named([each.name for each in sheets], names, str(options.sheet), source.label)
        tables = {name: _table(book.get_sheet_by_name(name), source, options, scratch) for name in names}
    except CalamineError as error:
        return [_nothing(source, f"it cannot be opened as a workbook ({error}); save it as CSV")]
    filled = {name: table for name, table in tables.items() if table is not None}
    filled = {name: table for name, table in filled.items() if len(table.sample[0]) >= _FEW_ROWS} or filled
    if not filled:
        return [_nothing(source, f"found no rows with a time and a price in its sheets {some(names)}")]
    if len(filled) > 1 and options.sheet is None:
        raise InputError(
            f"{source.label} has several sheets that may hold prices: {some(filled)}; "
            "choose with --sheet NAME, or read them all with --sheet '*'"
        )
    for name, table in filled.items():
        if len(filled) > 1 or (options.sheet is not None and name.isupper()):
            table.symbol = name
        elif len(sheets) > 1:
            table.notes.append(f"Of {source.label}, the sheet {name!r} is read (--sheet).")
    return list(filled.values())


def _check_archive(path: Path, label: str) -> None:
    if zipfile.is_zipfile(path):
        with reporting(label), zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        if not is_document(members) and not any(each.filename.startswith("xl/") for each in members):
            with path.open("rb") as file:
                if file.read(2) == b"PK":
                    raise InputError(f"{label} is an archive within an archive; unpack it first")
        check_expansion(members, path, label)


def _named(names: list[str], visible: list[str], wanted: str, label: str) -> list[str]:
    """The sheet of this name, or else those that a list of names and patterns fits."""
    found = []
    for part in [wanted] if wanted in names else wanted.split(","):
        folded = part.strip().casefold()
        fitting = [name for name in names if name.strip().casefold() == folded]
        fitting = fitting or [name for name in visible if fnmatchcase(name.casefold(), folded)]
        if not fitting:
            raise InputError(f"{label}: {unknown_name('sheet', part, names)}")
        found += fitting
    return list(dict.fromkeys(found))


def _nothing(source: Input, why: str) -> Table:
    table = Table(source.label, source.name, "workbook")
    table.why_empty = why
    return table


def _table(sheet: Any, source: Input, options: ReadOptions, scratch: Scratch) -> Table | None:
    if not sheet.height:
        return None
    text = io.StringIO()
    # Empty rows at the top stay, so that a message gives the row's number on the sheet.
    rows = sheet.to_python(skip_empty_area=False)
    margin = sheet.start[1]
    csv.writer(text, lineterminator="\n").writerows(map(_text, row[margin:]) for row in rows)
    path = scratch.copy(io.BytesIO(text.getvalue().encode()))
    label = f"{source.label}, sheet {sheet.name}"
    file = TextFile(Input(label, source.name, path, path.stat().st_size), b"", "utf-8")
    try:
        table = DelimitedTable(file, file.head(options.skip_rows or 0), replace(options, delimiter=","))
    except InputError:
        return None
    table.form, table.unit, table.in_workbook = "workbook", "row", True
    return table if table.sample else None


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta) and not cell.days:
        cell = (datetime.datetime.min + cell).time()
    return " ".join(str(cell).split())
