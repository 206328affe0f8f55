"""Writes the state folder of format 1 that every later release must open: python tests/format_1.py

It was run once. A new format gets a new folder beside this one, which stays as it is.
"""

from contextlib import suppress
from pathlib import Path

import pandas as pd
from pipeline_support import panel, ticks_of

from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings

KEPT = Path(__file__).parent / "pipeline" / "state" / "state_format_1"
CHOICES = {"targets": "Y", "every": "5min", "period": "day"}
ROWS_IN_CHECKPOINT, ROWS_IN_JOURNAL = 400, 450


def prices():
    return panel(pd.date_range("2025-01-06", "2025-01-09", freq="5min", tz="UTC"))


def write(folder):
    """A run that stopped cleanly in its second period, and then one that crashed a little later."""
    settings = Settings.parse(list(prices()), **CHOICES)
    with Runner(settings, {}, folder) as run:
        run.push(ticks_of(prices().iloc[: ROWS_IN_CHECKPOINT + 2]))
    with suppress(InterruptedError), Runner(settings, {}, folder) as run:
        run.push(ticks_of(prices().iloc[: ROWS_IN_JOURNAL + 2]))
        raise InterruptedError
    (folder / "lock").unlink()


if __name__ == "__main__":
    KEPT.mkdir()
    write(KEPT)
