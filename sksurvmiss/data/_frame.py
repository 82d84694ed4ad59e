"""Any X as a pandas frame, and the choice of its columns."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from .._checks import listing
from .._types import Array, Columns
from ._limits import check_model_size
from ._vectors import as_series, is_polars

KEEP_NAMES = (
    "In a Pipeline, keep the names with `set_output(transform='pandas')`, and give a "
    "ColumnTransformer `verbose_feature_names_out=False`."
)


def as_frame(X: Any) -> pd.DataFrame:
    """Read a dense or sparse array, or a pandas or Polars frame. It may share memory with X."""
    if X is None:
        raise ValueError("X is None. For no columns, pass pandas.DataFrame(index=range(len(y))).")
    if sparse.issparse(X):
        check_model_size(X.shape[0], {"columns": X.shape[-1]}, "Select fewer columns of X.")
        X = X.toarray()
    if is_polars(X) and hasattr(X, "columns"):
        X = pd.DataFrame({name: as_series(X[name], name) for name in X.columns})
    if np.ma.isMaskedArray(X) and X.ndim == 2:
        X = pd.DataFrame(X)  # with NaN under the mask
    if not isinstance(X, pd.DataFrame):
        if isinstance(X, list | tuple):
            X = np.array(X, dtype=object)  # or one string would turn every number into text
        return pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False), copy=False)
    if not len(X):
        raise ValueError("X has no rows. Pass at least one.")
    if isinstance(X.columns, pd.MultiIndex):
        raise ValueError(
            f"X has columns of several levels, such as {listing(X.columns, 2)}. Give each one "
            "name, for example with `X.columns = X.columns.map('_'.join)`."
        )
    if (repeated := X.columns.astype(str).duplicated()).any():
        raise ValueError(f"X has more than one column {listing(X.columns[repeated])}. Rename them.")
    return X


def take_rows(X: Any, rows: Array) -> Any:
    """Keep the rows at these positions, and the type of X. A pandas frame is indexed afresh."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.iloc[rows].reset_index(drop=True)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return [X[row] for row in rows] if isinstance(X, list | tuple) else X[rows]


def has_names(frame: pd.DataFrame) -> bool:
    """Tell whether the labels are more than the positions that pandas gives an array."""
    return not frame.columns.equals(pd.RangeIndex(frame.shape[1]))


def column_names(frame: pd.DataFrame) -> tuple[str, ...]:
    """Name the columns by their labels, or x0, x1 and so on."""
    if has_names(frame):
        return tuple(str(label) for label in frame.columns)
    return tuple(f"x{position}" for position in range(frame.shape[1]))


def select_columns(frame: pd.DataFrame, chosen: Columns | None, argument: str) -> tuple[int, ...]:
    """Find the positions of columns chosen as in `ColumnTransformer`, in the order of X."""
    return tuple(sorted(set(columns_in_order(frame, chosen, argument))))


def columns_in_order(frame: pd.DataFrame, chosen: Columns | None, argument: str) -> tuple[int, ...]:
    """Find them in the order in which they were given."""
    key: Any = chosen(frame) if callable(chosen) else chosen
    if key is None:
        return ()
    names = column_names(frame)
    if isinstance(key, slice):
        start, stop = key.start, key.stop
        if isinstance(start, str):
            start = _position(frame, names, start, argument)
        if isinstance(stop, str):
            stop = _position(frame, names, stop, argument) + 1
        return tuple(range(len(names))[start : stop : key.step])
    keys = list(key) if pd.api.types.is_list_like(key) else [key]
    if keys and all(isinstance(item, bool | np.bool_) for item in keys):
        if len(keys) != len(names):
            raise ValueError(
                f"`{argument}` is a mask of length {len(keys)}, but X has {len(names)} columns. "
                "Give one flag a column, or the columns' names."
            )
        return tuple(np.flatnonzero(keys).tolist())
    return tuple(_position(frame, names, item, argument) for item in keys)


def _position(frame: pd.DataFrame, names: tuple[str, ...], key: Any, argument: str) -> int:
    if isinstance(key, int | np.integer):
        if str(key) in names and names.index(str(key)) != key:
            raise ValueError(
                f"`{argument}` gives {key}, which is the label of the column at position "
                f"{names.index(str(key))} but would be read as a position. Give the label as a "
                f"string, '{key}', or choose by a boolean mask."
            )
        if not -len(names) <= key < len(names):
            raise ValueError(
                f"`{argument}` asks for position {key}, but X has {len(names)} columns. "
                "Positions count from 0; give a label as a string."
            )
        return int(key) % len(names)
    if key in names:
        return names.index(key)
    found = f"its columns are {listing(names, 10)}" if has_names(frame) else "it has no names"
    raise ValueError(
        f"`{argument}` names the column {key!r}, which X does not have: {found}. {KEEP_NAMES}"
    )
