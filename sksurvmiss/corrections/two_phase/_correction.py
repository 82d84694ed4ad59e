"""The stages for a second phase, put around any recipe."""

from dataclasses import dataclass, replace
from typing import Any

from ..._checks import listing
from ...core._description import missing_columns
from ...core._recipe import Recipe
from ...core._sample import Sample
from ._raking import Raking
from ._weighting import InverseSampling


@dataclass(frozen=True, eq=False)
class PhaseTwo:
    """The checked parameters of `TwoPhaseWeighting` or `TwoPhaseCox`."""

    method: str
    covariate_model: Any
    missingness_model: Any
    sampled: tuple[str, ...] | None = None  # the estimator's columns that may hold NaN

    def around(self, recipe: Recipe, sample: Sample) -> Recipe:
        """Weight the measured subjects before the recipe's stages, and rake after them."""
        if self.sampled is not None:
            self._check_sampled(recipe, sample)
        can_rake = recipe.model.has_inference and not recipe.model.is_nonparametric
        if recipe.is_weighted and (self.method == "raking" or self.covariate_model is not None):
            raise ValueError(
                "Raking and its `covariate_model` do not combine with weights for treatment or "
                "dropout. Use method='ipw', with no `covariate_model`."
            )
        can_rake &= not recipe.is_weighted
        if self.method == "raking" and not can_rake:
            raise ValueError(
                "method='raking' calibrates the weights to the influence on a model's "
                "coefficients, and this model has none with a standard error. Use method='ipw'."
            )
        stages = [
            InverseSampling(self.missingness_model, screens=not recipe.model.has_inference),
            *recipe.stages,
        ]
        if self.method == "raking" or (self.method == "auto" and can_rake):
            needed = tuple(stage for stage in recipe.stages if "competing" in stage.gives)
            stages.append(Raking(self.covariate_model, recipe.model, needed))
        elif self.covariate_model is not None and not can_rake:
            raise ValueError("`covariate_model` serves raking, which needs coefficients. Drop it.")
        return replace(recipe, stages=tuple(stages))

    def _check_sampled(self, recipe: Recipe, sample: Sample) -> None:
        """Require that `sampled` names covariates or groups, and all of those that have NaN."""
        layout, noisy, sampled = sample.layout, recipe.noisy_columns, set(self.sampled or ())
        modelled = layout.strata if recipe.model.is_nonparametric else layout.covariates
        if others := sampled - {
            *(c.name for c in modelled),
            *noisy.all_sources,
            *layout.weighted_by,
        }:
            raise ValueError(
                f"`sampled` names {listing(sorted(others))}, but auxiliaries and strata must be "
                "known for everyone. Name only covariates, confounders, or the groups of curves."
            )
        sampled |= {n for n, of in zip(noisy.names, noisy.sources, strict=True) if sampled & {*of}}
        holes = sample.provenance.missing if sample.provenance else missing_columns(sample)
        if unnamed := [name for name, _ in holes if name not in sampled]:
            raise ValueError(
                f"{listing(unnamed)} has NaN, but is not among the `sampled` columns. Name it "
                "there if it was measured in the same sample. Otherwise put MultipleImputation "
                "around TwoPhaseWeighting."
            )
