"""Made-up prices, and short ways through the pipeline, for the tests of market/, monitor/ and cli/."""

import numpy as np
import pandas as pd

from ted_stream.market.increments import Increments
from ted_stream.market.sampler import Sampler
from ted_stream.market.sampling import Sampling
from ted_stream.market.ticks import TickBatch
from ted_stream.market.timeline import Timeline
from ted_stream.pipeline.monitor import Observer

NEW_YORK = "America/New_York"


def sessions(first, last, hours=("09:30", "16:00"), every="5min", zone=NEW_YORK):
    """Grid points from open to close on weekdays."""
    days = [f"{day:%Y-%m-%d}" for day in pd.bdate_range(first, last)]
    spans = [pd.date_range(f"{d} {hours[0]}", f"{d} {hours[1]}", freq=every, tz=zone) for d in days]
    return spans[0].append(spans[1:])


def panel(times, seed=0, volatility=1e-3):
    """Prices of the factors A to D, and of Y = 1.5 A - 0.5 B + noise."""
    rng = np.random.default_rng(seed)
    x = rng.normal(0, volatility, (len(times), 4))
    y = x @ [1.5, -0.5, 0, 0] + rng.normal(0, volatility / 10, len(times))
    prices = 100 * np.exp(np.cumsum(np.column_stack([x, y]), axis=0))
    return pd.DataFrame(prices, times.rename("time"), list("ABCDY"))


def ticks_of(prices):
    rows, columns = np.nonzero(prices.notna().to_numpy())
    time = prices.index.as_unit("ns").asi8[rows]
    return TickBatch(time, columns.astype(np.int32), prices.to_numpy()[rows, columns])


def split(ticks, cuts):
    parts = (np.split(column, cuts) for column in (ticks.time, ticks.symbol, ticks.price))
    return [TickBatch(*part) for part in zip(*parts, strict=True)]


class Sampled:
    """What the sampling stage makes of a wide frame (or of batches), whose last symbol is the target."""

    def __init__(
        self, prices, every="5min", period="month", zone=NEW_YORK, *, names=None, bars=False, **rules
    ):
        names = tuple(names or prices.columns)
        sampling = Sampling.parse(every, period, zone, **rules)
        sampler, timeline = (
            Sampler(sampling, len(names), bars=bars),
            Timeline(sampling, names[:-1], names[-1:]),
        )
        batches = [ticks_of(prices)] if isinstance(prices, pd.DataFrame) else prices
        self.samples = [samples for batch in batches for samples in sampler.push(batch)] + sampler.finish()
        self.steps, self.notices = [], []
        for steps, notices in map(timeline.update, self.samples):
            self.steps += steps
            self.notices += notices
        self.steps += timeline.periods.finish()
        self.counts = {kind: n + sampler.unreported.get(kind, 0) for kind, n in timeline.counts.items()}
        parts = self.of(Increments)
        ends = pd.to_datetime(np.concatenate([np.empty(0, int), *(p.end for p in parts)]), utc=True)
        values = np.concatenate([np.empty((0, len(names))), *(p.values for p in parts)])
        self.increments = pd.DataFrame(values, ends.tz_convert(sampling.zone), names)

    def of(self, kind):
        return [step for step in self.steps if isinstance(step, kind)]

    def count(self, words):
        (count,) = (n for kind, n in self.counts.items() if words in kind)
        return count


class Recorder(Observer):
    def __init__(self):
        self.events, self.repeats = [], []

    def attach(self, monitor):
        self.monitor = monitor

    def notify(self, event):
        (self.repeats if self.monitor.recovering else self.events).append(event)
