"""A monitor with its sampler, its observers and, if asked, a state folder that survives a crash."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from time import monotonic, time_ns
from types import TracebackType
from typing import Self

from ted_stream.arrays import State
from ted_stream.errors import InputError, Warn, log_warning
from ted_stream.market.durations import NEVER
from ted_stream.market.sampler import Sampler, Samples
from ted_stream.market.ticks import TickBatch
from ted_stream.pipeline.backend import LocalBackend
from ted_stream.pipeline.monitor import BackendFactory, Monitor, Observer
from ted_stream.pipeline.settings import Settings
from ted_stream.pipeline.state.checkpoints import Checkpoints
from ted_stream.pipeline.state.holdings import FILE_NAME, HoldingsKeeper, fill_with_past
from ted_stream.pipeline.state.journal import Journal
from ted_stream.pipeline.state.rewind import first_leap
from ted_stream.pipeline.state.symbols import with_symbols
from ted_stream.storage.files import Location
from ted_stream.storage.keys import expect_keys

_CHECKPOINT_SECONDS = 30.0
_CHECKPOINT_BYTES = 64 << 20
_CHECKPOINT_KEYS = ("settings", "timeline", "sampler", "complete_periods", "previewed", "observers")


class Runner:
    """Opens the state, recovers from the journal, and then takes ticks. Use it as a context manager.

    `push` does everything on one thread. To keep reading while solving, one thread passes what `sampler`
    yields to `record` and then, in order, to another thread that calls `estimate`.

    Attributes
    ----------
    settings
        As saved, if the run was resumed: number the ticks' symbols by `settings.symbols`.
    resumed
        The time up to which earlier runs had sampled, or None.
    """

    def __init__(
        self,
        settings: Settings,
        observers: Mapping[str, Observer],
        state: Location | None = None,
        *,
        bars: bool = False,
        warn: Warn = log_warning,
        backend: BackendFactory = LocalBackend,
    ) -> None:
        self._checkpoints: Checkpoints | None = None
        self._journal: Journal | None = None
        self._final_counts: dict[str, int] | None = None
        with ExitStack() as stack:
            saved = None if state is None else self._open(state, settings, stack, warn)
            if saved and (changes := settings.symbol_changes(Settings.from_state(saved["settings"]))):
                saved = self._change_symbols(saved, settings, observers, backend)
                warn(f"the state's symbols are updated: {'; '.join(changes).replace(' would ', ' ')}")
            self.settings = (
                settings if saved is None else settings.carrying_on(Settings.from_state(saved["settings"]))
            )
            sampled = (
                max(saved["timeline"]["until"], self._journal.until) if saved and self._journal else NEVER
            )
            folder = self._checkpoints.folder if self._checkpoints else None
            self._holdings = HoldingsKeeper(self.settings, folder, sampled, warn)
            self.monitor = Monitor(self.settings, saved, backend)
            self._open_interval: State | None = saved and saved["sampler"]
            self._checkpointed = self.monitor.timeline.until
            self._due, self._unsaved_bytes = monotonic() + _CHECKPOINT_SECONDS, 0
            for name, observer in observers.items():
                stack.push(_closer(observer))
                self.monitor.subscribe(name, observer)
            if saved is None:
                self.checkpoint()
            self._recover()
            self.sampler = self._new_sampler(bars)
            self._stack = stack.pop_all()
        self.resumed = None if self.sampler.until == NEVER else self.sampler.until

    @property
    def counts(self) -> dict[str, int]:
        """The monitor's counts with the sampler's latest. Read it when neither is at work."""
        return self._final_counts or self._with_unreported(self.monitor.counts)

    @property
    def rewound(self) -> bool:
        """Whether the state has been rewound, and `forget_rewind` not called since."""
        return self._checkpoints is not None and self._checkpoints.rewound

    def forget_rewind(self) -> None:
        if self._checkpoints is not None:
            self._checkpoints.forget_rewind()

    def push(self, ticks: TickBatch) -> None:
        for samples in self.sampler.push(ticks):
            self.record(samples)
            self.estimate(samples)

    def record(self, samples: Samples) -> None:
        """Make the samples safe on disk, if there is a state folder."""
        if self._journal is not None:
            self._journal.append(samples)

    def estimate(self, samples: Samples) -> None:
        """Estimate, tell the observers, and write a checkpoint now and then."""
        events = 0
        for piece in self._holdings.pieces(samples):
            if told := self._update(piece):
                self._holdings.take_up_edits(piece.until)
            events += told
        if self._journal is not None:
            if events:
                self._journal.mark_handled(samples.until)
            self._unsaved_bytes += samples.price.nbytes
            if monotonic() >= self._due or self._unsaved_bytes > _CHECKPOINT_BYTES:
                self.checkpoint()

    def finish(self) -> None:
        """The input has ended: report the open period. With a state folder it also stays open there."""
        if self._checkpoints is None:
            self.monitor.finish(self.sampler.finish())
            return
        before = self.sampler.state()
        self._final_counts = self._with_unreported(self.monitor.preview(self.sampler.finish()))
        self.sampler.restore(before)

    def checkpoint(self) -> None:
        if self._checkpoints is None or self._journal is None:
            return
        started = monotonic()
        self._checkpoints.save(self.monitor.state() | {"sampler": self._open_interval})
        self._journal.trim(self._checkpointed)  # what follows the previous checkpoint stays, for a fallback
        self._checkpointed, self._unsaved_bytes = self.monitor.timeline.until, 0
        self._due = monotonic() + max(_CHECKPOINT_SECONDS, 20 * (monotonic() - started))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        # After an error the monitor may be halfway through a window, so the journal alone is trusted.
        if error is not None:
            self._stack.__exit__(kind, error, trace)
            return
        with self._stack:
            self._open_interval = self.sampler.state()
            self.checkpoint()

    def _update(self, samples: Samples) -> int:
        """Before a leap of the clock that may yet prove false, the state is kept for `rewind`."""
        monitor, events = self.monitor, 0
        if self._checkpoints is not None and (
            leap := first_leap(samples, monitor.timeline.until, self.settings.sampling, time_ns())
        ):
            rows, landing = leap
            if rows:
                before, samples = samples.split(rows)
                events = monitor.update(before)
            state = monitor.state() | {"sampler": None}
            self._checkpoints.keep_before_leap(state, monitor.timeline.until, landing)
        return events + monitor.update(samples)

    def _with_unreported(self, counts: dict[str, int]) -> dict[str, int]:
        recent = self.sampler.unreported
        return {kind: count + recent.get(kind, 0) for kind, count in counts.items()}

    def _open(self, folder: Location, settings: Settings, stack: ExitStack, warn: Warn) -> State | None:
        self._checkpoints = Checkpoints(folder)
        stack.callback(self._checkpoints.close)
        saved = self._checkpoints.load(warn)
        self._journal = Journal(self._checkpoints.folder, warn)
        stack.callback(self._journal.close)
        if saved is None and self._journal.until != NEVER:
            raise InputError(f"{folder} has a journal but no checkpoint; restore it, or move the folder away")
        if saved is None:
            return None
        if set(saved) <= {"stream"}:
            raise InputError(f"{folder} does not hold the state of a replay or a live run")
        estimator = ["backfill"] if "backfill" in saved else ["stream", "discontinuities", "levels"]
        expect_keys(saved, "the run", *estimator, *_CHECKPOINT_KEYS)
        before = Settings.from_state(saved["settings"])
        differences = settings.differences(before)
        if differences and max(saved["timeline"]["until"], self._journal.until) == NEVER:
            return None  # the earlier run never saw a tick
        if differences:
            refused = not settings.update_symbols and settings.symbol_changes(before)
            flag = "--update-symbols to let the symbols change, " if refused else ""
            raise InputError(
                f"the state in {folder} was made with different settings: {'; '.join(differences)}. "
                f"Use those settings, {flag}or another --state"
            )
        return saved

    def _change_symbols(
        self, saved: State, settings: Settings, observers: Mapping[str, Observer], backend: BackendFactory
    ) -> State:
        """Work off the journal under the old symbols, and leave nothing in the folder that needs them."""
        assert self._checkpoints is not None and self._journal is not None
        if self._journal.until > saved["timeline"]["until"]:
            before = Settings.from_state(saved["settings"])
            if before.baskets:
                fill_with_past(before, self._checkpoints.folder / FILE_NAME)
            self.settings = before
            self.monitor = Monitor(self.settings, saved, backend)
            for name, observer in observers.items():
                if type(observer).state is Observer.state:  # one without a state can be attached twice
                    self.monitor.subscribe(name, observer)
            self._recover()
            saved = self.monitor.state() | {"sampler": saved["sampler"]}
        changed = with_symbols(saved, settings)
        self._checkpoints.set_aside(saved, "before-update")
        self._checkpoints.replace_both(changed)
        self._journal.trim(changed["timeline"]["until"])
        return changed

    def _recover(self) -> None:
        if self._journal is not None:
            self.monitor.from_journal = True
            for samples in self._journal.read(after=self.monitor.timeline.until):
                self.monitor.recovering = samples.until <= self._journal.handled
                if self._update(samples) and not self.monitor.recovering:
                    self._journal.mark_handled(samples.until)
                self._due = 0.0
            self.monitor.recovering = self.monitor.from_journal = False

    def _new_sampler(self, bars: bool) -> Sampler:
        until = self.monitor.timeline.until
        sampler = Sampler(self.settings.sampling, len(self.settings.symbols), after=until, bars=bars)
        if self._open_interval and self._open_interval["interval"]["start"][0] == until:
            sampler.restore(self._open_interval)
        return sampler


def _closer(observer: Observer) -> Callable[..., None]:
    return lambda kind, *_: observer.close(kind is not None)
