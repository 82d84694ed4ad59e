"""Reading one column of numbers, times, flags or labels."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from .._checks import in_rows, listing
from .._types import Array
from ._frame import are_plain_floats, from_foreign, tidy
from ._labels import check_labels, unreadable

Column: TypeAlias = pd.Series | Array  # an array holds doubles
NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def as_series(values: Any, name: str) -> pd.Series:
    """Read a one-dimensional input, keeping the type of each element."""
    values = from_foreign(values)
    if not isinstance(values, list | tuple) and not hasattr(values, "dtype"):
        values = np.asarray(values)
    if np.ndim(values) != 1:
        raise ValueError(
            f"`{name}` must be one-dimensional, with a value for each row; "
            f"got shape {np.shape(values)}."
        )
    return tidy(pd.Series(values).reset_index(drop=True))


def check_same_index(given: dict[str, Any]) -> None:
    """Require that all the pandas arguments have the same index."""
    indexed = [item for item in given.items() if isinstance(item[1], pd.Series | pd.DataFrame)]
    for name, values in indexed[1:]:
        if not values.index.equals(indexed[0][1].index):
            raise ValueError(
                f"`{name}` and `{indexed[0][0]}` have different indexes, so their rows may not "
                f"correspond. Align them, or pass `{name}.to_numpy()` to match them by position."
            )


def holds_numbers(series: Column) -> bool:
    """Tell whether every value is a real number, a boolean or missing."""
    if isinstance(series, pd.Series) and series.dtype == object:
        return types.infer_dtype(series.dropna()) in NUMBER_KINDS
    return series.dtype.kind in "biuf"


def to_floats(series: Column) -> Array:
    """Convert numbers to float64, with NaN for every kind of missing value."""
    if isinstance(series, np.ndarray):
        return series
    if series.dtype == np.float64:
        return series.values
    if series.dtype == object:
        series = series.where(series.notna(), np.nan)
    return series.to_numpy(dtype=float, na_value=np.nan)


def _without_categories(series: pd.Series) -> pd.Series:
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    return pd.Series(np.asarray(series)) if is_categorical else series


def read_numbers(values: Any, name: str, *, signed: bool = False, finite: bool = True) -> Array:
    """Read numbers, of at least zero unless they are `signed`. NaN are not `finite`."""
    numbers = values
    if not are_plain_floats(values):
        series = _without_categories(as_series(values, name))
        if not holds_numbers(series):
            raise ValueError(
                f"`{name}` must hold numbers, but has values such as {unreadable(series)}. "
                "Correct them and convert the column, for example with pandas.to_numeric."
            )
        numbers = to_floats(series)
    if finite and not np.isfinite(numbers).all():
        raise ValueError(
            f"`{name}` is NaN or infinite {in_rows(~np.isfinite(numbers))}. "
            "Fill in those values, or remove the rows from both X and y."
        )
    if not signed and (numbers < 0).any():
        raise ValueError(
            f"`{name}` is negative {in_rows(numbers < 0)}: {listing(numbers[numbers < 0], 3)}. "
            "Correct those values: it must be at least 0."
        )
    return numbers


def read_weights(sample_weight: Any, n_rows: int, *, times: Array | float = 1.0) -> Array:
    """Read `sample_weight`, and multiply it by any other weights."""
    given = np.full(n_rows, sample_weight) if np.isscalar(sample_weight) else sample_weight
    weight = np.ones(n_rows) if given is None else read_numbers(given, "sample_weight")
    if len(weight) != n_rows:
        raise ValueError(
            f"`sample_weight` has {len(weight)} values, but y has {n_rows} rows. Give one a row."
        )
    weight = weight * times
    if n_rows and not weight.any():
        raise ValueError("Every weight is zero. Give some rows a positive weight.")
    return weight


def read_times(values: Any, name: str, *, finite: bool = True) -> Array:
    """Read durations; timedeltas become days."""
    if are_plain_floats(values):
        return read_numbers(values, name, finite=finite)
    series = _without_categories(as_series(values, name))
    kind = types.infer_dtype(series)
    if kind.startswith("date") or kind == "period":
        raise ValueError(
            f"`{name}` holds dates, such as {listing(map(str, series[:2]))}, not durations. "
            "Subtract the date at which each subject's clock starts, as in `df.end - df.start`."
        )
    if kind.startswith("timedelta"):
        series = pd.to_timedelta(series) / pd.Timedelta(days=1)
    times = read_numbers(series, name, finite=finite)
    precision = np.asarray(series[:1]).dtype
    if precision not in (np.float32, np.float16):
        return times
    # In single precision 0.3 is 0.30000001, which a curve at time 0.3 would not have reached.
    distinct, code = np.unique(times.astype(precision), return_inverse=True)
    return distinct.astype(str).astype(float)[code]


def read_events(values: Any) -> Array:
    """Read event indicators: booleans or 0/1."""
    series = _without_categories(as_series(values, "event"))
    if series.isna().any():
        raise ValueError(
            f"`event` is missing {in_rows(series.isna().to_numpy())}. Whether an event happened "
            "must be known: censor those rows at the last time they were seen without one."
        )
    found = series.unique()
    if not all(value in (0, 1) for value in found):
        raise ValueError(
            f"`event` must be boolean or 0/1, but holds {listing(sorted(found, key=str))}. "
            "For 1 = censored and 2 = event, pass `event == 2`. For several causes, pass the "
            "column as `cause=` and name its `censored` label."
        )
    return (series == 1).to_numpy(dtype=bool)


def compact_labels(labels: Any) -> Array:
    """Store distinct labels as integers, floats or text: never as objects."""
    series = pd.Series(list(labels), dtype=object)
    if not holds_numbers(series):
        return np.array([str(label) for label in series], dtype=str)
    numbers = np.array(series.tolist())
    if numbers.dtype.kind in "iu":
        return numbers
    numbers = numbers.astype(float)
    if len(np.unique(numbers)) < series.nunique():  # identifiers with more digits than a float
        return series.to_numpy(dtype=str)
    whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)
    return numbers.astype(np.int64) if whole.all() else numbers


def read_identifiers(values: Any, name: str) -> Array:
    """Read cluster or subject labels."""
    codes, labels = pd.factorize(as_series(values, name))
    if (codes < 0).any():
        raise ValueError(
            f"`{name}` is missing {in_rows(codes < 0)}. Give every row a label; a row that "
            "stands alone needs one of its own."
        )
    if labels.dtype.kind not in "biuf":
        check_labels(labels, f"`{name}`", "Give every row a label.", refuse=False)
    return compact_labels(labels)[codes]
