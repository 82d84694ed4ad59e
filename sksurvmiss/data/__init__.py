"""X and y, checked once and turned into plain arrays."""

from ._target import make_target, to_sksurv

__all__ = ["make_target", "to_sksurv"]
