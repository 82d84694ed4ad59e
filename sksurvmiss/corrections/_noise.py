"""Each row's best values of the noisy covariates, in place of replicates and exact columns."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..core._pseudo_data import PseudoData
from ..inputs._coding import Coding
from ..models.noisy._design import NoiseDesign


@dataclass(frozen=True, eq=False)
class BestValues:
    """The stage. The corrected score is linear in the events, so shares may rest on these."""

    design: NoiseDesign

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Show the values that the model will fit, their precision, and the user's auxiliaries."""
        sample, design, layout = pseudo.sample, self.design, pseudo.sample.layout
        covariates, measured = sample.covariates.copy(), design.measure(sample)[0]
        covariates[:, noisy := design.positions(layout)] = measured.values
        noise = measured.overlap.diagonal(axis1=1, axis2=2)[measured.pattern]
        n_own = len(layout.auxiliaries) - len(design.columns.all_sources)
        centred = covariates - covariates[sample.outcome.event].mean(axis=0)
        precision = _precision(list(layout.terms), centred, noisy, noise)
        codings = (*layout.auxiliaries[:n_own], *map(Coding, precision))
        shown = replace(
            sample,
            layout=replace(layout, auxiliaries=codings),
            covariates=covariates,
            auxiliaries=np.column_stack([design.parts(sample)[2], *precision.values()]),
        )
        return replace(pseudo, sample=shown)


def _precision(terms: list[str], centred: Array, noisy: Array, noise: Array) -> dict[str, Array]:
    """Give each row's part of one measurement's noise, and its products with the covariates.

    A noisier value says less about the cause, and leaves more for the other covariates to say.
    Those who were measured more often may also have their cause known more often.
    """
    if not np.ptp(noise, axis=0).any():
        return {}
    columns = {f"noise of {terms[at]}": own for at, own in zip(noisy, noise.T, strict=True)}
    factor = np.repeat(noise.mean(axis=1, keepdims=True), len(terms), axis=1)
    factor[:, noisy] = noise
    for at in np.flatnonzero(np.ptp(factor, axis=0)):
        columns[f"{terms[at]} * noise"] = centred[:, at] * factor[:, at]
    return {name: own for name, own in columns.items() if np.ptp(own)}
