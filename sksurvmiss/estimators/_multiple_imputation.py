"""Any pattern of missing covariates, around any model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import check_integer, check_level, check_option, generator, listing
from .._meta import corrections_of, innermost, unwrap
from .._notes import collect_notes, warn_notes, without_repeats
from .._types import Seed
from ..core._result import Result
from ..imputation._imputations import Imputations
from ..imputation._learners import read_learners
from ..imputation._table import Table, origin_of
from ..inference._pooling import pool_tables
from ..inputs._frame import as_frame, has_names
from ..inputs._layout import named
from ..inputs._vectors import read_weights
from ._aalen_johansen import AalenJohansen, group_names
from ._additive_hazards import AdditiveHazards
from ._base import SurvivalEstimator, set_effect_attributes
from ._cause_specific_cox import CauseSpecificCox
from ._correction import Correction, lent
from ._fine_gray import FineGray
from ._imputing import Settings, impute_and_fit
from ._methods._effects import effect_index, free_effects, summary
from ._parameters import read_training_rows
from ._spline_hazards import SplineHazards
from ._weighting import Weighting

_MOST_REPEATS = 10_000  # of imputations, and of the sweeps between two


class MultipleImputation(Correction):
    """Fit an estimator to covariates with NaN in any pattern, by multiple imputation.

    Each missing value is drawn several times from what the row's other columns and its outcome
    imply. The estimator is fitted to each completed data set, and Rubin's rules pool the fits, so
    the intervals allow for what was not measured. The draws are compatible with the survival
    model, splines and interactions included (Bartlett, Seaman, White and Carpenter, 2015; Bartlett
    and Taylor, 2016).

    It assumes that values are missing at random: whether one is missing may depend on the outcome
    and on what was measured, but not further on the value itself. The model of each incomplete
    column given the others must be about right. With no NaN it is the estimator itself.

    Parameters
    ----------
    estimator : estimator or Pipeline
        An estimator of this package, a Pipeline that ends in one, or any weightings around
        either. Its `auxiliary` columns help to impute, and may hold NaN too. So may the groups of
        `KaplanMeier` and `AalenJohansen`, but not a regression's `strata`. A Pipeline's steps are
        fitted once, with each NaN replaced by a random measured value, and columns that they drop
        play no part. They get the kind of table that `fit` was given: pandas, Polars, Arrow or an
        array. The estimator is copied in `fit`, so later changes to it need a new fit.
    n_imputations : int or "auto", default="auto"
        "auto" makes from 20 to 100: enough for the Monte Carlo error of every effect, or of each
        group's curve at the quartiles of the event times, to be under a tenth of its standard
        error. The limit is 10,000.
    n_iter : int or "auto", default="auto"
        The sweeps over all columns between two imputations. Each of four chains first discards
        twice as many. "auto" takes more the more is missing, and doubles them up to three times
        while the chains do not mix. The limit is 10,000.
    covariate_model : regressor, classifier or dict, optional
        Predicts an incomplete column from a DataFrame of the others, for relations that are not
        linear. Its prediction joins the default's predictors, so a poor learner does little harm.
        A dict gives a learner for each column that it names. Learners are refitted twice in
        every sweep. By default a number is linear in the others, on a scale that is estimated with
        it, and a category has a logistic regression.
    n_jobs : int, optional
        The number of processes, for the chains and the fits. The result does not depend on it.
    random_state : int or numpy.random.Generator, optional
        Seeds the draws, and anything inside that has no seed of its own.
    progress : bool or "auto", default="auto"
        Whether to show a progress bar; "auto" does for long runs in a terminal or a notebook.

    Attributes
    ----------
    coef_, coef_se_, coef_cov_, coef_names_ : numpy.ndarray
        As in the estimator, pooled.
    estimators_ : sequence of estimators or Pipelines
        The fit to each completed data set. Only the imputed cells are kept, so each is fitted
        again when it is read.
    n_imputations_ : int
        The number made; 1 if there was nothing to impute.
    n_iter_ : int
        The sweeps between two of them.
    causes_ : numpy.ndarray of shape (n_causes,)
        The causes, sorted. A target without causes has the one cause 1.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.plotting.plot_imputations : The imputed values beside the measured ones.
    sksurvmiss.TwoPhaseWeighting : Weights in place of imputations, for a designed sample.

    Notes
    -----
    Those methods of the estimator that can be pooled are this one's too: its tests, curves,
    quantiles and predictions. For the others, such as residuals, use `estimators_`.

    `LearnedHazards` is fitted to each completed data set, and its predictions are averaged.
    `ElasticNetCox` is fitted once, to all of them stacked. For both, "auto" makes 20 imputations.

    A row to predict for may hold NaN. Its values are drawn 20 times from its other columns alone,
    and its scores and curves are averaged. The same row always gets the same answer.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, MultipleImputation
    >>> from sksurvmiss.datasets import load_pbc
    >>> X, y = load_pbc()
    >>> model = MultipleImputation(CauseSpecificCox(cause="death"), random_state=0)
    >>> table = model.fit(X[["age", "albumin", "hepato"]], y).summary().loc["death"]
    >>> table["hazard_ratio"].round(1).to_dict()
    {'age': 1.0, 'albumin': 0.3, 'hepato': 2.6}
    """

    _name = "MultipleImputation"

    def __init__(
        self,
        estimator: Any,
        *,
        n_imputations: int | Literal["auto"] = "auto",
        n_iter: int | Literal["auto"] = "auto",
        covariate_model: Any | Mapping[Any, Any] = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        self.estimator = estimator
        self.n_imputations = n_imputations
        self.n_iter = n_iter
        self.covariate_model = covariate_model
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Impute, fit the estimator to each completed data set, and pool.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The whole cohort, with NaN for what was not measured.
        y : numpy.ndarray of shape (n_rows,)
            A target from `make_target`, or scikit-survival's. Imputation needs no
            `sampling_probability`, as long as X holds the columns that the sampling depended on.
        sample_weight : array-like of shape (n_rows,), optional
            Sampling weights of the cohort itself. A row of weight 0 counts as absent. Under
            scikit-learn's metadata routing, they also reach a Pipeline's steps that request them.
        **params : dict
            None is taken. Request weights by the name `sample_weight`, and not by an alias.

        Returns
        -------
        self
        """
        if params:
            raise TypeError(
                f"MultipleImputation.fit takes no {listing(params)}. Pass weights as "
                "`sample_weight`. Under metadata routing, give each step that needs them "
                "`set_fit_request(sample_weight=True)`, in place of an alias."
            )
        self._check_nesting()
        X = pd.DataFrame(index=range(len(y))) if X is None and y is not None else X
        outcome, frame = read_training_rows(self, X, y, sample_weight)[1], as_frame(X).copy()
        settings = self._settings(frame)
        weight = None if sample_weight is None else read_weights(sample_weight, len(frame))
        is_array = not (isinstance(X, pd.DataFrame) or has_names(frame))
        origin = origin_of(X) if unwrap(corrections_of(self)[-1].estimator)[0] else (None, ())
        table = Table(frame, is_array, (), *origin)
        self._result = result = impute_and_fit(self.estimator, table, y, weight, settings)
        self._template = clone(self.estimator)  # which the user may go on to change
        set_effect_attributes(self, frame, result)
        self.n_imputations_, self.n_iter_ = _imputations(result).count, _imputations(result).n_iter
        self.causes_ = outcome.censoring(result.sample.outcome.dropout_labels).causes
        warn_notes(*(note for note in result.notes if note.about == "estimate"))
        return self

    def _settings(self, frame: pd.DataFrame) -> Settings:
        check_option("progress", self.progress, ("auto", False, True))
        counts: list[Any] = []
        for name, least in {"n_imputations": 2, "n_iter": 1}.items():
            value = getattr(self, name)
            if not (is_auto := isinstance(value, str) and value == "auto"):
                check_integer(name, value, least, or_else="'auto'")
                if value > _MOST_REPEATS:
                    raise ValueError(
                        f"`{name}` must be at most {_MOST_REPEATS:,}; got {value:,}. Use 'auto', "
                        "or a few hundred at most."
                    )
            counts.append(None if is_auto else int(value))
        learners = read_learners(clone(self.covariate_model, safe=False), named(frame))
        seed = int(generator(self.random_state).integers(2**31 - 1))
        return Settings(counts[0], counts[1], learners, seed, self.n_jobs, self.progress)

    @property
    def result_(self) -> Result:
        """All that `fit` found, through which the package's functions reach the model."""
        check_is_fitted(self, "coef_")
        cause = getattr(innermost(_imputations(self._result).estimator), "cause", None)
        return replace(self._result, cause=cause, n_jobs=self.n_jobs)

    @property
    def estimators_(self) -> Sequence[Any]:
        """The fit to each completed data set, which is made again when it is read."""
        return _Fits(_imputations(self.result_), self._template)

    def completed(self, k: int) -> Any:
        """Return X with the values of one imputation in place of its NaN.

        NaN stay in rows of weight 0, in columns that the Pipeline drops, in a noise model's
        replicate and exact columns, and where an auxiliary of events belongs to no event.

        Parameters
        ----------
        k : int
            From 0 to ``n_imputations_ - 1``.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            An array if X was one. Any other table comes back as pandas'.
        """
        imputations = _imputations(self.result_)
        check_integer("k", k, 0)
        # With nothing to impute, every imputation that was asked for is X itself.
        if imputations.cells and k >= imputations.count:
            raise ValueError(
                f"`k` must be under the {imputations.count} imputations made; got {k}."
            )
        return imputations.table.as_given(imputations.completed(k).copy())

    @available_if(lambda self: hasattr(self._lender(), "summary"))
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the pooled effects with their intervals and tests.

        They refer to t, with the degrees of freedom of Barnard and Rubin (1999).

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The estimator's table, and ``missing_information``: the part of each effect's variance
            that is due to the missing values.
        """
        if self.result_.recipe.model.is_nonparametric or not self.result_.has_inference:
            return self._fitted_estimator().summary(level)
        table, result = summary(self, level), self.result_
        part = result.estimate.missing_information[result.effects.free.ravel()]
        table["missing_information"] = part
        return table

    def diagnostics(self) -> pd.DataFrame:
        """Show how much each effect owes to the imputations.

        Returns
        -------
        pandas.DataFrame
            The rows of `summary`. ``missing_information`` is the part of the variance that is due
            to the missing values. ``monte_carlo_error`` is the standard deviation of ``coef`` over
            seeds, which more imputations reduce. ``df`` is the t distribution's.
        """
        result = self.result_
        if result.recipe.model.is_nonparametric:
            raise ValueError(
                "Curves have no effects to diagnose. For the missing information of their values, "
                "pass a function that returns them to `pool`."
            )
        estimate = free_effects(result)
        part = estimate.missing_information
        error = estimate.se * np.sqrt(part / (self.n_imputations_ + 1))
        columns = {"missing_information": part, "monte_carlo_error": error, "df": estimate.dofs}
        return pd.DataFrame(columns, effect_index(result))

    def pool(self, analysis: Callable[[Any], pd.DataFrame], *, level: float = 0.95) -> pd.DataFrame:
        """Run any analysis on each completed data set, and pool it by Rubin's rules.

        The imputations are compatible with this fit's model. They suit an analysis that needs no
        other relation: none with a column outside X, and no interaction or curve that the model
        lacks. Each estimate should be about normal, so pool a ratio as its logarithm.

        Parameters
        ----------
        analysis : callable
            Takes a completed X, as from `completed`. It returns a DataFrame with the columns
            ``estimate`` (or ``coef``) and ``se``, and with the same rows each time. A column ``df``
            gives the degrees of freedom that complete data would have. Estimates are pooled as they
            are, so give a ratio as its logarithm. Those of ``compare="ratio"`` need no such care.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower``, ``upper``, ``statistic``, ``p_value``, ``df`` and
            ``missing_information``, after any other columns that were the same in every table.
        """
        check_level(level)
        check_is_fitted(self, "coef_")
        tables, notes = [], []
        for k in range(self.n_imputations_):
            with collect_notes() as found:
                tables.append(analysis(self.completed(k)))
            notes.append(found)
        warn_notes(*without_repeats(notes))
        return pool_tables(tables, level)

    # The estimator's methods that pool. Its others describe one fit, and so are not lent.
    wald_test = lent(SurvivalEstimator, "wald_test")
    predict_cumulative_incidence = lent(CauseSpecificCox, "predict_cumulative_incidence")
    baseline_hazards = lent(CauseSpecificCox, "baseline_hazards")
    proportional_hazards_test = lent(CauseSpecificCox, "proportional_hazards_test")
    predict_incidence = lent(FineGray, "predict_incidence")
    cumulative_effects = lent(AdditiveHazards, "cumulative_effects")
    smoothed_effects = lent(AdditiveHazards, "smoothed_effects")
    varying_effect_test = lent(AdditiveHazards, "varying_effect_test")
    hazard_ratios = lent(SplineHazards, "hazard_ratios")
    curves = lent(AalenJohansen, "curves")
    quantiles = lent(AalenJohansen, "quantiles")
    test = lent(AalenJohansen, "test")

    def _lends(self, name: str) -> bool:
        return name in ("groups_", "alpha_", "alphas_", "coef_path_", "cv_log_likelihood_")

    def _fitted_estimator(self) -> SurvivalEstimator:
        result = self.result_
        final = clone(innermost(_imputations(result).estimator))
        final._result, final.coef_ = result, self.coef_
        final.n_jobs = self.n_jobs
        if result.recipe.model.stacks_imputations:
            vars(final).update(final._attributes(result, None))
        if result.recipe.model.is_nonparametric:
            final.groups_ = group_names(result)
        return final


def _imputations(result: Any) -> Imputations:
    imputations: Imputations = result.imputations
    return imputations


class _Fits(Sequence[Any]):
    """The fits to the completed data, one at a time."""

    def __init__(self, imputations: Imputations, template: Any) -> None:
        self._imputations, self._template = imputations, template

    def __len__(self) -> int:
        return self._imputations.count

    def __getitem__(self, key: Any) -> Any:
        imputations, numbers = self._imputations, range(len(self))[key]
        if isinstance(numbers, range):
            return [self[number] for number in numbers]
        fitted = imputations.fit(imputations.completed(numbers))
        # Its report must know that the auxiliaries helped to complete these data.
        final = fitted.estimator_ if isinstance(fitted, Weighting) else fitted
        sample = final._result.sample
        provenance = replace(sample.provenance, is_imputed=True)
        final._result = replace(final._result, sample=replace(sample, provenance=provenance))
        if final is fitted:
            return _reassembled(self._template, iter([*imputations.table.steps, final]))
        return clone(self._template)._keep(final, imputations.table.steps, imputations.table.frame)


def _reassembled(template: Any, parts: Any) -> Any:
    """Put fitted steps and their final estimator under the names of the user's Pipeline."""
    if not isinstance(template, Pipeline):
        return next(parts)
    *before, (name, last) = template.steps
    steps = [(n, step if step in (None, "passthrough") else next(parts)) for n, step in before]
    return Pipeline([*steps, (name, _reassembled(last, parts))])
