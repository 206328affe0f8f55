"""`--baskets` as given, and the baskets that it describes."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ted_stream.errors import InputError, unknown_name
from ted_stream.market.baskets.holdings import Basket, Baskets, Holding
from ted_stream.sources.holdings.cells import file_grids, frame_grid
from ted_stream.sources.holdings.table import Position, instants, positions

_ENDINGS = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{1,6})?(\.(gz|zst|bz2|xz|zip))?$")


class HoldingsSource:
    """Reads `data` at once. `wanted` are the names that the run asks for.

    `zone` is that of times which state none, if not the run's own. A live run's file is `watched`.
    """

    def __init__(self, data: Any, wanted: Collection[str] = ()) -> None:
        self.zone: str | None = None
        self.watched = False
        self.path = Path(data).expanduser() if isinstance(data, str | os.PathLike) else None
        self.label, self._wanted = str(self.path or "baskets"), wanted
        self._seen = self._signature()
        self._take(positions(file_grids(self.path) if self.path else [frame_grid(_frame(data))], self.label))

    @property
    def names(self) -> list[str]:
        return list(self._positions)

    @property
    def symbols(self) -> set[str]:
        return {each.symbol for held in self._positions.values() for each in held}

    def refresh(self) -> bool:
        """Read the file again if it has been touched, and say whether it had. A fault is raised only once."""
        seen, self._seen = self._seen, self._signature()
        if self.path is None or seen == self._seen:
            return False
        self._take(positions(file_grids(self.path), self.label))
        return True

    def baskets(self, names: Collection[str], zone: str, known: Collection[str] | None) -> Baskets:
        """Those of `names`, with their members spelled as among the `known` symbols."""
        if lost := [name for name in names if name not in self._positions]:
            raise InputError(f"{self.label}: {unknown_name('basket', lost[0], self._positions)}")
        chosen = [each for name in names for each in self._positions[name]]
        times = instants((each.time for each in chosen), self.zone or zone, self.label)
        spelling = self._spelling(chosen, known)
        return Baskets({name: self._basket(name, times, spelling) for name in names})

    def _take(self, found: list[Position]) -> None:
        whole = _ENDINGS.sub("", self.path.name, count=1) if self.path else "book"
        names = {each.name for each in found}
        spellings = {_loosely(name) for name in names if name}
        # A broker's column of names may hold the companies', so the file's own name always means all of it.
        if whole not in names and (
            None in names or (whole in self._wanted and _loosely(whole) not in spellings)
        ):
            found = [replace(each, name=whole) for each in found]
        self._positions: dict[str, list[Position]] = {}
        spelled = {_loosely(name).rstrip("."): name for name in sorted(self._wanted)}  # Book and BOOK are one
        for each in found:
            name = unicodedata.normalize("NFC", str(each.name))
            name = name if name in self._wanted else spelled.setdefault(_loosely(name).rstrip("."), name)
            self._positions.setdefault(name, []).append(each)

    def _basket(self, name: str, times: Mapping[str, int], spelling: Mapping[str, str]) -> Basket:
        held = self._positions[name]
        dated: dict[int, dict[str, float]] = defaultdict(dict)
        for each in held:
            if each.unit != held[0].unit:
                raise InputError(f"{self.label}, line {each.line}: {name} has both weights and quantities")
            amounts, symbol = dated[times[each.time]], spelling[each.symbol]
            amounts[symbol] = amounts.get(symbol, 0.0) + each.amount  # several lots of one symbol
        return Basket(held[0].unit, tuple(Holding(since, dated[since]) for since in sorted(dated)))

    def _spelling(self, chosen: list[Position], known: Collection[str] | None) -> dict[str, str]:
        exact, loose = set(known or ()), defaultdict(list)
        for symbol in exact:
            loose[_loosely(symbol)].append(symbol)
        spelling, unknown = {}, []
        for symbol, each in {each.symbol: each for each in chosen}.items():
            if symbol in self._positions:
                raise InputError(
                    f"{self.label}, line {each.line}: {symbol} is a basket, so it cannot be a member"
                )
            fitting = [symbol] if known is None or symbol in exact else loose[_loosely(symbol)]
            spelling[symbol] = fitting[0] if len(fitting) == 1 else ""
            unknown += [each] * (len(fitting) != 1)
        if unknown:
            raise UnknownMembersError(self.label, unknown, known or ())
        return spelling

    def _signature(self) -> tuple[int, ...] | None:
        if self.path is None:
            return None
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino


class UnknownMembersError(InputError):
    def __init__(self, label: str, unknown: list[Position], known: Collection[str]) -> None:
        self.symbols = [each.symbol for each in unknown]
        first, others = unknown[0], self.symbols[1:]
        more = f" Also unknown: {', '.join(others[:12])}{', ...' * (len(others) > 12)}" if others else ""
        super().__init__(
            f"{label}, line {first.line}: {first.name} holds the {unknown_name('symbol', first.symbol, known)}{more}"
        )


def _loosely(symbol: str) -> str:
    return unicodedata.normalize("NFKC", symbol).upper()


def _frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    if isinstance(data, Mapping) and data:
        if all(isinstance(each, Mapping | pd.Series) for each in data.values()):
            return pd.DataFrame([row for name, held in data.items() for row in _records(name, held)])
        if all(pd.api.types.is_list_like(each) for each in data.values()):
            return pd.DataFrame(data)
    raise InputError(
        "baskets must be a file, a DataFrame, or a dict such as {'BOOK': {'AAPL': 0.6, 'MSFT': -0.4}} of "
        "weights or {'BOOK': {'quantity': {'AAPL': 100}}}"
    )


def _records(name: object, held: Any) -> list[dict[str, Any]]:
    unit = "quantity" if getattr(held, "name", None) == "quantity" else "weight"
    if list(held.keys()) in (["weight"], ["quantity"]):
        ((unit, held),) = held.items()
    if not len(held):
        raise InputError(f"the basket {name} holds nothing")
    return [{"name": name, "symbol": symbol, unit: amount} for symbol, amount in held.items()]
