"""Prices as people write them."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_stream.arrays import Bools, Floats
from ted_stream.sources.files.cells.table import Array, as_text

NINES = str.maketrans("012345678", "9" * 9)
_MISSING = (
    r"|-+|—|–|\.|\?|na|n/a|n\.a\.|-?nan|nat|<na>|null|none|nil|missing|\\n|[-+]?inf(?:inity)?"  # noqa: RUF001
    r"|#(?:n/a.*|nv|[a-z/0-9]+[!?])"
)
# The private characters stand for a currency sign or a no-break space of a Windows code page.
_CURRENCY = "[$€£¥₹₩₽\uf780\uf7a3\uf7a5]|USDT?|EUR|GBP|JPY|CHF|INR|CAD|AUD|CNY|HKD"
_SPACES = " '’\u00a0\u202f\u2009\uf7a0"  # noqa: RUF001
_UNIT = rf"^(?:{_CURRENCY})[{_SPACES}]?|[{_SPACES}]?(?:{_CURRENCY})$"
_MINUS = "\u2212"
_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_ANY_NUMBER = re.compile(rf"[-+]?[.,]?\d+(?:[.,{_SPACES}]\d{{2,3}})*?(?:[.,]\d*)?(?:[eE][-+]?\d+)?", re.ASCII)
_IS_MISSING = re.compile(_MISSING, re.IGNORECASE)
_DOTTED_DATE = re.compile(r"\d{4}\.\d\d?\.\d\d?|\d\d?\.\d\d?\.\d{2,4}")


def is_missing(cell: str) -> bool:
    return not cell[:1].isdigit() and bool(_IS_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether a cell is a number under some convention."""
    cell = cell[1:-1] if cell.startswith("(") and cell.endswith(")") else cell
    cell = cell.removesuffix("%").rstrip().replace(_MINUS, "-")
    if len(cell) > 60 or _DOTTED_DATE.fullmatch(cell):
        return False
    return bool(_ANY_NUMBER.fullmatch(cell) or _ANY_NUMBER.fullmatch(re.sub(_UNIT, "", cell)))


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], dict[str, str]]:
    """The marks that the cells prove to be decimal, and an example of each mark that might group digits."""
    proven, doubtful = set(), {}
    # Only where the marks stand matters, and whether the first digit is 0.
    for cell in {(cell.translate(NINES), cell.startswith("0")): cell for cell in cells}.values():
        digits = re.sub(r"[^\d.,]", "", re.sub(r"[eE][-+]?\d+$", "", cell))
        marks = re.sub(r"\d", "", digits)
        if not marks or not is_number(cell):
            continue
        if len(marks) > 1:
            proven.add(marks[-1] if marks[-1] != marks[-2] else ".,".replace(marks[-1], ""))
        elif re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            doubtful[marks] = cell
        else:
            proven.add(marks)
    return proven, doubtful


def to_floats(column: Array, decimal: str | None) -> tuple[Floats, Bools | None]:
    """A column's numbers, NaN where there is none, and which cells are neither a number nor empty.

    With `decimal` None the mark is a point, and a comma is not trusted to group digits. 5% is 0.05.
    """
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
        return _floats(column), None
    text = pc.utf8_trim(as_text(column), " \t\0\u00a0\u3000")
    if decimal != "," or pa.types.is_decimal(kind):
        try:
            return _floats(pc.if_else(pc.equal(text, ""), None, text)), None
        except pa.ArrowInvalid:
            pass
    missing = pc.match_substring_regex(text, f"^(?:{_MISSING})$", ignore_case=True)
    text = pc.replace_substring_regex(text, r"^\((.+)\)$", r"-\1")  # as accountants write a loss
    hundredths = pc.ends_with(text, "%").fill_null(False).to_numpy(zero_copy_only=False)
    text = pc.replace_substring(pc.replace_substring_regex(text, f"{_UNIT}| ?%$", ""), _MINUS, "-")
    group = f"[{_SPACES}{ {'.': ',', ',': '.', None: ''}[decimal] }]"
    mark = re.escape(decimal or ".")
    # Groups of two are the Indian way: 1,23,456.
    grouped = pc.match_substring_regex(
        text, rf"^[-+]?[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}(?:{mark}\d*)?$"
    )
    text = pc.if_else(grouped, pc.replace_substring_regex(text, group, ""), text)
    if decimal == ",":
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    valid = pc.match_substring_regex(text, f"^{_PLAIN}$")
    bad = pc.invert(pc.or_(valid, missing)).fill_null(False)
    values = _floats(pc.if_else(valid, text, None))
    return np.where(hundredths, values / 100, values), bad.to_numpy(zero_copy_only=False)


def _floats(column: Array) -> Floats:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
