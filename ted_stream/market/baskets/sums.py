"""The kernels that add members up. Inner loops run along the rows, so a sum does not depend on their number."""

import numpy as np

from ted_stream.arrays import Bools, Floats, Ints
from ted_stream.compiled import kernel

_MOST_ABSENT = 0.15  # of a basket's gross size
_SERIES_LIMIT = 0.01  # up to here, seven terms give expm1 to rounding error at a fraction of its cost


@kernel
def basket_returns(
    returns: Floats, prices: Floats, edges: Ints, columns: Ints, sizes: Floats, by_quantity: Bools
) -> tuple[Floats, Floats, int]:
    """Simple returns and gross values (baskets, rows), from log returns and starting prices (rows, symbols).

    Basket b is long the entries edges[2b]:edges[2b + 1] of `columns` and `sizes`, and short those up to
    edges[2b + 2]. `prices` need no rows if no basket is by quantity. Also counts the returns that lack a member.
    """
    rows = len(returns)
    gains, holes, hole_edges = _by_symbol(returns)
    worth = np.ascontiguousarray(prices.T)
    profits = gains * worth if len(prices) else gains
    simple, gross = np.empty((len(by_quantity), rows)), np.full((len(by_quantity), rows), np.nan)
    sums, patched = np.empty((2, 3, rows)), 0  # for each side: its profit, its size, and the size absent
    for basket in range(len(by_quantity)):
        sums[:] = 0.0
        in_units = by_quantity[basket]
        for side in range(2):
            entries = slice(edges[2 * basket + side], edges[2 * basket + side + 1])
            held, amounts = columns[entries], sizes[entries]
            _add_rows(sums[side, 0], held, amounts, profits if in_units else gains)
            if in_units:
                _add_rows(sums[side, 1], held, amounts, worth)
            else:
                sums[side, 1] = amounts.sum()
            for entry, column in enumerate(held):
                for hole in range(hole_edges[column], hole_edges[column + 1]):
                    row = holes[hole]
                    sums[side, 2, row] += amounts[entry] * (worth[column, row] if in_units else 1.0)
        for row in range(rows):
            size, missing = sums[0, 1, row] + sums[1, 1, row], sums[0, 2, row] + sums[1, 2, row]
            value = _side_profit(sums[0, :, row]) - _side_profit(sums[1, :, row])
            if in_units:
                value, gross[basket, row] = value / size, size
            stands = missing < _MOST_ABSENT * size and value > -1
            simple[basket, row] = value if stands else np.nan
            patched += stands and missing > 0
    return simple, gross, patched


@kernel
def _by_symbol(returns: Floats) -> tuple[Floats, Ints, Ints]:
    """Simple returns (symbols, rows), zero where absent; and those rows, symbol s's at edges[s]:edges[s + 1]."""
    rows, symbols = returns.shape
    gains, edges = np.empty((symbols, rows)), np.zeros(symbols + 1, np.int64)
    holes, count = np.empty(rows * symbols, np.int64), 0
    for symbol in range(symbols):
        for row in range(rows):
            x = returns[row, symbol]
            if abs(x) < _SERIES_LIMIT:
                tail = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))
                gains[symbol, row] = x * (1 + x * (1 / 2 + x * (1 / 6 + x * tail)))
            elif np.isnan(x):
                gains[symbol, row], holes[count] = 0.0, row
                count += 1
            else:
                gains[symbol, row] = np.expm1(x)
        edges[symbol + 1] = count
    return gains, holes, edges


@kernel
def _add_rows(total: Floats, columns: Ints, sizes: Floats, table: Floats) -> None:
    """total (rows,) += sizes @ table[columns], four members a pass, which halves the time."""
    fours = len(columns) // 4 * 4
    for entry in range(0, fours, 4):
        a, b, c, d = columns[entry : entry + 4]
        u, v, w, z = sizes[entry : entry + 4]
        for row in range(len(total)):
            total[row] += u * table[a, row] + v * table[b, row] + w * table[c, row] + z * table[d, row]
    for entry in range(fours, len(columns)):
        column, size = columns[entry], sizes[entry]
        for row in range(len(total)):
            total[row] += size * table[column, row]


@kernel
def _side_profit(sums: Floats) -> float:
    """Absent members earn what the rest of their side does, if that is most of it."""
    profit, size, missing = sums[0], sums[1], sums[2]
    return float(profit * size / (size - missing) if 0 < missing < size / 2 else profit)
