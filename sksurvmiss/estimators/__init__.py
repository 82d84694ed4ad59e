"""The estimators: parameters and wiring."""

from ._cause_specific_cox import CauseSpecificCox

__all__ = ["CauseSpecificCox"]
