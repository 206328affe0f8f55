"""The ticks of a log's partitions merged by time, and the offsets from which a restart reads again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import orjson

from ted_stream.arrays import Ints
from ted_stream.market.durations import HOUR, MINUTE, NEVER
from ted_stream.market.ticks import TickBatch
from ted_stream.storage.files import atomic, writing

Offsets = dict[int, int]  # by partition

GRACE = 0.5  # seconds for which a tick waits for earlier ones that are on their way to other partitions
_LOOKAHEAD = 1000  # ticks: a run of false stamps is found if it is shorter
_OUTLIVED = 10  # marks
_MOST_MARKS = 64

# `key` orders the merge: it is the stamp, unless that is false.
_HELD = np.dtype(
    [("time", "i8"), ("symbol", "i4"), ("price", "f8"), ("offset", "i8"), ("arrival", "f8"), ("key", "i8")]
)


@dataclass
class Partition:
    position: int  # the offset of the next message to read
    held: np.ndarray = field(default_factory=lambda: np.empty(0, _HELD))
    clear: float = -np.inf  # all that had been written by this time has been read
    _goal: tuple[int, float] | None = None  # an end not yet reached, and when it was the end

    @property
    def offset(self) -> int:
        """Every tick before this message has been handed on."""
        return int(self.held["offset"][0]) if len(self.held) else self.position

    def ends_at(self, end: int, when: float) -> None:
        """A busy partition is never read to its very end, but soon to what was its end a moment ago."""
        if self._goal is not None and self.position >= self._goal[0]:
            self.clear, self._goal = self._goal[1], None
        if self.position >= end:
            self.clear, self._goal = when, None
        self._goal = self._goal or (end, when)

    def add(self, ticks: TickBatch, offsets: Ints, now: float) -> None:
        rows = np.empty(len(ticks), _HELD)
        rows["time"], rows["symbol"], rows["price"] = ticks.time, ticks.symbol, ticks.price
        rows["offset"], rows["arrival"], rows["key"] = offsets, now, ticks.time
        self.held = np.concatenate([self.held, rows])


def merge(partitions: list[Partition]) -> TickBatch:
    """Take the ticks that no partition can still precede, in time order but for each partition's own.

    A partition cannot precede a tick if it has shown a later one, or was read to its end a while after the
    tick came. So one with a backlog holds the others back, and an idle one does not.
    """
    keys = [_keys(each.held["key"]) for each in partitions]
    every_key = np.concatenate(keys)
    order = np.argsort(every_key, kind="stable")
    rows = np.concatenate([each.held for each in partitions])[order]
    sorted_keys, arrivals = every_key[order], np.minimum.accumulate(rows["arrival"][::-1])[::-1]
    count = len(rows)
    for partition, own in zip(partitions, keys, strict=True):
        shown = np.searchsorted(sorted_keys, own[-_LOOKAHEAD]) if len(own) >= _LOOKAHEAD else 0
        waited = np.searchsorted(arrivals, partition.clear - GRACE, "right")
        count = min(count, max(int(shown), int(waited)))
    owners = np.repeat(np.arange(len(partitions)), [len(each) for each in keys])[order[:count]]
    for partition, taken in zip(partitions, np.bincount(owners, minlength=len(partitions)), strict=True):
        partition.held = partition.held[taken:]
    return TickBatch(*(rows[name][:count].copy() for name in ("time", "symbol", "price")))


def _keys(stamps: Ints) -> Ints:
    """Keys that never fall. A stamp far ahead would hold up its partition, so it is lowered in `stamps`.

    Where the stamps step back, the shorter run is the odd one: false before the step, or late after it.
    """
    for step in np.flatnonzero(stamps[1:] < stamps[:-1] - MINUTE) + 1:
        high = _run(stamps[max(step - _LOOKAHEAD, 0) : step][::-1] > stamps[step] + MINUTE)
        low = _run(stamps[step : step + _LOOKAHEAD] < stamps[step - high : step].min(initial=-NEVER) - MINUTE)
        if high < low:
            stamps[step - high : step] = stamps[step]
    return np.maximum.accumulate(stamps)


def _run(flags: np.ndarray) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


class Bookmarks:
    """Offsets, each with the latest stamp among the ticks between it and the one before.

    The state says up to what time it has sampled, and that alone picks the offsets to carry on from. So they
    need not be saved in step with it, and they serve a state that has fallen back or was rewound.
    """

    def __init__(self, path: Path | None, topic: str, warn: Callable[[str], object]) -> None:
        self._path, self._topic = path, topic
        self._marks: list[tuple[int, Offsets]] = []
        if path is None:
            return
        for draft in path.parent.glob(f".{path.name}.*.tmp"):  # left by a kill
            draft.unlink()
        if not path.exists():
            return
        try:
            saved = orjson.loads(path.read_bytes())
            marks = [(int(time), {int(p): int(at) for p, at in pairs}) for time, pairs in saved["marks"]]
            if saved["topic"] == topic:
                self._marks = marks
            else:
                warn(f"the offsets in {path} are those of another topic; reading begins as --url says")
        except (ValueError, KeyError, TypeError):
            warn(
                f"{path} is damaged; the topic is read from its beginning, and what the state has is skipped"
            )
            self._marks = [(NEVER, {})]

    def resume(self, since: int | None) -> tuple[Offsets, Offsets] | None:
        """Where to read from, and from where on nothing may be missing; None if nothing was ever read.

        Reading begins one mark early, since an overlap shows that the restart was no outage.
        """
        if not self._marks:
            return None
        passed = self._passed(since)
        del self._marks[passed + 1 :]
        return self._marks[max(passed - 1, 0)][1], self._marks[passed][1]

    def add(self, latest: int, offsets: Mapping[int, int], since: int | None) -> bool:
        """Whether the offsets were beyond the last mark's, and so have been saved."""
        last = self._marks[-1][1] if self._marks else None
        further = {number: max(offset, (last or {}).get(number, 0)) for number, offset in offsets.items()}
        if further == last:
            return False
        self._marks.append((latest, further))
        if len(self._marks) > _MOST_MARKS:
            self._thin(self._passed(since))
        if self._path is not None:
            marks = [[time, list(each.items())] for time, each in self._marks]
            with writing(self._path), atomic(self._path) as file:
                file.write(orjson.dumps({"topic": self._topic, "marks": marks}))
        return True

    def _passed(self, since: int | None) -> int:
        """The last mark before which every tick has been sampled, or was dropped for its false stamp."""
        if since is None:
            return 0
        for place, (latest, offsets) in enumerate(self._marks[1:], 1):
            if latest > since:
                later = [time for time, _ in self._marks[place + 1 :] if time <= since]
                if latest < since + HOUR or len(later) < _OUTLIVED or max(later) <= self._marks[place - 1][0]:
                    return place - 1
                self._marks[place] = later[0], offsets  # the clock has gone on, and left that stamp ahead
        return len(self._marks) - 1

    def _thin(self, passed: int) -> None:
        """Join two neighbours, so that marks grow sparser with their distance from the one in use."""
        totals = [sum(offsets.values()) for _, offsets in self._marks]

        def cost(place: int) -> float:
            return (totals[place + 1] - totals[place - 1]) / (abs(totals[place] - totals[passed]) + 1)

        place = min(range(1, len(totals) - _OUTLIVED - 1), key=cost)
        time, _ = self._marks.pop(place)
        self._marks[place] = max(time, self._marks[place][0]), self._marks[place][1]
