"""The Pipeline steps whose own fit does not add to a plug-in's uncertainty."""

from typing import Any

from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline

from .._meta import unwrap

# Exact types, because a subclass could read the response.
_BLIND_TO_RESPONSE = {
    preprocessing.Binarizer,
    preprocessing.FunctionTransformer,
    preprocessing.KBinsDiscretizer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.Normalizer,
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.PolynomialFeatures,
    preprocessing.PowerTransformer,
    preprocessing.QuantileTransformer,
    preprocessing.RobustScaler,
    preprocessing.SplineTransformer,
    preprocessing.StandardScaler,
    FrozenEstimator,
    PCA,
    SimpleImputer,
    VarianceThreshold,
}


def is_fixed(model: Any) -> bool:
    """Tell whether a fitted plug-in is frozen, so that the training weights do not move it."""
    steps, final = unwrap(model, thaw=False)
    return isinstance(final, FrozenEstimator) and all(map(is_blind, steps))


def is_blind(step: Any) -> bool:
    """Tell whether a fitted step is known not to read the response."""
    if step is None or isinstance(step, str):
        return True
    if type(step) is Pipeline:
        return all(is_blind(inner) for _, inner in step.steps)
    if type(step) is FeatureUnion:
        return all(is_blind(inner) for _, inner in step.transformer_list)
    if type(step) is ColumnTransformer:
        return all(is_blind(inner) for _, inner, _ in step.transformers_)
    return type(step) in _BLIND_TO_RESPONSE
