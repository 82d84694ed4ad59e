"""The role of each column of X: covariate, auxiliary or stratum."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, compress
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import MAX_COLUMNS, check_model_size, in_rows, listing
from .._notes import warn
from .._types import Array, Columns
from ..solvers._arrays import row_blocks
from ._coding import Coding, learn_coding, observed_levels
from ._frame import as_frame, column_names, has_names, number_columns, select_columns
from ._screening import screen

MAX_STRATA_SEEN = 50
_FEWER_COLUMNS = "Select fewer columns of X, or merge levels."


@dataclass(frozen=True, eq=False)
class Layout:
    """What `fit` learned about the columns of X, so that later frames are read alike."""

    names: tuple[str, ...]
    is_named: bool
    covariates: tuple[Coding, ...]
    auxiliaries: tuple[Coding, ...]
    strata: tuple[Coding, ...]
    stratum_levels: Array  # (strata, strata columns): each one's level codes; -1 for NaN
    omitted: tuple[int, ...] = ()  # the terms whose coefficients are held at 0
    has_stratum_effects: bool = False  # some terms have a coefficient in each stratum
    noise_sources: tuple[str, ...] = ()  # the last auxiliaries: replicates or exact values
    takes_nan: bool = False  # the model reads a covariate's NaN itself, so no row is incomplete
    weighted_by: tuple[str, ...] = ()  # the columns that weights for treatment or dropout need

    @cached_property
    def terms(self) -> list[str]:
        """Name the model columns of the covariates."""
        return [term for coding in self.covariates for term in coding.terms]

    @property
    def free_terms(self) -> Array:
        """Mark the terms whose coefficients are estimated."""
        free = np.ones(len(self.terms), dtype=bool)
        free[list(self.omitted)] = False
        return free

    @cached_property
    def lacks_strata(self) -> Array:
        """Mark the strata that hold the rows whose group was not measured. They come last."""
        return np.asarray((self.stratum_levels < 0).any(axis=1))

    @property
    def n_known_strata(self) -> int:
        """Count the strata that have no NaN among their levels."""
        return int(np.count_nonzero(~self.lacks_strata))

    @property
    def sampled_strata(self) -> tuple[Coding, ...]:
        """Give the `strata` columns that were measured only in a sample."""
        return tuple(compress(self.strata, self.stratum_levels.min(axis=0, initial=0) < 0))

    def omitting(self, terms: Array) -> Self:
        """Hold the marked terms at 0."""
        return replace(self, omitted=tuple(np.flatnonzero(terms).tolist()))

    def taking_nan(self) -> Self:
        """Leave the covariates' NaN to the model."""
        return replace(self, takes_nan=True)

    @cached_property
    def stratum_names(self) -> list[str]:
        """Name each stratum by its columns' values."""
        return [
            ", ".join(
                f"{coding.name}={(coding.levels or ())[code] if code >= 0 else 'NaN'}"
                for coding, code in zip(self.strata, codes, strict=True)
            )
            for codes in self.stratum_levels
        ]

    def baseline_name(self, stratum: int, curve: str = "baseline") -> str:
        """Name a stratum's baseline, or another curve of it, in a table."""
        return f"{curve}, {self.stratum_names[stratum]}" if self.strata else curve

    def covariate_terms(self) -> Iterator[tuple[Coding, slice]]:
        """Yield each covariate with the positions of its terms."""
        ends = accumulate(len(coding.terms) for coding in self.covariates)
        for coding, end in zip(self.covariates, ends, strict=True):
            yield coding, slice(end - len(coding.terms), end)

    def align(self, X: Any, owner: str) -> pd.DataFrame:
        """Read X with the names it had in `fit`. Auxiliaries may be absent."""
        frame = as_frame(X)
        if self.is_named and has_names(frame):
            return named(frame)
        if self.is_named and isinstance(X, pd.DataFrame) and "0" in self.names:
            return frame.rename(columns=str)  # labels 0, 1, ... that only look like positions
        optional = {c.name for c in self.auxiliaries} - {c.name for c in self.strata}
        for names in (self.names, [name for name in self.names if name not in optional]):
            if frame.shape[1] == len(names):
                self._check_by_position(frame, list(names), owner)
                return frame.set_axis(list(names), axis=1)
        raise ValueError(
            f"X has {frame.shape[1]} features, but {owner} is expecting {len(self.names)} "
            "features as input. Pass the columns used in `fit`."
        )

    def _check_by_position(self, frame: pd.DataFrame, names: list[str], owner: str) -> None:
        """Compare the labels, where only one of `fit` and this frame had any."""
        labels, read_as = list(frame.columns), f"Its columns are read as {listing(names, 10)}."
        if self.is_named:
            warn(
                "column_names",
                f"X has no column names, but {owner} was fitted with them. {read_as}",
            )
        elif not has_names(frame) or labels == names:
            return
        elif not set(labels) <= set(range(len(self.names))):
            warn("column_names", f"X has column names, but {owner} was fitted without. {read_as}")
        elif labels != [self.names.index(name) for name in names]:
            raise ValueError(
                f"X has the columns {listing(labels, 10)}, but {owner} was fitted without names "
                "and reads them by position. Sort them, or pass an array."
            )

    def read_covariates(self, frame: pd.DataFrame) -> Array:
        """Return shape (rows, terms), refusing missing values."""
        covariates = encode(frame, self.covariates)
        for coding in self.covariates if not self.takes_nan and np.isnan(covariates).any() else ():
            if (missing := _column(frame, coding.name).isna().to_numpy()).any():
                raise ValueError(
                    f"Covariate {coding.name!r} is NaN {in_rows(missing)}, and this estimator "
                    "needs complete covariates. For NaN in any pattern, use "
                    "MultipleImputation(estimator). For covariates measured in a sample, use "
                    "TwoPhaseWeighting(estimator), TwoPhaseCox or AdditiveHazards, which take the "
                    "same target. If only events have the column, list it in `auxiliary`."
                )
        return covariates

    def read_strata(self, frame: pd.DataFrame, *, allow_nan: bool = False) -> Array:
        """Return each row's stratum, numbered from 0."""
        if not self.strata:
            return np.zeros(len(frame), dtype=int)
        codes = level_codes(frame, self.strata, allow_nan=allow_nan)
        fitted = pd.MultiIndex.from_arrays(self.stratum_levels.T)
        stratum = fitted.get_indexer(pd.MultiIndex.from_arrays(codes.T))
        if (stratum < 0).any():
            raise ValueError(
                f"The `strata` columns {listing(c.name for c in self.strata)} have a combination "
                f"not seen in `fit` {in_rows(stratum < 0)}. It has no baseline: merge rare strata."
            )
        return stratum

    def group_strata(self, frame: pd.DataFrame) -> Array:
        """Group these rows into strata afresh, for uses that need no fitted baseline."""
        codings, levels = _learn_strata(frame, [coding.name for coding in self.strata])
        return replace(self, strata=codings, stratum_levels=levels).read_strata(frame)

    def select_terms(self, frame: pd.DataFrame, chosen: Columns | None, argument: str) -> Array:
        """Mark the model columns of the chosen covariates; a categorical brings all its own."""
        names = {self.names[position] for position in select_columns(frame, chosen, argument)}
        if others := names - {coding.name for coding in self.covariates}:
            remedy = "This model has no covariates."
            if self.covariates:
                choices = listing((coding.name for coding in self.covariates), 10)
                remedy = f"Choose among the covariates, {choices}."
            raise ValueError(
                f"`{argument}` names {listing(sorted(others))}, but auxiliaries, strata and single "
                f"replicates have no coefficient. {remedy}"
            )
        return np.array([c.name in names for c in self.covariates for _ in c.terms], dtype=bool)

    def select_fitted_terms(self, chosen: Columns, argument: str) -> Array:
        """Mark model columns after `fit`, when single terms such as "sex=M" may be named too."""
        items: Any = [chosen] if isinstance(chosen, str) else chosen
        terms, named_terms = self.terms, []
        if isinstance(items, list | tuple | np.ndarray | pd.Index):
            named_terms = [item for item in items if item in terms]
            items = [item for item in items if item not in terms]
        categorical = {c.name for c in self.covariates if c.levels is not None}
        dtypes = {name: "category" if name in categorical else float for name in self.names}
        empty = pd.DataFrame(columns=list(self.names)).astype(dtypes)
        return self.select_terms(empty, items, argument) | np.isin(terms, named_terms)


def named(frame: pd.DataFrame) -> pd.DataFrame:
    """Label the columns with their names as strings."""
    names = list(column_names(frame))
    return frame if names == frame.columns.tolist() else frame.set_axis(names, axis=1)


def learn_layout(
    frame: pd.DataFrame,
    auxiliary: Columns | None,
    strata: Columns | None,
    *,
    is_screened: bool = False,
    nan_in_strata: bool = False,
    most_columns: int = MAX_COLUMNS,
) -> Layout:
    """Give each column its role and coding. A column is a covariate unless named otherwise."""
    names = column_names(frame)
    auxiliary_at = select_columns(frame, auxiliary, "auxiliary")
    strata_at = select_columns(frame, strata, "strata")
    covariate_at = [at for at in range(len(names)) if at not in auxiliary_at + strata_at]
    check_model_size(len(frame), {"columns": len(covariate_at)}, _FEWER_COLUMNS, most_columns)
    columns: Any = number_columns(frame)
    columns = [column for _, column in frame.items()] if columns is None else columns
    for at, column in enumerate(() if is_screened else columns):
        screen(column, names[at], is_group=at in strata_at and at not in auxiliary_at)
    strata_names = [names[at] for at in strata_at]
    strata_codings, levels = _learn_strata(
        named(frame) if strata_at else frame, strata_names, nan_in_strata
    )
    layout = Layout(
        names=names,
        is_named=has_names(frame),
        covariates=tuple(learn_coding(columns[at], names[at]) for at in covariate_at),
        auxiliaries=tuple(learn_coding(columns[at], names[at]) for at in auxiliary_at),
        strata=strata_codings,
        stratum_levels=levels,
    )
    if repeated := [term for term, count in Counter(layout.terms).items() if count > 1]:
        raise ValueError(
            f"More than one term would be called {listing(repeated)}, since a level's term is "
            "named 'column=level'. Rename the column that has '=' in its name."
        )
    widths = {c.name: len(c.terms) for c in (*layout.covariates, *layout.auxiliaries)}
    widest = listing(sorted(widths, key=widths.__getitem__, reverse=True)[:3])
    remedy = f"Most come from the levels of {widest}. {_FEWER_COLUMNS}"
    check_model_size(len(frame), {"columns": sum(widths.values())}, remedy, most_columns)
    return layout


def _learn_strata(
    frame: pd.DataFrame, names: Sequence[str], allow_nan: bool = False
) -> tuple[tuple[Coding, ...], Array]:
    codings = tuple(Coding(name, observed_levels(_column(frame, name), name)) for name in names)
    if not codings:
        return codings, np.zeros((1, 0), dtype=int)
    combinations = pd.DataFrame(level_codes(frame, codings, allow_nan=allow_nan)).drop_duplicates()
    levels = np.unique(combinations.to_numpy(), axis=0)
    return codings, levels[np.argsort((levels < 0).any(axis=1), kind="stable")]


def encode(frame: pd.DataFrame, codings: tuple[Coding, ...]) -> Array:
    """Put the model columns of several columns side by side, in a new array."""
    numbers = number_columns(frame) if len(codings) > 2 else None
    at_hand = {} if numbers is None else dict(zip(frame.columns.tolist(), numbers, strict=True))
    if at_hand and all(c.levels is None and c.name in at_hand for c in codings):
        result = np.array([at_hand[coding.name] for coding in codings])
        if not np.isinf(result).any():  # which a coding refuses by name
            return np.ascontiguousarray(result.T)
    blocks = [
        c.encode(_column(frame, c.name) if c.levels or c.name not in at_hand else at_hand[c.name])
        for c in codings
    ]
    result = np.empty((len(frame), sum(block.shape[1] for block in blocks)))
    for rows in row_blocks(*result.shape) if blocks else ():
        result[rows] = np.concatenate([block[rows].T for block in blocks]).T
    return result


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise ValueError(
            f"X lacks the column {name!r}, which it had in `fit`; it has "
            f"{listing(frame.columns, 10)}. Only auxiliaries may be left out."
        )
    return frame[name]


def level_codes(
    frame: pd.DataFrame, strata: tuple[Coding, ...], *, allow_nan: bool = False
) -> Array:
    """Return each row's level of each `strata` column, with -1 for NaN if that is allowed."""
    codes = [coding.codes(_column(frame, coding.name)) for coding in strata]
    for coding, column in zip(strata, codes, strict=True):
        if (column < 0).any() and not allow_nan:
            raise ValueError(
                f"The `strata` column {coding.name!r} is NaN {in_rows(column < 0)}. "
                "A regression's strata must be known: make the column a covariate. Curves by group "
                "take NaN inside MultipleImputation, or inside TwoPhaseWeighting if the group was "
                "measured in a sample. A level for the missing is biased if they are missing by "
                "their outcome."
            )
    return np.column_stack(codes)


def _needs_stratum_dummies(layout: Layout) -> bool:
    return not {c.name for c in layout.strata} <= {c.name for c in layout.auxiliaries}


def strata_are_hidden(layout: Layout) -> bool:
    """Tell whether there are too many strata to give the nuisance models a column for each."""
    return _needs_stratum_dummies(layout) and layout.n_known_strata > MAX_STRATA_SEEN


def stratum_dummies(layout: Layout, stratum: Array) -> Array:
    """Return a column for each stratum but the first, unless they are auxiliaries or too many."""
    is_seen = _needs_stratum_dummies(layout) and not strata_are_hidden(layout)
    return stratum[:, None] == np.arange(1, layout.n_known_strata * is_seen)
