"""Every test on a stream's windows, behind one call. No I/O and no wall clock."""

import math
from collections.abc import Hashable, Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from numbers import Real

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.errors import InputError
from ted_stream.estimator.current.snapshot import closing_of
from ted_stream.estimator.events import WindowClosed
from ted_stream.estimator.stream import Stream
from ted_stream.outputs.alerts.alert import MARKET, Alert, Finding
from ted_stream.outputs.alerts.hedges import Hedges
from ted_stream.outputs.alerts.levels import Levels
from ted_stream.outputs.alerts.limits import Limits, applies
from ted_stream.outputs.alerts.shifts import Shifts
from ted_stream.outputs.alerts.shown import Shown
from ted_stream.storage.axes import DETECTOR
from ted_stream.storage.keys import expect_keys
from ted_stream.storage.migrations import migrate_part, with_format
from ted_stream.storage.reindex import Change, Symbols, reindex

FALSE_ALARMS, MIN_SHIFT = 0.05, 0.1
SPOT_WINDOWS = 4
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Detector:
    """Turns the events of a `Stream` into alerts: `detector.update(stream.update(X, Y))`.

    Parameters
    ----------
    stream
        The stream whose events it will be given, each once and in order. It may gain and lose symbols.
    false_alarms
        The most false shifts and entries to expect for a target in a period, over all its factors.
    min_shift
        The smallest change of a beta that is worth an alert.
    limits
        Bounds on the betas of `Stream.current`, each as "TARGET:FACTOR=LOW..HIGH". A name may be `*`, the
        factor may be `@market` for the market beta, and a bound may be left out.
    min_r2
        A floor for the hedge's R². An unusual fall raises an alert without one.
    zone
        The time zone in which alerts are dated.

    Examples
    --------
    >>> import ted_stream as ts
    >>> sim = ts.simulate(n=400, p=8, seed=1)
    >>> stream = ts.Stream(sim.X.columns, ["y"], period=400)
    >>> detector = ts.Detector(stream, limits="y:x1=..1")
    >>> alerts = detector.update(stream.update(sim.X, sim.y))
    >>> [(alert.factor, alert.limit) for alert in alerts if alert.kind == "limit"]
    [('x1', 1.0)]
    >>> detector.breaches
    [('y', 'x1')]
    """

    def __init__(
        self,
        stream: Stream,
        *,
        false_alarms: float = FALSE_ALARMS,
        min_shift: float = MIN_SHIFT,
        limits: str | Iterable[str] = (),
        min_r2: float | None = None,
        zone: tzinfo = UTC,
    ) -> None:
        check_rules(false_alarms, min_shift, min_r2)
        self._stream, self._zone = stream, zone
        self._rules = false_alarms, min_shift, min_r2
        self._written_limits = [limits] if isinstance(limits, str) else list(limits)
        self._window = -1
        self._begin()

    @property
    def breaches(self) -> list[tuple[Hashable, Hashable]]:
        """The target and the factor of each beta that is beyond its limit now."""
        self._follow()
        return [(self._stream.targets[row], self._factors[column]) for row, column in self._limits.breaches()]

    @property
    def bounds(self) -> dict[tuple[Hashable, Hashable], tuple[float, float]]:
        """The lower and upper limit of each beta that has one, by target and factor. An open side is infinite."""
        self._follow()
        targets = self._stream.targets
        return {(targets[row], self._factors[column]): pair for (row, column), pair in self._limits.bounds()}

    def update(self, events: Iterable[object]) -> list[Alert]:
        """The alerts that these events raise. Windows that it has already seen are passed over.

        Parameters
        ----------
        events
            What `Stream.update` returned. The class has an example.
        """
        self._follow()
        alerts = []
        for window in events:
            if isinstance(window, WindowClosed) and window.index > self._window:
                alerts += [self._alert(finding, window) for finding in self._test(window)]
        return alerts

    def state(self) -> State:
        """All that it has learnt and announced, for `restore`. Store it before the next update.

        Examples
        --------
        >>> import ted_stream as ts
        >>> detector = ts.Detector(ts.Stream(["a"], ["y"], period=100))
        >>> detector.restore(detector.state())
        """
        self._follow()
        return self._state()

    def _state(self) -> State:
        state = {
            "levels": self._levels.state(),
            "shifts": self._shifts.state(),
            "limits": self._limits.state(),
            "hedges": self._hedges.state(),
            "window": self._window,
        }
        return with_format(state)

    def restore(self, state: State) -> None:
        """Carry on from `state` (see the example there), which may be of an earlier release."""
        self._follow()
        state = migrate_part(state, "detector")
        expect_keys(state, "the detector", "levels", "shifts", "limits", "hedges", "window")
        self._levels.restore(state["levels"])
        self._shifts.restore(state["shifts"])
        self._limits.restore(state["limits"])
        self._hedges.restore(state["hedges"])
        self._window = state["window"]

    def _begin(self) -> None:
        (false_alarms, min_shift, min_r2), stream = self._rules, self._stream
        self._symbols, self._factors = Symbols(stream.factors, stream.targets), (*stream.factors, MARKET)
        self._levels = Levels((len(stream.targets), len(stream.factors)))
        self._shifts = Shifts(self._levels, false_alarms, min_shift)
        self._limits = Limits(self._written_limits, stream.factors, stream.targets)
        self._hedges = Hedges(len(stream.targets), min_r2)

    def _follow(self) -> None:
        """Catch up with `Stream.add` and `Stream.drop`. The limits on a dropped symbol go with it."""
        now = Symbols(self._stream.factors, self._stream.targets)
        if now != self._symbols:
            state = reindex(self._state(), DETECTOR, Change(self._symbols, now))
            self._written_limits = [each for each in self._written_limits if applies(each, *now[:2])]
            self._begin()
            self.restore(state)

    def _test(self, window: WindowClosed) -> list[Finding]:
        if window.beta.shape != self._levels.seen.shape:
            raise InputError("these events are of another stream than the detector's")
        self._window = window.index
        self._levels.add(window)
        per_period = max(self._stream.period / self._stream.window, 1.0)
        closing = closing_of(window)
        shown = None if closing is None else Shown(closing)
        found = self._shifts.update(window.stop - window.start, per_period, shown)
        if self._limits.limited.any():
            found += self._limits.update(
                *self._spot_means() if shown is None else shown.betas(self._limits.limited)
            )
        return [*found, *self._hedges.update(window, None if closing is None else closing.unhedged)]

    def _spot_means(self) -> tuple[Floats, Floats]:
        """What limits go by when an event has no stream behind it. It tells nothing of the market beta."""
        levels = self._levels
        mean, ready = levels.mean(0, SPOT_WINDOWS), levels.latest & (levels.seen >= SPOT_WINDOWS)
        stderr = np.where(ready, np.sqrt(mean.variance * self._shifts.inflation(SPOT_WINDOWS)), np.nan)
        unknown = np.full((len(stderr), 1), np.nan)
        return np.hstack([mean.value, unknown]), np.hstack([stderr, unknown])

    def _alert(self, finding: Finding, window: WindowClosed) -> Alert:
        named: State = finding._asdict() | {
            "target": self._stream.targets[finding.target],
            "factor": None if finding.factor is None else self._factors[finding.factor],
        }
        time = None if window.time is None else moment(window.time, self._zone)
        return Alert(time=time, window=window.index, **named)


def moment(nanoseconds: int, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(microseconds=nanoseconds // 1000)).astimezone(zone)


def check_rules(false_alarms: float, min_shift: float, min_r2: float | None) -> None:
    if not (isinstance(false_alarms, Real) and 0 < false_alarms < math.inf):
        raise InputError(f"--false-alarms must be a number above 0, such as 0.05, not {false_alarms!r}")
    if not (isinstance(min_shift, Real) and 0 <= min_shift < math.inf):
        raise InputError(f"--min-shift must be a change of beta, 0 or more, not {min_shift!r}")
    if min_r2 is not None and not (isinstance(min_r2, Real) and 0 <= min_r2 < 1):
        raise InputError(f"--min-r2 must be at least 0 and below 1, not {min_r2!r}")
