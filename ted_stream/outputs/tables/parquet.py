"""Parquet files, which cannot be appended to."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from ted_stream.storage.files import atomic

_GROUP_ROWS = 1 << 16


class GroupWriter:
    """Gathers small tables into row groups of a useful size."""

    def __init__(self, writer: Any) -> None:
        self._writer, self._parts, self._rows = writer, list[Any](), 0

    def write(self, part: Any) -> None:
        self._parts.append(part)
        self._rows += len(part)
        if self._rows >= _GROUP_ROWS:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            self._writer.write_table(pa.concat_tables(self._parts))
        self._parts, self._rows = [], 0


@contextmanager
def group_writer(file: BinaryIO, schema: Any) -> Iterator[GroupWriter]:
    import pyarrow.parquet as pq

    with pq.ParquetWriter(file, schema) as writer:
        groups = GroupWriter(writer)
        yield groups
        groups.flush()


def stored_schema(path: Path) -> Any:
    """None where there is no Parquet file."""
    import pyarrow.parquet as pq

    try:
        return pq.read_schema(path)
    except (FileNotFoundError, pa.ArrowInvalid):
        return None


def complete_rows(path: Path, time: str, start: datetime) -> int:
    """How many rows the file has of the period that begins at `start`, if they say that it is complete."""
    import pyarrow.parquet as pq

    if not {time, "complete"} <= set(getattr(stored_schema(path), "names", ())):
        return 0
    wanted = [(time, "==", start), ("complete", "==", True)]
    return len(pq.read_table(path, columns=[time], filters=wanted, partitioning=None))


def replace_from(path: Path, start: datetime | None, new: Any) -> int:
    """Keep the file's rows before `start` (None keeps none), and put `new` after them. Returns the row count.

    Kept rows are empty in the columns that they lack. A file that already has `new` there is left alone.
    """
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    time, count = new.schema[0].name, len(new)
    if start is not None and len(new):
        span = [(time, ">=", start), (time, "<=", new[0][-1].as_py())]
        if pq.read_table(path, filters=span, partitioning=None).equals(new):
            return int(pq.read_metadata(path).num_rows)
    with atomic(path) as file, group_writer(file, new.schema) as writer:
        if start is not None:
            with pq.ParquetFile(path) as old:
                for number in range(old.num_row_groups):
                    kept = old.read_row_group(number).filter(pc.field(time) < start)
                    writer.write(pa.concat_tables([new[:0], kept], promote_options="default"))
                    count += len(kept)
        writer.write(new)
    return count
