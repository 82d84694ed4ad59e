"""The estimators: parameters and wiring."""

from ._cause_specific_cox import CauseSpecificCox
from ._rank_aft import RankAFT

__all__ = ["CauseSpecificCox", "RankAFT"]
