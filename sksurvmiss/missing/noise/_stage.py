"""Each row's best values of the noisy covariates, in place of replicates and exact columns."""

from dataclasses import dataclass, replace

from ...data._pseudo import PseudoData
from ...models.noisy._design import NoiseDesign


@dataclass(frozen=True, eq=False)
class BestValues:
    """The stage. The corrected score is linear in the events, so shares may rest on these."""

    design: NoiseDesign

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Show the values that the model will fit, and the user's own auxiliaries."""
        sample, design, layout = pseudo.sample, self.design, pseudo.sample.layout
        covariates, n_sources = sample.covariates.copy(), len(design.columns.all_sources)
        covariates[:, design.positions(layout)] = design.measure(sample)[0].values
        own = replace(layout, auxiliaries=layout.auxiliaries[: len(layout.auxiliaries) - n_sources])
        shown = replace(
            sample, layout=own, covariates=covariates, auxiliaries=design.parts(sample)[2]
        )
        return replace(pseudo, sample=shown)
