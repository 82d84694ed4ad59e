"""Hiding the causes of simulated events."""

import numpy as np

from .._types import Array
from ..data._target import make_target

_UNKNOWN = -1


def hide_causes(
    time: Array, status: Array, chance_known: Array, rng: np.random.Generator, **fields: Array
) -> tuple[Array, Array]:
    """Return the target with some causes hidden, and the target with all of them."""
    hidden = (status > 0) & (rng.random(len(time)) >= chance_known)
    y = make_target(time, cause=np.where(hidden, _UNKNOWN, status), unknown=_UNKNOWN, **fields)
    return y, make_target(time, cause=status, **fields)
