"""Noticing symbols whose stamps are out of step with the others', by a whole bar or a zone.

Symbols that move together at the same stamps form a group. Two groups that move together only at some other
distance in time are out of step.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.fft import irfft, rfft
from scipy.sparse.csgraph import connected_components

from ted_stream.arrays import Floats, Ints
from ted_stream.market.durations import DAY, HOUR, MINUTE, SECOND, format_duration
from ted_stream.sources.files.read_log import some
from ted_stream.sources.files.source import TickSource

# Only the start of the data is looked at.
_MOST_TICKS, _MOST_STEPS, _MOST_CELLS, _MOST_PAIRS = 1 << 21, 1 << 15, 1 << 20, 400
_FURTHEST, _FEWEST_LAGS = 26 * HOUR, 5  # no two zones lie further apart
_CLIP = 3.0  # deviations
# A correlation counts from this size and this many standard errors, which allow for thousands of tries.
_STRONG, _SURE = 0.2, 6.0
_DOMINANT = 3.0  # times the correlation at equal stamps; a price that is merely stale has less


@dataclass(frozen=True)
class Moves:
    """The first returns of some symbols, standardised and clipped; zero where there is none."""

    values: Floats  # (symbols, rows)
    places: Ints  # (rows,) on a grid of `step`
    step: int
    bar: Ints  # (symbols,) the time from most prices to the next, or 0 if they come irregularly
    phase: Ints  # (symbols,) of a bar's end within that time

    def correlation(self) -> Floats:
        size = np.maximum(np.linalg.norm(self.values, axis=1), 1e-100)
        return np.asarray(self.values @ self.values.T / np.outer(size, size))


def first_moves(source: TickSource, symbols: Sequence[str]) -> Moves:
    """On the grid of the bars, or by the minute."""
    time, symbol, price = _first_ticks(source, symbols)
    bar, phase = np.zeros((2, len(symbols)), np.int64)
    for code, stamps in enumerate(np.split(time, np.searchsorted(symbol, np.arange(1, len(symbols))))):
        steps = np.diff(stamps[:500])
        if len(steps) and (usual := int(np.quantile(steps, 0.25, method="lower"))) >= SECOND:
            bar[code], phase[code] = usual * ((steps == usual).mean() > 0.5), stamps[len(steps) // 2] % usual
    step = int(np.quantile(bar[bar > 0], 0.5, method="lower")) if (bar > 0).mean() > 0.5 else MINUTE
    cell = (time - 1) // step
    last = np.r_[(np.diff(cell) != 0) | (np.diff(symbol) != 0), True][: len(cell)]
    cell, symbol, price = cell[last], symbol[last], price[last]
    if step >= DAY:  # weekends are no distance
        cell = np.unique(cell, return_inverse=True)[1]
    follows = (np.diff(symbol) == 0) & (np.diff(cell) <= 5)
    cell, symbol, change = cell[1:][follows], symbol[1:][follows], np.diff(np.log(price))[follows]
    places = np.unique(cell)[: max(_MOST_CELLS // len(symbols), 500)]
    places = places[places < places[:1].sum() + _MOST_STEPS]
    values, kept = np.zeros((len(symbols), len(places))), cell <= places[-1:].sum()
    values[symbol[kept], np.searchsorted(places, cell[kept])] = change[kept]
    moved = np.maximum(np.count_nonzero(values, axis=1), 1)[:, None]
    values /= np.maximum(1.25 * np.abs(values).sum(axis=1, keepdims=True) / moved, 1e-300)
    return Moves(np.clip(values, -_CLIP, _CLIP), places - places[:1].sum(), step, bar, phase)


def out_of_step(source: TickSource, symbols: Sequence[str], targets: Collection[str] = ()) -> list[str]:
    """A sentence for each set of symbols that is out of step, with the flag that mends it."""
    moves = first_moves(source, symbols)
    if not len(moves.places):
        return []
    names, aimed = np.array(symbols, object), np.array([name in targets for name in symbols])
    found = [
        _shifted(source, list(names[members]), list(names[others]), lag * moves.step, moves.step)
        for (members, others, lag) in _offsets(moves, aimed)
    ]
    return found or _interleaved(moves, names)


def _first_ticks(source: TickSource, symbols: Sequence[str]) -> tuple[Ints, Ints, Floats]:
    """Times, symbols and prices, by symbol."""
    parts, count = [(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))], 0
    for ticks in source.batches(symbols):
        usable = np.flatnonzero((ticks.price > 0) & (ticks.price < np.inf))[: _MOST_TICKS - count]
        parts.append((ticks.time[usable], ticks.symbol[usable], ticks.price[usable]))
        if (count := count + len(usable)) >= _MOST_TICKS:
            break
    time, symbol, price = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(symbol.astype(np.min_scalar_type(len(symbols))), kind="stable")
    return time[order], symbol[order].astype(np.int64), price[order]


def _offsets(moves: Moves, aimed: Ints) -> list[tuple[list[int], list[int], int]]:
    """Symbols, those that they follow, and by how many steps. Large groups and targets' are tried as the measure."""
    correlation = moves.correlation()
    linked = np.abs(correlation) > max(_STRONG, (_SURE - 1.5) / np.sqrt(len(moves.places)))
    count, labels = connected_components(linked, directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    groups.sort(key=lambda members: (-len(members), bool(aimed[members].any())))
    pairs = [
        (a, b) for b in range(count) for a in (range(b) if aimed[groups[b]].any() or count < 20 else [0][:b])
    ]
    pairs += [(a, b) for a in range(1, count) if aimed[groups[a]].any() for b in range(a + 1, count)]
    longest = min(max(_FURTHEST // moves.step, _FEWEST_LAGS), int(moves.places[-1]))
    size = 1 << (int(moves.places[-1]) + longest).bit_length()
    spectra: dict[int, Floats] = {}
    found: dict[tuple[int, int], list[int]] = {}
    for a, b in list(dict.fromkeys(pairs))[:_MOST_PAIRS]:
        for group in {a, b} - spectra.keys():
            spectra[group] = _spectra(moves, correlation, groups[group], size)
        if not any(groups[b][0] in members for members in found.values()) and (
            lag := _lag(spectra[a], spectra[b], longest, size)
        ):
            found.setdefault((a, lag), []).extend(groups[b].tolist())
    return [(members, groups[a].tolist(), lag) for (a, lag), members in found.items()]


def _spectra(moves: Moves, correlation: Floats, members: Ints, size: int) -> Floats:
    """Of a group's common move, of its square, and of whether there was one."""
    within = correlation[np.ix_(members, members)]
    series = np.zeros(size)
    series[moves.places] = within[np.abs(within).sum(axis=1).argmax()] @ moves.values[members]
    return np.asarray(rfft(np.array([series, series**2, series != 0])))


def _lag(first: Floats, second: Floats, longest: int, size: int) -> int:
    """The steps by which the second series follows the first; 0 unless that is clear."""
    lags = np.r_[0 : longest + 1, -longest:0]
    products = np.conj(first[[0, 1, 1, 2]]) * second[[0, 1, 2, 1]]
    total, variance, left, right = irfft(products, size)[:, lags]
    score = np.abs(total) / np.sqrt(np.maximum(variance, 1e-6 * max(variance.max(), 1e-6)))
    best = int(score.argmax())
    correlation = abs(total[best]) / np.sqrt(max(left[best] * right[best], 1e-12))
    clear = score[best] > _SURE and correlation > _STRONG and abs(total[best]) > _DOMINANT * abs(total[0])
    return int(lags[best]) * bool(clear)


def _shifted(source: TickSource, names: list[str], others: list[str], offset: int, bar: int) -> str:
    late, early = (names, others) if offset > 0 else (others, names)
    zone = 0 if bar >= DAY else round(offset / (30 * MINUTE)) * 30 * MINUTE
    zone = offset if bar < 15 * MINUTE < abs(offset) and offset % (15 * MINUTE) == 0 else zone
    cures = []
    if abs(offset) == bar or abs(offset - zone) == bar:
        late, early = (late, early) if abs(offset) == bar or (offset - zone) * offset > 0 else (early, late)
        stamps = [f"--bar-stamp {_files(source, late)}=end'", f"--bar-stamp {_files(source, early)}=start'"]
        cures.append(
            "one is stamped at the start of its bars and one at the end, give " + " or ".join(stamps)
        )
    if zone or not cures:
        far = f", {format_duration(abs(zone))} {'east' if zone > 0 else 'west'} of the one taken" * bool(zone)
        cures.append(f"the stamps are in another zone{far}, give --tz {_files(source, names)}=ZONE'")
    return (
        f"{some(names)} {'is' if len(names) == 1 else 'are'} out of step with {some(others)}: the same moves are "
        f"stamped {_length(abs(offset))} {'later' if offset > 0 else 'earlier'}, so betas between them "
        f"cannot be trusted. If {'. If '.join(cures)}"
    )


def _interleaved(moves: Moves, names: Ints) -> list[str]:
    """Bars of one length that end at different minutes."""
    alike = (moves.bar == moves.step) & (MINUTE <= moves.step < DAY)
    phases, counts = np.unique(moves.phase[alike], return_counts=True)
    found = []
    for phase in phases:
        usual = phases[counts.argmax()]
        apart = int(min((phase - usual) % moves.step, (usual - phase) % moves.step))
        if apart >= moves.step / 10:
            these, others = (some(list(names[alike & (moves.phase == each)])) for each in (phase, usual))
            found.append(
                f"the {format_duration(moves.step)} bars of {these} end {_length(apart)} out of step with those of "
                f"{others}, which makes betas less sure. Use shorter bars, or check --tz and --bar-stamp"
            )
    return found


def _length(length: int) -> str:
    hours, rest = divmod(length, HOUR)
    return f"{hours}h{format_duration(rest)}" if hours and rest else format_duration(length)


def _files(source: TickSource, names: list[str]) -> str:
    """The start of a quoted pattern for the first symbol's file, if it has one of its own."""
    own = [path for path in source.paths if names[0].casefold() in path.stem.casefold()]
    return "'" + (min((path.name for path in own), key=len) if own else "FILE")
