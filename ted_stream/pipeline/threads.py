"""`--threads`, for the solvers and the file reader alike."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from ted_stream.threads import get_threads, set_threads


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    if count is None:
        yield
        return
    solving, reading = get_threads(), pa.cpu_count()
    set_threads(count)
    pa.set_cpu_count(count)
    try:
        yield
    finally:
        set_threads(solving)
        pa.set_cpu_count(reading)
