"""The estimators: parameters and wiring."""

from ._aalen_johansen import AalenJohansen
from ._additive_hazards import AdditiveHazards
from ._auxiliary_cox import AuxiliaryCox
from ._cause_specific_cox import CauseSpecificCox
from ._censoring_weighting import CensoringWeighting
from ._elastic_net_cox import ElasticNetCox
from ._fine_gray import FineGray
from ._kaplan_meier import KaplanMeier
from ._learned_hazards import LearnedHazards
from ._measurement_error_cox import MeasurementErrorCox
from ._multiple_imputation import MultipleImputation
from ._rank_aft import RankAFT
from ._spline_hazards import SplineHazards
from ._treatment_weighting import TreatmentWeighting
from ._two_phase_cox import TwoPhaseCox
from ._two_phase_weighting import TwoPhaseWeighting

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
    "SplineHazards",
    "TreatmentWeighting",
    "TwoPhaseCox",
    "TwoPhaseWeighting",
]
