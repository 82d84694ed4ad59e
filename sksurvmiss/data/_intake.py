"""Columns as other libraries and file formats deliver them, turned into plain pandas.

All foreign frames and columns come through narwhals, which needs none of their libraries.
"""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._checks import plain
from .._types import Array

# pandas reads a zero in a SAS transport file as the least number of that format.
_SAS_ZERO = 16.0**-65
_SMALL_FRAME = 100_000  # cells


def computed(X: Any) -> Any:
    """Run a Dask collection, which is lazy but has an order of rows."""
    return X.compute() if hasattr(X, "__dask_graph__") else X


def foreign_frame(X: Any) -> "nw.DataFrame[Any] | None":
    """Wrap a frame of any library but pandas; None if X is no such thing."""
    if isinstance(X, pd.DataFrame | pd.Series | np.ndarray):
        return None
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError(
            f"X is a lazy {type(X).__name__}, whose rows need not come in the order of y. "
            "Run it once, as with `.collect()`, and take both X and y from the result."
        )
    if isinstance(frame, nw.DataFrame):
        return frame
    is_arrow_table = hasattr(X, "__arrow_c_stream__") and hasattr(X, "schema")
    return nw.from_arrow(X, backend="pyarrow") if is_arrow_table else None


def from_foreign(values: Any) -> Any:
    """Turn a column of any library but pandas into pandas'; return anything else as it is."""
    if isinstance(values, pd.Series | np.ndarray):
        return values
    column = nw.from_native(values, series_only=True, pass_through=True)
    if not isinstance(column, nw.Series):
        return values
    if column.dtype not in (nw.Categorical, nw.Enum):
        return pd.Series(column.to_numpy())
    # Polars orders only an Enum's levels. Arrow's `to_numpy` can fill a dictionary's nulls.
    is_arrow = not column.implementation.is_polars()
    levels = column.dtype.categories if isinstance(column.dtype, nw.Enum) else None
    if is_arrow:
        levels = tuple(column.cat.get_categories().drop_nulls().to_list())
    # A dictionary may only be a way to store numbers: as ordered, many of them bring a warning.
    return pd.Series(pd.Categorical(column.to_list(), levels, ordered=is_arrow))


def as_label(value: Any) -> Any:
    """Give one label as `tidy` does in a column."""
    value = plain(value)
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:  # SAS on Windows
            return value.decode("cp1252", errors="backslashreplace")
    return 0.0 if isinstance(value, float) and value == _SAS_ZERO else value


def are_plain_floats(values: Any) -> bool:
    """Tell whether a column is a NumPy array of doubles, in which `tidy` would change nothing."""
    is_floats = type(values) is np.ndarray and values.ndim == 1 and values.dtype == np.float64
    return is_floats and not (values == _SAS_ZERO).any()


def number_columns(frame: pd.DataFrame) -> Array | None:
    """Return the columns of a small frame that has only tidy NumPy numbers, one a row; else None.

    pandas takes longer to hand over such columns one by one than a fit takes to read them.
    """
    if not 0 < frame.size <= _SMALL_FRAME:
        return None
    if not all(
        isinstance(own, np.dtype) and own.kind in "biuf" for own in set(frame.dtypes.values)
    ):
        return None
    columns = frame.to_numpy(dtype=float).T
    return None if (columns == _SAS_ZERO).any() else columns


def tidy(series: pd.Series) -> pd.Series:
    """Undo what storage did: Arrow's types, text as bytes, and SAS's zero. Else return `series`."""
    if isinstance(series.dtype, pd.ArrowDtype):
        series = from_foreign(series.array.__arrow_array__()).set_axis(series.index)
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.categories.tolist()
        own = list(map(as_label, levels))
        if own == levels:
            return series
        return series.map(as_label, na_action="ignore").astype(
            pd.CategoricalDtype(pd.unique(pd.Series(own, dtype=object)))
        )
    if series.dtype.kind == "f":
        is_zero = np.asarray(series.values, dtype=float) == _SAS_ZERO
        return series.mask(is_zero, 0.0) if is_zero.any() else series
    may_hold_bytes = series.dtype == object or series.dtype.kind == "S"
    if may_hold_bytes and infer_dtype(series) not in ("string", "integer", "boolean"):
        return pd.Series(list(map(as_label, series)), series.index, dtype=object)
    return series
