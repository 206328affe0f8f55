"""`ted-stream inspect`: what the reader makes of some files."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from ted_stream.cli.flags import Files, flags
from ted_stream.cli.terminal import printable, progress_bar, show
from ted_stream.errors import InputError
from ted_stream.market.durations import DAY, HOUR, MINUTE, SECOND, format_duration
from ted_stream.options import Given
from ted_stream.sources.files import ReadOptions
from ted_stream.sources.files.read_log import some

if TYPE_CHECKING:
    from ted_stream.sources.files import TickSource
    from ted_stream.sources.files.survey import Survey

Calendar = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Read stamps without a zone in this exchange's, as replay would."),
]
Targets = Annotated[
    list[str] | None,
    typer.Option(
        "--target", "--targets", metavar="A,B", help="Show their betas against the sampling interval."
    ),
]
Factors = Annotated[
    list[str] | None,
    typer.Option(
        "--factors",
        "--market",
        metavar="C,D",
        help="That beta is on the closest of these. Default: of all others.",
    ),
]
Figure = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw those betas into a .png, .svg or .pdf file as well.")
]


@flags(ReadOptions.declared())
def inspect(
    files: Files,
    calendar: Calendar = None,
    targets: Targets = None,
    factors: Factors = None,
    figure: Figure = None,
    *,
    given: Given,
) -> None:
    """Show how price files are understood.

    That is their columns, zone, symbols, span and gaps, and a suitable --every.
    """
    from ted_stream.cli.signature import check_figure, draw_signatures, signature_lines
    from ted_stream.market.hours import find_calendar
    from ted_stream.pipeline.settings import Settings, mentioned
    from ted_stream.sources.files import open_ticks
    from ted_stream.sources.files.alignment import out_of_step
    from ted_stream.sources.files.survey import survey
    from ted_stream.study.signature import signature

    if (figure or factors) and not targets:
        raise InputError(f"{'--figure' if figure else '--factors'} needs a --target")
    if figure:
        check_figure(figure)
    reading = ReadOptions.of(given)
    if calendar:
        reading = replace(reading, default_tz=find_calendar(calendar)[1])
    with progress_bar() as progress, open_ticks(files, reading, partial(progress, "Reading")) as source:
        source.respell(mentioned(targets or (), factors or ()))
        if targets:
            chosen = Settings.parse(source.symbols, targets=targets, factors=factors or None)
            targets, factors = list(chosen.targets), list(chosen.factors)
        source.notes += out_of_step(source, source.symbols, targets or ())
        found, signatures = survey(source), []
        lines = _understood(source, found, ZoneInfo(source.zone or reading.default_tz or "UTC"))
        show("\n".join(map(printable, lines)))
        for target in targets or ():
            signatures.append(signature(source, target, factors or (), source.zone, calendar))
            show("\n".join(map(printable, ["", *signature_lines(signatures[-1])])))
    if figure:
        draw_signatures(signatures, figure)


def _understood(source: "TickSource", found: "Survey", zone: ZoneInfo) -> list[str]:
    from ted_stream.cli.betas import aligned

    table = aligned(list(_symbol_rows(source, found, zone)))
    return [*_files(source), *table, "", *_summary(source, found, zone)]


def _files(source: "TickSource") -> Iterator[str]:
    alike = defaultdict(list)
    for reading in source.readings:
        alike[reading.form, reading.columns].append(reading.label)
    for (form, columns), labels in alike.items():
        yield from (some(labels, 1), f"  {form}", f"  {columns}", "")


def _symbol_rows(source: "TickSource", found: "Survey", zone: ZoneInfo) -> Iterator[tuple[str, ...]]:
    yield "symbol", "ticks", "first", "last", "last price", "stale"
    for at, name in enumerate(map(printable, source.symbols)):
        if not found.ticks[at]:
            yield name, "0", "-", "-", "-", "-"
            continue
        span = _time(found.first[at], zone), _time(found.last[at], zone)
        stale = "-" if math.isnan(found.stale[at]) else f"{found.stale[at]:.0%}"
        yield name, f"{found.ticks[at]:,}", *span, f"{found.last_price[at]:.10g}", stale


def _summary(source: "TickSource", found: "Survey", zone: ZoneInfo) -> Iterator[str]:
    traded = found.ticks > 0
    yield f"Symbols:  {len(source.symbols):,}, with {found.ticks.sum():,} ticks"
    yield f"Span:     {_time(found.first[traded].min(), zone)} to {_time(found.last[traded].max(), zone)}"
    yield f"Zone:     {zone.key}" + (
        "" if source.zone else " (the stamps are instants; --tz shows them in another)"
    )
    yield (
        f"Gaps:     {found.gaps or 'none'} longer than {_roughly(found.gap_length)}"
        + ", the longest:" * bool(found.gaps)
    )
    for start, end in found.longest_gaps:
        yield f"          {_time(start, zone)} to {_time(end, zone)} ({_roughly(end - start)})"
    counts = source.counts | {"zero or negative prices, which a replay drops": found.non_positive}
    cleaned = [f"{number:,} {kind}" for kind, number in counts.items() if number]
    yield from _listed("Cleaned:", cleaned or ["nothing"])
    yield from _listed("Notes:", source.notes)
    if found.every is None:
        yield "Interval: too few ticks to suggest --every"
    else:
        yield f"Interval: --every {format_duration(found.every)} or longer"
        yield "          stale is the share of such intervals, in busy hours, without a tick"


def _listed(title: str, lines: list[str]) -> Iterator[str]:
    return (f"{'' if at else title:<10}{line}" for at, line in enumerate(lines))


def _time(time: int, zone: ZoneInfo) -> str:
    # fromtimestamp refuses times before 1970 on Windows.
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(time) // SECOND)
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M:%S}"


def _roughly(length: int) -> str:
    size, unit = (DAY, "d") if length >= 2 * DAY else (HOUR, "h") if length >= 2 * HOUR else (MINUTE, "min")
    return f"{round(length / size, 1):g}{unit}"
