"""The replicates of a bootstrap, and the intervals that follow from them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._checks import check_level, check_option
from .._notes import warn
from .._types import Array
from ..inference._tables import critical_value


class Interval(NamedTuple):
    """Confidence limits, each in the shape of the estimate."""

    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The result of `sksurvmiss.bootstrap`.

    Attributes
    ----------
    estimate : numpy.ndarray
        The statistic on the data as given.
    replicates : numpy.ndarray of shape (n_resamples - n_failed, ...)
        The statistic on each resample that could be fitted.
    failures : dict
        How many resamples failed for each reason.
    """

    estimate: Array
    replicates: Array = field(repr=False)
    failures: dict[str, int]
    _labels: pd.Index | None = field(repr=False)
    _dof: float = field(repr=False)

    @classmethod
    def of(
        cls, estimate: Array, labels: pd.Index | None, results: list[Array | str], dof: float
    ) -> Self:
        """Sort the resamples' results into replicates and reasons of failure."""
        failures = dict(Counter(each for each in results if isinstance(each, str)).most_common())
        replicates = [each for each in results if not isinstance(each, str)]
        if len(replicates) < 2:
            raise ValueError(
                f"Nearly every resample failed. The usual reason: {next(iter(failures))}"
            )
        return cls(estimate, np.array(replicates), failures, labels, dof)

    def __getstate__(self) -> dict[str, Any]:
        """Store the labels as plain values, which open under any pandas."""
        from .. import _storage

        return _storage.pack(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read what this or any earlier release stored."""
        from .. import _storage

        vars(self).update(_storage.unpack(type(self), state))

    @property
    def n_failed(self) -> int:
        """The number of resamples that are left out."""
        return sum(self.failures.values())

    @property
    def se(self) -> Array:
        """The replicates' standard deviation."""
        return self.replicates.std(axis=0, ddof=1)

    @property
    def notes(self) -> list[str]:
        """A warning about the failed resamples, if there are any."""
        if not self.failures:
            return []
        reason, count = next(iter(self.failures.items()))
        return [
            f"{self.n_failed} of {self.n_failed + len(self.replicates)} resamples failed and are "
            "left out. Those are often the extreme ones, so intervals may be too narrow. "
            f"`failures` has all the reasons; {count} had this one: {reason}"
        ]

    def confidence_interval(self, level: float = 0.95, method: str = "percentile") -> Interval:
        """Return the confidence limits.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        method : {"percentile", "basic", "normal"}, default="percentile"
            The replicates' quantiles; those reflected about the estimate; or the estimate plus and
            minus a multiple of `se`, which with clusters is t's. The first two make no allowance
            for few clusters, so they warn below 30.

        Returns
        -------
        lower, upper : numpy.ndarray
        """
        check_level(level)
        check_option("method", method, ("percentile", "basic", "normal"))
        if method == "normal":
            margin = critical_value(level, self._dof) * self.se
            return Interval(self.estimate - margin, self.estimate + margin)
        if self._dof < 29:
            warn(
                "few_units",
                f"With only {self._dof + 1:.0f} clusters, {method} intervals tend to be too "
                "narrow. Use method='normal', or the estimator's variance='small_sample'.",
            )
        low, high = np.quantile(self.replicates, [(1 - level) / 2, (1 + level) / 2], axis=0)
        if method == "basic":
            low, high = 2 * self.estimate - high, 2 * self.estimate - low
        return Interval(low, high)

    def summary(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Tabulate the statistic on its own scale, which for a Cox model is the log hazard ratio.

        Parameters
        ----------
        level, method
            As in `confidence_interval`.

        Returns
        -------
        pandas.DataFrame
            A row for each element: ``estimate``, ``bias`` (the replicates' mean less the estimate),
            ``se``, ``lower`` and ``upper``. Any failures are in ``attrs["notes"]``.
        """
        columns = {
            "estimate": self.estimate,
            "bias": self.replicates.mean(axis=0) - self.estimate,
            "se": self.se,
            **self.confidence_interval(level, method)._asdict(),
        }
        table = pd.DataFrame({key: np.ravel(value) for key, value in columns.items()}, self._labels)
        table.attrs["notes"] = self.notes
        return table
