"""The user's prices, opened once for a study at one or several sampling intervals."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from ted_stream.errors import InputError, Warn
from ted_stream.market.sampling import Duration
from ted_stream.pipeline.replay import open_prices
from ted_stream.pipeline.settings import Names, Settings
from ted_stream.pipeline.threads import using_threads
from ted_stream.sources.files import ReadOptions, TickSource
from ted_stream.storage.files import Location
from ted_stream.study.tables import check_table_path

Progress = Callable[[str, float], object]


@dataclass(frozen=True)
class Study:
    source: TickSource
    samplings: dict[str, Settings]  # by the interval as the user wrote it
    progress: Progress
    warn: Warn


@contextmanager
def open_study(
    data: Any,
    targets: Names,
    intervals: Sequence[Duration],
    options: Mapping[str, Any],
    out: Location | None,
    progress: Progress,
    warn: Warn,
) -> Iterator[Study]:
    """Check everything before any fitting. `options` mixes the reader's and the sampler's, as in `replay`."""
    if not intervals:
        raise InputError("name at least one sampling interval with --every")
    reading, threads = ReadOptions.of(options), options.get("threads")
    choices = {name: options[name] for name in options if name not in (*ReadOptions.pick(options), "threads")}
    choices["targets"] = targets
    first = choices | {"every": intervals[0]}
    with (
        using_threads(threads),
        open_prices(data, reading, first, partial(progress, "Reading")) as (source, _),
    ):
        if out is not None:
            check_table_path(out, source.paths)
        choices.setdefault("zone", source.zone)
        samplings = {str(each): Settings.parse(source.symbols, every=each, **choices) for each in intervals}
        for note in source.notes:
            warn(note)
        yield Study(source, samplings, progress, warn)
        for kind, count in source.counts.items():
            if count:
                warn(f"{count:,} {kind}")
