"""Any X as a pandas frame of plain columns, and the choice of its columns.

Other libraries' frames and columns come through narwhals, which needs none of those libraries.
"""

import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from scipy import sparse
from sklearn.utils import check_array

from .._checks import MAX_PENALISED_COLUMNS, check_model_size, listing, plain
from .._types import Array, Columns

# pandas reads a zero in a SAS transport file as the least number of that format.
_SAS_ZERO = 16.0**-65
_SHORT_FRAME = 2_000  # rows
_SMALL_FRAME = 100_000  # cells

KEEP_NAMES = (
    "In a Pipeline, keep the names with `set_output(transform='pandas')`, and give a "
    "ColumnTransformer `verbose_feature_names_out=False`."
)


def as_frame(X: Any) -> pd.DataFrame:
    """Read a dense or sparse array, or any library's frame. It may share memory with X."""
    if X is None:
        raise ValueError("X is None. For no columns, pass pandas.DataFrame(index=range(len(y))).")
    if sparse.issparse(X):
        shape = {"columns": X.shape[-1]}
        check_model_size(X.shape[0], shape, "Select fewer columns of X.", MAX_PENALISED_COLUMNS)
        X = X.toarray()
    X = computed(X)
    if (foreign := foreign_frame(X)) is not None:
        columns = {col.name: from_foreign(col.to_native()) for col in foreign.iter_columns()}
        X = pd.DataFrame(columns, pd.RangeIndex(len(foreign)))
    if np.ma.isMaskedArray(X) and X.ndim == 2:
        X = pd.DataFrame(X)  # with NaN under the mask
    if not isinstance(X, pd.DataFrame):
        if isinstance(X, list | tuple):
            X = np.array(X, dtype=object)  # or one string would turn every number into text
        X = pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False), copy=False)
    if not len(X):
        raise ValueError("X has no rows. Pass at least one.")
    if isinstance(X.columns, pd.MultiIndex):
        raise ValueError(
            f"X has columns of several levels, such as {listing(X.columns, 2)}. Give each one "
            "name, for example with `X.columns = X.columns.map('_'.join)`."
        )
    frame, labels = X, X.columns.tolist()
    if any(isinstance(label, bytes) for label in labels):
        frame = X.rename(columns=as_label)
    if len(set(names := [str(as_label(label)) for label in labels])) < len(names):
        repeated = X.columns[pd.Index(names).duplicated()]
        raise ValueError(f"X has more than one column {listing(repeated)}. Rename them.")
    for at, (_, column) in enumerate(X.items() if number_columns(X) is None else ()):
        if (tidied := tidy(column)) is not column:
            frame = frame.copy(deep=False) if frame is X else frame
            frame.isetitem(at, tidied.set_axis(frame.index))
    return frame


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
    """Return a label as a plain Python value, with bytes decoded and SAS's zero as 0."""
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
    """Return the columns of a small or short frame of tidy NumPy numbers, one a row; else None.

    pandas takes longer to hand over such columns one by one than a fit takes to read them.
    """
    if not frame.size or (frame.size > _SMALL_FRAME and len(frame) > _SHORT_FRAME):
        return None
    if not all(isinstance(d, np.dtype) and d.kind in "biuf" for d in set(frame.dtypes.values)):
        return None
    columns = frame.to_numpy(dtype=float).T
    return None if (columns == _SAS_ZERO).any() else columns


def tidy(series: pd.Series) -> pd.Series:
    """Undo what storage did: Arrow's types, text as bytes, and SAS's zero. Else return `series`."""
    if isinstance(series.dtype, pd.ArrowDtype):
        series = from_foreign(series.array.__arrow_array__()).set_axis(series.index)
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = series.cat.categories.tolist()
        if (labels := list(map(as_label, levels))) == levels:
            return series
        dtype = pd.CategoricalDtype(pd.unique(pd.Series(labels, dtype=object)))
        return series.map(as_label, na_action="ignore").astype(dtype)
    if series.dtype.kind == "f":
        is_zero = np.asarray(series.values, dtype=float) == _SAS_ZERO
        return series.mask(is_zero, 0.0) if is_zero.any() else series
    may_hold_bytes = series.dtype == object or series.dtype.kind == "S"
    if may_hold_bytes and infer_dtype(series) not in ("string", "integer", "boolean"):
        return pd.Series(list(map(as_label, series)), series.index, dtype=object)
    return series


def as_rows(X: Any) -> Any:
    """Take a dict, a Series or a flat list for one row."""
    if isinstance(X, Mapping | pd.Series):
        return pd.DataFrame([dict(X)])
    return [list(X)] if isinstance(X, list | tuple | np.ndarray) and np.ndim(X) == 1 else X


def take_rows(X: Any, rows: Array) -> Any:
    """Keep the rows at these positions, and the type of X. A pandas frame is indexed afresh."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.iloc[rows].reset_index(drop=True)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    if (foreign := foreign_frame(X)) is not None:
        # Arrow cannot take rows of a `string_view` column, which a cast turns into plain text.
        text = [name for name, kind in foreign.schema.items() if kind == nw.String]
        return foreign.with_columns(nw.col(*text).cast(nw.String))[rows].to_native()
    return [X[row] for row in rows] if isinstance(X, list | tuple) else X[rows]


def has_names(frame: pd.DataFrame) -> bool:
    """Tell whether the labels are more than the positions that pandas gives an array."""
    return _are_names(frame.columns.tolist())


def _are_names(labels: list[Any]) -> bool:
    return not all(isinstance(label, Real) and label == at for at, label in enumerate(labels))


def column_names(frame: pd.DataFrame) -> tuple[str, ...]:
    """Name the columns by their labels, or x0, x1 and so on."""
    if _are_names(labels := frame.columns.tolist()):
        return tuple(map(str, labels))
    return tuple(f"x{position}" for position in range(len(labels)))


def without_clashes(names: list[str]) -> list[str]:
    """Append underscores to a name that is taken, such as a user's own "time"."""
    unique: list[str] = []
    for name in names:
        clashes = name in unique
        while clashes:
            name += "_"
            clashes = name in unique or name in names
        unique.append(name)
    return unique


def select_columns(frame: pd.DataFrame, chosen: Columns | None, argument: str) -> tuple[int, ...]:
    """Find the positions of columns chosen as in `ColumnTransformer`, in the order of X."""
    return tuple(sorted(set(columns_in_order(frame, chosen, argument))))


def columns_in_order(frame: pd.DataFrame, chosen: Columns | None, argument: str) -> tuple[int, ...]:
    """Find the positions of the chosen columns, in the order in which they were given."""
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


def check_not_a_contrast(chosen: Any, n_columns: int, argument: str) -> None:
    """Refuse weights, which could otherwise pass for a choice of columns."""
    items = list(chosen) if pd.api.types.is_list_like(chosen) else [chosen]
    positions = [int(item) % max(n_columns, 1) for item in items if _is_position(item)]
    is_labelled = isinstance(chosen, pd.Series) and chosen.index.inferred_type == "string"
    if (
        isinstance(chosen, Mapping | pd.DataFrame)
        or any(isinstance(item, float | np.floating) or np.ndim(item) for item in items)
        or (is_labelled and positions)
        or len(set(positions)) < len(positions)
    ):
        raise ValueError(
            f"`{argument}` takes columns, by name or position, not the weights of a contrast; got "
            f"{reprlib.repr(chosen)}. For a contrast with weights w, the estimate is "
            "`w @ model.coef_.ravel()` and its variance `w @ model.coef_cov_ @ w`."
        )


def _is_position(item: Any) -> bool:
    return isinstance(item, int | np.integer) and not isinstance(item, bool)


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
