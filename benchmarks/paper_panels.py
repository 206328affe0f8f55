"""`evaluate` on the three real panels.

Usage: python -m benchmarks.paper_panels [METHOD,... | all]
"""

import sys

from benchmarks.harness import find_data, print_table
from benchmarks.panels import LEVERAGED
from ted_stream.study.evaluation import evaluate

PANELS = {
    "us_2025": {"targets": "TQQQ,AAPL,NVDA,TSLA", "exclude": LEVERAGED, "period": "month"},
    "india_2024": {"targets": "NIFTYBANK,RELIANCE,INFY", "exclude": "NIFTY50", "period": "month"},
    "crypto_2025": {"targets": "ETHUSDT,SOLUSDT", "period": "week"},
}


def main(methods=None):
    for name, settings in PANELS.items():
        if (path := find_data(f"panels/{name}.parquet")) is None:
            continue
        table = evaluate(path, methods=methods, **settings)
        rows = [
            [
                method,
                *(
                    f"{value:.3f}"
                    for value in (*scores["r2_out"], scores["r2_out"].mean(), scores["r2_in"].mean())
                ),
                1e4 * scores["mae_out"].mean(),
                *scores[["factors", "seconds"]].mean(),
            ]
            for method, scores in table.groupby("method", sort=False)
        ]
        header = [
            "method",
            *table["target"].unique(),
            "r2_out",
            "r2_in",
            "mae_out (bp)",
            "factors",
            "seconds",
        ]
        print_table(f"{name}: next-period R² by target, then means over the targets", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
