"""Curves as tables, with pointwise intervals and simultaneous bands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_level, check_option, generator
from .._types import Array, Seed
from ..core._estimate import Estimate, Influence
from ..core._few_units import Support
from ..core._model import AREAS, KINDS, Request, curve_kind
from ._bands import BANDS, band_multiple, band_shape, local_multiple
from ._tables import critical_value


@dataclass(frozen=True, eq=False)
class Curve:
    """One curve, at its request's times followed by those of its band.

    An area is held as its curve's mean height, which has the same bounds as the curve.
    """

    request: Request
    estimate: Estimate
    slope: Influence  # to the coefficients, with the baseline following them
    n_units: int
    exact: Callable[[float], Array]  # from a level to the margins of values at 0 or 1
    shown: Array | None = None  # at the request's times, in place of the intervals' centre
    is_parametric: bool = False


def check_curve_options(band: str | None, level: float) -> None:
    """Require a kind of band, and a confidence level."""
    check_option("band", band, (None, *BANDS))
    check_level(level)


def curve_support(curves: list[Curve]) -> list[Support]:
    """Give each curve's most degrees of freedom over time, as any follow-up ends with few."""
    return [Support("a curve", np.max(curve.estimate.dof)) for curve in curves]


def tabulate(
    curves: list[Curve], kind: str, level: float, band: str | None, random_state: Seed
) -> pd.DataFrame:
    """Put curves in one tidy table, with their intervals and any band."""
    # One seed for all, so that a curve's band does not depend on what else was asked for.
    seed = int(generator(random_state).integers(2**63))
    table = pd.concat([_table(c, kind, level, band, seed) for c in curves], ignore_index=True)
    table.attrs["kind"] = kind
    return table


def _table(curve: Curve, kind: str, level: float, band: str | None, seed: int) -> pd.DataFrame:
    request, estimate, n_units = curve.request, curve.estimate, curve.n_units
    factor, kind = span(kind, request.times), curve_kind(kind)
    # The first time of the band's grid comes along, since the band before it follows from there.
    n_times, dofs = len(request.times), estimate.dofs
    if band == "equal_precision":
        squares = (np.square(part) for _, part in estimate[: n_times + 1].parts())
        variance, fourth = np.hstack([[s.sum(0), np.einsum("ij,ij->j", s, s)] for s in squares])
        se = np.sqrt(variance)
    else:
        se = (estimate if band is None else estimate[: n_times + 1]).se
    centre = estimate.value[:n_times]
    shown = centre if curve.shown is None else curve.shown
    columns = {"estimate": shown, "se": se[:n_times]}
    margin = critical_value(level, dofs[:n_times]) * se[:n_times]
    exact, most = curve.exact(level), np.inf if kind == "cumulative_hazard" else 1.0
    at_bound = widened(centre, margin, exact).clip(0, most)
    usual = limits(kind, centre, margin, is_capped=curve.is_parametric)
    columns["lower"], columns["upper"] = np.where(exact.any(axis=0), at_bound, usual)
    if band is not None:
        dof = float(np.median(dofs[n_times:])) if len(request.grid.times) else np.inf
        options: Any = {"n_units": n_units, "dof": dof, "rng": np.random.default_rng(seed)}
        multiple = band_multiple(band, request.grid, estimate[n_times:].cov, level=level, **options)
        if band == "equal_precision":
            multiple = local_multiple(multiple, variance, fourth, n_units, dof, dofs[: len(se)])
        margin = multiple * band_shape(band, se, n_units)
        lower, upper = _band_limits(curve, kind, margin)
        # A band carried back to the first few events can lie inside their wide intervals.
        columns["band_lower"] = np.minimum(lower, columns["lower"])
        columns["band_upper"] = np.maximum(upper, columns["upper"])
    columns = {name: values * factor for name, values in columns.items()}
    return pd.DataFrame({**request.labels, "time": request.times, **columns})


def widened(centre: Array, margin: Array, exact: Array) -> Array:
    """Return both limits, with exact margins added in squares, as Newcombe (1998) adds them."""
    return centre + np.hypot(margin, exact) * np.array([[-1], [1]])


def span(kind: str, times: Array) -> Array | float:
    """Return what turns a curve's estimate into that of its table: a mean height into an area."""
    return times if kind in AREAS else 1.0


def _band_limits(curve: Curve, kind: str, margin: Array) -> tuple[Array, Array]:
    """Give the band at the request's times. The last `margin` is that of the grid's first time."""
    times, grid = curve.request.times, curve.request.grid
    centre, on_grid = np.split(curve.estimate.value, [len(times)])
    around = partial(limits, is_capped=curve.is_parametric)
    lower, upper = around(kind, centre, np.where(grid.covers(times), margin[: len(times)], np.nan))
    early = grid.precedes(times) & np.isfinite(margin[-1])
    if kind in KINDS and early.any():  # which move one way
        least, most = around(kind, on_grid[:1], margin[-1:])
        lower[early], upper[early] = (least, 1.0) if kind == "survival" else (0.0, most)
    return lower, upper


def limits(
    kind: str, estimate: Array, margin: Array, *, is_capped: bool = False
) -> tuple[Array, Array]:
    """Carry `estimate +- margin` to a scale without bounds by the delta method, and back.

    A parametric curve can be far closer to a bound than its margin, and its limits would then span
    all values. If it `is_capped`, they stay within three margins.
    """
    if is_capped:
        lower, upper = limits("cumulative_hazard" if kind == "hazard" else kind, estimate, margin)
        return np.maximum(lower, estimate - 3 * margin), np.minimum(upper, estimate + 3 * margin)
    if kind not in KINDS:
        return estimate - margin, estimate + margin
    with np.errstate(all="ignore"):
        if kind == "cumulative_hazard":
            interior = estimate > 0
            stretch = np.exp(margin / estimate)
            lower, upper = estimate / stretch, estimate * stretch
        else:
            interior = (estimate > 0) & (estimate < 1)
            stretch = np.exp(-margin / (estimate * np.log(estimate)))
            lower, upper = estimate**stretch, estimate ** (1 / stretch)
    # A bound has no such scale, yet an estimate there can be uncertain, as under AIPW.
    most = np.inf if kind == "cumulative_hazard" else 1.0
    plain = np.clip([estimate - margin, estimate + margin], 0, most)
    return np.where(interior, lower, plain[0]), np.where(interior, upper, plain[1])
