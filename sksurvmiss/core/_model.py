"""What every model offers, so that inference and prediction are written once."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np

from .._checks import listing
from .._notes import Note
from .._types import Array
from ..inputs._times import TIME_TOLERANCE
from ..solvers._arrays import GRID_SIZE, blocks, thin
from ..solvers._cumulative_influence import CumulativeInfluence
from ._description import Description
from ._pseudo_data import Effects, Feature, PseudoData
from ._sample import Outcome, Sample

if TYPE_CHECKING:
    from ._predictor import Predictor

# From here on the curve is so close to a Brownian path that this makes up for a coarser grid.
_MANY_STEPS = 5000
# A curve that is too low by chance has too small a standard error, until this many units have had
# an event. Clusters need more, up to a third of them, since a rare one can carry most early events.
_UNITS_FOR_BAND, _CLUSTERS_FOR_BAND = 5, 15

KINDS = ("survival", "cumulative_hazard", "incidence")
AREAS = {"restricted_mean": "survival", "time_lost": "incidence"}  # under these curves
ALL_KINDS = (*KINDS, *AREAS)
_N_TYPICAL = 16
_SMOOTH_GRID = np.append(np.linspace(0, 1, 5000), np.geomspace(1e-5, 0.1, 5000))


@dataclass(frozen=True, eq=False)
class BandGrid:
    """The range of a band, and the times at which its supremum is simulated.

    If the first of those lies after `start`, the band before it follows from the band there, since
    the curve moves one way.
    """

    start: float
    end: float
    times: Array
    steps_between: float  # steps of the curve from one of these times to the next

    def covers(self, times: Array) -> Array:
        """Mark the times in the band's range."""
        slack = 1 + TIME_TOLERANCE
        return (times * slack >= self.start) & (times <= self.end * slack)

    def precedes(self, times: Array) -> Array:
        """Mark the times in the range that come before the first simulated one."""
        return self.covers(times) & (times * (1 + TIME_TOLERANCE) < self.times.min(initial=np.inf))


NO_BAND = BandGrid(np.inf, 0.0, np.empty(0), 1.0)


def first_supported(event_times: Array, unit: Array, n_clusters: int) -> float:
    """Return when enough units have had one of these events, or else all that ever do."""
    order = np.argsort(event_times)
    enough = np.clip(n_clusters // 3, _UNITS_FOR_BAND, _CLUSTERS_FOR_BAND)
    first_of_unit = np.sort(np.unique(unit[order], return_index=True)[1])
    return float(event_times[order[first_of_unit[:enough]]].max(initial=0.0))


def band_grid(event_times: Array, step_times: Array, supported: float = 0.0) -> BandGrid:
    """Span the 10th to 90th percentile of the event times, once the curve has begun to move."""
    if not len(step_times):
        return NO_BAND
    start = max(np.quantile(event_times, 0.1, method="lower"), step_times[0])
    end = np.quantile(event_times, 0.9, method="higher")
    if start > end:
        return NO_BAND
    first = np.clip(supported, start, end)
    steps = np.append(first, step_times[(step_times > first) & (step_times <= end)])
    times = thin(steps, GRID_SIZE if len(steps) < _MANY_STEPS else GRID_SIZE // 3)
    return BandGrid(start, end, times, len(steps) / len(times))


@dataclass(frozen=True, eq=False)
class Population:
    """Profiles whose curves are averaged, by weights that sum to 1."""

    x: Array
    stratum: Array
    weight: Array
    row: Array | None = None  # their sorted positions in the X of `fit`, if they are its cohort

    @cached_property
    def typical(self) -> tuple[Array, Array]:
        """Give the covariates and strata of a few, whose mean curve has about the right shape."""
        if len(self.x) <= _N_TYPICAL:
            return self.x, self.stratum
        order = np.lexsort((np.nansum(self.x, axis=1), self.stratum))
        at = order[
            np.searchsorted(
                np.cumsum(self.weight[order]), (np.arange(_N_TYPICAL) + 0.5) / _N_TYPICAL
            )
        ]
        return self.x[at], self.stratum[at]


@dataclass(frozen=True, eq=False)
class Request:
    """One curve that was asked for."""

    kind: str  # one of `ALL_KINDS`, or a model's own
    labels: dict[str, Any]
    x: Array
    stratum: int | None  # None if `x` is a difference between profiles
    times: Array
    cause: int = 0  # among those fitted
    grid: BandGrid = NO_BAND
    bandwidth: float = 0.0  # of a curve that is smoothed
    population: Population | None = None  # then `x` and `stratum` are only typical of it

    @property
    def all_times(self) -> Array:
        """Give the requested times, then those of the band's grid."""
        return np.concatenate([self.times, self.grid.times])

    @property
    def profile(self) -> tuple[Array, Array]:
        """Give the covariates and the stratum as arrays of one row."""
        return self.x[None], np.array([self.stratum])

    @property
    def members(self) -> Population:
        """Give the population, or the profile as a population of one."""
        return self.population or Population(*self.profile, np.ones(1))

    @property
    def of_hazard(self) -> Self:
        """Ask for one profile's cumulative hazard, where its other curves follow from that."""
        is_plain = self.population is None and self.kind in KINDS
        return replace(self, kind="cumulative_hazard") if is_plain else self

    def values(self, hazard: "Hazard") -> Array:
        """Predict the curve at `all_times`."""
        if self.population is None:
            return hazard.predict(self.kind, *self.profile, self.all_times)[0, self.cause]
        return hazard.mean(self.kind, self.population, self.all_times)[self.cause]


def curve_kind(kind: str) -> str:
    """Name the curve that an area lies under. Any other kind names itself."""
    return AREAS.get(kind, kind)


def from_hazard(kind: str, hazard: Array) -> tuple[Array, Array]:
    """Turn the cumulative hazard of a single cause into a kind of curve, with its derivative."""
    if kind == "cumulative_hazard":
        return hazard, np.ones_like(hazard)
    survival = np.exp(-hazard)
    return (survival, -survival) if kind == "survival" else (-np.expm1(-hazard), survival)


class Hazard:
    """A fitted model as far as predictions need it. A model of one cause defines `cumulative`."""

    @property
    def averages_nan(self) -> bool:
        """Tell whether it takes profiles with NaN, in place of their linear predictions."""
        return False

    def risk(self, X: Array, strata: Array, cause: int) -> Array:
        """Return a score for each profile, which is higher for earlier events."""
        raise NotImplementedError

    def cumulative(self, X: Array, strata: Array, times: Array) -> Array:
        """Return the cumulative hazard of all causes fitted, in shape (profiles, times)."""
        raise NotImplementedError

    def predict(self, kind: str, X: Array, strata: Array, times: Array) -> Array:
        """Return shape (profiles, causes, times); survival has one curve in place of the causes."""
        return from_hazard(kind, self.cumulative(X, strata, times)[:, None])[0]

    def mean(self, kind: str, population: Population, times: Array) -> Array:
        """Average the profiles' curves, into shape (causes, times)."""
        x, strata, weight = population.x, population.stratum, population.weight
        parts = blocks(len(weight), len(times))
        curves = (
            np.tensordot(weight[at], self.predict(kind, x[at], strata[at], times), 1)
            for at in parts
        )
        return reduce(np.add, curves)

    def approximate(self, kind: str, X: Array, strata: Array, times: Array, cause: int) -> Array:
        """Predict one curve for many profiles, where only their spread matters."""
        return self.predict(kind, X, strata, times)[:, cause]

    def likelihood(self, X: Array, strata: Array, outcome: Outcome) -> Array:
        """Return the chance or density of each row's outcome, in shape (rows, causes).

        An event counts as one of each cause in turn. Only a parametric model needs this.
        """
        raise NotImplementedError

    def speed(self, X: Array, strata: Array) -> Array:
        """Return the factors that put profiles' times on the clock of the `CoxApproximation`."""
        return np.ones(len(X))

    def for_deployment(self, grid: Array | None) -> "Hazard":
        """Return a hazard that holds no training row. With a `grid`, it holds no event time either.

        The grid is sorted and starts at 0. Predictions at its times should be close to this one's.
        """
        raise ValueError(f"{type(self).__name__} cannot be separated from its training rows.")

    def change_times(self, x: Array, stratum: Array, observed: Array) -> Array:
        """Give the times at which one profile's curve may change, closely enough to draw it.

        The default suits a smooth curve. At high risk, survival falls early.
        """
        return np.append(observed, _SMOOTH_GRID * observed.max())


@dataclass(frozen=True, eq=False)
class Solution:
    """What a fit yields, in the user's units. Only the `hazard` is compulsory.

    `coef` has shape (names,), or (causes, names), as in `Effects`. The other arrays follow
    ``coef.ravel()``. With U the estimating function and A = -dU/dcoef, a unit's `influence` is
    ``A^-1 dU/dlog(weight)``, which `PseudoData.influence_of` carries through any stages.
    """

    hazard: Any  # a `Hazard`
    coef: Array = field(default_factory=partial(np.empty, 0))
    influence: Array = field(default_factory=partial(np.empty, (0, 0)))  # (units, coefficients)
    inverse_information: Array = field(default_factory=partial(np.empty, (0, 0)))  # A^-1
    unsettled: Array = field(default_factory=partial(np.empty, 0, bool))  # marks what diverged
    failures: list[Note] = field(default_factory=list)  # which say why
    n_iter: Any = None
    log_likelihood: float | None = None
    tuning: dict[str, float] = field(default_factory=dict)  # what refits must hold fixed
    path: Any = None  # of a penalised model's coefficients

    def __post_init__(self) -> None:
        """Take it that nothing diverged, unless the fit says so."""
        if not self.unsettled.size:
            object.__setattr__(self, "unsettled", np.zeros(self.coef.size, dtype=bool))


def _predicted(request: Request, fit: Any, solution: Solution) -> Array:
    return request.values(solution.hazard)


@dataclass(frozen=True, eq=False)
class Derivative:
    """A requested curve at `all_times`, and how it moves.

    `parts(block)` gives two derivatives at a block of those times. `direct`, in (units, times), is
    to the units' log weights at fixed coefficients. `slope`, of shape (coefficients, times), is
    to the coefficients, with any baseline following them. The curve's influence is then
    ``direct + solution.influence @ slope``.

    `refitted` gives the values under another fit. `at_once` may give both derivatives at all the
    times, the first in a form that grows with the rows alone. `by_model` may give rows whose
    cross-product is the covariance at fixed coefficients, by the model's own information.
    `by_choice` has further such rows, for any variance, where the data chose the model's form.
    """

    values: Array
    parts: Callable[[slice], tuple[Array, Array]]
    refitted: Callable[[Request, Any, Solution], Array] = _predicted  # it must pickle
    is_hazard: bool = False  # whether these are of the cumulative hazard, whatever kind was asked
    n_cells: int = 0  # that one time takes in the largest working array, if not one a row
    at_once: Callable[[], tuple[CumulativeInfluence, Array] | None] | None = None
    by_model: Callable[[slice], Array] | None = None
    by_choice: Array | None = None


Score = tuple[Array, Array, Array]  # its value, its information, and each unit's influence on it


@dataclass(frozen=True, eq=False)
class PartialScore:
    """One cause's fit, row by row. Columns are standardised, and only those that `terms` marks."""

    sample: Sample
    terms: Array
    scale: Array
    observed: Array  # each row's event mass
    expected: Array
    deviation: Array  # of each event's covariates from their mean in its risk set; else 0
    with_event_weights: Callable[[Array], Score]  # with each row's event counted this many times
    notes: tuple[Note, ...] = ()  # why a test of trends would reject too often


def only(terms: Array, score: Array, information: Array, influence: Array) -> Score:
    """Keep the marked terms of a score."""
    return score[terms], information[np.ix_(terms, terms)], influence[:, terms]


@dataclass(frozen=True, eq=False)
class CoxApproximation:
    """A Cox model whose information is spread over the rows as a fit's own is.

    Degrees of freedom and the one-step jackknife need each unit's share of the information. They
    take it from this model, so that no other has to give it.
    """

    sample: Sample  # with no NaN
    shares: Array  # (events, causes that were fitted)
    coef: Array  # (those causes, columns)
    column: Array  # of each of the effects' names
    emphasis: Array | None = None  # of each event in the coefficients' information
    ties: str = "breslow"
    alpha: float = 0.0
    max_dof: float = np.inf  # where something besides the information rests on few units


class Fit(Protocol):
    """A model set up on pseudo-data. It is rebuilt on demand, and never stored.

    Two more methods are optional. `partial_scores(solution)` gives a `PartialScore` for each cause,
    for the residuals and the test of a Cox model. `score_influence(solution)` gives the units'
    influence on the estimating function at another fit's coefficients, for raking.
    """

    pseudo: PseudoData

    def solve(self, *, with_influence: bool) -> Solution:
        """Estimate the hazard and any coefficients. Refits need no influence."""

    def derivatives(self, solution: Solution, cov: Array, asked: list[Request]) -> list[Derivative]:
        """Differentiate some curves. `cov` is the covariance of the coefficients."""


class Model:
    """A model's settings. A subclass is a frozen dataclass, and is stored with the result.

    It must define `start` and `describe`, and `effects` if it has coefficients. The other methods
    have defaults.
    """

    accepts: ClassVar[frozenset[Feature]] = frozenset(
        {"weights", "treatment", "dropout", "shares", "entry"}
    )
    ratio: ClassVar[str | None] = "hazard_ratio"  # the name of exp(coef); None if it has no meaning
    effect: ClassVar[str] = "Hazard ratio"  # in words
    is_proportional: ClassVar[bool] = True  # whether each cause's hazards are
    is_of_incidence: ClassVar[bool] = False  # whether one cause's comes without the others
    has_inference: ClassVar[bool] = True  # whether its `Fit` gives influence and `derivatives`
    why_no_inference: ClassVar[str] = (
        "Its `predict_...` methods give the curves themselves, and `bootstrap` their spread."
    )
    stacks_imputations: ClassVar[bool] = False  # whether completed data are fitted as one
    has_likelihood: ClassVar[bool] = True  # whose inverse information is a covariance
    is_nonparametric: ClassVar[bool] = False  # whether its curves are product-limit estimates
    is_parametric: ClassVar[bool] = False  # whether it has a hazard, even outside follow-up

    def effects(self, sample: Sample) -> Effects:
        """Describe the coefficients. By default every cause is fitted, and there are none."""
        causes, none = np.arange(len(sample.outcome.causes)), np.empty(0, dtype=int)
        return Effects(causes, none.astype(object), none, np.empty((len(causes), 0), dtype=bool))

    def start(self, pseudo: PseudoData) -> Fit:
        """Set up a fit."""
        raise NotImplementedError

    def notes(self, fit: Any, solution: Solution, se: Array) -> list[Note]:
        """List what deserves doubt in a fit that was just solved."""
        return []

    def describe(self, pseudo: PseudoData, solution: Solution | None) -> Description:
        """Say what was fitted, for a report. Fits that were pooled have no one `solution`."""
        raise NotImplementedError

    def cox_approximation(self, pseudo: PseudoData, solution: Solution) -> CoxApproximation:
        """Describe how the information is spread over the units, for the degrees of freedom.

        The default suits any smooth model. It keeps the rows and their event shares. It keeps the
        coefficients too if they are log hazard ratios, and else gives all rows the same risk.
        """
        effects = self.effects(pseudo.cohort)
        shares = np.column_stack([pseudo.share(cause) for cause in effects.causes])
        coef = np.zeros((len(effects.causes), pseudo.sample.covariates.shape[1]))
        if self.ratio == "hazard_ratio":
            coef[:, effects.term] = solution.coef
        return CoxApproximation(pseudo.sample, shares, coef, effects.term)

    def for_refits(self, solution: Solution, sample: Sample, asked: list[Request]) -> Self:
        """Return the settings with which a fit is rebuilt or repeated, for the curves asked."""
        return self

    def follow_up(self, hazard: Any, sample: Sample) -> Array:
        """Return the last time of which the data speak in each stratum; -inf with no baseline.

        It is on the clock that `Hazard.speed` refers to.
        """
        measured = sample.measured()
        return measured.stratum_maximum(measured.outcome.upper)

    def gaps(self, hazard: Any, sample: Sample) -> Array:
        """List the stratum, start and end of each stretch in which the data leave a curve open."""
        return np.empty((0, 3))

    def check_curves(self, kind: str, predictor: "Predictor") -> None:
        """Refuse a kind of curve. By default, that is a chance unless every cause was fitted."""
        if kind != "cumulative_hazard" and not predictor.has_all_causes:
            other = "TwoPhaseCox" if predictor.scope.has_nan else "CauseSpecificCox"
            raise ValueError(
                f"{kind.capitalize()} needs the hazards of all causes, and this model fits only "
                f"{listing(predictor.causes)}. To count the others as censored would overstate its "
                f"risk. Ask for kind='cumulative_hazard', or fit {other}, which models every cause."
            )

    def band(self, hazard: Any, sample: Sample, request: Request) -> BandGrid:
        """Return the range of a curve's band. By default it spans the stratum's event times."""
        outcome, rows = (
            sample.outcome,
            (sample.stratum == request.stratum) & ~sample.incomplete_rows,
        )
        times, units = outcome.time[rows & outcome.event], outcome.unit[rows & outcome.event]
        supported = first_supported(times, units, outcome.count_clusters(rows))
        return band_grid(times, np.unique(times), supported)
