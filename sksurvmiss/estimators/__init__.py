"""The estimators: parameters and wiring."""

from ._additive_hazards import AdditiveHazards
from ._cause_specific_cox import CauseSpecificCox
from ._rank_aft import RankAFT
from ._two_phase_cox import TwoPhaseCox

__all__ = ["AdditiveHazards", "CauseSpecificCox", "RankAFT", "TwoPhaseCox"]
