"""Cox models under the lasso or the elastic net."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._checks import MAX_PENALISED_COLUMNS, check_non_negative, check_option
from .._types import Array, Columns
from ..core._folds import check_folds
from ..core._recipe import Recipe
from ..core._result import Result
from ..core._sample import Outcome, Sample
from ..inputs._layout import learn_layout
from ..inputs._vectors import read_numbers
from ..models.elastic_net._model import ElasticNetModel
from ._base import SurvivalEstimator, cause_attributes
from ._methods._diagnostics import inverse_weights
from ._methods._effects import effect_index
from ._parameters import cause_stage, training_sample
from ._predicting import predict_cumulative_incidence


class ElasticNetCox(SurvivalEstimator):
    r"""Cox models under the lasso or the elastic net, for prediction from many columns.

    The penalty shrinks the coefficients and sets many to 0, so there may be more columns than rows.
    For each cause it minimises

    .. math:: -\frac{1}{n} \ell(\beta) + \alpha \left\{ r \sum_j |\beta_j|
        + \frac{1 - r}{2} \sum_j \beta_j^2 \right\},

    where :math:`\ell` is the log partial likelihood with Breslow's ties, n counts the subjects and
    r is `l1_ratio` (Simon, Friedman, Hastie and Tibshirani, 2011). The assumptions, and the
    treatment of unknown causes, weights, strata and entry, are those of `CauseSpecificCox`.

    There are no standard errors or p-values. The coefficients are biased towards 0, and the same
    data chose which to keep, so the usual ones would be wrong. Judge the model by its predictions.

    Parameters
    ----------
    alpha : float or "cv", default="cv"
        The strength of the penalty. "cv" takes, for each cause, the one on the path with the best
        cross-validated partial likelihood. With ``standardize=False`` it is on the scale of
        scikit-survival's Coxnet, and with ``True`` on that of glmnet's default.
    l1_ratio : float, default=1.0
        1 is the lasso, and 0 is ridge regression. In between, correlated columns tend to be kept
        together.
    standardize : bool, default=True
        Whether the penalty is on the effects of one standard deviation, so that units do not
        matter. `coef_` is in the columns' own units either way.
    unpenalized : columns, optional
        Covariates that are always kept, and are not shrunk. As in Coxnet, the others' penalty then
        rises by the number of terms over the number that are penalised.
    alphas : array-like, optional
        The penalties of the path. By default there are 100, from where every coefficient is 0 down
        to `alpha`. Under "cv" they end at a ten-thousandth of the first, or at a hundredth with
        under 10 events a term. Unstandardised columns in large units extend that.
    cv : int or splitter, default=5
        The folds that choose `alpha`. They keep clusters and subjects whole.
    method, cause, cause_model, missingness_model, cause_shift
        As in `CauseSpecificCox`. With over 50 terms and under 5 rows for each, the default nuisance
        models, those of any correction too, see only the terms that are clearly related to what
        they predict, and the auxiliaries.
    auxiliary, strata, informative_cluster_size
        As in `CauseSpecificCox`.

    Attributes
    ----------
    coef_ : numpy.ndarray of shape (n_causes, n_terms) or (n_terms,)
        The shrunken log hazard ratios. This and the next four have no axis of causes if the target
        has no causes.
    alpha_ : numpy.ndarray of shape (n_causes,) or float
        The penalty that was used.
    alphas_ : numpy.ndarray of shape (n_causes, n_alphas) or (n_alphas,)
        The penalties of the path, falling.
    coef_path_ : numpy.ndarray of shape (n_causes, n_terms, n_alphas) or (n_terms, n_alphas)
        The coefficients at each, to about three digits; NaN once they no longer converge.
    cv_log_likelihood_ : numpy.ndarray of shape (n_causes, n_alphas) or (n_alphas,)
        The cross-validated log partial likelihood at each. It is NaN if `alpha` was given, and
        after it has fallen 20 below its best.
    coef_names_ : numpy.ndarray of shape (n_terms,)
        The terms. A categorical gives "column=level" for each level but the first, and each of
        those is kept or dropped by itself.
    causes_ : numpy.ndarray of shape (n_causes,)
        The causes, sorted. A target without causes has the one cause 1.
    cause_model_, missingness_model_ : classifier or None
        The fitted plug-ins, as in `CauseSpecificCox`.
    unique_times_ : numpy.ndarray
        The distinct times of the rows fitted.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    See Also
    --------
    sksurvmiss.plotting.plot_path : The coefficients along the path.

    Notes
    -----
    Inside `MultipleImputation`, the completed data sets are stacked and fitted as one, so that one
    set of columns is chosen (Du et al., 2022).

    Examples
    --------
    >>> from sksurvmiss import ElasticNetCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> X, y = load_whas500()
    >>> model = ElasticNetCox(alpha=0.2).fit(X, y)
    >>> model.summary().query("coef != 0").index.tolist()
    ['age']
    """

    _model, _cross_fits = ElasticNetModel, False
    variance, n_jobs = "sandwich", None

    def __init__(
        self,
        *,
        alpha: float | Literal["cv"] = "cv",
        l1_ratio: float = 1.0,
        standardize: bool = True,
        unpenalized: Columns | None = None,
        alphas: Any = None,
        cv: Any = 5,
        method: str = "imputation",
        cause: Any = None,
        cause_model: Any = None,
        missingness_model: Any = None,
        cause_shift: float | Mapping[Any, float] = 0.0,
        auxiliary: Columns | None = None,
        strata: Columns | None = None,
        informative_cluster_size: bool = False,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.standardize = standardize
        self.unpenalized = unpenalized
        self.alphas = alphas
        self.cv = cv
        self.method = method
        self.cause = cause
        self.cause_model = cause_model
        self.missingness_model = missingness_model
        self.cause_shift = cause_shift
        self.auxiliary = auxiliary
        self.strata = strata
        self.informative_cluster_size = informative_cluster_size

    def _plan(self, frame: pd.DataFrame, outcome: Outcome) -> tuple[Sample, Recipe]:
        check_option("standardize", self.standardize, (False, True))
        check_folds(self.cv)
        if not isinstance(self.l1_ratio, Real) or not 0 <= float(self.l1_ratio) <= 1:
            raise ValueError(f"`l1_ratio` must be from 0 to 1; got {self.l1_ratio!r}.")
        alpha, alphas = self._penalties()
        causes = replace(cause_stage(self, outcome), screens=True)
        layout = learn_layout(
            frame, self.auxiliary, self.strata, most_columns=MAX_PENALISED_COLUMNS
        )
        is_free = np.zeros(len(layout.terms), dtype=bool)
        if self.unpenalized is not None:
            is_free = layout.select_terms(frame, self.unpenalized, "unpenalized")
        if is_free.all():
            raise ValueError("X has no covariate to penalise. Use CauseSpecificCox.")
        settings = (
            float(self.l1_ratio),
            bool(self.standardize),
            tuple(np.flatnonzero(is_free).tolist()),
        )
        model = ElasticNetModel(alpha, alphas, *settings, self.cv or 5, outcome.has_causes)
        return training_sample(self, frame, layout, outcome, causes), Recipe((causes,), model)

    def _penalties(self) -> tuple[float | None, Array | None]:
        is_chosen = isinstance(self.alpha, str) and self.alpha == "cv"
        if not is_chosen:
            check_non_negative("alpha", self.alpha, or_else="'cv'")
        alphas = (
            None if self.alphas is None else np.unique(read_numbers(self.alphas, "alphas"))[::-1]
        )
        if self.alpha == 0 or (alphas is not None and not (len(alphas) and alphas.all())):
            raise ValueError(
                "`alpha` and `alphas` must be above 0. For no penalty, use CauseSpecificCox."
            )
        return None if is_chosen else float(self.alpha), alphas

    def _attributes(self, result: Result, fit: Any) -> dict[str, Any]:
        path, at = result.solution.path, slice(None) if result.sample.outcome.has_causes else 0
        return cause_attributes(result) | {
            "alpha_": path.alpha[at],
            "alphas_": path.alphas[at],
            "coef_path_": path.coef[at],
            "cv_log_likelihood_": path.score[at],
        }

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the shrunken effects, which have no valid intervals or p-values.

        Parameters
        ----------
        level : float, default=0.95
            As other estimators have it. Since there is no interval, any other is refused.

        Returns
        -------
        pandas.DataFrame
            One row a term, with ``coef`` and ``hazard_ratio``. A dropped term has a ``coef`` of 0.
            ``attrs["notes"]`` says why there is no more.
        """
        result = self.result_
        if level != 0.95:
            result.check_inference()
        coef = result.solution.coef.ravel()
        table = pd.DataFrame({"coef": coef, "hazard_ratio": np.exp(coef)}, effect_index(result))
        table.attrs["notes"] = [*(n.text for n in result.notes), self._model.why_no_inference]
        return table

    predict_cumulative_incidence = predict_cumulative_incidence
    inverse_weights = inverse_weights
