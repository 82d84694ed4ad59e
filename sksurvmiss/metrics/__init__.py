"""Scores for held-out data, as functions and as scorers for searches and cross-validation."""

from ._auc import auc, auc_scorer
from ._brier import brier_score, brier_scorer, integrated_brier_score
from ._calibration import calibration
from ._concordance import concordance_scorer
from ._likelihood import log_likelihood, log_likelihood_scorer
from ._net_benefit import net_benefit
from ._optimism import optimism
from ._validate import validate

__all__ = [
    "auc",
    "auc_scorer",
    "brier_score",
    "brier_scorer",
    "calibration",
    "concordance_scorer",
    "integrated_brier_score",
    "log_likelihood",
    "log_likelihood_scorer",
    "net_benefit",
    "optimism",
    "validate",
]
