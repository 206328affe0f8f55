"""The default method's error, selection and coverage in simulation, and on indexes and funds with known answers."""

import ted_stream as ts
from benchmarks.harness import print_table
from benchmarks.panels import BANK_MEMBERS, INDIA, US, Panel
from benchmarks.scenarios import SCENARIOS, measure

SEEDS = range(60_000, 60_050)  # none of these had a part in choosing a constant
SIZES = ((390, 1), (390, 100), (390, 300), (20_000, 100))
COLD_RUNS = {(78, 10): 600, (78, 100): 300, (400, 1000): 100}  # enough to know a coverage to 0.01
FUNDS = {"TQQQ": "QQQ", "SQQQ": "QQQ", "NVDL": "NVDA", "TSLL": "TSLA", "SPXL": "SPY"}


def monthly_estimates(panel: Panel, target: str) -> dict[str, ts.Estimate]:
    if (increments := panel.increments()) is None:
        return {}
    factors = increments.columns.drop(list(panel.derived))
    stream, months = ts.Stream(factors, [target], panel.period, missing="mask", auto_close=False), {}
    for month, rows in increments.groupby(increments.index.strftime("%Y-%m")):
        stream.update(rows[factors], rows[target])
        stream.end_period()
        months[month] = stream.estimate()
    return months


def simulated(title: str, cases: list[tuple[str, int, int]], seeds: range) -> None:
    results = {case: measure(*case, seeds) for case in cases}
    rows = [[*case, *(f"{value:.3f}" for value in result.values())] for case, result in results.items()]
    print_table(f"{title}, {len(seeds)} runs each", ["scenario", "n", "p", *results[cases[0]]], rows)


def cold_starts() -> None:
    for (n, p), runs in COLD_RUNS.items():
        simulated("A cold start", [("paper", n, p)], range(SEEDS.start, SEEDS.start + runs))


def main() -> None:
    rows = []
    for month, estimate in monthly_estimates(INDIA, "NIFTYBANK").items():
        selected = estimate.beta.abs() > 0
        members = int(selected[list(BANK_MEMBERS)].sum())
        rows.append([month, members, int(selected.sum()) - members])
    print_table("NIFTYBANK", ["month", "members found", "false factors"], rows)
    rows = []
    for fund, underlying in FUNDS.items():
        betas = [estimate.beta for estimate in monthly_estimates(US, fund).values()]
        others = " ".join(str((beta.drop(underlying).abs() > 0).sum()) for beta in betas)
        rows.append([fund, underlying, " ".join(f"{beta[underlying]:.2f}" for beta in betas), others])
    print_table("Leveraged funds, by month", ["fund", "factor", "beta", "other factors"], rows)
    simulated("Simulation", [(name, n, 100) for name in SCENARIOS for n in (1000, 4000)], SEEDS)
    simulated("Other sizes, first period", [("paper", n, p) for n, p in SIZES], SEEDS[:25])
    cold_starts()


if __name__ == "__main__":
    main()
