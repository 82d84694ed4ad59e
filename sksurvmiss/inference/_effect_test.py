"""Supremum tests of a time-varying effect, from the covariance of its cumulative curve."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import Array
from ._estimate import Estimate
from ._multiplier import draw_process, simulated_p_value


@dataclass(frozen=True, eq=False)
class EffectTest:
    """The result of `AdditiveHazards.varying_effect_test`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a term: ``statistic_zero`` and ``p_value_zero`` for no effect at any time, and
        ``statistic_constant`` and ``p_value_constant`` for an effect that does not change.
    curves : pandas.DataFrame
        ``term``, ``time``, ``estimate`` (the cumulative effect less the straight line),
        ``band_lower`` and ``band_upper``. A curve leaves the band when ``p_value_constant`` is
        below ``1 - level``.
    """

    table: pd.DataFrame
    curves: pd.DataFrame = field(repr=False)


class Process(NamedTuple):
    """A cumulative effect at some times."""

    times: Array
    elapsed: Array  # the follow-up by each time, without its gaps
    estimate: Estimate


def supremum_tests(
    processes: dict[str, Process], level: float, rng: np.random.Generator
) -> EffectTest:
    """Test each term."""
    rows, curves = {}, []
    for term, (times, elapsed, estimate) in processes.items():
        value, covariance, dof = estimate.value, estimate.cov, float(np.median(estimate.dofs))
        if not np.isfinite(covariance).all():
            raise ValueError(
                "The tests need standard errors, which are NaN. See `summary()` for why."
            )
        paths = np.vstack([value, draw_process(covariance, dof, rng)])
        se = np.sqrt(np.diag(covariance))
        from_zero = np.abs(paths / np.where(se > 0, se, np.inf)).max(axis=1)
        bend = paths - np.outer(paths[:, -1], elapsed / elapsed[-1])
        from_line = np.abs(bend).max(axis=1)
        rows[term] = {
            "statistic_zero": from_zero[0],
            "p_value_zero": simulated_p_value(from_zero[0], from_zero[1:]),
            "statistic_constant": from_line[0],
            "p_value_constant": simulated_p_value(from_line[0], from_line[1:]),
        }
        margin = np.quantile(from_line[1:], level)
        columns = {"time": times, "estimate": bend[0], "band_lower": -margin, "band_upper": margin}
        curves.append(pd.DataFrame({"term": term, **columns}))
    table = pd.concat(curves, ignore_index=True)
    table.attrs["kind"] = "distance_from_constant"
    return EffectTest(pd.DataFrame.from_dict(rows, orient="index").rename_axis("term"), table)
