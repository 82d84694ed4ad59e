"""What the transformers that reduce columns to linear indices share."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._types import Array
from ..solvers._linalg import project


class LinearReduction(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The base of the reductions, which differ in how `fit` chooses the indices."""

    mean_: Array
    components_: Array
    _directions: Array

    def __sklearn_tags__(self) -> Any:
        """Say that y is required."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def transform(self, X: Any) -> Array:
        """Return the indices.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Columns as in `fit`.

        Returns
        -------
        numpy.ndarray of shape (n_rows, n_indices)
        """
        check_is_fitted(self)
        return project(
            validate_data(self, X, dtype=float, reset=False) - self.mean_, self.components_
        )

    def _coordinates(self, X: Any) -> Array:
        """Return all directions of the columns, uncorrelated and with variance 1."""
        return (np.asarray(X, dtype=float) - self.mean_) @ self._directions
