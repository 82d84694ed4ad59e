"""Tests on the supremum of a process: of a cause model's fit, and of a time-varying effect."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing
from .._types import Array
from ..core._estimate import Estimate
from ..core._sample import Outcome
from ..nuisance._predictions import Probabilities
from ..solvers._arrays import GRID_SIZE, thin
from ..solvers._information import effective_count

N_DRAWS = 10_000

# A model that absorbs all but this part of the residuals' spread leaves only its penalty's trace.
_SATURATED = 0.03


def draw_process(covariance: Array, dof: float, rng: np.random.Generator) -> Array:
    """Draw paths of shape (N_DRAWS, times).

    Giving each unit's influence a standard normal multiplier yields a normal vector with exactly
    this covariance, so that vector is drawn directly. Finite `dof` makes it a multivariate t.
    """
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root, unlike others, does not jump when the data change by rounding.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    paths = _standard_draws(int(rng.integers(2**63)), len(root)) @ root
    if np.isfinite(dof):
        paths /= np.sqrt(rng.chisquare(dof, (N_DRAWS, 1)) / dof)
    return paths


@lru_cache(maxsize=1)  # the curves of one table share their seed
def _standard_draws(seed: int, size: int) -> Array:
    return np.random.default_rng(seed).standard_normal((N_DRAWS, size))


def simulated_p_value(statistic: float, draws: Array) -> float:
    """Return the chance of a statistic as large, counting the observed one among the draws."""
    return float(1 + (draws >= statistic).sum()) / (1 + len(draws))


@dataclass(frozen=True, eq=False)
class CauseModelTest:
    """The result of `cause_model_test`.

    Attributes
    ----------
    statistic : float
        The largest absolute cumulative residual over all causes, each in units of its own largest
        standard error.
    p_value : float
        The simulated chance of a statistic as large, if the cause model is right.
    curves : pandas.DataFrame
        ``cause``, ``time``, ``estimate`` (the cumulative residual per subject), ``band_lower``
        and ``band_upper``, ready for `sksurvmiss.plotting.plot_curves`. ``time`` holds the
        values of the column along which the residuals were summed. A curve leaves the band when
        the p-value is below ``1 - level``.
    """

    statistic: float
    p_value: float
    curves: pd.DataFrame = field(repr=False)


def cumulative_residual_test(
    model: Probabilities, outcome: Outcome, along: str, level: float, rng: np.random.Generator
) -> CauseModelTest:
    """Sum observed minus predicted causes along one column, and compare with chance."""
    task, n_causes = model.task, len(outcome.causes)
    if along not in task.features.columns:
        raise ValueError(
            f"`along` must name a column that the cause model sees, one of "
            f"{listing(task.features.columns, 10)}; got {along!r}."
        )
    position, known = task.features[along].to_numpy(), task.code >= 0
    grid = thin(np.unique(position[known]), GRID_SIZE)
    weight = known * task.weight / outcome.subject_weight().sum()
    residual = weight[:, None] * ((task.code[:, None] == np.arange(n_causes)) - model.values)
    order = np.argsort(position)
    last = np.searchsorted(position[order], grid, side="right") - 1
    process = np.cumsum(residual[order], axis=0)[last].T

    def influence(block: slice) -> Array:
        causes, points = np.divmod(np.arange(block.start, block.stop), len(grid))
        columns = []
        for cause in np.unique(causes):
            reached = position[:, None] <= grid[points[causes == cause]]
            direct = residual[:, [cause]] * reached
            centred = direct - np.outer(weight / weight.sum(), direct.sum(axis=0))
            columns.append(centred - model.backpropagate(cause, weight[:, None] * reached))
        return outcome.sum_by_unit(np.hstack(columns), np.flatnonzero(outcome.event))

    covariance = Estimate(process.ravel(), influence, np.inf, len(position)).cov
    spread = np.sqrt(np.diag(covariance)).reshape(process.shape).max(axis=1, keepdims=True)
    if len(grid) < 3 or (spread.ravel() < _SATURATED * np.linalg.norm(residual, axis=0)).any():
        raise ValueError(
            f"{along!r} has only {len(grid)} values, which the cause model fits exactly, so there "
            "is nothing to test along it. Choose a column with more values."
        )
    carried = outcome.sum_by_unit(weight, outcome.event)
    dof = float(effective_count(carried).clip(1, max(outcome.count_units() - 1, 1)))
    paths = draw_process(covariance, dof, rng).reshape(N_DRAWS, *process.shape)
    suprema = np.abs(paths / spread).max(axis=(1, 2))
    statistic = float(np.abs(process / spread).max())
    margin = np.repeat(np.quantile(suprema, level) * spread, len(grid))
    curves = pd.DataFrame(
        {
            "cause": np.repeat(outcome.causes, len(grid)),
            "time": np.tile(grid, n_causes),
            "estimate": process.ravel(),
            "band_lower": -margin,
            "band_upper": margin,
        }
    )
    curves.attrs.update(kind="cumulative_residual", along=along)
    return CauseModelTest(statistic, simulated_p_value(statistic, suprema), curves)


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
    """Test that each term's cumulative effect is zero, and that it is a straight line."""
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
