"""What a monitor tells its observers."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ted_stream.arrays import Floats, Ints, State
from ted_stream.estimator.events import WindowClosed
from ted_stream.market.increments import Gap, Staleness

if TYPE_CHECKING:
    from ted_stream.estimator.estimate import Estimate
    from ted_stream.monitor.core import Monitor


@dataclass(frozen=True, eq=False)
class PeriodReport:
    """One period's betas. Arrays are (targets, factors), and NaN where there is no estimate."""

    index: int  # as in WindowClosed.period
    start: datetime
    end: datetime
    complete: bool
    factors: tuple[str, ...]
    targets: tuple[str, ...]
    beta: Floats
    debiased: Floats
    stderr: Floats
    increments: Ints
    rows: int  # increments sampled in the period
    estimates: Mapping[Any, "Estimate"]
    provisional: bool = False  # the period stays open in the saved state, and will be reported again
    repeated: bool = False  # a complete, provisional report has already said the same


Event = WindowClosed | PeriodReport | Gap | Staleness


class Observer:
    """Follows a monitor, on the thread that estimates. Override what you need."""

    periods_only = False  # it needs neither windows nor the stream, so it can follow a cluster

    def attach(self, monitor: "Monitor") -> None:
        """Called first. `restore` follows if the checkpoint holds a state under this observer's name."""

    def notify(self, event: Event) -> None:
        """Events come in time order. On a window or period, `monitor.stream` stands right at its end."""

    def close(self, failed: bool) -> None:
        """The run is over; `failed` if by an error."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None: ...
