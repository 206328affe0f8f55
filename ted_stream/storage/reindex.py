"""Giving a saved state other symbols, by a table of its arrays' axes (storage/axes.py)."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ted_stream.arrays import Ints, State


class Symbols(NamedTuple):
    factors: tuple[Hashable, ...]
    targets: tuple[Hashable, ...]
    priced: tuple[Hashable, ...] = ()  # the columns of a run's samples: no baskets, but their members


@dataclass(frozen=True)
class Change:
    old: Symbols
    new: Symbols

    @cached_property
    def sources(self) -> dict[str, Ints]:
        """For each kind of axis, the old place of what is in each new place; -1 for a newcomer."""
        return {
            axis: _places(old, self._names(self.new)[axis]) for axis, old in self._names(self.old).items()
        }

    @cached_property
    def gone(self) -> set[Hashable]:
        return set(chain(*self.old)) - set(chain(*self.new))

    def moved(self, axis: str, places: Any) -> Ints:
        """Where old places are now; -1 for those that are gone."""
        return np.asarray(_places(self._names(self.new)[axis], self._names(self.old)[axis])[places])

    def apply(self, array: NDArray[Any], axes: str, fill: Any) -> NDArray[Any]:
        """`axes` has a letter for each dimension, as in the table. Records are filled by field, else with 0."""
        sizes = {axis: len(names) for axis, names in self._names(self.old).items()}
        expected = tuple(sizes.get(axis, size) for axis, size in zip(axes, array.shape, strict=False))
        if array.ndim != len(axes) or array.shape != expected:
            raise ValueError(f"an array of shape {array.shape} does not have the axes {axes!r}")
        blank = np.zeros((), array.dtype)
        for name, value in fill.items() if isinstance(fill, dict) else [(..., fill)]:
            blank[name] = value
        for dimension, axis in enumerate(axes):
            if axis != "-":
                array = np.take(array, self.sources[axis], dimension)
                np.moveaxis(array, dimension, 0)[self.sources[axis] < 0] = blank
        return array

    @staticmethod
    def _names(symbols: Symbols) -> dict[str, tuple[Hashable, ...]]:
        factors, targets, priced = symbols
        return {"f": factors, "t": targets, "s": factors + targets, "p": priced}


# Axes, with what a newcomer gets if that is not 0; or a function that returns the changed value.
Rule = str | tuple[str, Any] | Callable[[Any, Change], Any]
Table = Mapping[str, Rule]


def reindex(state: State, table: Table, change: Change) -> State:
    """A copy of `state` for the new symbols. An array that the table does not name is an error."""

    def walk(value: Any, path: str) -> Any:
        rule = table.get(path[1:])
        if callable(rule):
            return rule(value, change)
        if isinstance(value, dict):
            any_key = f"{path[1:]}.*" in table
            return {key: walk(each, f"{path}.{'*' if any_key else key}") for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [walk(each, path) for each in value]
        if not isinstance(value, np.ndarray):
            return value
        if rule is None:
            raise LookupError(f"storage/axes.py does not say what the axes of {path[1:]} {value.shape} are")
        axes, fill = (rule, 0) if isinstance(rule, str) else rule
        try:
            return change.apply(value, axes, fill) if axes else value
        except ValueError as error:
            raise LookupError(f"storage/axes.py is wrong about {path[1:]}: {error}") from None

    return dict(walk(state, ""))


def _places(among: Sequence[Hashable], names: Sequence[Hashable]) -> Ints:
    places = {name: place for place, name in enumerate(among)}
    return np.array([places.get(name, -1) for name in names], np.int64)
