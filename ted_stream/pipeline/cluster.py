"""A backfill on Dask: the increments are sampled once, and each worker estimates some of the targets.

The streams' states come back with every period's betas, so no task depends on what a worker remembers. Dask
can therefore run a lost worker's task anywhere, and a checkpoint needs nothing from the cluster.
"""

import logging
import math
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, cast

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.errors import InputError, import_extra
from ted_stream.estimator.events import WindowClosed
from ted_stream.market.increments import Increments
from ted_stream.market.periods import PeriodEnd, Step
from ted_stream.pipeline.backend import LocalBackend
from ted_stream.pipeline.events import PeriodReport
from ted_stream.pipeline.settings import Settings
from ted_stream.pipeline.state.groups import split, total_counts
from ted_stream.storage.keys import expect_keys
from ted_stream.threads import get_threads, set_threads
from ted_stream.version import __version__

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120
_MOST_BYTES_WAITING = 256 << 20
_MOST_BETAS = 1_000_000  # targets times factors in a group, for which a worker needs about 2 GB

_Told = tuple[int, Any, Floats]  # when it became known, a period or a window, and what was held at a window


@contextmanager
def connect(cluster: Any, targets: int) -> Iterator[Any]:
    """A client with workers, from "local", a scheduler's address, or the caller's own client or cluster."""
    distributed = import_extra("distributed", "cluster")
    with ExitStack() as stack:
        if cluster == "local":
            cluster = stack.enter_context(_local_cluster(distributed, targets))
        if isinstance(cluster, distributed.Client):
            client = cluster
        else:
            try:
                client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"cannot reach a Dask scheduler at {cluster}: {error}. --cluster takes local, "
                    "or an address such as tcp://127.0.0.1:8786"
                ) from None
            stack.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            versions = set(client.run(_version).values())
        except TimeoutError:
            raise InputError(f"the Dask cluster had no worker for {_WORKER_SECONDS} seconds") from None
        except ImportError:
            versions = {"none"}
        if versions - {__version__}:
            raise InputError(
                f"every Dask worker needs ted-stream {__version__}; some have {min(versions - {__version__})}"
            )
        yield client


@contextmanager
def _local_cluster(distributed: Any, targets: int) -> Iterator[Any]:
    workers = min(get_threads(), targets)
    with (
        tempfile.TemporaryDirectory(prefix="ted-stream-", ignore_cleanup_errors=True) as scratch,
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=get_threads() // workers,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


class ClusterBackend:
    """Stands in for `LocalBackend`. Steps wait here until their period ends.

    Its windows have no arrays, and come only with `wants_held`. If neither that nor `saves` is set, a finished
    period's windows are dropped, since they are most of a group's state and nothing would read them.
    """

    stream = levels = None
    wants_held = False

    def __init__(self, client: Any, saves: bool, settings: Settings, state: State | None) -> None:
        if settings.hedge_with or settings.hedge_size:
            raise InputError("--cluster gives only periods and --series, so it cannot be used with a hedge")
        self._client, self._saves, self._settings = client, saves, settings
        self._waiting: list[Step] = []
        self._held = np.empty((0, 0))
        if state is None or "backfill" not in state:
            state = {"backfill": _new_groups(max(len(client.nthreads()), 1), settings, state)}
        expect_keys(state["backfill"], "the backfill", "edges", "groups", "counts", "window")
        self._state: State = dict(state["backfill"])

    @property
    def window(self) -> int:
        return int(self._state["window"])

    @property
    def counts(self) -> dict[str, int]:
        streams = [group["stream"] for group in self._state["groups"] if group]
        return total_counts([each["progress"]["counts"] for each in streams], self._settings.method)

    def run(self, steps: Iterable[Step]) -> Iterator[tuple[int, WindowClosed | PeriodReport]]:
        for step in steps:
            self._waiting.append(step)
            if isinstance(step, PeriodEnd):
                yield from self._events()
        waiting = sum(step.values.nbytes for step in self._waiting if isinstance(step, Increments))
        if waiting > _MOST_BYTES_WAITING:
            yield from self._events()

    def catch_up(self) -> Iterator[WindowClosed]:
        for _, event in self._events() if self._waiting else ():
            assert isinstance(event, WindowClosed)
            yield event

    def held(self) -> Floats:
        return self._held

    def last_window_time(self) -> int | None:
        group = self._state["groups"][0]
        windows = group["stream"]["windows"] if group else []
        return windows[-1]["time"] if windows else None

    def state(self) -> State:
        assert not self._waiting, "catch_up comes first"
        return {"backfill": self._state | {"counts": self.counts}}

    def _events(self) -> Iterator[tuple[int, WindowClosed | PeriodReport]]:
        for parts in zip(*self._dispatch(), strict=True):
            time, event, _ = parts[0]
            if isinstance(event, PeriodReport):
                event = _joined([part[1] for part in parts], self._settings)
            else:
                self._held = np.concatenate([held for _, _, held in parts])
                self._held[:, 0] += np.repeat(self._state["edges"][:-1], [len(held) for _, _, held in parts])
            yield time, event

    def _dispatch(self) -> list[list[_Told]]:
        """Each group's events."""
        settings, edges = self._settings, self._state["edges"]
        blocks = [step.values for step in self._waiting if isinstance(step, Increments)]
        x, y = np.hsplit(
            np.concatenate([np.empty((0, len(settings.factors + settings.targets))), *blocks]),
            [len(settings.factors)],
        )
        with warnings.catch_warnings():
            # Scattered data dies with its worker; as a task's argument it stays with the scheduler.
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self._client.submit(np.asarray, x, pure=False)
            jobs = [
                _Job(
                    replace(settings, targets=settings.targets[first:last]),
                    saved,
                    _outline(self._waiting, len(settings.factors), first, last),
                    y[:, first:last],
                    self.wants_held,
                    self._saves or self.wants_held,
                )
                for (first, last), saved in zip(pairwise(edges), self._state["groups"], strict=True)
            ]
            tasks = [self._client.submit(job.run, shared, pure=False) for job in jobs]
        # One at a time, each in the place of the old: a whole market's states are gigabytes.
        del jobs
        groups, told = list(self._state["groups"]), []
        self._state["groups"], self._waiting = groups, []
        for place in range(len(groups)):
            done = _gather(tasks.pop(0))
            groups[place], self._state["window"] = done.state, done.window
            told.append(done.told)
        return told


def _new_groups(workers: int, settings: Settings, alone: State | None) -> State:
    """As many groups for each worker. They carry on from the state of a run without a cluster, if any."""
    targets = len(settings.targets)
    count = min(workers * math.ceil(targets * len(settings.factors) / (workers * _MOST_BETAS)), targets)
    edges = [targets * group // count for group in range(count + 1)]
    if alone is None:
        return {"edges": edges, "groups": [None] * count, "counts": {}, "window": 0}
    window = alone["stream"]["settings"]["window"]
    return {"edges": edges, "groups": split(alone, edges), "counts": {}, "window": window}


@dataclass(frozen=True)
class _Result:
    state: State
    told: list[_Told]
    window: int


@dataclass(frozen=True)
class _Job:
    """One group of targets through steps whose increments have been taken out, to be shared."""

    settings: Settings
    state: State | None
    outline: list[Step]
    y: Floats
    wants_held: bool
    keeps_windows: bool

    def run(self, x: Floats) -> _Result:
        from distributed import get_worker

        set_threads(get_worker().state.nthreads)
        backend = LocalBackend(self.settings, deepcopy(self.state))  # a task may be run twice
        told: list[_Told] = []
        for time, event in backend.run(self._steps(np.hstack([x, self.y]))):
            if isinstance(event, PeriodReport):
                told.append((time, replace(event, estimates={}), np.empty(0)))
            elif self.wants_held:
                told.append((time, _hollow(event), backend.held()))
        state = backend.state()
        if isinstance(self.outline[-1], PeriodEnd) and not self.keeps_windows:
            state["stream"] |= {"windows": [], "kept": []}
        return _Result(state, told, backend.window)

    def _steps(self, values: Floats) -> Iterator[Step]:
        for step in self.outline:
            if isinstance(step, Increments):
                step, values = replace(step, values=values[: len(step)]), values[len(step) :]
            yield step


def _hollow(window: WindowClosed) -> WindowClosed:
    arrays: State = {name: np.empty(0) for name, each in vars(window).items() if isinstance(each, np.ndarray)}
    return replace(window, counts={}, **arrays)


def _outline(steps: list[Step], factors: int, first: int, last: int) -> list[Step]:
    """The steps without their increments' values, and with the breaks of one group of targets."""
    columns = np.r_[:factors, factors + first : factors + last]

    def outlined(step: Increments) -> Increments:
        breaks = tuple(replace(each, values=each.values[columns]) for each in step.breaks)
        levels = None if step.levels is None else step.levels[:, columns]
        ticks = step.ticks and step.ticks.of_columns(columns)
        return replace(step, values=np.empty((len(step), 0)), breaks=breaks, levels=levels, ticks=ticks)

    return [outlined(step) if isinstance(step, Increments) else step for step in steps]


def _gather(task: Any) -> _Result:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    advice = "With --state, the same command carries on from here"
    try:
        return cast(_Result, task.result())
    except KilledWorker:
        raise InputError(
            f"one task brought down several Dask workers, which may lack memory. {advice}"
        ) from None
    except (CancelledError, OSError) as error:
        raise InputError(f"lost the Dask scheduler ({type(error).__name__}). {advice}") from None


def _joined(parts: list[PeriodReport], settings: Settings) -> PeriodReport:
    """Every array of a report has a row for each target."""
    arrays: dict[str, Any] = {
        name: np.concatenate([vars(part)[name] for part in parts])
        for name, value in vars(parts[0]).items()
        if isinstance(value, np.ndarray)
    }
    warned = {target: texts for part in parts for target, texts in part.warnings.items()}
    return replace(parts[0], targets=settings.targets, warnings=warned, **arrays)


def _version() -> str:
    return __version__
