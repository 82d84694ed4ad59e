"""Any classifier or survival learner as the model of the outcome."""

from dataclasses import replace
from typing import Any, Literal

import pandas as pd
from sklearn.base import clone

from .._checks import check_integer, generator
from .._meta import final_learner
from .._types import Columns, Seed
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..inputs._layout import learn_layout
from ..models.learned._learners import is_classifier, takes_nan
from ..models.learned._model import LearnedModel
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import inverse_weights
from ._parameters import cause_stage, training_sample
from ._predicting import predict_cumulative_incidence


class LearnedHazards(SurvivalEstimator):
    """Predict risks with any classifier or survival learner, such as boosted trees or a forest.

    It estimates each cause's hazard as any function of the covariates and of time. Follow-up is cut
    into periods, and a classifier learns the chance that a period ends in each cause or in none.
    A learner of scikit-survival is instead fitted once for each cause. Either way, the curves are
    valid: survival and the causes' incidences sum to 1.

    An event of unknown cause counts as a fraction of an event of each cause. That assumes causes
    missing at random given the time, the covariates and the auxiliaries. Censoring and entry must
    be independent of the outcome given the covariates. There are no effects and no intervals: judge
    the model by `sksurvmiss.metrics.validate`, on rows that it has not seen.

    Parameters
    ----------
    learner : classifier or scikit-survival estimator, optional
        The default is ``HistGradientBoostingClassifier``, with small trees whose size and number
        grow with the events. A classifier needs `predict_proba`. It gets a DataFrame of ``period``,
        counted from 0, and the dummy-coded covariates. If it has a `cv`, those folds keep clusters
        and subjects whole; its own early stopping does not. scikit-survival's learners take no
        delayed entry. One without `sample_weight` takes no weights and no unknown causes.
    n_periods : int or "auto", default="auto"
        The most periods for a classifier. They end at quantiles of the event times. More let the
        effects change faster with time, and take more memory. "auto" takes from 3 to 8, or one for
        each of up to 20 heavily tied times.
    cause : label, optional
        The cause that `predict` and `score` refer to. All causes are fitted regardless.
    method : {"imputation", "ipw", "complete_case"}, default="imputation"
        The treatment of unknown causes, as in `CauseSpecificCox`. "aipw" would give negative
        weights, which learners do not take.
    cause_model, missingness_model : classifier, optional
        As in `CauseSpecificCox`. The default cause model is linear in the covariates, apart from
        products that the data ask for.
    auxiliary : columns, optional
        Columns that only those two models see. They may be absent at prediction.
    cv : int or splitter, optional
        Cross-fits those two models, by whole clusters.
    random_state : int or numpy.random.Generator, optional
        Seeds the learner, unless it has a seed of its own.

    Attributes
    ----------
    learner_ : estimator or list of estimators
        The fitted classifier, whose class 0 is no event and class k the kth cause. A survival
        learner has a fitted copy for each cause.
    causes_ : numpy.ndarray of shape (n_causes,)
        The causes, sorted. A target without causes has the one cause 1.
    cause_model_, missingness_model_ : classifier, list of classifiers or None
        The fitted plug-ins, as in `CauseSpecificCox`.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.RiskAt : The risk by one time as a regressor, for partial dependence and SHAP.

    Notes
    -----
    NaN in X go to a learner that takes them, as the default does. It then learns what a gap itself
    says, so new rows must be incomplete for the same reasons. If a value was measured because of
    the outcome, as in a case-cohort study, its gaps give the outcome away. Use `TwoPhaseWeighting`
    or `MultipleImputation` there. The fit warns of clear cases.

    A flexible learner recalls the people that it was fitted to, and so misjudges new ones. So a
    classifier is fitted three more times, without a third of the subjects each, and its chances are
    recalibrated to the events of those left out. A linear one needs no such fits. If the rows have
    unequal weights, as inside `TwoPhaseWeighting`, there are five, and for survival learners too.

    `predict` is the log of a weighted sum of the periods' hazards of `cause`, in which early
    periods count most.

    Examples
    --------
    >>> from sksurvmiss import LearnedHazards
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = LearnedHazards(random_state=0).fit(X[["age", "sex"]], y)
    >>> model.predict_cumulative_incidence(X[:1].assign(age=70), [3652]).round(1).ravel()
    array([0.8, 0.1, 0.1, 0.1])
    """

    _model = LearnedModel
    informative_cluster_size, variance, n_jobs, cause_shift = False, "sandwich", None, 0.0

    def __init__(
        self,
        learner: Any = None,
        *,
        n_periods: int | Literal["auto"] = "auto",
        cause: Any = None,
        method: str = "imputation",
        cause_model: Any = None,
        missingness_model: Any = None,
        auxiliary: Columns | None = None,
        cv: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.learner = learner
        self.n_periods = n_periods
        self.cause = cause
        self.method = method
        self.cause_model = cause_model
        self.missingness_model = missingness_model
        self.auxiliary = auxiliary
        self.cv = cv
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        """Say that X may hold NaN if the learner takes them."""
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = takes_nan(self.learner)
        return tags

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        if self.method == "aipw":
            raise ValueError(
                "method='aipw' gives some events a negative weight, which learners do not take. "
                "Use method='imputation' or 'ipw'."
            )
        causes, n_periods = replace(cause_stage(self, outcome), screens=True), self._n_periods()
        layout = learn_layout(frame, self.auxiliary, None)
        if not layout.covariates:
            raise ValueError("X has no covariate to learn from. For one curve, use AalenJohansen.")
        # Known chances of being measured say that the NaN are a second phase.
        if (
            not self._weightings.phase_two
            and takes_nan(self.learner)
            and outcome.sampling_probability is None
        ):
            layout = layout.taking_nan()
        sample = training_sample(self, frame, layout, outcome, causes)
        seed = int(generator(self.random_state).integers(2**31 - 1))
        learner = None if self.learner is None else clone(self.learner)
        return sample, Recipe((causes,), LearnedModel(learner, n_periods, seed))

    def _n_periods(self) -> int | None:
        has_periods = self.learner is None or is_classifier(self.learner)
        if isinstance(self.n_periods, str) and self.n_periods == "auto":
            return None
        if not has_periods:
            raise ValueError(
                f"{type(final_learner(self.learner)).__name__} is fitted to the times themselves, "
                "and has no periods. Leave `n_periods` at 'auto'."
            )
        check_integer("n_periods", self.n_periods, 1, or_else="'auto'")
        return int(self.n_periods)

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        hazard = result.solution.hazard
        learner = hazard.learners[0] if hazard.is_classifier else hazard.learners
        return cause_attributes(result) | {"learner_": learner}

    predict_cumulative_incidence = predict_cumulative_incidence
    inverse_weights = inverse_weights
