"""What the estimators for unknown causes share."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_level, check_option, generator, listing
from .._types import Array, Seed
from ..data._layout import Layout
from ..data._limits import FEWER_CAUSES, MAX_CAUSE_MODEL, check_size
from ..data._outcome import Outcome
from ..data._sample import Sample
from ..data._status import cause_index
from ..inference._residual_test import CauseModelTest, cumulative_residual_test
from ..nuisance._cautions import groups_without_known_cause
from ..nuisance._plugins import check_classifier
from ..nuisance._shares import CAUSE_METHODS, EventShares, restore_shares
from ._base import SurvivalEstimator
from ._cross_fitting import cross_fitting_folds

_MOST_SHIFT = 30


class UnknownCauseEstimator(SurvivalEstimator):
    """The base of the estimators that turn events of unknown cause into shares."""

    _plugin_defaults: ClassVar[dict[str, str]] = {
        "cause_model": "SplineLogisticRegression",
        "missingness_model": "SplineLogisticRegression",
    }

    method: str
    cause: Any
    cause_shift: float | Mapping[Any, float] = 0.0

    def _read_events(self, X: Any, y: Any, sample_weight: Any) -> tuple[pd.DataFrame, Sample]:
        """Return X as a frame, and the rows to fit with their weights and folds."""
        check_option("method", self.method, CAUSE_METHODS)
        for role in self._plugin_defaults:
            if getattr(self, role) is not None:
                check_classifier(getattr(self, role), role)
        frame, sample = self._read_training_data(X, y, sample_weight)
        outcome = sample.outcome
        if not len(outcome.causes):
            raise ValueError(
                "No event in `y` has a known cause. Check the `unknown` label in make_target, or "
                "pass `event` alone to study all causes together."
            )
        if self.cause is not None:
            cause_index(outcome.causes, self.cause)
        sample = self._weighted(
            sample.complete_cases() if self.method == "complete_case" else sample
        )
        sample = replace(sample, cause_shift=self._read_shift(outcome.causes))
        if self.cv is not None and sample.outcome.unknown.any():
            sample = replace(sample, fold=cross_fitting_folds(self.cv, sample))
        return frame, sample

    def _check_size(self, frame: pd.DataFrame, layout: Layout, outcome: Outcome) -> None:
        if self.method in ("imputation", "aipw") and outcome.unknown.any():
            n_columns = sum(len(c.terms) for c in (*layout.covariates, *layout.auxiliaries))
            shape = {"causes": len(outcome.causes), "columns": n_columns}
            check_size("The cause model", shape, MAX_CAUSE_MODEL, FEWER_CAUSES)

    def _read_shift(self, causes: Array) -> Array | None:
        given = self.cause_shift
        sizes = list(given.values()) if isinstance(given, Mapping) else [given]
        if not all(isinstance(size, Real) and abs(float(size)) <= _MOST_SHIFT for size in sizes):
            raise ValueError(
                f"`cause_shift` must be a change in log-odds between -{_MOST_SHIFT} and "
                f"{_MOST_SHIFT}, or a dict of them by cause; got {given!r}."
            )
        if not any(sizes):
            return None
        if self.method != "imputation" or len(causes) < 2:
            raise ValueError(
                "`cause_shift` alters the imputed causes, so it needs method='imputation' and "
                f"several causes; got {self.method!r} and {listing(causes)}. Leave it at 0."
            )
        shift = np.zeros(len(causes))
        if isinstance(given, Mapping):
            shift[[cause_index(causes, cause, "cause_shift") for cause in given]] = sizes
        else:
            shift[self._chosen_cause(causes)] = given
        return shift

    def inverse_weights(self) -> pd.DataFrame:
        """Return the weights by which the events of known cause stand for all events.

        Returns
        -------
        pandas.DataFrame
            ``row`` (position in the X of `fit`), ``group`` and ``weight``, for `plot_weights`.
        """
        check_is_fitted(self)
        sample = self._sample
        if self._fitted_method not in ("ipw", "aipw") or not sample.outcome.unknown.any():
            raise ValueError(
                "This fit has no inverse probability weights. They belong to method='ipw' or "
                "'aipw', when some causes are unknown."
            )
        weights = self._restore_shares().weights
        rows, values = sample.positions[sample.outcome.event], weights.values
        table = pd.DataFrame({"row": rows, "group": "known causes", "weight": values})
        return table[weights.known].reset_index(drop=True)

    def _keep_shares(self, shares: EventShares, *, by_formula: bool) -> None:
        self.causes_, self._fitted_method = self._sample.outcome.causes, shares.method
        self.cause_model_ = shares.cause_model and shares.cause_model.fitted
        self.missingness_model_ = shares.missingness_model and shares.missingness_model.fitted
        self._report_plugins(shares.models, is_robust=shares.method == "aipw")
        if shares.cause_model:
            self._report(groups_without_known_cause(self._sample))
        if by_formula and not shares.has_influence:
            self._note_opaque_model(shares.opaque_models[0], "method='aipw' with `cv`")

    def _restore_shares(self) -> EventShares:
        models = (self.cause_model_, self.missingness_model_)
        return restore_shares(self._sample, self._fitted_method, *models)

    def _cause_index(self) -> int:
        """Find the cause that `predict` and `score` refer to."""
        return self._chosen_cause(self.causes_)

    def _chosen_cause(self, causes: Array) -> int:
        if self.cause is None and len(causes) > 1:
            raise ValueError(
                f"There are several causes, {listing(causes, 10)}, and this is for one of them. "
                f"Set `cause`, as in {type(self).__name__}(cause={listing(causes[:1])})."
            )
        return 0 if self.cause is None else cause_index(causes, self.cause)

    def cause_model_test(
        self, *, along: str = "time", level: float = 0.95, random_state: Seed = None
    ) -> CauseModelTest:
        """Test the fit of the cause model by its cumulative residuals.

        Among events of known cause, observed minus predicted causes are summed along one column.
        If the model is right the sum stays near zero. Its null distribution allows for clusters,
        weights and the model's own estimation. This cannot test whether causes are missing at
        random.

        Parameters
        ----------
        along : str, default="time"
            A column of the frame that the cause model sees: time, a covariate or an auxiliary.
        level : float, default=0.95
            The level of the band.
        random_state : int or numpy.random.Generator, optional
            Seeds the simulation.

        Returns
        -------
        sksurvmiss.inference.CauseModelTest
            With ``statistic``, ``p_value``, and ``curves`` for `sksurvmiss.plotting.plot_curves`.
        """
        check_is_fitted(self)
        check_level(level)
        model = self._restore_shares().cause_model
        if model is None:
            raise ValueError(
                "This fit has no cause model to test. One is fitted by method='imputation' or "
                "'aipw', when there are several causes and some are unknown."
            )
        if not model.is_logistic:
            raise ValueError(
                "The test needs a parametric `cause_model` with a known derivative: the "
                "default, or LogisticRegression without L1 or `class_weight`. Use one of those."
            )
        rng = generator(random_state)
        return cumulative_residual_test(model, self._sample.outcome, along, level, rng)
