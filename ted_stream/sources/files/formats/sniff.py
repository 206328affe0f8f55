"""Telling a file's format from its first bytes."""

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.table import Table
from ted_stream.sources.files.formats.columnar import FeatherTable, ParquetTable, bi5_table
from ted_stream.sources.files.formats.delimited import DelimitedTable
from ted_stream.sources.files.formats.inputs import Input, Scratch
from ted_stream.sources.files.formats.jsonl import JsonTable
from ted_stream.sources.files.formats.text import TextFile
from ted_stream.sources.files.formats.workbook import workbook_tables
from ted_stream.sources.files.options import ReadOptions

# (position, bytes): what the file is, and what to do about it.
_REFUSED = {
    (0, b"7z\xbc\xaf"): "a 7-Zip archive; unpack it first",
    (0, b"Rar!"): "a RAR archive; unpack it first",
    (257, b"ustar"): "a tar archive; unpack it first",
    (0, b"\x89HDF"): "an HDF5 file; convert it to Parquet",
    (0, b"DBN\x01"): "in Databento's binary encoding; ask for CSV, or convert it with to_csv",
    (0, b"DBN\x02"): "in Databento's binary encoding; ask for CSV, or convert it with to_csv",
    (0, b"DBN\x03"): "in Databento's binary encoding; ask for CSV, or convert it with to_csv",
    (0, b"FEA1"): "in the first Feather format; save it again with a current pandas or pyarrow",
    (0, b"\x80\x04\x95"): "a pickle, which is never loaded; save the frame as Parquet",
    (0, b"\x80\x05\x95"): "a pickle, which is never loaded; save the frame as Parquet",
    (0, b"version https://git-lfs"): "a Git LFS pointer, not the data; run git lfs pull",
    (0, b"<!DOCTYPE"): "a web page, as a failed download leaves",
    (0, b"<!doctype"): "a web page, as a failed download leaves",
    (0, b"<html"): "a web page, as a failed download leaves",
}


def open_tables(source: Input, options: ReadOptions, scratch: Scratch) -> list[Table]:
    """An input's tables. One without rows has no sample."""
    if source.name.lower().endswith(".bi5"):
        return [bi5_table(source)]
    with source.open() as content:
        start = content.read(1024)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        return workbook_tables(source, options, scratch)
    return [_table(source, start, options, scratch)]


def _table(source: Input, start: bytes, options: ReadOptions, scratch: Scratch) -> Table:
    if start.startswith(b"PAR1"):
        return ParquetTable(source, source.plain_file(scratch))
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return FeatherTable(source, source.plain_file(scratch))
    for (position, magic), advice in _REFUSED.items():
        if start.startswith(magic, position):
            raise InputError(f"{source.label} is {advice}")
    file = TextFile(source, start, options.encoding)
    skip = options.skip_rows or 0
    lines = file.head(skip)
    first = next(
        (line.strip() for line in lines if line.strip() and not line.startswith(("```", "//", "#"))), ""
    )
    if first.startswith(("{", "[{", "[[")) or first == "[":
        return JsonTable(file, lines, skip)
    return DelimitedTable(file, lines, options)
