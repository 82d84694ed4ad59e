"""A comparison of treatments that were not randomised, around any model."""

from typing import Any

import pandas as pd

from .._types import Columns
from ..core._result import Result
from ..corrections.treatment._weighting import InverseTreatment
from ..inputs._frame import as_label
from ._parameters import plugin
from ._phase_two_steps import PhaseTwoSteps
from ._weighting import Weighting, read_max_weight


class TreatmentWeighting(Weighting):
    """Compare treatments that were not randomised, by inverse probability of treatment weights.

    Each subject is weighted so that every treatment group resembles one population in the
    confounders. Curves are then those of that population had all had one treatment, and a
    regression's effects are marginal ones (Robins, Hernan and Brumback, 2000). The intervals and
    tests allow for the estimation of the weights.

    It assumes that nothing else confounds the comparison, that every kind of subject could have had
    each treatment, and that the propensity model is right. It is not doubly robust. Censoring must
    be independent of the outcome within each treatment, unless `CensoringWeighting` is inside.

    Parameters
    ----------
    estimator : estimator or Pipeline
        Any estimator of this package but `AuxiliaryCox`, a Pipeline that ends in one, or
        `CensoringWeighting` around either. It gets X without the confounders.
    treatment : column
        Its 2 to 20 levels are compared. It must not change within a subject.
    confounders : columns
        Measured before the treatment. Of start-stop rows, each subject's first is used. They may be
        absent at prediction. The models of causes, dropout and missing values see them too.
    propensity_model : classifier, optional
        Of the treatment on the confounders, with categories as dummies. The default is plain
        logistic regression. The standard errors cover logistic models and kernel smoothers, also
        after steps such as splines. Another learner needs `cv`, and a jackknife or bootstrap.
    population : "everyone", "overlap" or a level of the treatment, default="everyone"
        Whom the comparison is about. A level means those who had it, such as the treated.
        "overlap" stresses those who could well have had any treatment, and gives no extreme weights
        (Li, Morgan and Zaslavsky, 2018).
    adjust : bool or columns, default=False
        Whether the estimator sees the confounders too, or which of them. Its effects are then
        conditional on those, and its curves are for their subgroups.
    max_weight : float, optional
        Larger weights are set to this, which trades variance for bias. The report says so.
    cv : int or splitter, optional
        Cross-fit all nuisance models, the estimator's too, in these folds.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy of the innermost estimator. Its methods and fitted attributes, such as
        `summary`, `curves` and `coef_`, are this one's too.
    propensity_model_ : classifier, list of classifiers or None
        The fitted plug-in. Its classes are the positions of the treatment's levels.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.standardize : Adjusted curves from a regression on the confounders.
    sksurvmiss.MultipleImputation : Goes around this, for confounders with NaN.

    Examples
    --------
    >>> from sksurvmiss import KaplanMeier, TreatmentWeighting
    >>> from sksurvmiss.datasets import load_rotterdam
    >>> X, y = load_rotterdam()
    >>> kept, confounders = (X["nodes"] > 0).to_numpy(), ["age", "nodes", "grade"]
    >>> model = TreatmentWeighting(KaplanMeier(), treatment="hormones", confounders=confounders)
    >>> model.fit(X.loc[kept, ["hormones", *confounders]], y[kept]).curves([5]).round(3)
              group  time  estimate     se  lower  upper  at_risk
    0   hormones=no   5.0     0.611  0.014  0.582  0.638      726
    1  hormones=yes   5.0     0.670  0.028  0.613  0.721      185
    """

    _name, _gives = "TreatmentWeighting", InverseTreatment.gives
    _allows_nan = False

    def __init__(
        self,
        estimator: Any,
        *,
        treatment: Any,
        confounders: Columns,
        propensity_model: Any = None,
        population: Any = "everyone",
        adjust: bool | Columns = False,
        max_weight: float | None = None,
        cv: Any = None,
    ) -> None:
        self.estimator = estimator
        self.treatment = treatment
        self.confounders = confounders
        self.propensity_model = propensity_model
        self.population = population
        self.adjust = adjust
        self.max_weight = max_weight
        self.cv = cv

    def _columns(self, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
        treatment, confounders = self._names(frame, "treatment"), self._names(frame, "confounders")
        if len(treatment) != 1 or treatment[0] in confounders:
            raise ValueError(
                "`treatment` must be one column of X, and not among the `confounders`; got "
                f"{self.treatment!r}. For combinations of treatments, join them in one column."
            )
        is_flag = pd.api.types.is_bool(self.adjust)
        adjusted = confounders * int(self.adjust) if is_flag else self._names(frame, "adjust")  # type: ignore[arg-type]
        if not set(adjusted) <= set(confounders):
            raise ValueError(
                f"`adjust` must be True, False or some of the `confounders`; got {self.adjust!r}."
            )
        return confounders, [*treatment, *adjusted]

    def _after_steps(self, frame: pd.DataFrame, steps: PhaseTwoSteps) -> dict[str, Any]:
        confounders, (treatment, *adjusted) = map(steps.renamed, self._columns(frame))
        return {"treatment": treatment, "confounders": confounders, "adjust": adjusted}

    def _settings(self, frame: pd.DataFrame) -> dict[str, Any]:
        confounders, (treatment, *_) = self._columns(frame)
        model, most = plugin(self, "propensity_model"), read_max_weight(self.max_weight)
        population = as_label(self.population)
        return {
            "treatment": InverseTreatment(treatment, tuple(confounders), model, population, most)
        }

    def _attributes(self, result: Result) -> dict[str, Any]:
        return {"propensity_model_": result.plugins.get("propensity_model", {}).get("all")}
