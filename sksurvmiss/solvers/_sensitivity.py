"""What a solver reports of how its results move with its data."""

from dataclasses import dataclass

from .._types import Array


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of some results, one a column."""

    weight: Array  # (rows, results), to the log of each row's weight
    share: Array  # (events, results), to each event's share
