"""Turning what users pass into clean arrays, or into an error that names the cause."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ted_stream.arrays import Floats, Ints
from ted_stream.errors import InputError, unknown_name

# Beyond this, fourth powers overflow.
_LARGEST = 1e60
# (rows, ratio): over that many rows, a mean squared step under this share of the mean square marks a level.
# For increments the ratio is near 2; for a random walk it falls as 1 / rows.
_LEVEL_RATIOS = ((100, 0.25), (8, 0.01))
# No series of returns stays this far from zero, whereas the accrual on cash may sit just above it.
_LEVEL_SIZE = 0.05


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def names(kind: str, given: Iterable[Hashable] | str) -> tuple[Hashable, ...]:
    if not isinstance(given, Iterable):
        raise InputError(f"{kind}s must be a list of names, not {given!r}")
    listed = [given] if isinstance(given, str) else list(given)
    plain = tuple(name.item() if isinstance(name, np.generic) else name for name in listed)
    if not plain:
        raise InputError(f"at least one {kind} is needed")
    repeated = [name for name, count in Counter(plain).items() if count > 1]
    if repeated:
        raise InputError(f"{kind} {repeated[0]!r} is named more than once")
    return plain


def as_pandas(data: Any) -> Any:
    """A table or a column of another library as pandas, so that its names count. Anything else as it is."""
    if isinstance(data, np.ndarray):
        return pd.DataFrame(np.atleast_1d(data)) if data.dtype.names else data
    if isinstance(data, pd.DataFrame | pd.Series | Mapping | list | tuple | float):
        return data
    import narwhals

    native = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(native, narwhals.LazyFrame):
        native = native.collect()
    if isinstance(native, narwhals.DataFrame | narwhals.Series):
        converted = native.to_pandas()
        return converted.rename(native.name or None) if isinstance(native, narwhals.Series) else converted
    if hasattr(data, "__arrow_c_stream__") and (hasattr(data, "schema") or hasattr(data, "columns")):
        return narwhals.from_arrow(data, backend="pyarrow").to_pandas()
    return data


def as_rows(label: str, kind: str, data: Any, columns: Sequence[Hashable]) -> Floats:
    """`data` as (rows, columns), matched by name where it has names. May share memory with `data`."""
    data = as_pandas(data)
    if isinstance(data, Mapping):
        data = pd.Series(dict(data)) if all(map(np.isscalar, data.values())) else pd.DataFrame(dict(data))
    if isinstance(data, pd.Series) and _is_one_row(data, columns):
        data = data.to_frame().T
    if isinstance(data, pd.DataFrame):
        data = _by_name(label, kind, data, columns)
    values = as_numbers(label, data)
    if values.ndim < 2:
        values = values.reshape(-1, 1) if len(columns) == 1 else values.reshape(1, -1)
    if values.size == 0 and np.ndim(data) == 1:
        return np.empty((0, len(columns)))
    if values.ndim != 2 or values.shape[1] != len(columns):
        raise InputError(
            f"{label} has shape {np.shape(data)}; expected (rows, {len(columns)}), a column for each {kind}"
        )
    return values


def _is_one_row(series: pd.Series, columns: Sequence[Hashable]) -> bool:
    """Whether a series is labelled by symbols, and not by times."""
    index = series.index
    if isinstance(index, pd.RangeIndex):
        return False
    if len(columns) > 1:
        return True
    # A lone label without a digit is a symbol too, though it may be the wrong one.
    return index.inferred_type == "string" and (
        columns[0] in index or (len(index) == 1 and index[0].isalpha() and isinstance(columns[0], str))
    )


def as_numbers(label: str, data: Any) -> Floats:
    data = as_pandas(data)
    try:
        if isinstance(data, pd.DataFrame | pd.Series):
            kinds = {dtype.kind for dtype in (data.dtypes if data.ndim == 2 else [data.dtype])}
        else:
            kinds = {np.asarray(data).dtype.kind}
        if kinds & set("mMc"):
            raise TypeError("it holds times or complex numbers")
        if isinstance(data, pd.DataFrame | pd.Series):
            return np.asarray(data.to_numpy(dtype=float, na_value=np.nan))
        if isinstance(data, np.ma.MaskedArray):
            return np.asarray(np.ma.filled(data.astype(float), np.nan))
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} must be a table of numbers: {error}") from error


def _by_name(label: str, kind: str, frame: pd.DataFrame, columns: Sequence[Hashable]) -> pd.DataFrame:
    have = list(frame.columns)
    if have == list(columns):
        return frame
    absent = [name for name in columns if name not in frame.columns]
    if absent and have == list(range(len(have))):
        return frame
    if absent:
        raise InputError(f"{label} has no column for a {kind}: {unknown_name('symbol', absent[0], have)}")
    return frame[list(columns)]


def stamps(x: Any, y: Any, times: Any, rows: int) -> Ints | None:
    """The rows' times in UTC nanoseconds, given outright or as a pandas index, which X and Y must share."""
    given = (as_pandas(x), as_pandas(y))
    tables = [each for each in given if isinstance(each, pd.DataFrame | pd.Series) and len(each) == rows]
    indexes = [table.index for table in tables if table.ndim == 2 or rows > 1]
    labelled = [index for index in indexes if not index.equals(pd.RangeIndex(rows))]
    if len(labelled) == 2 and not (labelled[0] == labelled[1]).all():
        raise InputError(
            "X and Y have different indexes; align them, or pass arrays to pair rows by position"
        )
    if times is None:
        times = next((index for index in indexes if isinstance(index, pd.DatetimeIndex)), None)
        if times is None:
            return None
    if np.shape(times) != (rows,):
        raise InputError(f"times has shape {np.shape(times)}; expected one for each of the {rows} rows")
    if isinstance(times, np.ndarray) and times.dtype == np.int64:
        return times
    return np.asarray(pd.DatetimeIndex(times).as_unit("ns").asi8, dtype=np.int64)


def refuse_unusable(label: str, values: Floats, columns: Sequence[Hashable], allow_nan: bool) -> None:
    bad = np.abs(values) > _LARGEST if allow_nan else ~(np.abs(values) <= _LARGEST)
    if not bad.any():
        return
    row, column = np.argwhere(bad)[0]
    value = values[row, column]
    where = f"in row {row}, column {columns[column]!r}"
    if np.isnan(value):
        raise InputError(f'{label} has NaN {where}; pass missing="mask" if NaN means that it was absent')
    raise InputError(f"{label} has an {'infinite' if np.isinf(value) else 'absurd'} value, {value}, {where}")


def refuse_prices(label: str, values: Floats, columns: Sequence[Hashable]) -> None:
    """Refuse columns that wander slowly like a price instead of scattering around zero."""
    if len(values) < _LEVEL_RATIOS[-1][0]:
        return
    steps, paired = np.diff(values, axis=0), values[1:]
    if (unpaired := np.isnan(steps)).any():
        steps, paired = np.where(unpaired, 0.0, steps), np.where(unpaired, 0.0, paired)
    rows = np.count_nonzero(paired, axis=0)
    movement, size = np.einsum("ij,ij->j", steps, steps), np.einsum("ij,ij->j", paired, paired)
    limit = np.select([rows >= least for least, _ in _LEVEL_RATIOS], [ratio for _, ratio in _LEVEL_RATIOS])
    moving = movement > 1e-24 * size
    smooth = moving & (movement < limit * size) & ((values == 0).sum(axis=0) <= 1)
    large = size > _LEVEL_SIZE**2 * rows
    wandering = smooth & (steps.max(axis=0) > 0) & (steps.min(axis=0) < 0) & (rows >= 16)
    suspects = smooth & large | wandering & (2 * wandering.sum() > moving.sum())
    if suspects.any():
        raise InputError(
            f"column {columns[int(suspects.argmax())]!r} of {label} looks like prices, not increments; "
            "pass np.log(prices).diff() without its first row, or give the prices to replay() "
            '(if they are increments, pass if_prices="ignore")'
        )
