"""What each basket holds, and since when."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from ted_stream.market.durations import NEVER

Unit = Literal["weight", "quantity"]


@dataclass(frozen=True)
class Holding:
    """Amounts by symbol, for the increments that start at or after `since`."""

    since: int
    amounts: Mapping[str, float]


@dataclass(frozen=True)
class Basket:
    unit: Unit
    holdings: tuple[Holding, ...] = ()  # in time order

    @property
    def members(self) -> list[str]:
        return list(dict.fromkeys(symbol for each in self.holdings for symbol in each.amounts))

    def at(self, time: int) -> Mapping[str, float]:
        """The amounts in force; none before the first holding."""
        count = bisect_right(self.holdings, time, key=lambda each: each.since)
        return self.holdings[count - 1].amounts if count else {}

    def continued(self, new: "Basket", since: int) -> "Basket":
        """This basket's past, and `new` from `since` on."""
        if since == NEVER or not self.holdings:
            return new
        past = replace(self, holdings=tuple(each for each in self.holdings if each.since < since))
        now = new.at(since)
        change = [Holding(since, now)] if now and now != past.at(since) else []
        later = (each for each in new.holdings if each.since > since)
        return replace(self, holdings=(*past.holdings, *change, *later))


class Baskets:
    """The baskets of a run, by name. A live run changes their holdings, but never their past."""

    def __init__(self, baskets: Mapping[str, Basket] = {}) -> None:
        self.by_name: Mapping[str, Basket] = dict(baskets)

    def __contains__(self, name: object) -> bool:
        return name in self.by_name

    def __len__(self) -> int:
        return len(self.by_name)

    @property
    def units(self) -> dict[str, Unit]:
        return {name: basket.unit for name, basket in self.by_name.items()}

    def members(self, names: Iterable[str]) -> list[str]:
        """Of those among `names` that are baskets."""
        chosen = (self.by_name[name] for name in names if name in self)
        return list(dict.fromkeys(symbol for basket in chosen for symbol in basket.members))

    def continue_with(self, new: "Baskets", since: int) -> list[str]:
        """Take up `new` holdings from `since` on. Returns the baskets that changed."""
        old = self.by_name
        found = {name: basket.continued(new.by_name[name], since) for name, basket in old.items()}
        changed = [name for name in old if found[name] != old[name]]
        if changed:
            self.by_name = found
        return changed
