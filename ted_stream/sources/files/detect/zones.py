"""Wall-clock stamps to UTC."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ted_stream.arrays import Bools, Ints
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, HOUR, MINUTE, SECOND
from ted_stream.sources.files.cells.numbers import is_missing
from ted_stream.sources.files.cells.stamps import ABSURD, ZONE_HOURS
from ted_stream.sources.files.cells.table import Table
from ted_stream.sources.files.detect.clock import Clock
from ted_stream.sources.files.options import zone_name
from ted_stream.sources.files.read_log import ReadLog

_QUARTER = 15 * MINUTE  # clocks change on a quarter of an hour
_NEVER = int(np.iinfo(np.int64).min)


def offsets(local: Ints, zone: str) -> tuple[Ints, Ints]:
    """Each stamp's offset from UTC on its first and its last occurrence; _NEVER if it has none."""
    quarters = local // _QUARTER
    low, high = int(quarters.min()), int(quarters.max())
    codes, distinct = (
        (quarters - low, np.arange(low, high + 1)) if high - low < 1000 else pd.factorize(quarters)
    )
    walls = pd.DatetimeIndex((distinct * _QUARTER).view("M8[ns]"))
    utc = [
        walls.tz_localize(zone, ambiguous=np.full(len(walls), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    ]
    first, second = (
        np.where(utc[0] == _NEVER, _NEVER, walls.asi8 - each) for each in (np.minimum(*utc), np.maximum(*utc))
    )
    each = first[codes]
    return each, each if np.array_equal(first, second) else second[codes]


def by_own_offsets(
    local: Ints, naive: Bools | bool, texts: list[str], codes: NDArray[np.int32]
) -> tuple[Ints, Bools]:
    """Naive stamps to UTC by each row's own offset or zone, `texts[codes]`. Also which are still naive."""
    time, left = local.copy(), np.broadcast_to(naive, local.shape).copy()
    for code, text in enumerate(map(str.strip, texts)):
        rows = np.flatnonzero(left & (codes == code))
        if not len(rows) or is_missing(text):
            continue
        if (offset := _offset(text)) is None:
            shifts = offsets(local[rows], zone_name(text))[0]
            rows = rows[shifts != _NEVER]
            time[rows] -= shifts[shifts != _NEVER]
        else:
            time[rows] -= offset
        left[rows] = False
    return time, left


def _offset(text: str) -> int | None:
    """Nanoseconds in -4, +5.5, +05:30, -0400, -240 (minutes), 19800 (seconds) or EST. None for a zone's name."""
    if text.upper() in ZONE_HOURS:
        return ZONE_HOURS[text.upper()] * HOUR
    if match := re.fullmatch(r"(?:UTC|GMT)?([-+]?)(?:(\d\d?):(\d\d)|(0\d|1[0-4])([034][05]))", text):
        hours, minutes = (int(each) for each in match.groups()[1:] if each)
        return (hours * HOUR + minutes * MINUTE) * (-1 if match[1] == "-" else 1)
    if not (match := re.fullmatch(r"(?:UTC|GMT)?([-+]?\d+(?:\.\d+)?)", text)):
        return None
    count = float(match[1])
    return round(count * (HOUR if abs(count) <= 14 else MINUTE if abs(count) <= 840 else SECOND))


class Localiser:
    """Converts one table's stamps, piece by piece. The rows' order settles an hour that occurs twice."""

    def __init__(self, ambiguous: str | None, read_log: ReadLog) -> None:
        self._ambiguous, self._read_log = ambiguous, read_log
        self._last: int | None = None  # the latest stamp, if it was in such an hour
        self._turned = False  # the clock has been seen going back
        self._doubt = ""  # the message to give if it never is

    def to_utc(self, local: Ints, zone: str, describe: Callable[[int], str]) -> tuple[Ints, Bools | None]:
        """The stamps in UTC, and which of them to drop. `describe(row)` begins a message."""
        if zone == "UTC" or not len(local):
            return local, None
        first, second = offsets(local, zone)
        skipped, twice = first == _NEVER, first != second
        if self._ambiguous == "drop":
            self._read_log.drop("rows at a skipped or repeated local time", np.count_nonzero(skipped | twice))
            return local - first, skipped | twice
        if skipped.any():
            raise InputError(
                f"{describe(int(skipped.argmax()))} does not exist in {zone}, where the clocks skip it; "
                "the stamps may be in another zone (--tz), or --ambiguous drop leaves such rows out"
            )
        if self._ambiguous is not None:
            return local - (first if self._ambiguous == "earlier" else second), None
        later = np.zeros(len(local), np.bool_)
        rows = np.flatnonzero(twice)
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else ():
            if run[0] > 0:
                self.finish()
            if self._last is None:
                self._doubt = (
                    f"{describe(int(run[0]))} occurs twice in {zone}, where the clocks go back, and the "
                    "order of the rows does not tell which is meant; give --ambiguous earlier, later or drop"
                )
                if local[0] > local[-1] + HOUR and not (np.diff(local) > 0).sum() > 1:
                    raise InputError(self._doubt)
            later[run] = self._after_the_turn(local[run])
        if not twice[-1]:
            self.finish()
        return local - np.where(later, second, first), None

    def finish(self) -> None:
        """End a run of rows in a repeated hour."""
        if self._last is not None and not self._turned:
            raise InputError(self._doubt)
        self._last, self._turned = None, False

    def _after_the_turn(self, local: Ints) -> Bools:
        # Ticks step back by seconds all the time, so only a longer step is the clock.
        turns = (
            np.cumsum(np.diff(local, prepend=local[0] if self._last is None else self._last) < -5 * MINUTE)
            + self._turned
        )
        if turns[-1] > 1 or np.ptp(local) > HOUR * 2:
            raise InputError(self._doubt)
        self._last, self._turned = int(local[-1]), bool(turns[-1])
        self._read_log.note(
            "The order of the rows settles the hour that occurs twice as clocks go back (--ambiguous)."
        )
        return np.asarray(turns > 0)


def weekend_zone(table: Table, clock: Clock, fixed: str, shifting: str) -> str | None:
    """Whether currency prices follow New York's clock or stay on its winter time. None if they do not show.

    The market closes on Friday and opens on Sunday at 17:00 in New York: in summer, 16:00 winter time.
    """
    for rows in table.rows(clock.types):
        time = clock.read(rows).time
        time = time[(time > ABSURD) & (np.abs(time % DAY - 16 * HOUR - 30 * MINUTE) < 20 * MINUTE)]
        if len(time):
            weekdays = (time // DAY + 3)[offsets(time, shifting)[0] != offsets(time, fixed)[0]] % 7
            fridays, sundays = np.count_nonzero(weekdays == 4), np.count_nonzero(weekdays == 6)
            if fridays != sundays:
                return shifting if fridays > sundays else fixed
    return None
