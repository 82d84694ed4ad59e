"""The part of a fit that predicts. It needs neither inference nor the training rows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._meta import transform
from .._notes import warn
from .._types import Array
from ..inputs._causes import chosen_cause
from ..inputs._layout import Layout, encode, level_codes, stratum_dummies
from ..inputs._times import TIME_TOLERANCE, steps_reached
from ..nuisance._expectation import LinearExpectation
from ._mixture import first_draw
from ._model import Hazard, Model
from ._prediction_checks import Scope, check_held_fixed, check_values
from ._pseudo_data import Effects

if TYPE_CHECKING:
    from ..corrections._noise import NoiseReader
    from ..imputation._new_rows import RowImputer

_DEPLOYED_ERROR = 0.005  # in a risk


@dataclass(frozen=True, eq=False)
class Predictor:
    """Reads new rows into profiles, for a `Hazard` to predict from.

    X passes the `steps` and is aligned with the columns of `fit`. Any `imputer` then draws its NaN,
    any `filling` predicts those that are left, and any `noise` reader takes the best values.

    A profile is a row of terms. Under imputation, profiles have shape (rows, draws, terms). Those
    of curves by group are empty; but if some row's group is unknown, they hold each group's chance.
    """

    owner: str  # the estimator's name, for messages
    layout: Layout
    model: Model
    effects: Effects
    all_causes: Array  # the target's labels
    has_causes: bool
    fitted: Hazard  # of the one fit, or of the first that a `mixture` stands for
    unique_times: Array  # at which curves are given by default
    scope: Scope
    mixture: Hazard | None = None
    noise: "NoiseReader | None" = None
    filling: LinearExpectation | None = None
    imputer: "RowImputer | None" = None
    cause: Any = None  # that `predict` refers to
    steps: tuple[Any, ...] = ()  # fitted transformers
    grid: Array | None = None  # the times at which a deployed copy holds its curves
    dropout_labels: tuple[Any, ...] = ()  # the causes of a target that count as censored

    @property
    def hazard(self) -> Hazard:
        """Give what predicts."""
        return self.mixture or self.fitted

    @property
    def causes(self) -> Array:
        """Give the labels of the causes that were fitted."""
        return self.all_causes[self.effects.causes]

    @property
    def has_all_causes(self) -> bool:
        """Tell whether every cause of the target was fitted."""
        return len(self.causes) == len(self.all_causes)

    @property
    def calibrates(self) -> bool:
        """Tell whether new rows hold noisy values, from which the true ones are inferred."""
        return self.noise is not None and self.noise.calibrates

    @property
    def names(self) -> tuple[str, ...]:
        """Name the columns of aligned rows."""
        return self.imputer.table.names if self.imputer else self.layout.names

    @property
    def all_steps(self) -> list[Any]:
        """List the user's transformers that X passes, whichever correction holds them."""
        steps = [*self.steps, *(self.imputer.table.steps if self.imputer else ())]
        return [inner for step in steps for inner in getattr(step, "user_steps", [step])]

    def position(self, cause: Any = None) -> int:
        """Find a cause among those fitted. The default is the one that `predict` refers to."""
        chosen = self.cause if cause is None and self.has_all_causes else cause
        return chosen_cause(self.causes, chosen, self.owner)

    def align(self, X: Any, *, check: bool = True) -> pd.DataFrame:
        """Read X with the names that it had in `fit`, and `check` its values against the fit's."""
        frame = (self.imputer or self.layout).align(transform(list(self.steps), X), self.owner)
        if check:
            check_values(self, X, frame, True)
        return frame

    def outputs(self, names: Collection[str]) -> set[str]:
        """Name the estimator's columns that aligned ones become, through an imputation's steps."""
        if self.imputer is None:
            return set(names)
        pairs = zip(self.names, self.imputer.roles.outputs, strict=True)
        return {output for name, outputs in pairs if name in names for output in outputs}

    def covariates(self, frame: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
        """Turn aligned rows into profiles, and into a frame that holds their strata."""
        index = None
        if self.imputer:
            frame, index = self.imputer.transformed_draws(frame)
        if self.model.is_nonparametric:
            return self._group_chances(frame, index), frame if index is None else frame[
                : len(index)
            ]
        read = self._filled_covariates if self.filling else self.layout.read_covariates
        X = self.read_profiles(frame, read)
        return (X, frame) if index is None else (X[index], frame[: len(index)])

    def read_profiles(self, frame: pd.DataFrame, read: Callable[..., Array]) -> Array:
        """Turn rows into profiles, given a function that reads a frame's covariates."""
        if self.noise:
            return self.noise.profiles(frame, self.layout, read, allow_nan=bool(self.filling))
        if self.effects.stratum is None:
            return read(frame)
        return self.effects.expand(read(frame), self.layout.read_strata(frame))

    def sampled_columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give those of the estimator's columns in which NaN mark a row outside a second phase."""
        if self.noise and self.filling:
            frame = self.noise.design.with_covariates(frame, allow_nan=True)
        sampled = self.layout.covariates if self.filling else self.layout.sampled_strata
        return frame[[coding.name for coding in sampled]]

    def _filled_covariates(self, frame: pd.DataFrame) -> Array:
        """Read the covariates, and predict each NaN from the row's other columns."""
        filling, layout = self.filling, self.layout
        covariates = encode(frame, layout.covariates)
        if filling is None or self.fitted.averages_nan or not np.isnan(covariates).any():
            return covariates
        needed = [coding.name for coding in (*layout.auxiliaries, *layout.strata)]
        padded = frame.assign(**{name: np.nan for name in needed if name not in frame.columns})
        stratum = np.full(len(frame), -1)
        has_stratum = (
            padded[[coding.name for coding in layout.strata]].notna().all(axis=1).to_numpy()
        )
        stratum[has_stratum] = layout.read_strata(padded[has_stratum])
        dummies = np.where(has_stratum[:, None], stratum_dummies(layout, stratum), np.nan)
        columns = np.hstack([covariates, encode(padded, layout.auxiliaries), dummies])
        return filling.fill(columns)[:, : covariates.shape[1]]

    def _group_chances(self, frame: pd.DataFrame, index: Array | None) -> Array:
        """Return each row's chance of each group; no columns if every row's group is known.

        A group that was measured in a sample goes by the cohort's shares of the groups that agree
        with the row. One that is imputed goes by the row's draws, at the positions in `index`.
        """
        layout, n_rows = self.layout, len(frame if index is None else index)
        is_sampled = bool(layout.lacks_strata.any())
        codes = level_codes(frame, layout.strata, allow_nan=True) if is_sampled else np.zeros(1)
        if len(frame) == n_rows and (codes >= 0).all():
            return np.empty((n_rows, 0))
        if is_sampled:
            agrees = ((codes[:, None] == layout.stratum_levels) | (codes[:, None] < 0)).all(axis=2)
            chances = agrees * self.scope.group_shares
            if not chances.any(axis=1).all():
                raise ValueError("X has a combination of groups that no measured row of `fit` had.")
            chances /= chances.sum(axis=1, keepdims=True)
        else:
            chances = np.eye(len(layout.stratum_levels))[layout.read_strata(frame)]
        return chances if index is None else sum(chances[at] for at in index.T) / index.shape[1]

    def strata(self, X: Array, frame: pd.DataFrame) -> Array:
        """Return the strata of what `covariates` gives. An unknown group is the likeliest."""
        if self.model.is_nonparametric and X.shape[-1]:
            return X.argmax(axis=1)
        return self.layout.read_strata(frame)

    def horizon(self, X: Array, strata: Array) -> Array:
        """Return the last time of which the data speak, for each profile."""
        end = self.scope.ends[strata] / self.fitted.speed(first_draw(X), strata)
        if len(unfitted := np.unique(strata[end < 0])):
            raise ValueError(
                f"Stratum {listing(np.array(self.layout.stratum_names)[unfitted])} has no "
                "baseline: its rows were all incomplete cases. Merge rare strata."
            )
        return end

    def profiles(
        self, X: Any, rows: Array | None = None, *, held_fixed: bool = True
    ) -> tuple[Array, Array]:
        """Return the profile and the stratum of each row, or of those at the positions `rows`.

        Each must have a baseline. Curves hold them fixed from time 0, unless the caller pieces
        hazards together from start-stop rows.
        """
        frame = self.align(X, check=rows is None)
        if rows is not None:
            check_values(self, X, frame, np.bincount(rows, minlength=len(frame)) > 0)
            frame = frame.iloc[rows].reset_index(drop=True)
        covariates, frame = self.covariates(frame)
        profiles = covariates, self.strata(covariates, frame)
        self.horizon(*profiles)
        if held_fixed:
            check_held_fixed(self)
        return profiles

    def risk(self, X: Array, frame: pd.DataFrame) -> Array:
        """Return the risk scores, from what `covariates` gives."""
        strata = np.zeros(len(frame), dtype=int)
        if self.model.is_nonparametric or self.calibrates:
            strata = self.strata(X, frame)
        if self.model.is_nonparametric:  # the baseline is all that there is
            self.horizon(X, strata)
        return self.hazard.risk(X, strata, self.position())

    def check_curves(self, kind: str, strata: Array) -> None:
        """Refuse a kind of curve that the fit cannot give, and warn of one that would mislead."""
        if kind == "hazard" and not self.model.is_parametric:
            raise ValueError(
                f"{self.owner} has no smooth hazard. Fit SplineHazards, or ask for "
                "kind='cumulative_hazard', whose slope is the hazard."
            )
        self.model.check_curves(kind, self)
        if self.noise:
            self.noise.check_curves(len(self.all_causes))
        if not kind.endswith("hazard") and np.isin(self.scope.past_first_events, strata).any():
            warn(
                "later_events",
                "Some subjects have rows after an event, as with recurrent events or an "
                "illness-death table. This curve counts their later events and time at risk too, "
                "so it is not the chance of a first event, or of none. For that, fit only the rows "
                "up to each subject's first event. Hazard ratios and cumulative hazards describe "
                "all events, and are not affected.",
            )

    def check_held(self, last: float) -> None:
        """Refuse a time after the last for which a deployed copy holds its curves."""
        if self.grid is not None and last > self.grid[-1] * (1 + TIME_TOLERANCE):
            raise ValueError(
                f"This copy holds its curves up to time {self.grid[-1]:g}, but {last:g} is "
                "needed. Make another by for_deployment, with later `times`."
            )

    def check_grid(self, X: Array, strata: Array, times: Array) -> None:
        """Warn of times between those of a deployed copy's grid, where a curve has a large step."""
        if self.grid is None or self.model.is_parametric:
            return
        before = steps_reached(self.grid, times) - 1
        cells = np.unique(before[times > self.grid[before] * (1 + TIME_TOLERANCE)])
        if len(cells):
            ends = (
                self.hazard.predict("survival", X, strata, self.grid[cells + k]) for k in (0, 1)
            )
            if np.abs(np.subtract(*ends)).max() > _DEPLOYED_ERROR:
                warn(
                    "off_grid",
                    "This copy does not know on which side of a requested time some events fell, "
                    f"so a risk may be off by more than {_DEPLOYED_ERROR}. Use the times in its "
                    "`unique_times_`, or make another by for_deployment with yours among `times`.",
                )
