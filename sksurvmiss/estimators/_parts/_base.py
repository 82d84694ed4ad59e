"""What all estimators share: the course of a fit, and the tables of its effects."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._checks import check_level, check_option, listing
from ..._notes import Note, collect_notes, warn
from ..._types import Array, Columns
from ...data._frame import check_not_a_contrast
from ...data._outcome import Outcome
from ...data._sample import Sample
from ...data._status import cause_index
from ...inference._recipe import Recipe
from ...inference._result import Result
from ...inference._tables import coefficient_table, equal_effect_test, no_effect_tests
from ...missing._filling import fit_filling
from ...models._interface import Fit
from ._predictor import Predictor
from ._reading import read_training_rows

# The public class that None stands for.
_DEFAULTS = {
    "cause_model": "SplineLogisticRegression",
    "missingness_model": "SplineLogisticRegression",
    "cause_missingness_model": "SplineLogisticRegression",
    "covariate_model": "LogTimeRegression",
    "smoother": "KernelRegressor",
    "noise_model": "KnownNoise",
}


class SurvivalEstimator(Predictor):
    """The base of the estimators. Each has its parameters, and a `_plan` that wires them."""

    _allows_nan: ClassVar[bool] = False
    variance: str
    n_jobs: int | None

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        """Check the parameters, and return the rows to fit with the stages and the model."""
        raise NotImplementedError

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        """Return the public attributes beyond those that all estimators have."""
        return {}

    def __sklearn_tags__(self) -> Any:
        """Say that y is required, that X may be sparse or text, and whether it may hold NaN."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.string = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._allows_nan
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those of plug-ins as ``plugin__parameter``.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
        """
        for key in params:
            role, nested, _ = key.partition("__")
            default = _DEFAULTS.get(role)
            if nested and default and params.get(role, getattr(self, role, 0)) is None:
                raise ValueError(
                    f"Cannot set {key!r} while `{role}` is None. Pass the default itself, "
                    f"{role}=sksurvmiss.nuisance.{default}(), or another model."
                )
        return super().set_params(**params)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the nuisance models, then the model, with standard errors.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The whole cohort's covariates, auxiliaries and strata. Categorical and text columns are
            dummy-coded. Where the estimator takes NaN for an unmeasured covariate, a subject that
            lacks any covariate counts as unsampled.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights of the cohort itself, not those of a second phase. They multiply the
            target's. A row of weight 0 counts as absent.

        Returns
        -------
        self
        """
        check_option("variance", self.variance, ("sandwich", "jackknife"))
        notes: list[Note] = []
        try:
            with collect_notes() as notes:
                frame, outcome = read_training_rows(X, y, sample_weight)
                sample, recipe = self._plan(frame, outcome)
                result, fit = Result.fit(type(self).__name__, recipe, sample, self.n_jobs)
            filling = fit_filling(fit.pseudo) if self._allows_nan else None
            self._keep(
                frame, replace(result, filling=filling, notes=tuple(dict.fromkeys(notes))), fit
            )
        finally:  # a doubt about the data often explains an error
            warn(*(note for note in notes if note.about == "estimate"))
        return self

    def _keep(self, frame: pd.DataFrame, result: Result, fit: Fit) -> None:
        """Keep the result, and show its parts as scikit-learn's attributes."""
        self._result, solution = result, result.solution
        self.n_features_in_, self.unique_times_ = frame.shape[1], result.unique_times
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(label, str) for label in frame.columns):
            self.feature_names_in_ = np.array(frame.columns, dtype=object)
        self.coef_, self.coef_names_ = solution.coef, result.effects.names
        self.influence_ = solution.influence
        self.coef_cov_ = result.deviations.T @ result.deviations
        self.coef_se_ = np.sqrt(np.diag(self.coef_cov_)).reshape(self.coef_.shape)
        own = {"n_iter_": solution.n_iter, "log_likelihood_": solution.log_likelihood}
        self.__dict__.update({name: value for name, value in own.items() if value is not None})
        if self._allows_nan:
            self.n_measured_ = len(np.unique(result.sample.measured().outcome.subject))
        self.__dict__.update(self._attributes(result, fit))

    @property
    def result_(self) -> Result:
        """All that `fit` found, through which the package's functions reach the model."""
        check_is_fitted(self)
        return replace(self._result, cause=getattr(self, "cause", None), n_jobs=self.n_jobs)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the effects with their intervals and tests.

        With clusters, intervals and p-values refer to t with clusters - 1 degrees of freedom;
        otherwise to the normal distribution. A warning says when they are missing or doubtful,
        and what to do. The table's ``attrs["notes"]`` has those texts, and the warnings of `fit`.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            One row an effect. ``coef`` and ``se`` come first. If they are on the log scale, the
            ratio ``exp(coef)`` follows. ``lower`` and ``upper`` bound that ratio, or else ``coef``.
            ``statistic`` and ``p_value`` test for no effect.
        """
        result = self.result_
        check_level(level)
        cause, name = np.nonzero(result.effects.free)
        index = pd.Index(result.effects.names[name], name="term")
        if result.solution.coef.ndim == 2:
            index = pd.MultiIndex.from_arrays(
                [result.causes[cause], index], names=["cause", "term"]
            )
        estimate = result.estimate[result.effects.free.ravel()]
        return result.with_notes(
            coefficient_table(estimate, index, level, result.recipe.model.ratio)
        )

    def wald_test(
        self,
        columns: Columns | None = None,
        *,
        cause: Any = None,
        equal_across_causes: bool = False,
    ) -> pd.DataFrame:
        """Test several effects at once.

        Parameters
        ----------
        columns : columns, optional
            Covariates, by name or position in X, or terms of ``coef_names_``. A categorical
            column is tested whole. The default is all covariates. The weights of a contrast are
            refused.
        cause : label or list of labels, optional
            The causes to test. The default is all that were fitted, whatever
            the estimator's own `cause`.
        equal_across_causes : bool, default=False
            If false, test for each cause that the columns have no effect. If true, test that
            their effects are the same for all the causes.

        Returns
        -------
        pandas.DataFrame
            One row a test: ``statistic``, ``df``, ``df_denominator`` and ``p_value``. With
            clusters the statistic is F, with clusters - 1 denominator degrees of freedom.
            Otherwise it is chi-squared, and ``df_denominator`` is infinite.
        """
        result = self.result_
        tested = result.effects.of_terms(_tested_terms(result, columns))
        if cause is not None:
            labels = cause if pd.api.types.is_list_like(cause) else [cause]
            chosen = [cause_index(result.causes, label) for label in labels]
            tested &= np.isin(np.arange(len(tested)), chosen)[:, None]
        if not tested.any():
            raise ValueError(
                "There is no effect to test for these `columns` and this `cause`. "
                f"The terms are {listing(result.effects.names, 10)}; see also `cause_columns`."
            )
        test = equal_effect_test if equal_across_causes else no_effect_tests
        return result.with_notes(test(result.estimate, tested, result.causes))


def _tested_terms(result: Result, columns: Columns | None) -> Array:
    """Mark the terms that `wald_test` was asked for."""
    layout = result.sample.layout
    constant = np.isin(np.arange(len(layout.terms)), result.effects.term) & layout.free_terms
    if not constant.any():
        raise ValueError(
            f"This {result.owner} has no effect to test. To compare groups, fit "
            "CauseSpecificCox with their columns as covariates, and use its `wald_test`."
        )
    columns = list(columns) if isinstance(columns, Iterator) else columns
    check_not_a_contrast(columns, len(layout.names), "columns")
    tested = constant if columns is None else layout.select_fitted_terms(columns, "columns")
    if not tested.any() or (tested & ~constant).any():
        raise ValueError(
            "There is no effect to test for these `columns`, or not for all of them. The "
            f"constant effects are those of {listing(np.array(layout.terms)[constant], 10)}."
        )
    return tested
