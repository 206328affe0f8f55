"""Symbols: found in paths, cleaned, and numbered."""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import PurePosixPath
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from ted_stream.errors import InputError
from ted_stream.market.durations import parse_duration
from ted_stream.sources.files.cells.table import MAX_SYMBOLS, Table
from ted_stream.sources.files.formats.inputs import PACKED, TABULAR
from ted_stream.sources.files.formats.text import STRAY, as_western
from ted_stream.sources.files.read_log import ReadLog, shown, some
from ted_stream.sources.files.vendors.catalogue import Vendor
from ted_stream.sources.files.vendors.vocabulary import DECORATED

MAX_SYMBOL_LENGTH = 200

_ENDINGS = re.compile(rf"(?:{TABULAR}|{PACKED}|\.json|\.snappy)+$", re.IGNORECASE)
_YEAR = r"(?:19[7-9]\d|20\d\d)"
_MONTH, _DAY = r"(?:0[1-9]|1[0-2])", r"(?:[0-2]\d|3[01])"
_DATE = (
    rf"{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}(?:[T_-]?\d{{4}}(?:\d\d)?(?![-.]\d\d[-.]))?|{_DAY}[-.]{_DAY}[-.]{_YEAR}"
    rf"|{_YEAR}[-_.]?{_MONTH}|{_YEAR}(?:Q[1-4])?"
)
_LENGTH = r"\d{1,3}_?(?:s|sec|m|mins?|minutes?|h|hours?|d|day|w)|[MHD](?:1|2|3|4|5|10|15|30)"
_WORDS = (
    r"(?:agg)?trades?|quotes?|ticks?|bars?|klines|candles?|candlestick|ohlcv?|prices?|data|historical|history"
    r"|intraday|daily|hourly|minute|second|bookticker|bid|ask|part[-_]?\d+(?:-\d+)?|chunk[-_]?\d+|to|copy|\(\d+\)"
)
# A part of a name that says when or what, and not whose.
_DETAIL = re.compile(rf"(?:^|[-_ .,]+)(?:{_DATE}|{_LENGTH}|{_WORDS})(?=$|[-_ .,])", re.IGNORECASE)
_PARTITION = re.compile(r"(?:^|/)(?:symbol|ticker|sym|instrument|pair)=([^/]+)/", re.IGNORECASE)
# A name that starts like these starts with a ticker, even if it is also a year or a word: 2002.T, BAR, 3M.
_LEADING_TICKER = re.compile(
    r"(?:\d{4}|\d{6})(?:\.[A-Z]+)?(?=$|_(?:19|20)\d\d|_\d+[a-z]|_[a-z])"
    r"|[A-Z]{1,4}(?=$|[-_ .])|(?:\d[A-Z]|[A-Z]\d)$"
)


def symbol_in_path(table: Table, vendor: Vendor, pattern: str | None) -> str:
    """The symbol of a table that has no column for it: its file's name less dates and words like "trades"."""
    if not table.name:
        return "price" if table.form == "frame" else "stdin"
    if pattern is not None:
        match = re.search(pattern, PurePosixPath(table.name).name) or re.search(pattern, table.name)
        if not match or not match[min(match.re.groups, 1)]:
            raise InputError(f"--symbol-pattern {pattern!r} finds no symbol in {table.name}")
        return match[min(match.re.groups, 1)]
    if match := _PARTITION.search(table.name):
        return unquote(match[1])
    match = re.search(vendor.symbol, table.name) if vendor.symbol else None
    parts = [_ENDINGS.sub("", part) for part in reversed(PurePosixPath(table.name).parts[1:])]
    stem = _stem_without_details(parts[0], parts[1] if len(parts) > 1 else "")
    folders = (_DETAIL.sub("", part).strip("-_ .,") for part in parts[1:] if "=" not in part[:-2])
    found = stem or next((name for name in folders if not re.fullmatch(r"\d{0,2}", name)), parts[0])
    symbol = match[1] if match else found
    return symbol.upper() if vendor.upper_case else symbol


def _stem_without_details(stem: str, folder: str) -> str:
    lead = _LEADING_TICKER.match(stem)
    # SPY/2024.csv and SPY/H1.csv are SPY's, but tokyo/2002.csv is a company's.
    kept = lead[0] if lead and not (folder.isupper() and not lead[0].isalpha()) else ""
    return (kept + _DETAIL.sub("", stem[len(kept) :])).strip("-_ .,")


def better_name(symbol: str, bars: bool) -> str | None:
    """The ticker within a path's symbol, where a vendor has dressed it up."""
    # The number after a ticker is the minutes of a bar.
    for pattern in (*DECORATED, *([r"([A-Z][A-Z0-9.]*)_(?:1|5|15|30|60|240|720|1440)"] if bars else ())):
        if match := re.fullmatch(pattern, symbol):
            return match[1].upper() if symbol.islower() else match[1]
    return None


def date_in_path(name: str) -> str | None:
    """The last date that a path spells out, year first."""
    for part in reversed(PurePosixPath(name).parts):
        if match := re.search(rf"(?<!\d)({_YEAR})[-_.]?({_MONTH})[-_.]?({_DAY})(?!\d)", part):
            try:
                return datetime.date(*map(int, match.groups())).isoformat()
            except ValueError:
                return None
    return None


def bar_length_in_path(name: str) -> int | None:
    """The length that a file's name states, as in SPY_5min or EURUSD_M5."""
    stem = _ENDINGS.sub("", PurePosixPath(name).name)
    if match := re.search(rf"[-_ .]({_LENGTH}|minute|second|hour)(?=$|[-_ .])", stem, re.IGNORECASE):
        text = re.sub(r"^([mhd])(\d+)$", r"\2\1", match[1].lower().replace("_", ""))
        with suppress(InputError):
            return parse_duration(text, "a bar's length")
    return None


class Symbols:
    """Numbers the symbols in order of appearance. Trades and quotes of one symbol get separate numbers."""

    def __init__(self, read_log: ReadLog, only: Collection[str] | None) -> None:
        self._read_log = read_log
        self._only = None if only is None else {_folded(name) for name in only}
        self._numbers: dict[tuple[str, bool], int] = {}
        self._spellings: tuple[dict[str, int], dict[str, int]] = ({}, {})
        self._columns: set[str] = set()
        self._better: dict[str, str] = {}
        self._other_names: dict[str, set[str]] = defaultdict(set)  # by folded symbol
        self.aliases: dict[str, str] = {}  # another name: the symbol that it selects
        self.seen = np.zeros(0, np.bool_)  # by number: has it a tick, or a column of its own?
        self.wanted = np.zeros(0, np.bool_)

    def numbers(self, texts: list[str], quotes: bool, label: str) -> NDArray[np.int32]:
        """Each text's number, or -1 if it is empty, or -2 if it cannot be a symbol."""
        known = self._spellings[quotes]
        for text in texts:
            if text not in known:
                name = self._clean(text, label)
                if len(name) > MAX_SYMBOL_LENGTH or any(unicodedata.category(each) == "Cc" for each in name):
                    known[text] = -2
                else:
                    known[text] = self._numbers.setdefault((name, quotes), len(self._numbers)) if name else -1
        if len(known) - ("" in known) > MAX_SYMBOLS:
            raise InputError(
                f"{label} brings the symbols to over {MAX_SYMBOLS:,}; "
                "if a wrong column was taken for them, give --symbol-column"
            )
        if len(self._numbers) > len(self.seen):
            added = list(self._numbers)[len(self.seen) :]
            self.seen = np.append(self.seen, np.zeros(len(added), np.bool_))
            wanted = [self.covers(name) for name, _ in added]
            self.wanted = np.append(self.wanted, wanted)
        return np.array([known[text] for text in texts], np.int32)

    def also_called(self, symbol: str, other: str, *, better: bool = False) -> None:
        """Let another name select a symbol. A better one replaces it, if it is no other symbol's."""
        self._other_names[_folded(symbol)].add(other)
        if better:
            self._better[symbol] = other

    def names(self) -> list[str]:
        """By number."""
        return [name for name, _ in self._numbers]

    def columns(self, names: list[str], label: str) -> NDArray[np.int32]:
        """Numbers for the columns of a wide table."""
        numbers = self.numbers(names, False, label)
        if len(bad := np.flatnonzero(numbers < 0)):
            raise InputError(f"{label}: the column name {shown(names[bad[0]])} cannot be a symbol")
        if len(twice := np.flatnonzero(np.bincount(numbers)[numbers] > 1)):
            raise InputError(f"{label} has several columns called {shown(names[twice[0]])}")
        groups = defaultdict(list)
        for name in names:
            groups[_folded(name)].append(name)
        self._columns.update(name for group in groups.values() if len(group) > 1 for name in group)
        self.seen[numbers] = True
        return numbers

    def finish(self, keep_case: bool) -> tuple[tuple[str, ...], NDArray[np.int32]]:
        """The symbols in alphabetical order, and each number's place among them, or -1 if it is left out."""
        entries = {entry: number for entry, number in self._numbers.items() if self.seen[number]}
        spelling = self._spelling({name for name, _ in entries}, keep_case)
        spelling = self._with_better_names(spelling)
        symbols = tuple(sorted(set(spelling.values())))
        traded = {spelling[name] for name, quotes in entries if not quotes}
        positions = {name: position for position, name in enumerate(symbols)}
        places = np.full(len(self._numbers), -1, np.int32)
        both = []
        for (name, quotes), number in entries.items():
            if quotes and spelling[name] in traded:
                both.append(spelling[name])
            else:
                places[number] = positions[spelling[name]]
        if both:
            self._read_log.note(f"Trades are used and quotes are not for {some(sorted(both))} (--prices).")
        if dotted := [name for name in symbols if name.endswith(".") and name[:-1] in positions]:
            self._read_log.note(f"Kept apart from the same symbol without a final point: {some(dotted)}")
        return symbols, places

    def covers(self, name: str) -> bool:
        """Whether this symbol's ticks were kept."""
        names = (name, *self._other_names.get(_folded(name), ()))
        return self._only is None or any(_folded(each) in self._only for each in names)

    def _with_better_names(self, spelling: dict[str, str]) -> dict[str, str]:
        """Also fills `aliases`."""
        symbols = set(spelling.values())
        better = {old: new for old, new in self._better.items() if old in symbols}
        # The 1 of FUND_1 tells it from FUND_2.
        stems = Counter(re.sub(r"_\d+$", "", name) for name in symbols)
        taken = Counter(map(_folded, (*symbols, *better.values())))
        better = {old: new for old, new in better.items() if taken[_folded(new)] == 1 and stems[new] <= 1}
        final = {name: better.get(symbol, symbol) for name, symbol in spelling.items()}
        claims = defaultdict(set)
        for name, symbol in final.items():
            for other in (name, *self._other_names.get(_folded(name), ())):
                claims[other].add(symbol)
        self.aliases = {other: min(found) for other, found in claims.items() if len(found) == 1}
        for old, new in better.items():
            self._other_names[_folded(new)] |= {old, *self._other_names[_folded(old)]}
        return final

    def _spelling(self, names: set[str], keep_case: bool) -> dict[str, str]:
        """Join SPY, spy and Spy. Exchanges mark preferred shares by a small letter, so TpC is not TPC."""
        groups: dict[object, list[str]] = defaultdict(list)
        for name in sorted(names):
            plain = all(
                word in (word.upper(), word.lower(), word.title()) for word in re.findall(r"[^\W\d_]+", name)
            )
            groups[
                _folded(name) if plain and not keep_case and name not in self._columns else (name,)
            ].append(name)
        if joined := [" and ".join(group) for group in groups.values() if len(group) > 1]:
            self._read_log.note(f"Taken for one symbol each: {some(joined)}.")
        return {name: group[0] for group in groups.values() for name in group}

    def _clean(self, text: str, label: str) -> str:
        name = text.replace("\ufeff", "").replace("\u200b", "").strip().strip("\0").strip()
        if strays := len(STRAY.findall(name)):
            if (
                5 * strays > 2 * len(name)
                or re.search(f"{STRAY.pattern}{{3}}", name)
                or "\ufffd" in as_western(name)
            ):
                raise InputError(
                    f"{label}: the symbol {shown(STRAY.sub('?', name))} is not UTF-8; "
                    "name the file's code page with --encoding, such as cp1252, cp1251, gbk, cp932 or cp949"
                )
            name = as_western(name)
            self._read_log.note(
                "Symbols that are not UTF-8 are read as Western European text, cp1252 (--encoding)."
            )
        return unicodedata.normalize("NFC", name)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().upper()
