"""A table's columns, by name and by what the sample shows them to hold."""

import functools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Literal

from ted_stream.errors import InputError, unknown_name
from ted_stream.sources.files.cells.numbers import is_missing, is_number
from ted_stream.sources.files.cells.stamps import is_clock, is_date
from ted_stream.sources.files.cells.table import Table
from ted_stream.sources.files.formats.text import STRAY, in_code_page
from ted_stream.sources.files.options import ReadOptions
from ted_stream.sources.files.read_log import shown, some
from ted_stream.sources.files.vendors.catalogue import GENERIC, VENDORS, Vendor
from ted_stream.sources.files.vendors.vocabulary import KNOWN, ROLES, key

Content = Literal["empty", "date", "clock", "epoch", "number", "text"]
_CODE_PAGES = ("cp1252", "gbk", "cp932", "cp1251", "cp949")
_JUDGED = 25  # cells of a column


class Columns:
    """Names a table's columns, from its header, the user, its vendor or their content, and finds them."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.content = functools.cache(self._content)
        self.cells = functools.cache(self._cells)
        self.vendor = _vendor(table, options)
        names = table.names
        if options.columns is not None:
            given = options.columns
            names = [name.strip() for name in (given.split(",") if isinstance(given, str) else given)]
            if len(names) > len(table.names):
                raise InputError(
                    f"--columns gives {len(names)} names, but {table.label} has {len(table.names)} columns"
                )
        elif not table.has_header:
            names = self.vendor.columns.split(",") if self.vendor.columns else self._names_by_content()
        self.names = (names + [""] * len(table.names))[: len(table.names)]
        if any(map(STRAY.search, self.names)):
            self.names = _in_code_page(self.names)
        self.keys = [key(name) for name in self.names]
        self._places: dict[str, list[int]] = {}
        for index, each in enumerate(self.keys):
            self._places.setdefault(each, []).append(index)

    def named(self, *roles: str) -> Iterator[int]:
        """The columns whose names suit these roles, the most telling first."""
        return (index for role in roles for name in ROLES[role] for index in self._places.get(name, ()))

    def chosen(self, name: str | int | None) -> int | None:
        """The column that the user means, by name or by position from 1."""
        if name is None:
            return None
        if (index := self.find(str(name))) is not None:
            return index
        known = [self.title(index) for index in range(len(self.names))]
        raise InputError(f"{self.table.label}: {unknown_name('column', str(name), known)}")

    def find(self, name: str) -> int | None:
        """As `chosen`, but the table need not have the column."""
        if name in self.names:
            return self.names.index(name)
        if key(name) and key(name) in self.keys:
            return self.keys.index(key(name))
        return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= len(self.names) else None

    def _cells(self, index: int) -> list[str]:
        """The column's sample, without empty cells."""
        return [cell for cell in self.table.sample[index] if not is_missing(cell)]

    def is_numeric(self, index: int) -> bool:
        return self.content(index) in ("number", "epoch", "empty")

    def is_whole(self, index: int) -> bool:
        """Whether the sample holds only whole numbers, as of codes, counts or scaled prices."""
        return all(cell.lstrip("-").isdecimal() for cell in self.cells(index))

    def title(self, index: int) -> str:
        return self.names[index] or f"column {index + 1}"

    def refusal(self, problem: str, advice: str) -> InputError:
        if self.table.has_header or any(self.names):
            seen = f"its columns are {some(map(self.title, range(len(self.names))), 12)}"
        else:
            seen = f"it has no header, and starts {some((column[0] for column in self.table.sample), 12)}"
        if any(map(STRAY.search, self.names)):
            advice = f"the header is not UTF-8, so give its code page with --encoding, or {advice}"
        return InputError(f"{self.table.label}: {problem} ({seen}); {advice}")

    def _content(self, index: int) -> Content:
        cells = self.cells(index)
        kinds = Counter(map(_cell_content, cells[:: len(cells) // _JUDGED + 1]))
        return kinds.most_common(1)[0][0] if kinds else "empty"

    def _names_by_content(self) -> list[str]:
        """Names for a file without a header, where only one reading makes sense."""
        names = [""] * len(self.table.names)
        contents = [self.content(index) for index in range(len(names))]
        stamps = [index for index, content in enumerate(contents) if content in ("date", "clock", "epoch")][
            :2
        ]
        if len(stamps) == 2 and contents[stamps[1]] == "clock":
            names[stamps[0]], names[stamps[1]] = "date", "time"
        elif stamps:
            names[stamps[0]] = "time"
        if contents.count("text") == 1:
            names[contents.index("text")] = "symbol"
        numbers = [
            index for index, each in enumerate(contents) if each in ("number", "epoch") and not names[index]
        ]
        if len(numbers) == 1:
            names[numbers[0]] = "price"
        elif len(numbers) >= 4 and self._are_bars(numbers[:4]):
            for index, name in zip(numbers, ("open", "high", "low", "close"), strict=False):
                names[index] = name
        return names

    def _are_bars(self, indices: list[int]) -> bool:
        try:
            bars = list(
                zip(*([float(c.replace(",", ".")) for c in self.cells(i)] for i in indices), strict=True)
            )
        except ValueError:
            return False
        # Four symbols of a wide file could also keep this order, but a bar opens about where the last closed.
        ordered = all(
            low <= min(start, end) <= max(start, end) <= high < 2 * low for start, high, low, end in bars
        )
        return ordered and (
            len(bars) < 4
            or len({(start > end) - (start < end) for start, _, _, end in bars}) > 1
            or all(high < 1.05 * low for _, high, low, _ in bars)
        )


def _in_code_page(names: list[str]) -> list[str]:
    """A header that is not UTF-8, in the code page that makes the most known names of it."""
    readings = [[in_code_page(name, page) for name in names] for page in _CODE_PAGES]
    best = max([names, *readings], key=lambda each: sum(key(name) in KNOWN for name in each))
    return [new if key(new) in KNOWN else old for old, new in zip(names, best, strict=True)]


def _cell_content(cell: str) -> Content:
    if is_number(cell):
        return (
            "epoch"
            if re.fullmatch(r"\d{9,}(?:[.,]\d*)?|(?:19|20)\d{6}(?:\.0)?|\d[.,]\d+[eE]\+?(?:0?9|1\d)", cell)
            else "number"
        )
    return "date" if is_date(cell) else "clock" if is_clock(cell) else "text"


def _vendor(table: Table, options: ReadOptions) -> Vendor:
    if options.vendor == "generic":
        return GENERIC
    keys = tuple(map(key, table.names))
    # Several rows, since one may have a hole; a spreadsheet may have changed how numbers are written.
    heads = list(zip(*table.sample[:30], strict=True))[:5]
    rows = [",".join(cell.replace(",", ".").removesuffix(".0") for cell in row).rstrip(",") for row in heads]
    above = "\n".join(",".join(row) for row in [*table.titles, table.names])
    told = options.vendor is not None
    candidates = [vendor for vendor in VENDORS if vendor.name == options.vendor or not told]
    for vendor in candidates:
        header_fits = bool(vendor.header) == table.has_header and set(vendor.header) <= set(keys)
        row_fits = vendor.row is None or any(re.fullmatch(vendor.row, row, re.IGNORECASE) for row in rows)
        file_fits = told or vendor.file is None or re.search(vendor.file, table.name, re.IGNORECASE)
        if told and vendor.no_prices and vendor.file:
            continue
        if header_fits and row_fits and file_fits and (vendor.text is None or re.search(vendor.text, above)):
            return vendor
    if told and not table.has_header and options.columns is None:
        raise InputError(
            f"{table.label}: the row {shown(rows[0])} fits no layout of {options.vendor}; "
            "name its columns with --columns"
        )
    return next(each for each in candidates if not each.no_prices) if told else GENERIC
