"""Functions that describe data, or refit a whole model many times."""

from ._bootstrap import bootstrap
from ._bootstrap_result import BootstrapResult
from ._missingness import MissingnessReport, describe_missingness
from ._sensitivity import sensitivity
from ._split import split_follow_up

__all__ = [
    "BootstrapResult",
    "MissingnessReport",
    "bootstrap",
    "describe_missingness",
    "sensitivity",
    "split_follow_up",
]
