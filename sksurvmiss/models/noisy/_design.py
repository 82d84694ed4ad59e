"""From the columns of X to the noisy rows that `MeasurementErrorCox` fits and predicts for."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._checks import in_rows, listing
from ..._types import Array
from ...core._sample import Sample
from ...inputs._coding import Coding, learn_coding
from ...inputs._layout import Layout, encode
from ...nuisance._noise import Measurements, NoiseEstimate, NoisyColumns
from ...nuisance._noise_models import NoiseModel

ENTRY_METHODS = ("augmented", "profile")


@dataclass(frozen=True, eq=False)
class NoiseDesign:
    """The method, and where the noisy covariates come from.

    A sample's auxiliaries are the user's, followed by the noisy covariates' sources.
    """

    method: str
    model: NoiseModel | None
    columns: NoisyColumns

    @property
    def corrects(self) -> bool:
        """Tell whether the errors are taken into account."""
        return self.model is not None and self.method != "naive"

    @property
    def changes_likelihood(self) -> bool:
        """Tell whether the errors or the entry times alter the ordinary Cox likelihood."""
        return self.corrects or self.method in ENTRY_METHODS

    def positions(self, layout: Layout) -> Array:
        """Find the noisy covariates among the terms."""
        start = {coding.name: terms.start for coding, terms in layout.covariate_terms()}
        return np.array([start[name] for name in self.columns.names], dtype=int)

    def parts(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Return the noisy covariates, their sources, and the user's auxiliaries."""
        n_auxiliaries = sample.auxiliaries.shape[1] - len(self.columns.all_sources)
        auxiliaries, sources = np.hsplit(sample.auxiliaries, [n_auxiliaries])
        return sample.covariates[:, self.positions(sample.layout)], sources, auxiliaries

    def measure(self, sample: Sample) -> tuple[Measurements, NoiseEstimate]:
        """Return the values to fit, and their errors; none if those are ignored."""
        values, sources, _ = self.parts(sample)
        if self.model is None or not self.corrects:
            no_noise = np.zeros((values.shape[1],) * 2)
            return Measurements.single(values), NoiseEstimate.known(no_noise, len(values))
        data, weight = (self.columns, values, sources), sample.outcome.subject_weight()
        return self.model._measure(*data), self.model._estimate(*data, weight)

    def with_roles(self, layout: Layout, frame: pd.DataFrame) -> Layout:
        """Make the sources auxiliaries, with the covariates that they make up in their place."""
        columns, covariates = self.columns, {coding.name for coding in layout.covariates}
        used = columns.all_sources + list(() if columns.are_derived else columns.names)
        if taken := [name for name in used if name not in covariates or used.count(name) > 1]:
            raise ValueError(
                f"`noise_model` names {listing(dict.fromkeys(taken))} twice, or as well as "
                "`auxiliary` or `strata`. Give each column one role."
            )
        for name in used:
            if learn_coding(frame[name], name).levels or frame[name].dtype == bool:
                raise ValueError(
                    f"`noise_model` names {name!r}, which is categorical. The correction is for "
                    "numbers with an added error; for misclassification, use AuxiliaryCox."
                )
        renamed = {}
        if columns.are_derived:
            for name, sources in zip(columns.names, columns.sources, strict=True):
                renamed[sources[0]] = name
                if name in layout.names and name not in sources:
                    raise ValueError(
                        f"`noise_model` calls a covariate {name!r}, and X has another column of "
                        "that name. Rename one, or drop the column."
                    )
        kept = [
            c for c in layout.covariates if c.name in renamed or c.name not in columns.all_sources
        ]
        return replace(
            layout,
            covariates=tuple(Coding(renamed[c.name]) if c.name in renamed else c for c in kept),
            auxiliaries=layout.auxiliaries + tuple(map(Coding, columns.all_sources)),
            noise_sources=tuple(columns.all_sources),
        )

    def read_sources(self, frame: pd.DataFrame) -> Array:
        """Read the sources, with NaN if absent. The covariate's name serves if all of them are."""
        columns, values = self.columns, []
        for name, sources in zip(columns.names, columns.sources, strict=True):
            names = list(sources)
            if columns.are_derived and not any(source in frame.columns for source in sources):
                names[0] = name
            values += [
                Coding(each).encode(frame[each])[:, 0] if each in frame.columns else np.nan
                for each in names
            ]
        return np.column_stack(np.broadcast_arrays(np.empty(len(frame)), *values))[:, 1:]

    def unmeasured(self, sources: Array) -> Array:
        """Mark the covariates of which a row has no replicate, in shape (rows, noisy)."""
        lacking = [np.isnan(part).all(axis=1) for part in self.columns.split(sources)]
        return np.transpose(lacking) & self.columns.are_derived

    def with_values(self, sources: Array, values: Array) -> Array:
        """Put these values of the covariates in place of the replicates that a row wholly lacks."""
        sources, lacking = sources.copy(), self.unmeasured(sources)
        for at, part in enumerate(self.columns.split(sources) if lacking.any() else ()):
            part[lacking[:, at], 0] = values[lacking[:, at], at]
        return sources

    def with_covariates(self, frame: pd.DataFrame, *, allow_nan: bool = False) -> pd.DataFrame:
        """Add the covariates that are made of several columns, with NaN where those all are."""
        if self.model is None or not self.columns.are_derived:
            return frame
        lacking = self.unmeasured(sources := self.read_sources(frame))
        sources = self.with_values(sources, np.zeros(lacking.shape)) if allow_nan else sources
        values = self.model._measure(self.columns, np.empty(0), sources).values
        values[lacking] = np.nan
        return frame.assign(**dict(zip(self.columns.names, values.T, strict=True)))

    def read_auxiliaries(self, frame: pd.DataFrame, layout: Layout) -> Array:
        """Read the user's auxiliaries for a prediction from noisy values."""
        codings = layout.auxiliaries[: len(layout.auxiliaries) - len(self.columns.all_sources)]
        if absent := [coding.name for coding in codings if coding.name not in frame.columns]:
            raise ValueError(
                f"X lacks the auxiliary {listing(absent)}, which predict_from='noisy' conditions "
                "on. Pass all the columns of `fit`."
            )
        check_auxiliaries(layout, values := encode(frame, codings))
        return values


def check_auxiliaries(layout: Layout, values: Array) -> None:
    """Require the user's auxiliaries in every row."""
    names = [coding.name for coding in layout.auxiliaries for _ in coding.terms]
    for name, missing in zip(names, np.isnan(values).T, strict=False):
        if missing.any():
            raise ValueError(
                f"Auxiliary {name!r} is NaN {in_rows(missing)}, and calibration needs it for "
                "everyone. Fill it in, say with a level for 'not recorded', or drop the column."
            )
