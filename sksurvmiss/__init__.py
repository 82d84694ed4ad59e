"""Survival analysis for incomplete data, as scikit-learn estimators."""

from . import datasets, metrics, model_selection, nuisance, plotting
from .data import make_target, to_sksurv
from .estimators import (
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    TwoPhaseCox,
)
from .inference import predict_curves

__version__ = "0.1.0"

__all__ = [
    "AdditiveHazards",
    "AuxiliaryCox",
    "CauseSpecificCox",
    "MeasurementErrorCox",
    "RankAFT",
    "TwoPhaseCox",
    "datasets",
    "make_target",
    "metrics",
    "model_selection",
    "nuisance",
    "plotting",
    "predict_curves",
    "to_sksurv",
]
