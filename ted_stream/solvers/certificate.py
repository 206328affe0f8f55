"""The proof that an answer is optimal: a feasible point, a feasible dual point, and no gap between them."""

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.compiled import subroutine
from ted_stream.solvers.basis import Side, weigh
from ted_stream.solvers.ratios import float_order

_TOLERANCE = 1e-8
_ROUNDING = 1e-14  # of a sum, relative to the size of its terms
_INPUT_ROUNDING = 1e-9  # at level 0, cross is in the range of a singular gram only this closely

# Rounding excuses no more than this, however large the terms: huge coefficients cannot vouch for themselves.
WORST_ERROR = 1e-7
# Except where factors differ in scale by over a million, and a coefficient's last bit moves a residual more.
_LAST_BITS = 1e-13


@subroutine
def certify(
    cross: Floats, scale: Floats, primal: Side, dual: Side, m: int, level: float, top: float
) -> float:
    """The answer's relative error, or infinity if it is no optimum. Both images must be freshly computed.

    The error is the largest of: a constraint's excess over `top`, the largest |cross|; a dual constraint's
    excess; and the duality gap over the objective's terms.
    """
    norm, bound, terms, natural_size, least_scale = 0.0, 0.0, 0.0, 0.0, np.inf
    for k in range(m):
        price, target = dual.value[k], cross[dual.factor[k]]
        norm += abs(primal.value[k])
        bound += target * price - level * abs(price)
        terms += abs(target * price)
        natural_size = max(natural_size, abs(target) / dual.scale[k])
        least_scale = min(least_scale, primal.scale[k])
    primal_size, dual_size = weigh(primal.value, primal.scale, m), weigh(dual.value, dual.scale, m)
    gap, gap_rounding = abs(norm - bound), _ROUNDING * (terms + primal_size * dual_size)
    faults = 0 if gap <= _TOLERANCE * norm + min(gap_rounding, WORST_ERROR * terms) else 1
    worst = float_order(gap / max(norm, terms)) if gap > 0.0 else 0
    dual_rounding = min(_ROUNDING * dual_size, WORST_ERROR / least_scale)
    for j in range(len(cross)):
        excess, dual_excess = abs(cross[j] - primal.image[j]) - level, abs(dual.image[j]) - 1.0
        size, most = scale[j] * primal_size, WORST_ERROR * top + _LAST_BITS * scale[j] * natural_size
        rounding = min(_ROUNDING * size + _INPUT_ROUNDING * min(size, top), most)
        faults += 0 if excess <= _TOLERANCE * level + rounding else 1
        faults += 0 if dual_excess <= _TOLERANCE + dual_rounding * scale[j] else 1
        # A factor of larger scale takes a smaller coefficient, so its dual excess moves the objective less.
        dual_excess *= least_scale / scale[j] if scale[j] > least_scale else 1.0
        worst = max(worst, float_order(max(excess / top if excess > 0.0 else 0.0, dual_excess)))
    return float(np.int64(worst).view(np.float64)) if faults == 0 else np.inf
