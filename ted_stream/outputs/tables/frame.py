"""A table that is returned to the caller."""

from collections import deque
from typing import Any

import pandas as pd
import pyarrow as pa

from ted_stream.outputs.tables.table import Table
from ted_stream.pipeline.events import Event, is_repeat
from ted_stream.pipeline.monitor import Monitor, Observer


class FrameCollector(Observer):
    """Keeps the rows of this run's events, or of the last `most`."""

    def __init__(self, table: Table, most: int | None = None) -> None:
        self._table, self.periods_only = table, table.periods_only
        self._reads_held = table.reads_held
        self._parts: deque[Any] = deque(maxlen=most)

    def attach(self, monitor: Monitor) -> None:
        self._monitor, self._zone = monitor, monitor.settings.sampling.zone

    def notify(self, event: Event) -> None:
        if not is_repeat(event) and (rows := self._table.rows(event, self._monitor)) is not None:
            self._parts.append(self._table.as_arrow(rows, self._zone))

    def frame(self) -> pd.DataFrame:
        return pa.concat_tables([self._table.schema(self._zone).empty_table(), *self._parts]).to_pandas()
