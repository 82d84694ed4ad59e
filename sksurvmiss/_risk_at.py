"""A survival model as a regressor of the risk by one time."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ._meta import final_learner, fit_with_weights, is_ours, unwrap
from ._types import Array
from .core._result import predictor_of
from .inference._predictions import as_asked
from .inputs._times import read_duration
from .metrics._brier import integrated_brier_score


class RiskAt(RegressorMixin, BaseEstimator):
    """Present a model's risk by one time as a regressor, for scikit-learn's tools and for SHAP.

    `cross_val_predict`, partial dependence and SHAP all call `predict`, which in a survival model
    gives a score on no useful scale. Here it gives the chance of the event by `time`, with the
    covariates held fixed from time 0. Under delayed entry the scores need risks from each
    subject's entry, so give them the model, and not these.

    Parameters
    ----------
    estimator : estimator, Pipeline or search
        It must end in an estimator of this package, in any corrections. `fit` fits a copy. If it
        is fitted already, `predict` works without that.
    time : float or timedelta
        The time by which the risk is taken.
    cause : label, optional
        Whose cumulative incidence to give. The default is the estimator's `cause`, and if that is
        None, the risk of any event.

    Attributes
    ----------
    estimator_ : estimator, Pipeline or search
        The fitted model.
    cause_ : label or None
        The cause of the risk; None for any event.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray of shape (n_columns,)
        Their names, if all are strings.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_predict
    >>> from sksurvmiss import CauseSpecificCox, RiskAt
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.model_selection import SurvivalKFold
    >>> X, y = load_whas500()
    >>> risks = cross_val_predict(RiskAt(CauseSpecificCox(), 365), X, y, cv=SurvivalKFold())
    >>> round(float(risks.mean()), 2)
    0.22
    """

    def __init__(self, estimator: Any, time: Any, *, cause: Any = None) -> None:
        self.estimator = estimator
        self.time = time
        self.cause = cause

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit a copy of the estimator.

        Parameters
        ----------
        X, y, sample_weight
            As for the estimator.

        Returns
        -------
        self
        """
        read_duration(self.time, "time")
        self._fitted = fit_with_weights(clone(self.estimator), X, y, sample_weight)
        check_is_fitted(self)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        """Tell whether this, or else the estimator that it was given, is fitted."""
        model = getattr(self, "_fitted", self.estimator)
        if not is_ours(final := unwrap(model)[1]):
            raise ValueError(
                "`estimator` must end in an estimator of sksurvmiss; got "
                f"{type(final).__name__}. Put a classifier or a scikit-survival learner inside "
                "LearnedHazards."
            )
        return hasattr(final, "unique_times_")

    def __sklearn_tags__(self) -> Any:
        """Take the X that the estimator takes."""
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(final_learner(self.estimator)).input_tags
        return tags

    @property
    def estimator_(self) -> Any:
        """The fitted model."""
        check_is_fitted(self)
        return getattr(self, "_fitted", self.estimator)

    @property
    def cause_(self) -> Any:
        """The cause of the risk; None for any event."""
        return predictor_of(self.estimator_).cause if self.cause is None else self.cause

    def __getattr__(self, name: str) -> Any:
        """Give the model's attributes for its columns. SHAP must be able to overwrite them."""
        if name in ("n_features_in_", "feature_names_in_"):
            return getattr(self.estimator_, name)
        raise AttributeError(f"This RiskAt has no attribute {name!r}, or is not fitted.")

    def predict(self, X: Any) -> Array:
        """Return each row's risk by `time`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            As for the estimator's curves. An array, such as SHAP passes, has the columns of `fit`
            in their order.

        Returns
        -------
        numpy.ndarray of shape (n_rows,)
        """
        check_is_fitted(self)
        names = getattr(self.estimator_, "feature_names_in_", ())
        if isinstance(X, np.ndarray) and X.shape[1:] == (len(names),):
            X = pd.DataFrame(X, columns=names).infer_objects()
        predictor, times = predictor_of(self.estimator_), [read_duration(self.time, "time")]
        if self.cause_ is None and len(predictor.causes) > 1:
            return 1 - as_asked(predictor, "survival", X, True, times)[:, 0]
        return as_asked(predictor, "incidence", X, True, times)[
            :, 1 + predictor.position(self.cause_), 0
        ]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return minus the Brier score at `time`, so that higher is better.

        Parameters
        ----------
        X, y, sample_weight
            As in `sksurvmiss.metrics.brier_score`.

        Returns
        -------
        float
        """
        options = {"cause": self.cause_, "sample_weight": sample_weight}
        return -integrated_brier_score(self.estimator_, X, y, [self.time], **options)
