"""The functions for targets, under a released path."""

from .inputs._target import make_target, to_sksurv

__all__ = ["make_target", "to_sksurv"]
