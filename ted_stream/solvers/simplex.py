"""The parametric dual simplex."""

import numpy as np

from ted_stream.arrays import Floats, Ints
from ted_stream.compiled import kernel


@kernel
def _combine(gram: Floats, rows: Ints, weights: Floats, m: int, scale: Floats, out: Floats) -> float:
    out[:] = 0.0
    size = 0.0
    for a in range(m):
        row, weight = gram[rows[a]], weights[a]
        size += abs(weight) * scale[rows[a]]
        for j in range(len(out)):
            out[j] += weight * row[j]
    return size


@kernel
def trace(gram: Floats, cross: Floats, levels: Floats, most: int, coef: Floats, reached: Floats) -> None:
    p = len(cross)
    n = min(most, p) + 1
    inverse = np.zeros((n, n))
    active, tight = np.zeros(n, np.int64), np.zeros(n, np.int64)
    b, db, y, dy = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    sign, side, u = np.zeros(n), np.zeros(n), np.zeros(n)
    r, dr, w, dw, scale = cross.copy(), np.zeros(p), np.zeros(p), np.zeros(p), np.zeros(p)
    level = levels[0]
    for j in range(p):
        scale[j] = np.sqrt(abs(gram[j, j]))
        level = max(level, abs(cross[j]))
    m = done = 0
    for _ in range(50 * p + 1000):
        for a in range(m):
            db[a] = 0.0
            for t in range(m):
                db[a] += inverse[a, t] * side[t]
        noise = 1e-12 * _combine(gram, active, db, m, scale, dr)
        for t in range(m):
            dr[tight[t]] = side[t]
        step, leave, new, new_side = level - levels[done], -1, -1, 0.0
        for j in range(p):
            for s in (1.0, -1.0):
                rate, slack = 1 - s * dr[j], max(level - s * r[j], 0.0)
                if slack + 1e-11 * level < step * rate and rate > noise * scale[j]:
                    step, new, new_side = slack / rate, j, s
        for a in range(m):
            if db[a] * sign[a] < 0 and -b[a] / db[a] < step:
                step, leave, new = max(-b[a] / db[a], 0.0), a, -1
        level -= step
        for a in range(m):
            b[a] += step * db[a]
        for j in range(p):
            r[j] -= step * dr[j]
        if leave < 0 and new < 0:
            level = reached[done] = levels[done]
            for a in range(m):
                coef[done, active[a]] = b[a]
            done += 1
            if done == len(levels):
                return
            continue
        size = m
        if new >= 0:
            for t in range(m):
                inverse[t, m] = inverse[m, t] = 0.0
                for a in range(m):
                    inverse[m, t] -= gram[new, active[a]] * inverse[a, t]
            inverse[m, m], tight[m], side[m], sign[m], y[m], b[m] = 1.0, new, new_side, -new_side, 0.0, 0.0
            leave, size = m, m + 1
        for t in range(size):
            dy[t] = -sign[leave] * inverse[leave, t]
        noise = 1e-9 * _combine(gram, tight, dy, size, scale, dw)
        for a in range(m):
            if a != leave:
                dw[active[a]] = 0.0
        step, enter, drop = np.inf, -1, -1
        for j in range(p):
            slack = max(1 - np.sign(dw[j]) * w[j], 0.0) + 1e-12
            if slack < step * abs(dw[j]) and abs(dw[j]) > noise * scale[j]:
                step, enter = slack / abs(dw[j]), j
        for t in range(m):
            if -dy[t] * side[t] * scale[tight[t]] > noise and -y[t] / dy[t] < step:
                step, enter, drop = max(-y[t] / dy[t], 0.0), -1, t
        if drop < 0 and (enter < 0 or size > most):
            break
        for t in range(size):
            y[t] += step * dy[t]
        for j in range(p):
            w[j] += step * dw[j]
        for a in range(size):
            u[a] = inverse[a, drop] if drop >= 0 else 0.0
            for t in range(size if drop < 0 else 0):
                u[a] += inverse[a, t] * gram[enter, tight[t]]
        for t in range(size):
            inverse[leave, t] /= u[leave]
        for a in range(size):
            for t in range(size if a != leave else 0):
                inverse[a, t] -= u[a] * inverse[leave, t]
        if drop < 0:
            active[leave], sign[leave], b[leave], m = enter, np.sign(dw[enter]), 0.0, size
        else:
            m = size - 1
            active[leave], sign[leave], b[leave] = active[m], sign[m], b[m]
            tight[drop], side[drop], y[drop] = tight[m], side[m], y[m]
            for t in range(size):
                inverse[leave, t] = inverse[m, t]
            for a in range(m):
                inverse[a, drop] = inverse[a, m]
    for rest in range(done, len(levels)):
        reached[rest] = level
        for a in range(m):
            coef[rest, active[a]] = b[a]
