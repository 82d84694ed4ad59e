"""What is missing from a cohort, and which estimators fit that."""

from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import listing
from .._types import Array
from ..core._sample import Outcome, read_rows
from ..corrections.two_phase._design import is_scattered
from ..inputs._coding import Coding
from ..inputs._labels import check_labels
from ..inputs._layout import named
from ..inputs._screening import screen
from ..inputs._vectors import holds_numbers
from ..nuisance._noise import patterns_of
from ..solvers._linalg import whitening

_CAUSE = "cause of the event"
_TIME = "exact time of the event"
_LEGEND = (
    "Fractions missing, by outcome and by half of the times. A small p_value says that missingness "
    "depends on the event, its cause or its time."
)
_MOST_PATTERNS = 8


@dataclass(frozen=True, eq=False, repr=False)
class MissingnessReport:
    """The result of `sksurvmiss.describe_missingness`. Print it, or read its parts.

    Attributes
    ----------
    cohort : str
        The numbers of rows, units and events.
    missing : pandas.DataFrame
        A row for the event's time, if any lies between visits; for its cause, if any is unknown;
        and for each column with NaN. ``n_missing``, then the fractions missing among ``all`` rows,
        ``events`` and ``non_events``, and in the ``early`` and ``late`` halves of the times; for
        the time and the cause, all are among events. ``p_value`` tests that missingness is
        unrelated to the event, its cause and its time, allowing for clusters.
    estimators : dict
        The estimators that fit this pattern, the most apt first, each with its reason.
    notes : list of str
        What else to know.
    patterns : pandas.DataFrame
        A row for each set of columns that some rows lack, the commonest first: the numbers of
        ``rows`` and ``events``, and what they are ``missing``.
    """

    cohort: str
    missing: pd.DataFrame
    estimators: dict[str, str]
    notes: list[str]
    patterns: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _commonest(self) -> pd.DataFrame:
        """Give the table of patterns, with the rare ones together in its last row."""
        table, rare = self.patterns[:_MOST_PATTERNS], self.patterns[_MOST_PATTERNS:]
        if len(rare) < 2:
            return self.patterns
        rest = [rare["rows"].sum(), rare["events"].sum(), f"({len(rare):,} rarer patterns)"]
        return pd.concat([table, pd.DataFrame([rest], columns=table.columns)])

    def _advice(self) -> list[str]:
        return [f"{name}: {why}" for name, why in self.estimators.items()] + self.notes

    def __repr__(self) -> str:
        """Lay the report out as text."""
        table = "Nothing is missing."
        if len(self.missing):
            table = f"{self.missing.round(3).to_string()}\n{fill(_LEGEND, 88)}"
        advice = [fill(f"- {text}", 88, subsequent_indent="  ") for text in self._advice()]
        lines = [
            fill(names, 88, initial_indent=f"{rows:>7} {events:>7}  ", subsequent_indent=" " * 17)
            for rows, events, names in [("rows", "events", "missing"), *self._commonest().values]
        ]
        patterns = ["\n".join(lines)] if len(self.patterns) else []
        return "\n\n".join([fill(self.cohort, 88), table, *patterns, "\n".join(advice)])

    def _repr_html_(self) -> str:
        table = "<p>Nothing is missing.</p>"
        if len(self.missing):
            table = f"{self.missing.round(3).to_html()}<p>{_LEGEND}</p>"
        table += self._commonest().to_html(index=False) if len(self.patterns) else ""
        advice = "".join(f"<li>{escape(text)}</li>" for text in self._advice())
        # The classes keep a notebook from typesetting a name with dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self.cohort)}</p>{table}'
            f"<ul>{advice}</ul></div>"
        )


def describe_missingness(X: Any, y: Any) -> MissingnessReport:
    """Say what is missing, how that varies with the outcome, and which estimators fit the pattern.

    It counts rows, unweighted. No test can show that data are missing at random, and a covariate
    that is noisy looks complete.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n_rows, n_columns)
        With NaN for what was not measured.
    y : numpy.ndarray of shape (n_rows,)
        A target from `make_target`, or scikit-survival's.

    Returns
    -------
    sksurvmiss.workflow.MissingnessReport

    Examples
    --------
    >>> from sksurvmiss import describe_missingness
    >>> from sksurvmiss.datasets import load_nwtco
    >>> report = describe_missingness(*load_nwtco())
    >>> report.missing[["n_missing", "events", "non_events"]].round(2)
               n_missing  events  non_events
    histology       2874     0.0        0.83
    >>> list(report.estimators)
    ['TwoPhaseCox', 'AdditiveHazards', 'TwoPhaseWeighting', 'MultipleImputation']
    """
    frame, outcome = read_rows(X, y, exact_for=None)
    frame = named(frame)
    for name in frame.columns:
        _check_values(frame[name], name)
    kept = outcome.weight > 0
    lacking, outcome = frame.isna()[kept], outcome.take(kept)
    lacking = lacking.loc[:, lacking.any()]
    rows = {name: _describe(column.to_numpy(), outcome) for name, column in lacking.items()}
    columns = ["n_missing", "all", "events", "non_events", "early", "late", "p_value"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    estimators, notes = _advise(table, lacking, outcome)
    if outcome.sampling_probability is not None and not len(table) and not outcome.unknown.any():
        notes.append(
            "`y` has a `sampling_probability`, but nothing is missing. If X holds only the sampled "
            "rows, pass `weight=1 / sampling_probability` to make_target in its place."
        )
    if outcome.unknown.any():
        cause = _describe(outcome.unknown[outcome.event], outcome.take(outcome.event))
        table = pd.DataFrame([cause, *rows.values()], [_CAUSE, *rows], columns)
    if outcome.between.any():
        time = _describe(outcome.between[outcome.event], outcome.take(outcome.event))
        table = pd.DataFrame([time, *table.values], [_TIME, *table.index], columns)
        table, estimators = table.astype({"n_missing": int}), _for_intervals(estimators)
    patterns = _patterns(lacking, outcome)
    return MissingnessReport(_cohort(outcome), table, estimators, notes, patterns)


def _patterns(lacking: pd.DataFrame, outcome: Outcome) -> pd.DataFrame:
    if not lacking.shape[1]:
        return pd.DataFrame(columns=["rows", "events", "missing"])
    distinct, pattern = patterns_of(lacking.to_numpy())
    names = np.array(lacking.columns, dtype=object)
    table = pd.DataFrame({"rows": np.bincount(pattern)})
    table["events"] = np.bincount(pattern[outcome.event], minlength=len(distinct))
    table["missing"] = [", ".join(names[row]) or "(nothing)" for row in distinct]
    return table.sort_values("rows", ascending=False, kind="stable", ignore_index=True)


def _check_values(column: pd.Series, name: str) -> None:
    """Refuse entries that stand for a missing value, but would count as measured."""
    if is_numeric := holds_numbers(column):
        Coding(name).encode(column)
    else:
        check_labels(column.dropna().unique(), f"Column {name!r}", "Replace it by NaN.")
    # Its role is not known, so plain text may name groups.
    screen(column, name, is_group=not is_numeric and column.dtype != "category")


def _cohort(outcome: Outcome) -> str:
    text, n_units = f"{len(outcome.time):,} rows", outcome.count_units()
    if n_units < len(outcome.time):
        text += f" of {n_units:,} {outcome.unit_name}s"
    text += f", with {outcome.event.sum():,} events"
    if outcome.has_causes:
        counts = np.bincount(outcome.cause[outcome.cause >= 0], minlength=len(outcome.causes))
        pairs = zip(outcome.causes, counts, strict=True)
        parts = [f"{n:,} of cause {listing([cause])}" for cause, n in pairs]
        text += f": {', '.join([*parts, f'{outcome.unknown.sum():,} of unknown cause'])}"
    if (between := outcome.between).any():
        n_first = np.count_nonzero(between & (outcome.lower == 0))
        text += f". {between.sum():,} events were found at visits, {n_first:,} of them at the first"
    if outcome.entry is not None and outcome.entry.any():
        text += f". {np.count_nonzero(outcome.entry):,} rows enter late"
    return text + "."


def _describe(missing: Array, outcome: Outcome) -> list[float]:
    """Return a row of `MissingnessReport.missing`, from a mask of the missing rows."""
    is_early = outcome.time <= np.median(outcome.time)
    groups = (np.ones_like(missing), outcome.event, ~outcome.event, is_early, ~is_early)
    fractions = [missing[rows].mean() if rows.any() else np.nan for rows in groups]
    return [missing.sum(), *fractions, _p_value(missing, outcome)]


def _p_value(missing: Array, outcome: Outcome) -> float:
    """Test missingness against the kind of event and the rank of time, by a robust score test."""
    kinds = outcome.status[:, None] == np.unique(outcome.status[outcome.event])
    # The test of an unknown cause itself is among events, and cannot look at their causes.
    events = outcome.event if outcome.event.all() else kinds
    tested = np.column_stack([events, stats.rankdata(outcome.time) / len(missing)])
    products = (missing - missing.mean())[:, None] * (tested - tested.mean(axis=0))
    by_unit = outcome.sum_by_unit(products)
    distance = by_unit.sum(axis=0) @ whitening(by_unit.T @ by_unit)
    if not len(distance) or outcome.count_units() < 10:
        return np.nan
    return float(stats.chi2.sf(distance @ distance, len(distance)))


def _advise(
    table: pd.DataFrame, lacking: pd.DataFrame, outcome: Outcome
) -> tuple[dict[str, str], list[str]]:
    notes = []
    is_empty = table["all"] == 1
    is_auxiliary = ~is_empty & (table["events"] == 0) & (table["non_events"] == 1)
    if is_empty.any():
        notes.append(f"{listing(table.index[is_empty])} is empty. Drop it.")
    if is_auxiliary.any():
        notes.append(
            f"{listing(table.index[is_auxiliary])} is known for events only, so it cannot be a "
            "covariate. List it in `auxiliary`, where it can help to predict unknown causes. For "
            "AuxiliaryCox and MeasurementErrorCox, drop it."
        )
    sampled = table[~is_empty & ~is_auxiliary]
    if not len(sampled):
        return _for_complete_covariates(outcome), notes
    if (unidentified := (sampled["events"] == 1) | (sampled["non_events"] == 1)).any():
        notes.append(
            f"{listing(sampled.index[unidentified])} was never measured for events, or never for "
            "the others, so no estimator can give its effect. Drop it."
        )
    seen = ~lacking[sampled.index].to_numpy()
    is_complete, how = np.asarray(seen.all(axis=1)), "Put it around CauseSpecificCox or another"
    if not is_scattered(seen, is_complete):
        why = f"imputes in place of weighting, which suits accidental gaps. {how} regression."
        return _for_sampled_covariates(sampled, outcome) | {"MultipleImputation": why}, notes
    notes.append(
        f"{(seen.any(axis=1) & ~is_complete).sum():,} rows lack only some of "
        f"{listing(sampled.index)}. TwoPhaseCox and AdditiveHazards would count them as "
        f"unsampled, which leaves {is_complete.sum():,} complete rows."
    )
    return {"MultipleImputation": f"uses every value that was measured. {how} regression."}, notes


def _for_complete_covariates(outcome: Outcome) -> dict[str, str]:
    how = ", sharing out the unknown causes" if outcome.unknown.any() else ""
    advice = {"CauseSpecificCox": f"hazard ratios and curves for each cause{how}."}
    if (outcome.entry is None or not outcome.entry.any()) and outcome.time.all():
        advice["RankAFT"] = f"time ratios for one cause{how}."
    if len(outcome.causes) > 1:
        advice["FineGray"] = f"subdistribution hazard ratios for the risk of one cause{how}."
    advice["AalenJohansen"] = f"curves by group, with no regression model{how}."
    one = " for one cause" if len(outcome.causes) > 1 else ""
    advice["AdditiveHazards"] = f"hazard differences{one}, which may change with time{how}."
    advice["MeasurementErrorCox"] = f"hazard ratios{one}, if some covariates are noisy{how}."
    return advice


def _for_intervals(for_exact_times: dict[str, str]) -> dict[str, str]:
    """Name the models that take events between visits, and keep any corrections that do."""
    advice = {"SplineHazards": "hazard ratios and curves, from events between visits."}
    if "TwoPhaseWeighting" in for_exact_times:
        advice["TwoPhaseWeighting"] = "around SplineHazards, weights those who were measured."
    if "MultipleImputation" in for_exact_times:
        advice["MultipleImputation"] = "around SplineHazards, imputes the NaN."
    return advice | {"KaplanMeier": "Turnbull's curves by group, with no model and no intervals."}


def _for_sampled_covariates(sampled: pd.DataFrame, outcome: Outcome) -> dict[str, str]:
    names, has_unknown = listing(sampled.index), outcome.unknown.any()
    each = " and curves for each cause" if len(outcome.causes) > 1 else ""
    one = " for one cause" if len(outcome.causes) > 1 else ""
    how = ", and sharing out the unknown causes" if has_unknown else ""
    advice = {
        "TwoPhaseCox": f"hazard ratios{each}, weighting those who have {names} measured{how}.",
        "AdditiveHazards": f"hazard differences{one}, likewise.",
        "TwoPhaseWeighting": "the same weights around another model, such as FineGray.",
    }
    is_designed = (sampled["p_value"] < 0.01).any() or outcome.sampling_probability is not None
    if not (is_designed or has_unknown):
        advice["AuxiliaryCox"] = (
            f"hazard ratios{one}, if another column is a surrogate for what is missing. It needs "
            "missingness unrelated to the outcome, which these data do not contradict."
        )
    return advice
