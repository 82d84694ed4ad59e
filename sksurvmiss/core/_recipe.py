"""The stages and the model, unfitted, and their refits for the jackknife and perturbation.

Refitting on altered samples: the delete-one-unit jackknife, and perturbation of the weights.
Each returns deviations of shape (refits, ...) whose cross-product is the covariance, and which
stand in for the influence. A statistic gives NaN for what did not converge.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._checks import listing
from .._notes import ConvergenceWarning, Note, SmootherWarning, warn_notes
from .._parallel import run_tasks
from .._types import Array
from ..nuisance._noise import NoisyColumns
from ._model import Fit, Model, Request, Solution
from ._pseudo_data import Feature, Plugins, PseudoData, Stage
from ._sample import Sample

if TYPE_CHECKING:
    from ..corrections._noise import NoiseReader

VARIANCES = ("sandwich", "small_sample", "jackknife", "model")

Statistic = Callable[[Sample], Array]

# Each feature in words, and what to do if a model cannot take it.
_FEATURES = {
    "weights": (
        "the weights of TwoPhaseWeighting",
        "It allows for covariates that were measured in a sample by itself, so fit it alone.",
    ),
    "treatment": ("the weights of TreatmentWeighting", "Use CauseSpecificCox or TwoPhaseCox."),
    "dropout": ("the weights of CensoringWeighting", "Use CauseSpecificCox or TwoPhaseCox."),
    "shares": (
        "events of unknown cause",
        "Use TwoPhaseCox, which takes the same X, `auxiliary` and target.",
    ),
    "entry": ("delayed entry or start-stop rows", "Use CauseSpecificCox."),
    "moments": ("augmented moments", "Use AdditiveHazards."),
    "competing": ("rows that stay at risk after a competing event", "Use FineGray."),
    "noise": ("noisy covariates", "Use MeasurementErrorCox."),
}


def check_accepted(
    owner: str, accepts: frozenset[Feature], needed: Iterable[Feature], where: str = ""
) -> None:
    """Refuse data or a correction that needs a feature which the model does not accept."""
    for feature in sorted(set(needed) - accepts):
        what, remedy = _FEATURES[feature]
        raise ValueError(f"{owner} cannot take {what}{where}. {remedy}")


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to get from a sample to a solution, and to its uncertainty."""

    stages: tuple[Stage, ...]
    model: Model
    variance: str = "sandwich"  # among `VARIANCES`, or "perturbation" with the two fields below
    n_resamples: int = 0
    seed: int = 0
    noise: "NoiseReader | None" = None  # reads new rows, if the model is one for noisy covariates

    def __post_init__(self) -> None:
        """Refuse a stage whose pseudo-data the model cannot take."""
        for stage in self.stages:
            check_accepted(type(self.model).__name__, self.model.accepts, stage.gives)

    def stage(self, kind: type) -> Any:
        """Find the stage of a kind; None if there is none."""
        return next((stage for stage in self.stages if isinstance(stage, kind)), None)

    @property
    def noisy_columns(self) -> NoisyColumns:
        """Give the noisy covariates and their sources, whose NaN are by design and not imputed."""
        return self.noise.design.columns if self.noise else NoisyColumns()

    @property
    def calibrates(self) -> bool:
        """Tell whether new rows hold noisy values, from which the true ones are inferred."""
        return self.noise is not None and self.noise.calibrates

    def predicting_from(self, values: str) -> Self:
        """Say whether new rows hold "true" or "noisy" values of any noisy covariates."""
        return replace(self, noise=replace(self.noise, predict_from=values)) if self.noise else self

    @property
    def is_refitted(self) -> bool:
        """Tell whether the standard errors come from refits, and from no formula."""
        return self.variance in ("jackknife", "perturbation")

    @property
    def is_weighted(self) -> bool:
        """Tell whether a stage weights for treatment or dropout."""
        return any(stage.gives & {"treatment", "dropout"} for stage in self.stages)

    def departures(self, sample: Sample, *, needs_causes: bool = True) -> list[str]:
        """Say in which ways the rows are not independent, unweighted and complete."""
        outcome = sample.outcome
        reasons = {
            "`y` has clusters": outcome.has_clusters,
            "a subject has several events": np.bincount(outcome.subject[outcome.event]).max() > 1,
            "the rows have unequal weights": np.ptp(outcome.weight) > 1e-12 or self.is_weighted,
            "some causes are unknown": needs_causes and outcome.unknown.any(),
            "X has NaN": sample.incomplete_rows.any(),
        }
        return [text for text, holds in reasons.items() if holds]

    def pseudo_data(
        self, sample: Sample, plugins: Plugins | None = None, guess: Array | None = None
    ) -> PseudoData:
        """Run the stages, with any plug-ins that are fitted already."""
        pseudo = PseudoData.of(sample, plugins, guess)
        for stage in self.stages:
            pseudo = stage.fit(pseudo)
        return pseudo

    def start(
        self, sample: Sample, plugins: Plugins | None = None, guess: Array | None = None
    ) -> Fit:
        """Run the stages, and set up the model."""
        return self.model.start(self.pseudo_data(sample, plugins, guess))

    def for_refits(self, solution: Solution, sample: Sample, asked: list[Request]) -> Self:
        """Return the recipe that rebuilds or repeats the fit which gave this solution."""
        return replace(self, model=self.model.for_refits(solution, sample, asked))

    def refit(self, sample: Sample, guess: Array | None) -> tuple[Fit, Solution]:
        """Fit the stages and the model to altered rows, with no checks and no standard errors.

        The jackknife, perturbation and the bootstrap of a lone estimator all refit this way.
        """
        fit = self.start(sample, guess=guess)
        return fit, fit.solve(with_influence=False)

    def deviations(
        self,
        statistic: Callable[[Fit, Solution], Array],
        sample: Sample,
        first: Solution,
        n_jobs: int | None,
    ) -> Array:
        """Refit everything on altered samples, for deviations in place of an influence."""
        refit = partial(self._refitted, statistic, None if first.failures else first.coef)
        if self.variance == "jackknife":
            return jackknife(refit, sample, n_jobs)
        return perturbation(refit, sample, self.n_resamples, self.seed, n_jobs)

    def _refitted(
        self, statistic: Callable[[Fit, Solution], Array], guess: Array | None, sample: Sample
    ) -> Array:
        return statistic(*self.refit(sample, guess))


def jackknife(statistic: Statistic, sample: Sample, n_jobs: int | None) -> Array:
    """Refit without each unit in turn."""
    units = np.unique(sample.outcome.unit)
    replicates = _refits(_without, ((statistic, sample, unit) for unit in units), n_jobs)
    if (failed := _failed(replicates)).any():
        _warn_of_failure(
            f"The jackknife's refit did not converge without {_name(sample, units[failed])}"
        )
    return (replicates.mean(axis=0) - replicates) * np.sqrt(1 - 1 / len(units))


def perturbation(
    statistic: Statistic, sample: Sample, n_resamples: int, seed: int, n_jobs: int | None
) -> Array:
    """Refit with each unit's weight multiplied by a standard exponential draw."""
    tasks = ((statistic, sample, [seed, at]) for at in range(n_resamples))
    replicates = _refits(_perturbed, tasks, n_jobs)
    if (failed := _failed(replicates)).any():
        _warn_of_failure(f"{failed.sum()} of {n_resamples} perturbed refits did not converge")
    return (replicates - replicates.mean(axis=0)) / np.sqrt(n_resamples - 1)


def _without(statistic: Statistic, sample: Sample, unit: int) -> Array:
    try:
        return statistic(sample.without_unit(unit))
    except ValueError as error:
        name = _name(sample, np.array([unit]))
        raise ValueError(f"The jackknife cannot refit without {name}. {error}") from error


def _perturbed(statistic: Statistic, sample: Sample, seed: list[int]) -> Array:
    factor = np.random.default_rng(seed).standard_exponential(sample.outcome.n_units)
    return statistic(sample.with_scaled_units(factor))


def _refits(refit: Callable[..., Array], tasks: Iterable[Any], n_jobs: int | None) -> Array:
    results = run_tasks(refit, tasks, n_jobs)
    for note in dict.fromkeys(note for _, notes in results for note in notes):
        if note.category is not SmootherWarning:  # the fit itself reports on a smoother's windows
            warn_notes(note)
    return np.array([value for value, _ in results])


def _failed(replicates: Array) -> Array:
    return np.asarray(np.isnan(replicates).reshape(len(replicates), -1).any(axis=1))


def _warn_of_failure(what: str) -> None:
    text = (
        f"{what}, so the standard errors that this affects are NaN. Merge rare levels, or "
        "simplify the model."
    )
    warn_notes(Note("refit_failed", text, ConvergenceWarning))


def _name(sample: Sample, units: Array) -> str:
    return f"{sample.outcome.unit_name} {listing(sample.outcome.unit_labels[units])}"
