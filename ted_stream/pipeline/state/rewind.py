"""Taking a state folder back to an earlier time. See "Rewinding" in docs/state.md."""

from contextlib import closing

import numpy as np

from ted_stream.arrays import State
from ted_stream.errors import InputError, Warn
from ted_stream.estimator.stream import Stream
from ted_stream.market.durations import LONGEST_CLOSURE, MINUTE, NEVER
from ted_stream.market.sampler import Samples
from ted_stream.market.sampling import Sampling
from ted_stream.pipeline.discontinuities import Discontinuities
from ted_stream.pipeline.settings import Settings
from ted_stream.pipeline.state.checkpoints import Checkpoints
from ted_stream.pipeline.state.groups import without_groups
from ted_stream.pipeline.state.journal import Journal
from ted_stream.storage.migrations import find_parts


def first_leap(samples: Samples, until: int, sampling: Sampling, machine: int) -> tuple[int, int] | None:
    """The rows before the samples leap from `until` past any holiday or into the future, and where to."""
    times = np.concatenate([[until], samples.end, [samples.until]])
    before, after, stride = times[:-1], times[1:], 2 * sampling.every + MINUTE
    future = (before <= machine + stride) & (after > np.maximum(machine, before) + stride)
    leaps = np.flatnonzero((before > NEVER) & (future | (after - before > LONGEST_CLOSURE + stride)))
    return (int(leaps[0]), int(after[leaps[0]])) if len(leaps) else None


def describe(checkpoints: Checkpoints, warn: Warn) -> tuple[Settings, int]:
    """The state's settings, and the time that it reaches."""
    state = _load(checkpoints, warn)
    with closing(Journal(checkpoints.folder, warn)) as journal:
        return Settings.from_state(state["settings"]), max(state["timeline"]["until"], journal.until)


def rewind(checkpoints: Checkpoints, time: int, warn: Warn) -> tuple[int, bool]:
    """Returns the time that the state reaches now, and whether it is just as it was then.

    If no checkpoint is old enough, what was learnt since stays, and only the clock goes back. Every step
    can be repeated, should the process die between two.
    """
    latest = _load(checkpoints, warn)
    checkpoints.set_aside(latest, "before-rewind")
    exact = [each for each in (latest, *checkpoints.earlier(time)) if each["timeline"]["until"] <= time]
    state = exact[0] if exact else _with_clock_at(latest, time)
    state["sampler"] = None
    checkpoints.mark_rewound()
    with closing(Journal(checkpoints.folder, warn)) as journal:
        journal.cut(time if exact else NEVER)
        reached = max(state["timeline"]["until"], journal.until)
    checkpoints.replace_both(state)
    checkpoints.forget_leap_after(time)
    return reached, bool(exact)


def _load(checkpoints: Checkpoints, warn: Warn) -> State:
    state = checkpoints.load(warn)
    if state is None or "timeline" not in state:
        raise InputError(f"{checkpoints.folder} does not hold the state of a replay or a live run")
    return state


def _with_clock_at(saved: State, time: int) -> State:
    if (state := without_groups(saved)) is None:
        raise InputError("this state of replay --cluster has learnt nothing; replay the files afresh")
    timeline, sampling = state["timeline"], Settings.from_state(state["settings"]).sampling
    periods, market = timeline["periods"], timeline["increments"]["market"]
    timeline["until"], state["previewed"], market["resting"] = time, None, True
    for name in ("marked", "moved"):
        market[name] = np.minimum(market[name], time)
    if periods["last"] <= time:  # nothing was estimated at the false time
        return state
    today = sampling.hours.day_of(time).toordinal()
    periods["habits"]["days"] = [day for day in periods["habits"]["days"] if day[0] < today]
    periods["habits"]["seen"] = len(periods["habits"]["days"])
    periods["last"], periods["day"] = time, None
    if periods["period"] and periods["period"][0] >= time:
        stream = Stream.from_state(state["stream"])
        stream.end_period(complete=False)
        state["stream"], periods["period"] = stream.state(), None
        periods["coverage"] = [0, 0]
        state["discontinuities"] = Discontinuities(
            len(stream.factors), len(stream.targets), sampling.daily
        ).state()
    for stamped in (state["stream"]["progress"], *state["stream"]["windows"]):
        stamped["time"] = stamped["time"] and min(stamped["time"], time)
    pages = find_parts(state, "dashboard")  # their charts need times that rise
    state["observers"] = {
        name: saved for name, saved in state["observers"].items() if all(saved is not page for page in pages)
    }
    return state
