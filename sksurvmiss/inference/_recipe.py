"""The stages and the model, unfitted: what every fit and refit runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from .._types import Array
from ..data._pseudo import Plugins, PseudoData, Stage
from ..data._sample import Sample
from ..models._interface import Fit, Model, Request, Solution
from ._resampling import jackknife, perturbation

VARIANCES = ("sandwich", "small_sample", "jackknife", "model")


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to get from a sample to a solution, and to its uncertainty."""

    stages: tuple[Stage, ...]
    model: Model
    variance: str = "sandwich"  # among `VARIANCES`, or "perturbation" with the two fields below
    n_resamples: int = 0
    seed: int = 0

    @property
    def is_refitted(self) -> bool:
        """Tell whether the standard errors come from refits, and from no formula."""
        return self.variance in ("jackknife", "perturbation")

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

    def settled(self, solution: Solution, sample: Sample, asked: list[Request]) -> Self:
        """Return the recipe that rebuilds or repeats the fit which gave this solution."""
        return replace(self, model=self.model.settled(solution, sample, asked))

    def deviations(
        self,
        statistic: Callable[[Fit, Solution], Array],
        sample: Sample,
        first: Solution,
        n_jobs: int | None,
    ) -> Array:
        """Refit everything on altered samples, for a stand-in of a statistic's influence."""
        refit = partial(self._refit, statistic, None if first.failures else first.coef)
        if self.variance == "jackknife":
            return jackknife(refit, sample, n_jobs)
        return perturbation(refit, sample, self.n_resamples, self.seed, n_jobs)

    def _refit(
        self, statistic: Callable[[Fit, Solution], Array], guess: Array | None, sample: Sample
    ) -> Array:
        fit = self.start(sample, guess=guess)
        return statistic(fit, fit.solve(with_influence=False))
