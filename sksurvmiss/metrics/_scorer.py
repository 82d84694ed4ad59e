"""A score over several times, in the form that scikit-learn's searches call."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from .._types import Array
from ..core._sample import Outcome
from ..inputs._times import read_requested_times

_N_TIMES = 50


class Scorer:
    """Calls ``function(model, X, y, sample_weight, **options)``, and asks for the weights.

    scikit-learn's `make_scorer` cannot serve, because these scores need X as well as predictions.
    """

    def __init__(self, name: str, function: Callable[..., float], **options: Any) -> None:
        self._name, self._function, self._options = name, function, options
        self._request: bool | str | None = True

    def __call__(self, model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score a fitted model; higher is better."""
        return self._function(model, X, y, sample_weight, **self._options)

    def __repr__(self) -> str:
        """Show the call that made it."""
        given = (f"{name}={value!r}" for name, value in self._options.items() if value is not None)
        return f"{self._name}({', '.join(given)})"

    @property
    def __name__(self) -> str:
        """Name the score for scikit-learn's displays, which read "neg_" as its being negated."""
        name = self._name.removesuffix("_scorer")
        return "neg_brier_score" if name == "brier" else name

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Under metadata routing, take the weights (the default), not, or by another name."""
        self._request = sample_weight
        self.get_metadata_routing()  # which checks the request
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Tell scikit-learn's routing what to pass."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._request)
        return request

    def _accept_sample_weight(self) -> bool:
        """Answer a search without routing, which asks this of each scorer in a dict."""
        return True


def scoring_times(times: Any, outcome: Outcome, events: Array) -> Array:
    """Read `times`, or spread them from the 10th to the 90th percentile of the marked events."""
    if times is not None:
        return read_requested_times(times)
    rows = events if events.any() else slice(None)
    ends = np.quantile(
        outcome.time[rows], [0.1, 0.9], weights=outcome.weight[rows], method="inverted_cdf"
    )
    return np.unique(np.linspace(ends[0], ends[1], _N_TIMES))


def mean_over_time(scores: Any, times: Any) -> float:
    """Average over the range of the times, by the trapezoidal rule."""
    order = np.argsort(times)
    scores, times = np.asarray(scores)[order], np.asarray(times)[order]
    span = times[-1] - times[0]
    return float(np.trapezoid(scores, times) / span if span else scores[0])


def one_time(time: Any) -> Array:
    """Read an argument that is a single time."""
    if time is None or len(times := read_requested_times(time)) > 1:
        raise ValueError(f"`time` must be one time; got {time!r}. Make a call for each.")
    return times
