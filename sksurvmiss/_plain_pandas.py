"""pandas' objects as NumPy arrays and plain values, from which any pandas can make them again.

The kinds and the order of their parts belong to the stored format.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ._types import Array


def taken_apart(value: Any) -> tuple[Any, ...] | None:
    """Return a kind and its parts, which may be pandas' too. None if there is nothing of pandas."""
    if isinstance(value, pd.DataFrame):
        columns = [_values(column) for _, column in value.items()]
        return "frame", columns, value.index, value.columns, value.attrs
    if isinstance(value, pd.Series):
        return "series", _values(value), value.index, value.name
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.MultiIndex):
        return "levels", list(value.levels), list(value.codes), list(value.names)
    if isinstance(value, pd.Index):
        return "index", _values(value), value.name, getattr(value, "freqstr", None)
    if isinstance(value, pd.Categorical):
        return "categorical", value.codes, value.categories, value.ordered
    if isinstance(value, pd.api.extensions.ExtensionArray):
        codes, distinct = value.factorize()
        types = [str(value.dtype)]
        if types == ["string"]:  # which does not say where the text is kept
            types.insert(0, f"string[{value.dtype.storage}]")
        return "array", codes.astype(np.int32), distinct.tolist(), types
    if isinstance(value, np.ndarray) and value.dtype == object:
        has_pandas = any(cls.__module__.startswith("pandas") for cls in set(map(type, value.flat)))
        return ("objects", list(value.flat), value.shape) if has_pandas else None
    return _scalar_parts(value)


def _scalar_parts(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pd.Timestamp):
        # By name, since each version of pandas has its own library of time zones.
        zone = getattr(value.tz, "key", None) or getattr(value.tz, "zone", None) or value.tz
        return "timestamp", value.asm8, zone
    if isinstance(value, pd.Timedelta):
        return "timedelta", value.asm8
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    return ("NA",) if value is pd.NA else ("NaT",) if value is pd.NaT else None


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def put_together(kind: str, *parts: Any) -> Any:
    """Undo `taken_apart`."""
    return _MAKERS[kind](*parts)


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)  # or pandas would guess at objects


def _frame(columns: list[Any], index: pd.Index, labels: pd.Index, attrs: Any) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, columns))), pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, labels, attrs
    return frame


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, values.dtype, name=name, tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        with suppress(ValueError):  # the name of a custom calendar omits its holidays
            index.freq = frequency
    return index


def _array(codes: Array, distinct: list[Any], types: list[str]) -> Any:
    """Use the first of the types that this installation has, or else let pandas choose."""
    for dtype in types:
        # Without PyArrow, some versions of pandas fail with a NameError.
        with suppress(ImportError, NameError, NotImplementedError, TypeError, ValueError):
            column = pd.Series(distinct, dtype=dtype)
            break
    else:
        column = pd.Series(distinct)
    return pd.api.extensions.take(_values(column), codes, allow_fill=True)


def _timestamp(utc: np.datetime64, zone: Any) -> pd.Timestamp:
    return pd.Timestamp(utc) if zone is None else pd.Timestamp(utc, tz="UTC").tz_convert(zone)


_MAKERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "categorical": pd.Categorical.from_codes,
    "array": _array,
    "objects": lambda items, shape: np.fromiter(items, object).reshape(shape),
    "timestamp": _timestamp,
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
}
