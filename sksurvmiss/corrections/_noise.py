"""Covariates measured with error: each row's best values, for a fit and for predictions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from .._checks import check_option, listing
from .._types import Array
from ..core._pseudo_data import Feature, PseudoData
from ..inputs._coding import Coding
from ..inputs._layout import Layout, encode
from ..models.noisy._design import NoiseDesign


@dataclass(frozen=True, eq=False)
class BestValues:
    """The stage that gives later stages the best estimates of the noisy covariates.

    The corrected score is linear in the events, so event shares may rest on these values.
    """

    gives: ClassVar[frozenset[Feature]] = frozenset({"noise"})

    design: NoiseDesign

    def fit(self, pseudo: PseudoData) -> PseudoData:
        """Put the best values in the covariates, and add their precision to the auxiliaries."""
        sample, design, layout = pseudo.sample, self.design, pseudo.sample.layout
        covariates, measured = sample.covariates.copy(), design.measure(sample)[0]
        covariates[:, noisy := design.positions(layout)] = measured.values
        noise = measured.overlap.diagonal(axis1=1, axis2=2)[measured.pattern]
        n_auxiliaries = len(layout.auxiliaries) - len(design.columns.all_sources)
        centred = covariates - covariates[sample.outcome.event].mean(axis=0)
        precision = _precision(list(layout.terms), centred, noisy, noise)
        codings = (*layout.auxiliaries[:n_auxiliaries], *map(Coding, precision))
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
    columns = {f"noise of {terms[at]}": part for at, part in zip(noisy, noise.T, strict=True)}
    factor = np.repeat(noise.mean(axis=1, keepdims=True), len(terms), axis=1)
    factor[:, noisy] = noise
    for at in np.flatnonzero(np.ptp(factor, axis=0)):
        columns[f"{terms[at]} * noise"] = centred[:, at] * factor[:, at]
    return {name: values for name, values in columns.items() if np.ptp(values)}


@dataclass(frozen=True, eq=False)
class NoiseReader:
    """How rows with replicates, exact values or noisy values become profiles of a `NoisyHazard`."""

    design: NoiseDesign
    predict_from: str = "true"  # what the rows hold: "true" or "noisy" values

    @property
    def calibrates(self) -> bool:
        """Tell whether true values are inferred from noisy ones, auxiliaries and the stratum."""
        return self.design.corrects and self.predict_from == "noisy"

    def profiles(
        self, frame: pd.DataFrame, layout: Layout, read: Callable[..., Array], *, allow_nan: bool
    ) -> Array:
        """Return each row's best values, followed by whatever calibration needs.

        `read` turns a frame into its covariates. With `allow_nan`, it predicts those that a row
        lacks, and the prediction counts as one measurement.
        """
        check_option("predict_from", self.predict_from, ("true", "noisy"))
        design, covariates = (
            self.design,
            read(self.design.with_covariates(frame, allow_nan=allow_nan)),
        )
        if design.model is None or not design.corrects:
            return covariates
        noisy = design.positions(layout)
        sources = design.with_values(design.read_sources(frame), covariates[:, noisy])
        measured = design.model._measure(design.columns, covariates[:, noisy], sources)
        covariates[:, noisy] = measured.values
        if not self.calibrates:
            return covariates
        overlap = measured.overlap[measured.pattern].reshape(len(frame), -1)
        return np.hstack([covariates, design.read_auxiliaries(frame, layout), overlap])

    def imputation_predictors(self, frame: pd.DataFrame) -> Array:
        """Return what replicates and exact values say of each row, with no NaN.

        These are the best values, their error variances, and the products of the two, since a
        larger error weakens every relation.
        """
        design = self.design
        if design.model is None or not design.columns.all_sources:
            return np.empty((len(frame), 0))
        values = encode(design.with_covariates(frame), tuple(map(Coding, design.columns.names)))
        best = design.model._measure(design.columns, values, design.read_sources(frame))
        error = np.einsum("pii->pi", best.overlap)[best.pattern]
        return np.hstack([best.values, (best.values - best.values.mean(axis=0)) * error, error])

    @staticmethod
    def intervened(changed: list[Array], observed: Array, strata: Array, width: int) -> list[Array]:
        """Return profiles in which some of the first `width` columns are set to true values.

        The others are calibrated on the `observed` profiles and `strata`, since to set one column
        tells nothing about another.
        """
        is_set = np.any([rows[:, :width] != observed[:, :width] for rows in changed], axis=(0, 1))
        values = (np.where(is_set, rows[:, :width], np.nan) for rows in changed)
        return [np.column_stack([observed, set_to, strata]) for set_to in values]

    def check_change(self, frame: pd.DataFrame, base: pd.DataFrame) -> None:
        """Refuse rows that differ in only some of the columns that hold one covariate."""
        columns = self.design.columns
        for name, sources in zip(columns.names, columns.sources, strict=True):
            held = [c for c in dict.fromkeys([name, *sources]) if c in frame and c in base]
            new, old = (encode(rows, tuple(map(Coding, held))) for rows in (frame, base))
            moves = ~np.isclose(new, old, 0, 0, equal_nan=True).all(axis=0)
            if moves.any() and not np.isnan(new[:, ~moves]).all():
                raise ValueError(
                    f"Only some of {listing(held)} change, which leaves the true value of {name!r} "
                    f"open. Keep just the column {name!r}, with true values in it; in standardize, "
                    "without `y`."
                )

    def check_curves(self, n_causes: int) -> None:
        """Refuse to average over true values if there are other causes, which select among them."""
        if self.calibrates and n_causes > 1:
            raise ValueError(
                "With predict_from='noisy' a curve averages over the true values of those still at "
                "risk. That needs the hazards of all causes, and this fit has one. Set "
                "predict_from='true', and give rows of true values; in standardize, without `y`."
            )
