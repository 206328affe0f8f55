"""What pre-averaging does for one-second prices: simulated with noise, and recorded live."""

import numpy as np

import ted_stream as ts
from benchmarks.harness import find_data, print_table

SECONDS, FACTORS, RUNS = 23_400, 30, 5
NOISE = 1.0  # its standard deviation, as a share of a one-second move's
METHODS, COVARIANCES = ("paper", "pooled"), ("realized", "preaveraged")
MEMBERS = ["HDFCBANK", "ICICIBANK", "SBIN", "KOTAKBANK", "AXISBANK"]


def noisy(increments, rng):
    errors = rng.normal(size=(len(increments) + 1, *increments.shape[1:])) * NOISE * increments.std(axis=0)
    return increments + np.diff(errors, axis=0)


def simulated():
    results = {(method, covariance): [] for method in METHODS for covariance in COVARIANCES}
    for seed in range(RUNS):
        simulation, rng = ts.simulate(SECONDS, FACTORS, seed), np.random.default_rng([seed, 1])
        x, y = noisy(simulation.X.to_numpy(), rng), noisy(simulation.y.to_numpy(), rng)
        truth = simulation.integrated_beta.to_numpy()
        for (method, covariance), runs in results.items():
            beta = ts.fit(x, y, method, covariance=covariance).beta.to_numpy()
            shrinkage = 1 - beta @ truth / (truth @ truth)
            runs.append([shrinkage, np.linalg.norm(beta - truth), np.count_nonzero(beta[truth == 0])])
    means = {key: np.mean(runs, axis=0) for key, runs in results.items()}
    rows = [[*key, *mean, 1 - abs(mean[0]) / means[key[0], "realized"][0]] for key, mean in means.items()]
    header = ["method", "covariance", "shrinkage", "L2 error", "false factors", "bias removed"]
    print_table(f"{SECONDS:,} noisy seconds, {FACTORS} factors, {RUNS} runs", header, rows)


def recorded():
    if (folder := find_data("native/nse_live_ticks")) is None:
        return
    files, rows = sorted(folder.glob("*2021-05-31*")), []
    for method in METHODS:
        for every, covariance in (("30s", "realized"), ("1s", "realized"), ("1s", "preaveraged")):
            settings = {"every": every, "period": "day", "tz": "Asia/Kolkata", "covariance": covariance}
            beta = ts.replay(files, "Nifty_Bank", method=method, **settings).set_index("factor")["beta"]
            rows.append([method, every, covariance, *beta[MEMBERS], beta.sum()])
    print_table("Nifty_Bank on 31 May 2021", ["method", "every", "covariance", *MEMBERS, "sum"], rows)


def main():
    simulated()
    recorded()


if __name__ == "__main__":
    main()
