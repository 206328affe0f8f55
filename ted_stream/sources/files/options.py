"""Every override of what the file reader would otherwise work out."""

import codecs
import datetime
import math
import re
import zoneinfo
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, Self

from ted_stream.errors import InputError, unknown_name
from ted_stream.market.durations import parse_duration
from ted_stream.options import OptionGroup, option
from ted_stream.sources.files.vendors.catalogue import VENDORS

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_CHOICES = {
    "vendor": (*dict.fromkeys(vendor.name for vendor in VENDORS), "generic"),
    "layout": ("long", "wide"),
    "prices": ("trades", "quotes"),
    "conditions": ("regular", "all"),
    "time_unit": (*UNITS, "excel"),
    "ambiguous": ("earlier", "later", "drop"),
    "decimal": (".", ","),
    "bad_rows": ("stop", "skip"),
}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions(OptionGroup):
    """How to read price files. None leaves the choice to the reader; docs/files.md has its rules."""

    SECTION = "Reading files"

    tz: Any = option(
        list[str],
        "[FILES=]ZONE",
        "Zone of stamps that state none, such as America/New_York or UTC+2; 'VOD*=London' is for some files.",
    )
    default_tz: str | None = option(None, None, "The zone where neither `tz` nor the vendor gives one.")
    vendor: str | None = option(
        str, "NAME", "Whose layout the files have, such as lean, histdata or generic."
    )
    layout: str | None = option(str, "long|wide", "A price a row, or a symbol a column.")
    columns: str | None = option(str, "A,B,...", "Names for the columns of files without a header.")
    time_column: str | None = option(str, "NAME", "Column of time stamps, by name or by position from 1.")
    date_column: str | None = option(str, "NAME", "Column of dates, where the time of day stands apart.")
    symbol_column: str | None = option(str, "NAME", "Column of symbols.")
    price_column: str | None = option(str, "NAME", "Column of prices.")
    bid_column: str | None = option(str, "NAME", "Column of bids.")
    ask_column: str | None = option(str, "NAME", "Column of asks.")
    where: Any = option(list[str], "COLUMN=A,B", "Keep only the rows with one of these values, or with none.")
    split_by: Any = option(list[str], "COLUMN", "Make a symbol of each value of this column, as in ES.MAR.")
    sheet: str | None = option(str, "NAME", "The sheet of a workbook; * for all that hold prices.")
    returns: Any = option(
        list[str], "[FILES=]simple|log|percent|none", "How to read tables of returns that do not settle it."
    )
    symbol_pattern: str | None = option(
        str, "REGEX", "Finds the symbol in a file's path: the first group, or the match."
    )
    prices: str | None = option(
        str, "trades|quotes", "Which to use where there are both. Quotes give the mid price."
    )
    price_scale: float | None = option(float, "N", "Divide the files' prices by this.")
    conditions: str | None = option(
        str, "regular|all", "Whether to keep trades with an irregular sale condition."
    )
    bar_stamp: Any = option(
        list[str], "[FILES=]start|end", "Which end of its bar a stamp marks; 'SPY*=end' is for some files."
    )
    bar_length: Any = option(list[str], "[FILES=]DURATION", "Length of a bar, such as 5min.")
    time_unit: str | None = option(str, "s|ms|us|ns|excel", "Unit of numeric stamps.")
    time_format: str | None = option(str, "FORMAT", "Form of text stamps, such as '%d/%m/%y %H.%M'.")
    date: str | None = option(str, "YYYY-MM-DD", "The day of files that give only the time of day.")
    day_first: bool | None = option(
        bool, None, "Whether 01/02/2024 is 1 February or 2 January.", flag="--day-first/--month-first"
    )
    ambiguous: str | None = option(
        str, "earlier|later|drop", "What to make of a local time that occurs twice."
    )
    encoding: str | None = option(str, "NAME", "Text encoding, such as cp1252.")
    delimiter: str | None = option(str, "CHAR", "Separator of cells: a character, tab or space.")
    decimal: str | None = option(str, ".|,", "Decimal mark.")
    skip_rows: int | None = option(int, "N", "Lines above the header.")
    bad_rows: str | None = option(
        str, "stop|skip", "Stop at a row that cannot be read, or count it and go on."
    )

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, _choice(field, choices, value))
        for field, normal in _BY_FILE.items():
            if (value := getattr(self, field)) is not None:
                rules = {files: normal(each) for files, each in _rules(value).items()}
                object.__setattr__(self, field, rules if rules.keys() - {""} else rules.get(""))
        for field, normal in _NORMAL_FORMS.items():
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, normal(str(value)))
        if self.where is not None:
            object.__setattr__(self, "where", _conditions(self.where))
        if self.split_by is not None:
            columns = (name.strip() for each in _listed(self.split_by) for name in str(each).split(","))
            object.__setattr__(self, "split_by", tuple(columns))
        if self.price_scale is not None and not 0 < self.price_scale < math.inf:
            raise InputError(f"--price-scale must be a positive number, not {self.price_scale}")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"--skip-rows cannot be negative: {self.skip_rows}")

    def for_file(self, name: str) -> Self:
        """The options of the file with this path. Of the patterns that match it, the last one holds."""
        chosen = {
            field: next((rules[files] for files in reversed(rules) if _matches(files, name)), rules.get(""))
            for field, rules in self._by_file().items()
        }
        return replace(self, **chosen) if chosen else self

    def check_patterns(self, names: list[str]) -> None:
        """Refuse a setting for some files that fits none of them."""
        for field, rules in self._by_file().items():
            for files in rules:
                if files and not any(_matches(files, name) for name in names):
                    raise InputError(
                        f"{_flag(field)} {files}={rules[files]} matches no file; before the = goes "
                        "a file's or a folder's name, in which * stands for anything"
                    )

    def _by_file(self) -> dict[str, dict[str, Any]]:
        return {field: rules for field in _BY_FILE if isinstance(rules := getattr(self, field), dict)}


def _flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def _choice(field: str, choices: Iterable[str], value: object) -> str:
    if str(value).lower() not in choices:
        raise unknown_name(_flag(field), value, choices)
    return str(value).lower()


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _conditions(given: Any) -> dict[str, tuple[str, ...]]:
    """The values to keep, by column."""
    if isinstance(given, Mapping):
        return {str(column): tuple(map(str, _listed(values))) for column, values in given.items()}
    kept: dict[str, tuple[str, ...]] = {}
    for each in _listed(given):
        column, _, values = (part.strip() for part in str(each).partition("="))
        if not column or not values:
            raise InputError(f"--where needs a column and its values, as in SERIES=EQ,BE, not {each!r}")
        kept[column] = (*kept.get(column, ()), *map(str.strip, values.split(",")))
    return kept


def _rules(given: Any) -> dict[str, Any]:
    """Values by the pattern of their files; the one for all other files is under ""."""
    if isinstance(given, Mapping):
        return {"" if files == "*" else str(files): value for files, value in given.items()}
    rules = {}
    for each in _listed(given):
        files, _, value = each.rpartition("=") if isinstance(each, str) else ("", "", each)
        rules["" if files.strip() == "*" else files.strip()] = value.strip() if files else value
    return rules


def _matches(pattern: str, name: str) -> bool:
    """Whether a pattern fits a file's name, with or without its endings, or folders on the way to it."""
    pattern = pattern.casefold().replace("\\", "/").removeprefix("./").strip("/")
    path = "/" + name.casefold()
    if not pattern or pattern == path.rpartition("/")[2]:
        return bool(pattern)
    parts, depth = path.split("/"), pattern.count("/") + 1
    spans = ["/".join(parts[at : at + depth]) for at in range(len(parts) - depth + 1)]
    # A pattern with * is not tried on folders: S* would fit every file under /srv.
    tried = spans[-1:] if depth == 1 and re.search(r"[*?[]", pattern) else spans
    stem = re.sub(r"(?:\.[a-z][a-z0-9]{1,6})?(?:\.(?:gz|zst|bz2|xz|zip))?$", "", spans[-1] if spans else "")
    return any(fnmatchcase(each, pattern) for each in [*tried, stem])


def _bar_length(value: Any) -> Any:
    parse_duration(value, "--bar-length")
    return value


def zone_name(text: str) -> str:
    """The IANA name of a zone given in any letter case, or as whole hours from UTC."""
    text = text.strip()
    if text.upper() in ("UTC", "Z", "GMT", "ETC/UTC"):
        return "UTC"
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-]\d\d?)(?::?00)?", text, re.IGNORECASE):
        # The Etc zones carry the opposite sign.
        text = f"Etc/GMT{-int(match[1]):+d}" if int(match[1]) else "UTC"
    try:
        return zoneinfo.ZoneInfo(text).key
    except (KeyError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
    for name in known:
        if text.lower() == name.lower():
            return name
    cities = [name for name in known if name.lower().endswith("/" + text.lower().replace(" ", "_"))]
    raise unknown_name("time zone", text, cities or ["America/New_York", "Europe/London", "UTC", *known])


def _encoding(text: str) -> str:
    try:
        "".encode(text)  # also refuses codecs that are not for text
        return codecs.lookup(text).name
    except (LookupError, ValueError):
        raise InputError(f"unknown --encoding {text!r}; try utf-8, utf-16, cp1252, cp1251 or gbk") from None


def _delimiter(text: str) -> str:
    text = _DELIMITERS.get(text.lower(), text)
    if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
        raise InputError(f"--delimiter must be one punctuation mark, tab or space, not {text!r}")
    return text


def _date(text: str) -> str:
    try:
        return datetime.date.fromisoformat(text).isoformat()
    except ValueError:
        raise InputError(f"--date {text!r} is not a date such as 2024-03-01") from None


def _pattern(text: str) -> str:
    try:
        return re.compile(text).pattern
    except re.error as error:
        raise InputError(f"--symbol-pattern {text!r} is not a regular expression: {error}") from None


_BY_FILE: dict[str, Callable[[Any], Any]] = {
    "tz": lambda zone: zone_name(str(zone)),
    "bar_stamp": partial(_choice, "bar_stamp", ("start", "end")),
    "bar_length": _bar_length,
    "returns": partial(_choice, "returns", ("simple", "log", "percent", "none")),
}
_NORMAL_FORMS = {
    "default_tz": zone_name,
    "encoding": _encoding,
    "delimiter": _delimiter,
    "date": _date,
    "symbol_pattern": _pattern,
}
