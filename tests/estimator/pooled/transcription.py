"""The pooled method's spot betas for one target, step by step as in docs/method.md, in plain NumPy.

Every safeguard has a name, and is switched off by putting that name in `off`. The data must be complete and
synchronous. The linear programs go to the package's solver, which has its own tests against HiGHS.
"""

import numpy as np
from scipy import stats

import ted_stream as ts
from ted_stream.solvers import solve_paths

MEAN_ABS = np.sqrt(2 / np.pi)
SAFEGUARDS = (
    *(
        "largest move",
        "quietest level",
        "row levels",
        "truncation",
        "lowest CLIME level",
    ),
    *(
        "quietest factor",
        "jump rows",
        "bounded leverage",
        "scale where moved",
    ),
    *("outliers", "clipped screening", "cold newcomers", "whitening", "trust", "smallest divisor"),
    *("quietest window", "most added variance", "eased limit", "HC3", "balance"),
)


def median(values, skip=0):
    """The upper median of the sizes, less the `skip` smallest."""
    sizes = np.sort(np.abs(values))
    return sizes[min((len(sizes) + skip) // 2, len(sizes) - 1)] if len(sizes) else 0.0


def hat(x):
    return x @ np.linalg.pinv(x)


class Scale:
    def __init__(self, decay, largest):
        self.decay, self.largest, self.total, self.weight = decay, largest, 0.0, 0.0

    def update(self, x):
        moves = (x != 0).sum(axis=0)
        typical = np.array(
            [np.sort(column)[::-1][count // 2] for column, count in zip(abs(x).T, moves, strict=True)]
        )
        size = np.minimum(
            abs(x), self.largest * np.maximum(typical, np.sqrt(self.total / np.maximum(self.weight, 1)))
        )
        pairs, decay = size[1:] * size[:-1], np.where(moves > 0, self.decay, 1)
        self.total = decay * self.total + 5 * np.pi / 2 * pairs.sum(axis=0) + (size**2).sum(axis=0)
        self.weight = decay * self.weight + 5 * (pairs != 0).sum(axis=0) + moves
        return np.sqrt(self.total / self.weight)


class Transcription:
    def __init__(self, p, off=()):
        self.p, self.off = p, set(off)
        self.largest = self.use("largest move", 10, 1e9)
        self.usual, self.recent = Scale(0.97, self.largest), Scale(0.8, self.largest)
        self.gram, self.cross, self.square, self.rows, self.squared_rows = (
            np.zeros((p, p)),
            np.zeros(p),
            0,
            0,
            0,
        )
        self.columns, self.age, self.pilot = np.zeros((p, p)), np.zeros(p), np.zeros(p)
        self.correlation = self.pairs = 0.0

    def use(self, safeguard, value, otherwise):
        assert safeguard in SAFEGUARDS
        return otherwise if safeguard in self.off else value

    def window(self, x, y):
        """The debiased spot betas and their variances."""
        x, y, cut = self.level(x, y)
        decay = np.exp(-len(x) / max(32 * len(x), 3 * self.p))
        self.gram = decay * self.gram + cut.T @ cut
        self.rows, self.squared_rows = decay * self.rows + len(x), decay**2 * self.squared_rows + len(x)
        self.sd = np.sqrt(np.diag(self.gram) / self.rows)
        self.matrix = self.gram / self.rows / np.outer(self.sd, self.sd)
        self.effective = self.rows**2 / self.squared_rows
        weights, loadings = self.common_moves()
        columns = self.clime(len(x))

        active, local, keep, residual = self.local_fit(x, y, cut)
        beta, variance = self.debias(x, cut, columns, active, local, keep, residual)
        free = keep.sum() - len(active)
        gap = weights @ cut.T @ residual / free - loadings @ (beta - local)
        doubt = np.where(np.isfinite(variance), variance, 0)
        covariance = loadings * doubt @ loadings.T + residual @ residual / free**2 * np.eye(len(gap))
        beta = beta + self.use("balance", 1, 0) * doubt * (np.linalg.lstsq(covariance, gap)[0] @ loadings)

        self.correlation = 0.97 * self.correlation + residual[1:] @ residual[:-1] / np.mean(
            residual[keep] ** 2
        )
        self.pairs = 0.97 * self.pairs + (keep[1:] & keep[:-1]).sum()
        rebuilt = cut @ local + residual
        self.cross, self.square = decay * self.cross + rebuilt @ cut, decay * self.square + rebuilt @ rebuilt
        self.pilot = self.next_pilot() / self.sd
        return beta, variance

    def level(self, x, y):
        level = np.minimum(abs(x) / self.usual.update(x), self.largest).mean(axis=1) / MEAN_ABS
        excess = np.maximum(level / (np.median(level) * (1 + 2 / np.sqrt(self.p))), 1)
        excess = self.use("row levels", excess, np.ones(len(x)))
        divisor = excess * max(np.mean(level / excess), self.use("quietest level", 0.5, 0))
        x = x / divisor[:, None]
        limit = self.use("truncation", 3.75, np.inf) * self.recent.update(x)
        return x, y / divisor, np.clip(x, -limit, limit)

    def common_moves(self):
        basis = np.ones((self.p, 1)) / np.sqrt(self.p)
        while basis.shape[1] < min(8, self.p):
            basis = np.linalg.qr(np.column_stack([basis, self.matrix @ basis[:, -1]]))[0]
        values, rotation = np.linalg.eigh(basis.T @ self.matrix @ basis)
        moves = (basis @ rotation[:, values > 2] / np.sqrt(values[values > 2])).T
        return moves / self.sd, moves @ self.matrix * self.sd

    def clime(self, k):
        def gain():
            return np.diag(self.columns @ self.gram) / self.rows

        self.age += 1
        oldest = sorted(range(self.p), key=lambda j: (-self.age[j], gain()[j]))
        lowest = self.use("lowest CLIME level", 0.1, 0.001)
        level = np.clip(np.sqrt(np.log(self.p) / self.effective), lowest, 0.5)
        for j in {*oldest[: int(np.ceil(self.p * k / self.rows))], *np.flatnonzero(gain() < 0.1)}:
            self.columns[j] = ts.dantzig(self.matrix, np.eye(self.p)[j], level).coef / self.sd / self.sd[j]
            self.age[j] = 0
        return self.columns / gain()[:, None]

    def local_fit(self, x, y, cut):
        k, jump = len(x), x != cut
        eligible = np.mean(np.where(jump, 0, x / self.sd) ** 2, axis=0) > self.use("quietest factor", 0.05, 0)
        strength = abs(self.pilot) * self.sd * eligible
        active = [j for j in np.argsort(-strength) if strength[j]][: np.clip((k - 4) // 3, 1, 6)]
        response = robust = y - x @ self.pilot
        while True:
            usable = ~jump[:, active].any(axis=1) | self.use("jump rows", False, True)
            moved = usable & ((y != 0) | self.use("scale where moved", False, True))
            keep, robust, scale = self.inliers(x[:, active], response, usable, moved, robust)
            change = np.linalg.lstsq(x[keep][:, active], response[keep])[0]
            risk = max(0.05, self.use("cold newcomers", (k / self.rows) ** 2, 0)) / max(eligible.sum(), 1)
            newcomer = self.newcomer(cut, active, eligible, keep, robust, scale, risk)
            if newcomer is None or len(active) >= min(k // 3, 14):
                local = self.pilot.copy()
                local[active] += change
                return active, local, keep, (response - x[:, active] @ change) * keep
            active = [*active, newcomer]

    def inliers(self, x, response, usable, moved, residual):
        m, leverage = x.shape[1], np.diag(hat(x * usable[:, None]))
        most = self.use("bounded leverage", 3, 1e9) * m / (usable.sum() - m)
        weight = (
            usable * np.clip(most * (1 - leverage) / np.maximum(leverage, 1e-300), 0.01, 1) if m else usable
        )
        for _ in range(5):
            root = weight / (1 + (residual / (2 * median(residual[moved], m // 2) / 0.6745 + 1e-30)) ** 2)
            residual = response - x @ np.linalg.lstsq(x * root[:, None], response * root)[0]
        scale = median(residual[moved], m) / 0.6745
        return usable & (abs(residual) <= self.use("outliers", 4, 1e9) * scale), residual, scale

    def newcomer(self, cut, active, eligible, keep, robust, scale, risk):
        clip, off_active = (
            self.use("clipped screening", 2, 1e9),
            np.diag(keep) - hat(cut[:, active] * keep[:, None]),
        )
        residual, rest = off_active @ np.clip(robust, -clip * scale, clip * scale), off_active @ cut
        reach = clip * abs(rest).mean(axis=0) / MEAN_ABS
        rest = np.clip(rest, -reach, reach)
        size = np.linalg.norm(rest, axis=0)
        open_ = [
            j
            for j in range(self.p)
            if eligible[j] and j not in active and size[j] ** 2 > 1e-3 * sum(cut[:, j] ** 2)
        ]
        shortlist = sorted(open_, key=lambda j: -abs(residual @ rest[:, j]) / size[j])[:8]
        if not shortlist or not residual.any():
            return None
        unit, freedom = rest[:, shortlist] / size[shortlist], keep.sum() - len(active) - 1
        t = stats.t.isf(risk / 2, freedom)
        cross = residual @ unit / np.linalg.norm(residual)
        coef = ts.dantzig(unit.T @ unit, cross, t / np.sqrt(t**2 + freedom)).coef
        return shortlist[abs(coef).argmax()] if coef.any() else None

    def debias(self, x, cut, columns, active, local, keep, residual):
        own = x == cut
        z, exposure = (cut @ columns.T * own)[keep], own.mean(axis=0) * (own & (x != 0)).any(axis=0)
        bounce = self.correlation / max(self.pairs, 1)
        bounce = max(bounce, -0.45) if bounce < -2 / np.sqrt(max(self.pairs, 1)) else 0
        neighbours = (np.eye(len(x), k=1) + np.eye(len(x), k=-1))[np.ix_(keep, keep)]
        root = np.linalg.cholesky(np.eye(keep.sum()) + self.use("whitening", bounce, 0) * neighbours)
        x, z, e = (np.linalg.solve(root, each) for each in (cut[keep], z, residual[keep]))

        influence, off_active = np.linalg.pinv(x[:, active]), np.eye(len(x)) - hat(x[:, active])
        beta, variance, free = local.copy(), np.full(self.p, np.inf), len(x) - len(active)
        beta[active] += influence @ e
        e, rest, spare = off_active @ e, off_active @ z, np.diag(off_active)
        noise = np.where(spare > 0.1, e**2 / np.maximum(spare, 0.1), e @ e / free)
        divisor, score, left = (rest * x).sum(axis=0), e @ rest, (rest**2).sum(axis=0)
        others = [
            j for j in range(self.p) if j not in active and exposure[j] and left[j] > 1e-4 * sum(z[:, j] ** 2)
        ]
        typical = (
            np.sort(abs(divisor[others] / free / exposure[others]))[(len(others) - 1) // 2] if others else 1
        )
        expected = free * max(typical, self.use("quietest window", 0.25, 0))
        for j in others:
            bounded = max(divisor[j], self.use("smallest divisor", 0.7, -np.inf) * expected * exposure[j])
            beta[j] += score[j] / bounded
            variance[j] = rest[:, j] ** 2 @ noise / bounded**2
        for row, j in zip(influence, active, strict=True):
            added = left[j] / expected**2 / (row @ row)
            easing = self.use("eased limit", e @ e * left[j] / (beta[j] * expected) ** 2, 0)
            room = self.use("most added variance", 2, np.inf) * (1 + easing) / max(added, 1e-300)
            weight = self.use("trust", 1 + 2 * bounce, 1) * min(1, room) / expected
            beta[j] += weight * score[j]
            variance[j] = (row + weight * rest[:, j]) ** 2 @ (
                noise / self.use("HC3", np.maximum(spare, 0.1), 1)
            )
        return beta, variance

    def next_pilot(self):
        cross, hurdle = self.cross / self.rows / self.sd, stats.norm.isf(0.025 / self.p) ** 2

        def fit(held):
            coef = np.zeros(self.p)
            coef[held] = np.linalg.solve(self.matrix[np.ix_(held, held)], cross[held])
            return coef

        def error(held):
            return self.square / self.rows - fit(held) @ cross

        def earns(j, others):
            """Whether the likelihood ratio of adding factor j passes the hurdle."""
            return (self.effective - len(others) - 1) * np.log(error(others) / error([*others, j])) > hurdle

        most = min(max(int(self.effective // 4), 1), self.p)
        path = solve_paths(
            self.matrix, cross[None], 0.001 * abs(cross).max(keepdims=True), max_active=min(most, 30)
        )
        held = list(np.flatnonzero(path.coef))
        while held:
            weakest = min(held, key=lambda j: error([each for each in held if each != j]))
            if earns(weakest, fewer := [each for each in held if each != weakest]):
                break
            held = fewer
        while len(held) < most:
            best = min(set(range(self.p)) - set(held), key=lambda j: error([*held, j]))
            if not earns(best, held):
                break
            held = [*held, best]
        return fit(held)


def spot_betas(x, y, window, off=()):
    """Spot betas and their standard errors, each (windows, p)."""
    method = Transcription(x.shape[1], off)
    fits = [method.window(x[at : at + window], y[at : at + window]) for at in range(0, len(x), window)]
    beta, variance = np.array(fits).transpose(1, 0, 2)
    return beta, np.sqrt(variance)
