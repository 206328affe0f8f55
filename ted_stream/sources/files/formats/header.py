"""Finding the delimiter, the header and the first data row of a text table."""

import csv
import functools
import re
from collections import Counter
from dataclasses import dataclass

from ted_stream.sources.files.cells.numbers import NINES, is_missing, is_number
from ted_stream.sources.files.cells.stamps import is_clock, is_date
from ted_stream.sources.files.cells.table import sample_size
from ted_stream.sources.files.vendors.vocabulary import BAR_FIELDS, KNOWN, ROLE_OF, ROLES, key

_DELIMITERS = "\t;|,"
_TRIAL_LINES = 100
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d[01]\d(?:[0-3]\d)?")
_PRICE_FIELDS = {name for role in ("close", "price", "bid", "ask") for name in ROLES[role] if len(name) > 2}
_STAMP, _NUMBER, _TEXT, _BLANK = "SNT "


@dataclass(frozen=True)
class Heading:
    delimiter: str
    names: list[str] | None  # None: there is no header
    start: int  # lines above the data
    rows: list[list[str]]  # a sample, all of one width
    titles: list[list[str]]  # the rows above the header
    sectioned: bool  # the next title ends the table, as in Ken French's files


def split(line: str, delimiter: str) -> list[str]:
    """The stripped cells of one line."""
    try:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("\0\ufeff") for cell in cells]


def find_heading(lines: list[str], delimiter: str | None) -> Heading | None:
    """Make out the table in a file's first lines. None if no line looks like data."""
    longest = max(map(len, lines), default=0)
    lines = lines[: max(_TRIAL_LINES, sample_size(longest // 8))]
    if delimiter is None and lines and (stated := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        delimiter = stated[1] if stated[1].isascii() else None
    delimiter = delimiter or _best_delimiter(lines)
    rows = [split(line, delimiter) for line in lines]
    for kind_of in (_kind, _lenient_kind):
        kinds = ["".join(map(kind_of, row)) for row in rows]
        valued = [kind for kind in kinds if _values(kind) >= 2]
        # The first rows of a wide file may hold nothing but stamps.
        valued = valued or [kind for kind in kinds if _STAMP in kind and len(kind) > 1 and _TEXT not in kind]
        if valued:
            break
    if not valued:
        return None
    if (section := _first_section(rows, lines, delimiter)) is not None:
        return section
    width = Counter(map(len, valued[len(valued) // 3 :])).most_common(1)[0][0]
    usual = _usual_kinds([kind for kind in valued if len(kind) == width])
    lead = usual.index(_STAMP if _STAMP in usual else _NUMBER)
    is_data = [kind[lead : lead + 1] == usual[lead] for kind in kinds]
    first = next(line for line, kind in enumerate(kinds) if is_data[line] and kind in valued)
    names, start = _header(rows[:first], kinds[:first], usual)
    titles = [row for row in rows[: start - (names is not None)] if any(row)]
    if names is not None and rows[first:]:
        names, width = _fit(names, width, usual)
    sample = [
        (row + [""] * width)[:width]
        for row, data in zip(rows[start:], is_data[start:], strict=True)
        if data and not any(row[width:]) and len(row) >= len(usual.rstrip())
    ]
    return Heading(delimiter, names, start, sample or [(rows[first] + [""] * width)[:width]], titles, False)


def _first_section(rows: list[list[str]], lines: list[str], delimiter: str) -> Heading | None:
    """A table under a title, whose first column has no name and holds dates such as 192607 or 19260701."""

    def is_dated(row: list[str]) -> bool:
        return len(row) > 1 and bool(_COMPACT_DATE.fullmatch(row[0]))

    first = next((line for line, row in enumerate(rows) if is_dated(row)), 0)
    header = [""] * (delimiter == " ") + rows[first - 1]
    if first < 2 or header[:1] != [""] or len(header) != len(rows[first]) or not any(header):
        return None
    titles = [[line.strip()] for line in lines[: first - 1] if line.strip()]
    if not any(" " in title for [title] in titles):
        return None
    others = (at for at in range(first, len(rows)) if not is_dated(rows[at]) or len(rows[at]) != len(header))
    return Heading(delimiter, header, first, rows[first : next(others, len(rows))], titles, True)


def _kind(cell: str) -> str:
    return _kind_of_shape(cell.translate(NINES))


@functools.lru_cache(4096)
def _kind_of_shape(cell: str) -> str:
    if is_missing(cell):
        return _BLANK
    if is_number(cell):
        return _NUMBER
    return _STAMP if is_date(cell) or is_clock(cell) else _TEXT


def _lenient_kind(cell: str) -> str:
    """Takes a text full of digits for a stamp of an unknown form."""
    kind = _kind(cell)
    return _STAMP if kind == _TEXT and sum(map(str.isdigit, cell)) >= 6 else kind


def _values(kinds: str) -> int:
    return kinds.count(_STAMP) + kinds.count(_NUMBER)


def _best_delimiter(lines: list[str]) -> str:
    """The one that splits the last lines into the most stamps and numbers."""
    trial = [line for line in lines if re.search(r"\d", line)][-10:]

    def score(delimiter: str) -> int:
        rows = [split(line, delimiter)[:50] for line in trial if delimiter in line]
        return sum(_values("".join(map(_kind, row))) for row in rows if len(row) > 1)

    best = max(_DELIMITERS, key=score)
    return best if score(best) or not score(" ") else " "


def _usual_kinds(rows: list[str]) -> str:
    """Each column's commonest kind of cell, blanks aside."""
    columns = (Counter(column) for column in zip(*rows, strict=True))
    return "".join(
        max(_STAMP + _NUMBER + _TEXT, key=c.__getitem__) if set(c) != {_BLANK} else _BLANK for c in columns
    )


def _header(rows: list[list[str]], kinds: list[str], usual: str) -> tuple[list[str] | None, int]:
    """Among the lines above the data, the column names and the line after them."""
    for line in reversed(range(len(rows) - 1)):
        # A row of the fields' descriptions may stand between the two.
        uppers = (rows[above] for above in (line, line - 1) if above >= 0)
        if names := next(filter(None, (_paired(upper, rows[line + 1]) for upper in uppers)), None):
            below = rows[line + 2 : line + 3]
            if below and _TEXT in kinds[line + 2][:1] and not any(below[0][1:]):
                return [below[0][0], *names], line + 3
            return ["", *names], line + 2
    filled = len(usual.replace(_BLANK, ""))
    scores = {
        line: (min(sum(key(cell) in KNOWN for cell in row), 2), len(set(row) - {""}), line)
        for line, row in enumerate(rows)
        if _STAMP not in kinds[line] and sum(map(bool, row)) >= max(filled - 1, 1) * 0.8
        if len(row) >= max(len(usual.rstrip()) - 1, 2) or (len(row) == 1 == len(usual) - 1)
    }
    # A lone title, padded with separators, is no header.
    scores = {line: score for line, score in scores.items() if any(rows[line][1:])}
    if not scores:
        return None, len(rows)
    # One field or unit over all the columns does not name them.
    telling = {
        line: score for line, score in scores.items() if len(rows[line]) < 3 or len(set(rows[line][1:])) > 1
    }
    scores = telling or scores
    line = max(scores, key=scores.__getitem__)
    return [rows[line][0].lstrip("#/ "), *rows[line][1:]], line + 1


def _paired(upper: list[str], lower: list[str]) -> list[str] | None:
    """The names under two header rows of bar fields and symbols, as pandas writes and prints them."""
    if len(upper) != len(lower) or len(upper) < 2:
        return None
    for fields, symbols in ((upper, lower), (lower, upper)):
        keys = [key(cell) for cell in fields[1:] if cell]
        closes = sum(each in _PRICE_FIELDS for each in keys)
        labelled = key(symbols[0]).removesuffix("s") in ROLES["symbol"]
        mostly_fields = 2 * sum(each in BAR_FIELDS | _PRICE_FIELDS for each in keys) > len(keys)
        named = [key(cell) for cell in symbols[1:] if cell]
        if 2 * sum(each in KNOWN and len(each) > 4 for each in named) > len(named) or (
            len(named) > 1 and len(set(named)) == 1 and len(set(keys)) < len(keys)
        ):
            continue  # descriptions or units, not symbols
        if any(ROLE_OF.get(each) in ("date", "time") and len(each) > 2 for each in keys):
            continue  # blocks side by side, each with its dates
        if closes and mostly_fields and any(symbols[1:]) and (labelled or len(set(keys)) < len(keys)):
            # A spreadsheet writes a name once over the columns that share it.
            spread = list(upper)
            for column in range(2, len(spread)):
                spread[column] = spread[column] or (spread[column - 1] if lower[column] else "")
            return [str(pair) if all(pair) else "" for pair in zip(spread[1:], lower[1:], strict=True)]
    return None


def _fit(names: list[str], width: int, usual: str) -> tuple[list[str], int]:
    """Square the header with the rows, which may differ by empty cells at the end or by R's row names."""
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1 and usual[-1] != _BLANK:
        named_stamp = next(
            (at for at, name in enumerate(names) if key(name) in ROLES["time"] + ROLES["date"]), None
        )
        if _STAMP in usual and usual.index(_STAMP) == (0 if named_stamp is None else named_stamp + 1):
            return ["", *names], width
    # One cell too many could be a decimal comma, unless there are bars to check the columns by.
    has_bars = {"open", "high", "low", "close"} <= {ROLE_OF.get(key(name)) for name in names[:-1]}
    if len(usual.rstrip()) <= len(names) < width or (has_bars and len(names) == width - 1):
        return names + [""] * (width - len(names)), width
    return names, len(names)
