"""Fit one stratum's smoother, which places each row: its index, and its bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from ..._meta import last_step, transform, unwrap
from ..._notes import collect_notes
from ..._types import Array
from ...core._sample import Outcome, Sample
from ...inputs._frame import take_rows
from ...nuisance._derivatives import is_kernel, window_moves
from ...nuisance._kernel import KernelRegressor
from ...nuisance._plugins import fit_plugin
from ...nuisance._reduction import LinearIndex
from ...nuisance._smoother import looks_discrete, warn_of_long_tails
from ...solvers._arrays import joint_codes
from ...solvers._cox import CoxPoint, CoxProblem
from ...solvers._kernels import Kernel, Points
from ...solvers._linalg import pseudo_inverse, weighted_centre_and_scale, weighted_gram, whitening
from ...solvers._newton import maximize
from ...solvers._risk_sets import RiskSets, scatter

_WIDEST = 1.5  # standard deviations, beyond which neither bias keeps its simple form
_VARIANCE, _ROUGHNESS = 0.2, 0.6  # of Epanechnikov's kernel
_UNEVEN = 1.5  # a window's rows weigh unequally, which adds noise. Simulations chose the factor.
# Below this many validated events the weights add more noise than they take away bias.
LEAST_EVENTS = 40
_RIDGE = 0.01  # of the information: enough to keep the risks finite when a level has no event
_STEP = 1e-4  # of a central difference
_FEW_CELLS = 4
_LEAST_ROWS_PER_CELL = (20, 200)  # without and with a continuous column to smooth within them


@dataclass(frozen=True, eq=False)
class Placement:
    """The rows of one stratum as its smoother sees them."""

    fitted: Any
    kernel: Kernel
    points: Points
    identity: Array  # equal for rows with equal columns, whose places agree however windows move
    records: Array  # the rows that the smoother was fitted on
    moves: list[tuple[int, Array, Array]] | None  # as from `window_moves`; None if not known
    weight: Array  # of each row in the windows


def place_rows(
    smoother: Any,
    fitted: Any,
    columns: pd.DataFrame,
    hidden: Array,
    X: Array,
    outcome: Outcome,
    risk_groups: Callable[[Array | None], tuple[Array, Array]],
) -> Placement:
    """Fit a clone of the smoother to the validated rows, unless it is given as `fitted`.

    `hidden` is NaN in the other rows. A subject's rows count once for as long as nothing changes.
    `risk_groups` gives each row's group and relative weight, given the coefficients of X by which a
    new index was fitted within the risk sets, or else None.
    """
    identity, rows = joint_codes(columns.to_numpy()), np.flatnonzero(~np.isnan(hidden[:, 0]))
    record = joint_codes(np.column_stack([outcome.subject[rows], identity[rows], hidden[rows]]))
    first = rows[np.unique(record, return_index=True)[1]]
    records, is_new = np.sort(first), fitted is None
    subject = outcome.subject[records]
    weight = outcome.weight[records] / np.bincount(subject)[subject]
    response = hidden[records] if hidden.shape[1] > 1 else hidden[records, 0]
    fitted = _fit(smoother, columns.iloc[records], response, weight) if is_new else fitted

    (steps, final), to_index, pilot = unwrap(fitted), list[Array](), None
    has_events = is_new and outcome.event[rows].sum() >= LEAST_EVENTS

    index = steps[-1] if is_kernel(fitted) and steps and type(steps[-1]) is LinearIndex else None
    if index and (has_events or index._is_imposed):
        coordinates = index._coordinates(transform(steps[:-1], columns.iloc[rows]))
        slopes, to_index, pilot = slopes_at_risk(
            coordinates, hidden[rows], X[rows], outcome.take(rows)
        )
        if is_new:
            index._impose(slopes)

    seen = transform(steps, columns)
    places = np.asarray(seen, dtype=float)

    def refit() -> None:
        with collect_notes():  # which the first fit has given
            final.fit(take_rows(seen, records), response, weight / weight.mean())

    def points() -> Points:
        placed = final._smoother().place(places)
        return Points(placed.position, placed.group * (group.max() + 1) + group)

    group, risk = risk_groups(pilot if is_new else None)
    if is_new and to_index:
        refit()
    if has_events and smoother is None and final.bandwidth_.any():
        width = balanced_bandwidth(points(), rule := final.bandwidth_.max(), hidden, outcome)
        if width > rule:
            final.set_params(bandwidth=width)
            refit()

    windows = final._smoother()
    moves = window_moves(fitted, columns, records) if is_kernel(fitted) else None
    if moves and to_index:
        for (*_, move), column in zip(moves, np.flatnonzero(windows.continuous), strict=True):
            np.add.at(move, np.searchsorted(records, first)[record], to_index[column])
    in_windows = outcome.weight * risk
    return Placement(fitted, windows.kernel, points(), identity, records, moves, in_windows)


def _fit(smoother: Any, columns: pd.DataFrame, response: Array, weight: Array) -> Any:
    if smoother is None:
        values = columns.to_numpy()
        smoother = default_smoother(values, response[0].size)
        smooth = ~looks_discrete(values, len(values))
        warn_of_long_tails(values[:, smooth], weight, columns.columns.to_numpy()[smooth])
    model = clone(smoother)
    last_step(model).set_params(order=2)  # in place of "auto"; a risk must stay positive
    return fit_plugin(model, columns, response, weight, "smoother")


def balanced_bandwidth(points: Points, bandwidth: float, hidden: Array, outcome: Outcome) -> float:
    """Return the Epanechnikov bandwidth at which the two biases of an induced risk cancel.

    A kernel mean's noise shrinks the hidden covariate's effect, by the variance within a window
    over the rows in it. A window's width inflates the effect, by the variance along it. The paper's
    rule does not know how much the auxiliary leaves unexplained, nor how few stay at risk.

    The `points` are at another `bandwidth`, and `hidden` is NaN outside the validated rows. The
    result is rounded, so that a small change of the weights leaves it as it is.
    """
    known, position = ~np.isnan(hidden[:, 0]), points.position * bandwidth
    group, n_axes = np.unique(points.group[known], return_inverse=True)[1], position.shape[1]
    weight = outcome.subject_weight()[known] / outcome.subject_weight()[known].sum()
    both = np.hstack([position, hidden])[known]
    means = scatter(group, group.max() + 1, weight, both) / np.bincount(group, weight)[:, None]
    gram = weighted_gram(both - means[group], weight)
    along = whitening(gram[:n_axes, :n_axes]).T @ gram[:n_axes, n_axes:]
    explained = np.mean((along**2).sum(axis=0) / np.diag(gram)[n_axes:].clip(1e-300)).clip(1e-9, 1)
    noise = _UNEVEN * (1 - explained) / explained * np.diag(gram)[:n_axes].mean()

    width = bandwidth
    for _ in range(3):  # each step would be exact if the windows' rows grew with their volume
        # A cell's plain mean is about as noisy as a window's weighted one.
        cell = np.floor(position * _ROUGHNESS / width + 0.5)
        cells = joint_codes(np.column_stack([points.group, cell]))
        sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, cells)
        sparsity = np.mean(1 / (1 + sets.at_risk(known * 1.0)[sets.event_slot]))
        ratio = noise * sparsity / (_VARIANCE * width**2)
        width = float(np.clip(np.round(width * ratio ** (1 / (2 + n_axes)), 2), 0.01, _WIDEST))
    return width


def slopes_at_risk(
    columns: Array, hidden: Array, covariates: Array, outcome: Outcome
) -> tuple[Array, list[Array], Array]:
    """Regress each hidden covariate on the columns, within one stratum's validated risk sets.

    Those at high risk leave first, so among the rest a hidden covariate comes to depend on every
    column that has an effect. What an index misses of that biases those columns' effects. So rows
    are weighted by risk, as in a Cox model's information. The residuals are then uncorrelated with
    the columns in just the way that the score needs, whatever it is that selects.

    The risks are those of a Cox fit to the `covariates`. Returns slopes of shape (columns, hidden),
    scaled to length 1, and for each hidden covariate their derivatives to the rows' log weights.
    The Cox fit's coefficients come last.
    """
    to_white, white, pilot, pilot_moves = _pilot(covariates, outcome)
    centre, scale = weighted_centre_and_scale(hidden, outcome.weight)
    X = np.hstack([white, columns, (hidden - centre) / np.where(scale > 0, scale, np.inf)])
    of_pilot, of_columns, of_hidden = np.split(
        np.arange(X.shape[1]), np.cumsum([white.shape[1], columns.shape[1]])
    )
    problem, coef = pilot.problem.with_columns(X), np.zeros(X.shape[1])
    problem.penalty, coef[of_pilot] = 0 * coef, pilot.coef
    information = problem.at(coef).information[of_columns]
    inverse = pseudo_inverse(information[:, of_columns])
    slopes, moves = inverse @ information[:, of_hidden], []
    for at, slope in zip(of_hidden, slopes.T, strict=True):
        # The residual's covariance with the columns is the score's slope along the residual.
        step = np.zeros(len(coef))
        step[at], step[of_columns] = _STEP, -_STEP * slope
        up, down = problem.at(coef + step), problem.at(coef - step)
        change = (down.score_residuals() - up.score_residuals())[:, of_columns]
        change += pilot_moves @ (up.information - down.information)[np.ix_(of_pilot, of_columns)]
        slope /= (length := np.linalg.norm(slope) or np.inf)
        move = change @ inverse / (2 * _STEP * length)
        moves.append(move - np.outer(move @ slope, slope))
    return slopes, moves, to_white @ pilot.coef


def _pilot(covariates: Array, outcome: Outcome) -> tuple[Array, Array, CoxPoint, Array]:
    """Return the whitening map, the whitened covariates, a ridge Cox fit, and its influence."""
    part = outcome.subject_weight() / outcome.subject_weight().sum()
    centre, scale = weighted_centre_and_scale(covariates, part)
    centred = (covariates - centre) * (scale > 0)
    to_white = whitening(weighted_gram(centred, part))
    white, mass = centred @ to_white, outcome.weight * outcome.event
    sets = RiskSets.build(outcome.time, outcome.event, outcome.entry, np.zeros(len(part), int))
    penalty = np.full(white.shape[1], _RIDGE * mass.sum())
    data = (white, outcome.weight, np.ones(len(sets.events)), sets)
    problem = CoxProblem(*data, efron=False, penalty=penalty)
    point = maximize(problem.at, problem.at(0 * penalty)).point
    # The penalty is on the variance of the log risk, times the events, and a weight moves both.
    to_penalty = np.outer(mass / mass.sum() - part, point.coef)
    to_penalty += white * (part * (white @ point.coef))[:, None]
    score = point.score_residuals() - penalty * to_penalty
    return to_white, white, point, score @ point.inverse_information


def check_smoother(smoother: Any) -> None:
    """Require a kernel that can be applied anew within each risk set."""
    if smoother is None:
        return
    final = last_step(smoother)
    if type(final) is not KernelRegressor:
        raise ValueError(
            "`smoother` must be a sksurvmiss.nuisance.KernelRegressor, or a Pipeline that ends in "
            f"one, because its windows are applied anew within each risk set; got {final!r}. To "
            "choose a bandwidth, search `smoother__bandwidth` or pass bandwidth='cv'."
        )
    if final.order == 4:
        raise ValueError(
            "`smoother` has a kernel of order 4, whose negative weights can make a relative risk "
            "negative. Use `order=2`."
        )


def default_smoother(columns: Array, n_hidden: int) -> Any:
    """Return the paper's smoother, on an index if the windows would otherwise hold few rows."""
    smoother, discrete = KernelRegressor(bandwidth="liu"), looks_discrete(columns, len(columns))
    n_cells = joint_codes(columns[:, discrete]).max() + 1
    n_continuous, least = (~discrete).sum(), _LEAST_ROWS_PER_CELL[not discrete.all()]
    is_sparse = n_continuous > 1 or _FEW_CELLS < n_cells > len(columns) / least
    needs_index = is_sparse and columns.shape[1] > n_hidden
    return make_pipeline(LinearIndex(), smoother) if needs_index else smoother


def smoother_columns(sample: Sample, conditioned: Array) -> pd.DataFrame:
    """Return what the smoother conditions on: the marked covariates, then the auxiliaries."""
    names = np.array(sample.layout.terms, dtype=object)[conditioned].tolist()
    names += [term for coding in sample.layout.auxiliaries for term in coding.terms]
    values = np.hstack([sample.covariates.compress(conditioned, axis=1), sample.auxiliaries])
    if not names:
        return pd.DataFrame({"all": np.zeros(len(values))})
    return pd.DataFrame(values, columns=names, copy=False)
