"""The weighted mean of many profiles' curves under one baseline, and its derivative.

All sums over the profiles come first, so that the result is backpropagated only once. `weights` has
the profiles' weights, and then those times each centred covariate, which give the slopes.
"""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...solvers._arrays import blocks, cached_blocks
from ...solvers._incidence import merge_jumps
from ...solvers._risk_sets import running_total
from ._jump_sums import RunningSums

# Incidence takes profiles times slots. Past this many cells the slots are merged into runs, of
# which each holds a small part of the events. Only the split between the causes changes.
_EXACT_CELLS, _LEAST_RUNS = 2**22, 64


@dataclass(frozen=True, eq=False)
class MeanCurve:
    """One stratum's part in a mean curve."""

    values: Array
    sums: dict[int, RunningSums]  # by cause: its derivative to the baseline's jumps
    slope: Array  # (causes, terms, times): to the coefficients, with the baseline held


def mean_curves(
    kind: str, jumps: Array, reached: Array, risk: Array, weights: Array
) -> list[MeanCurve]:
    """Return survival, or each cause's curve. `jumps` and `risk` have a column for each cause."""
    n_causes, hazard = jumps.shape[1], running_total(jumps)[reached].T
    if kind == "incidence" and n_causes > 1:
        return _incidences(jumps, reached, risk, weights)
    ones, causes = np.ones((len(jumps), 1)), np.arange(n_causes)

    def curve(values: Array, by_time: Array, involved: Array) -> MeanCurve:
        sums = {at: RunningSums(reached, ones, by_time[at, :1]) for at in involved.tolist()}
        return MeanCurve(values, sums, by_time[:, 1:] * hazard[:, None])

    if kind == "cumulative_hazard":
        total = (risk.T @ weights)[..., None] * np.ones(len(reached))
        return [
            curve(total[at, 0] * hazard[at], total * (causes == at)[:, None, None], causes[[at]])
            for at in causes
        ]
    values, by_time = np.zeros(len(reached)), np.zeros((n_causes, weights.shape[1], len(reached)))
    for rows in blocks(len(risk), len(reached)):
        lost = -np.expm1(-risk[rows] @ hazard)
        values += weights[rows, 0] @ lost
        for cause, column in enumerate(risk[rows].T):
            by_time[cause] += weights[rows].T @ (column[:, None] * (1 - lost))
    if kind == "survival":
        values, by_time = (weights[:, 0].sum() - values).clip(0), -by_time
    return [curve(values, by_time, causes)]


def rough_incidences(jumps: Array, reached: Array, risk: Array, cause: int) -> Array:
    """Return one cause's incidence in shape (profiles, times), closely enough to see its spread."""
    edges, merged = _runs(jumps, reached, len(risk), _LEAST_RUNS // 4)
    counted = merged[:, [cause]] * (edges[1:, None] <= reached)
    parts = cached_blocks(len(risk), len(merged))
    return risk[:, [cause]] * np.vstack([_losses(merged, risk[at])[0] @ counted for at in parts])


def _runs(jumps: Array, reached: Array, n_rows: int, least: int) -> tuple[Array, Array]:
    """Merge slots into as many runs as `n_rows` profiles can afford. Return edges and jumps."""
    cuts = np.arange((last := int(reached.max())) + 1)
    if last > (count := max(_EXACT_CELLS // n_rows, least)):
        parts, hazard = np.linspace(0, 1, count // 2 + 1), running_total(jumps[:last]).sum(axis=1)
        cuts = np.append((parts * last).astype(int), np.searchsorted(hazard, parts * hazard[-1]))
    return merge_jumps(jumps, reached, cuts)


def _losses(jumps: Array, risk: Array) -> tuple[Array, Array, Array]:
    """Return three arrays of shape (profiles, runs).

    They are the survival lost in a run per unit of hazard, survival after it, and minus its hazard.
    """
    survival = risk @ -running_total(jumps).T
    np.exp(survival, out=survival)
    hazard = risk @ -np.maximum(jumps, 1e-150).T
    loss = np.expm1(hazard)
    loss /= hazard
    loss *= survival[:, :-1]
    return loss, survival[:, 1:], hazard


def _incidences(jumps: Array, reached: Array, risk: Array, weights: Array) -> list[MeanCurve]:
    """Average `incidence_jumps` and `incidence_gradient` over the profiles, for each cause."""
    edges, merged = _runs(jumps, reached, len(risk), _LEAST_RUNS)
    (n_runs, n_causes), width = merged.shape, weights.shape[1]
    left, right = np.triu_indices(n_causes)
    pair = np.empty((n_causes, n_causes), dtype=int)
    pair[left, right] = pair[right, left] = np.arange(len(left))
    # The loss by one risk and by the product of two; then its derivative to the hazard, by two.
    sizes = (n_causes, len(left), len(left))
    single, double, curvature = (np.zeros((n * width, n_runs)) for n in sizes)
    for rows in cached_blocks(len(risk), n_runs):
        block = risk[rows]
        loss, after, hazard = _losses(merged, block)
        factors = np.hstack([block, block[:, left] * block[:, right]]).T
        factors = (factors[:, None] * weights[rows].T).reshape(-1, len(block))
        both = factors @ loss
        single, double = single + both[: len(single)], double + both[len(single) :]
        loss -= after
        loss /= hazard
        curvature += factors[len(single) :] @ loss
    single, double, curvature = (
        part.T.reshape(n_runs, len(part) // width, width) for part in (single, double, curvature)
    )
    at, run = np.searchsorted(edges, reached), np.repeat(np.arange(n_runs), np.diff(edges))
    curves, ones = [], np.ones(len(reached))
    for cause, jump in enumerate(merged.T[..., None, None]):
        # A jump adds its own incidence, and lowers all that is still to come.
        path = running_total(jump * double[:, pair[cause]])
        by_run = jump * curvature[:, pair[cause]] + path[1:]
        by_run[:, cause] += single[:, cause]
        total = running_total(merged[..., None] * by_run)[at]
        slope = total - running_total(merged)[at, :, None] * path[at]
        by_slot = np.ones((n_causes, len(jumps), 2))
        by_slot[:, : len(run), 0] = by_run[run, :, 0].T
        sums = {
            other: RunningSums(reached, by_slot[other], np.array([ones, -path[at, other, 0]]))
            for other in range(n_causes)
        }
        values = running_total(jump[:, 0, 0] * single[:, cause, 0])[at]
        curves.append(MeanCurve(values, sums, slope[..., 1:].transpose(1, 2, 0)))
    return curves
