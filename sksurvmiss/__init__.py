"""Survival analysis for incomplete data, as scikit-learn estimators."""

from . import _storage, datasets, inference, metrics, model_selection, nuisance, plotting
from ._deployment import for_deployment
from ._notes import SksurvmissWarning
from ._risk_at import RiskAt
from .estimators import (
    AalenJohansen,
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    CensoringWeighting,
    ElasticNetCox,
    FineGray,
    KaplanMeier,
    LearnedHazards,
    MeasurementErrorCox,
    MultipleImputation,
    RankAFT,
    SplineHazards,
    TreatmentWeighting,
    TwoPhaseCox,
    TwoPhaseWeighting,
)
from .inputs._target import make_target, to_sksurv
from .results import contrast, predict_curves, predict_quantiles, report, standardize
from .workflow import bootstrap, describe_missingness, sensitivity, split_follow_up

_storage.alias_old_modules()

__version__ = "0.2.0"

__all__ = [
    "AalenJohansen",
    "AdditiveHazards",
    "AuxiliaryCox",
    "CauseSpecificCox",
    "CensoringWeighting",
    "ElasticNetCox",
    "FineGray",
    "KaplanMeier",
    "LearnedHazards",
    "MeasurementErrorCox",
    "MultipleImputation",
    "RankAFT",
    "RiskAt",
    "SksurvmissWarning",
    "SplineHazards",
    "TreatmentWeighting",
    "TwoPhaseCox",
    "TwoPhaseWeighting",
    "bootstrap",
    "contrast",
    "datasets",
    "describe_missingness",
    "for_deployment",
    "inference",
    "make_target",
    "metrics",
    "model_selection",
    "nuisance",
    "plotting",
    "predict_curves",
    "predict_quantiles",
    "report",
    "sensitivity",
    "split_follow_up",
    "standardize",
    "to_sksurv",
]
