"""A backfill on Dask: the increments are sampled once, and each worker estimates some of the targets.

The streams' states come back with every period's betas, so no task depends on what a worker remembers. Dask
can therefore run a lost worker's task anywhere, and a checkpoint needs nothing from the cluster.
"""

import logging
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ted_stream.arrays import Floats, State
from ted_stream.errors import InputError, import_extra
from ted_stream.market.increments import Increments
from ted_stream.market.periods import PeriodEnd, Step
from ted_stream.pipeline.backend import LocalBackend
from ted_stream.pipeline.events import PeriodReport
from ted_stream.pipeline.settings import Settings
from ted_stream.storage.keys import expect_keys
from ted_stream.threads import get_threads, set_threads
from ted_stream.version import __version__

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120
_MOST_BYTES_WAITING = 256 << 20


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
    """Stands in for `LocalBackend`, and reports periods only. Steps wait here until their period ends."""

    stream = levels = None

    def __init__(self, client: Any, settings: Settings, state: State | None) -> None:
        if settings.hedge_with or settings.hedge_size:
            raise InputError("--cluster gives each period's betas only, so it cannot be used with a hedge")
        self._client, self._settings = client, settings
        self._waiting: list[Step] = []
        if state is None:
            count = min(max(len(client.nthreads()), 1), len(settings.targets))
            edges = [len(settings.targets) * group // count for group in range(count + 1)]
            state = {"backfill": {"edges": edges, "groups": [None] * count, "counts": {}, "window": 0}}
        if "backfill" not in state:
            raise InputError("this state was made without --cluster, and must be carried on without it")
        expect_keys(state["backfill"], "the backfill", "edges", "groups", "counts", "window")
        self._state: State = dict(state["backfill"])

    @property
    def window(self) -> int:
        return int(self._state["window"])

    @property
    def counts(self) -> dict[str, int]:
        groups = len(self._state["groups"])
        remark = f" (summed over {groups} groups of targets)" * (groups > 1)
        return {kind + remark: count for kind, count in self._state["counts"].items()}

    def run(self, steps: Iterable[Step]) -> Iterator[tuple[int, PeriodReport]]:
        for step in steps:
            self._waiting.append(step)
            if isinstance(step, PeriodEnd):
                yield step.due, _joined(self._dispatch(), self._settings)
        if (
            sum(step.values.nbytes for step in self._waiting if isinstance(step, Increments))
            > _MOST_BYTES_WAITING
        ):
            self._dispatch()

    def state(self) -> State:
        if self._waiting:
            self._dispatch()
        return {"backfill": dict(self._state)}

    def _dispatch(self) -> list[PeriodReport]:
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
                )
                for first, last, saved in zip(edges, edges[1:], self._state["groups"], strict=False)
            ]
            tasks = [self._client.submit(job.run, shared, pure=False) for job in jobs]
        done = _gather(self._client, tasks)
        counts: Counter[str] = Counter()
        for result in done:
            counts.update(result.counts)
        self._state |= {
            "groups": [each.state for each in done],
            "counts": dict(counts),
            "window": done[0].window,
        }
        self._waiting = []
        return [report for result in done for report in result.reports]


@dataclass(frozen=True)
class _Result:
    state: State
    reports: list[PeriodReport]
    counts: dict[str, int]
    window: int


@dataclass(frozen=True)
class _Job:
    """One group of targets through steps whose increments have been taken out, to be shared."""

    settings: Settings
    state: State | None
    outline: list[Step]
    y: Floats

    def run(self, x: Floats) -> _Result:
        from distributed import get_worker

        set_threads(get_worker().state.nthreads)
        backend = LocalBackend(self.settings, deepcopy(self.state))  # a task may be run twice
        events = [event for _, event in backend.run(self._steps(np.hstack([x, self.y])))]
        reports = [replace(event, estimates={}) for event in events if isinstance(event, PeriodReport)]
        state = backend.state()
        if reports:  # a finished period's windows are most of the state, and only rolling views need them
            state["stream"] |= {"windows": [], "kept": []}
        return _Result(state, reports, backend.counts, backend.window)

    def _steps(self, values: Floats) -> Iterator[Step]:
        for step in self.outline:
            if isinstance(step, Increments):
                step, values = replace(step, values=values[: len(step)]), values[len(step) :]
            yield step


def _outline(steps: list[Step], factors: int, first: int, last: int) -> list[Step]:
    """The steps without their increments' values, and with the breaks of one group of targets."""
    columns = np.r_[:factors, factors + first : factors + last]

    def outlined(step: Increments) -> Increments:
        breaks = tuple(replace(each, values=each.values[columns]) for each in step.breaks)
        levels = None if step.levels is None else step.levels[:, columns]
        ticks = step.ticks and step.ticks.of_columns(columns)
        return replace(step, values=np.empty((len(step), 0)), breaks=breaks, levels=levels, ticks=ticks)

    return [outlined(step) if isinstance(step, Increments) else step for step in steps]


def _gather(client: Any, tasks: list[Any]) -> list[_Result]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    advice = "With --state, the same command carries on from here"
    try:
        return list(client.gather(tasks))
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
