"""What every fit leaves behind, for the tables and the predictions to read."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._checks import warn
from .._types import Array
from ..data._sample import Sample


class FittedState(BaseEstimator):
    """The attributes that `SurvivalEstimator._keep_fit` sets."""

    coef_: Array
    coef_cov_: Array
    coef_names_: Array
    coef_se_: Array
    unique_times_: Array
    _sample: Sample
    _caveats: tuple[str, ...]

    def _cause_index(self) -> int:
        """Find the cause that `predict` and `score` refer to."""
        return 0

    def _coef_terms(self) -> Array:
        """Mark the terms that have a constant effect."""
        return np.ones(len(self._sample.layout.terms), dtype=bool)

    def _align(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return self._sample.layout.align(X, type(self).__name__)

    def _repeat_caveats(self) -> None:
        for caveat in self._caveats:
            warn(caveat)
