"""What everything that keeps a `Result` predicts."""

from collections.abc import Callable
from typing import Any, ClassVar

from sklearn.base import BaseEstimator

from .._types import Array
from ..core._predictor import Predictor
from ..core._result import Result
from ..inference._concordance import score_of, scores_by_likelihood
from ..inference._predictions import as_asked
from ..reporting._rendering import with_report


class PredictingEstimator(BaseEstimator):
    """The base of the estimators, the corrections, the selector and deployed copies."""

    _allows_nan: ClassVar[bool] = False

    @property
    def result_(self) -> Result:
        """All that `fit` found, through which the package's functions reach the model."""
        raise NotImplementedError

    @property
    def _predictor(self) -> Predictor:
        """The part of the fit that predicts."""
        return self.result_.predictor

    def __sklearn_tags__(self) -> Any:
        """Say that y is required, that X may be sparse or text, and whether it may hold NaN."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.string = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._allows_nan
        return tags

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """Add the report to scikit-learn's diagram. Both are absent under display="text"."""
        diagram = super()._repr_html_
        return lambda: with_report(diagram(), self)

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        """Do the same for Jupyter, which asks for this first."""
        bundle = super()._repr_mimebundle_(**kwargs)
        if "text/html" in bundle:
            bundle["text/html"] = with_report(bundle["text/html"], self)
        return bundle

    def __getstate__(self) -> dict[str, Any]:
        """Store the result by tags and a version, so that its classes are free to move."""
        from .. import _storage

        return _storage.pack(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read what this or any earlier release stored."""
        from .. import _storage

        super().__setstate__(_storage.unpack(type(self), state))

    def predict(self, X: Any) -> Array:
        """Return a risk score for each row: higher means earlier.

        For the Cox models it is ``X @ coef``, of `cause` if there are several; the other
        estimators' notes say what theirs is. Where `fit` takes NaN for an unmeasured covariate,
        such a value is replaced by its linear prediction from the row's other covariates,
        auxiliaries and stratum, as far as they are present. The outcome plays no part.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            The covariates. In a frame, auxiliaries may be absent, and so may strata on which the
            score does not depend.

        Returns
        -------
        numpy.ndarray of shape (n_rows,)
        """
        predictor = self._predictor
        return predictor.risk(*predictor.covariates(predictor.align(X)))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of `predict`, within strata and risk sets.

        It judges predictions from the columns at hand. Rows with unmeasured covariates take part,
        and on noisy columns it cannot choose a method or the size of the noise.

        Events of another cause than `cause` count as censored. An event of unknown cause counts by
        its share, from the default cause model fitted to all columns of the data being scored. No
        parameter of this estimator affects those shares, so its settings compete on equal terms.
        Earlier steps of a Pipeline do: to search over them, use
        `sksurvmiss.metrics.concordance_scorer`.

        On a target with `upper`, `SplineHazards` gives the mean log-likelihood of all causes
        instead. `sksurvmiss.metrics.log_likelihood` does too, and weights a two-phase sample.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Columns as in `fit`.
        y : numpy.ndarray of shape (n_rows,)
            A target like that of `fit`.
        sample_weight : array-like of shape (n_rows,), optional
            Multiplies the target's weights. A pair weighs the product of its rows' weights.

        Returns
        -------
        float
            NaN, with a warning, if no pair can be compared.
        """
        by_likelihood = scores_by_likelihood(predictor := self._predictor, y)
        return score_of(predictor, X, y, sample_weight, by_likelihood=by_likelihood)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, times: Any = None
    ) -> Array:
        """Predict the chance of no event, with each row's covariates held fixed from time 0.

        This is ``exp(-cumulative hazard)``, or for `AalenJohansen` the product-limit estimate.
        Beyond the follow-up of rows like it, a curve repeats its last value, but that of
        `SplineHazards` goes on.

        Under competing risks this needs every cause, so a model of one cause refuses. `RankAFT`
        gives net survival with a warning: that with the other causes removed, if the causes act
        independently. One minus it overstates the chance of an event of that cause.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata, read as in `predict`.
        return_array : bool, default=False
            Whether to return the values at ``unique_times_`` in place of functions.
        times : array-like, optional
            Return the values at these times, as an array.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        return as_asked(self._predictor, "survival", X, return_array, times)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, *, times: Any = None, cause: Any = None
    ) -> Array:
        """Predict the cumulative hazard of all fitted causes together, or of one.

        That of one cause is among those who are free of every cause. A fitted additive hazard can
        be negative, so `AdditiveHazards` gives its running maximum.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_rows, n_columns)
            Covariates and strata.
        return_array : bool, default=False
            Whether to return the values at ``unique_times_`` in place of functions.
        times : array-like, optional
            Return the values at these times, as an array.
        cause : label, optional
            The cause. The default is the sum over all, whatever the estimator's own `cause`.

        Returns
        -------
        numpy.ndarray
            One `sksurv.functions.StepFunction` a row, or values of shape (n_rows, n_times).
        """
        return as_asked(self._predictor, "cumulative_hazard", X, return_array, times, cause)


def predict_cumulative_incidence(self: PredictingEstimator, X: Any, times: Any = None) -> Array:
    """Predict the chance of no event, and of an event of each cause, by each time.

    The survival lost at each event time is split between the causes in proportion to their
    hazard jumps, so the probabilities sum to 1.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n_rows, n_columns)
        Covariates and strata.
    times : array-like, optional
        The default is ``unique_times_``.

    Returns
    -------
    numpy.ndarray of shape (n_rows, 1 + n_causes, n_times)
        Survival first, then the causes in the order of ``causes_``.
    """
    return as_asked(self._predictor, "incidence", X, True, times)
