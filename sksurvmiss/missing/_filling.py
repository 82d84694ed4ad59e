"""Filling in the unmeasured covariates of rows to predict for."""

import numpy as np
import pandas as pd

from .._types import Array
from ..data._layout import Layout, encode
from ..data._pseudo import PseudoData
from ..nuisance._expectation import LinearExpectation
from ._features import stratum_dummies
from .sampling._design import of_events_only
from .sampling._stage import SamplingWeights


def fit_filling(pseudo: PseudoData) -> LinearExpectation:
    """Take the moments of all columns from the measured subjects, by any inverse chances."""
    weights = pseudo.step(SamplingWeights)
    sample = weights.weighted(weights.values) if weights else pseudo.cohort.measured()
    dummies = stratum_dummies(sample.layout, sample.stratum)
    # What only events have would bring the outcome into a prediction.
    auxiliaries = np.where(of_events_only(pseudo.cohort), 0, sample.auxiliaries)
    columns = np.hstack([sample.covariates, auxiliaries, dummies])
    return LinearExpectation.fit(columns, sample.outcome.subject_weight())


def filled_covariates(filling: LinearExpectation, layout: Layout, frame: pd.DataFrame) -> Array:
    """Predict each NaN from the row's other covariates, auxiliaries and stratum."""
    covariates = encode(frame, layout.covariates)
    if not np.isnan(covariates).any():
        return covariates
    needed = [coding.name for coding in (*layout.auxiliaries, *layout.strata)]
    padded = frame.assign(**{name: np.nan for name in needed if name not in frame.columns})
    stratum = np.full(len(frame), -1)
    has_stratum = padded[[coding.name for coding in layout.strata]].notna().all(axis=1).to_numpy()
    stratum[has_stratum] = layout.read_strata(padded[has_stratum])
    dummies = np.where(has_stratum[:, None], stratum_dummies(layout, stratum), np.nan)
    columns = np.hstack([covariates, encode(padded, layout.auxiliaries), dummies])
    return filling.fill(columns)[:, : covariates.shape[1]]
