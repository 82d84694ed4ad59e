"""The effect of a change in the covariates, as the user states it in the columns of X."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import MAX_MODEL_CELLS, check_level, check_size, in_rows, listing
from .._meta import unwrap
from .._types import Array
from ..core._few_units import Support
from ..core._prediction_checks import check_values
from ..core._result import Result, result_of
from ..inference._tables import as_json, coefficient_table
from ..inputs._frame import as_frame, as_rows
from ..inputs._layout import encode, named
from ..solvers._arrays import blocks

_N_FILLINGS = 5


def contrast(model: Any, X: Any, reference: Any, *, level: float = 0.95) -> pd.DataFrame:
    """Compare the hazard of each row of X with that of a reference.

    This gives a ratio per ten years, between any two levels, within a subgroup or along a spline.
    The rows pass through any Pipeline steps, so they are in the units of the original columns.
    The result has the model's own scale, and its assumptions. For noisy covariates, the rows hold
    true values. For a `FocusedSelector`, the interval and the test are the full model's.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in an estimator of this package.
    X : array-like or DataFrame of shape (n_rows, n_columns)
        As for ``model.predict``. A dict or a Series is one row. Every covariate is needed. One that
        plays no part in a comparison may have any value, if that is the same in both rows. NaN will
        do too, unless a Pipeline's step would have to transform it.
    reference : array-like or DataFrame of shape (1 or n_rows, n_columns)
        One row for all of X, or one for each, in the same stratum.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        ``row`` (position in X), ``cause`` if the target has causes, and the columns of the model's
        `summary`, with ``estimate`` in place of ``coef``. So ``lower`` and ``upper`` bound the
        ratio, if the model has one.

    Examples
    --------
    >>> from sksurvmiss import CauseSpecificCox, contrast
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> model = CauseSpecificCox().fit(X[["age", "sex"]], y)
    >>> table = contrast(model, X[:1].assign(age=70), X[:1].assign(age=60))
    >>> table[["cause", "hazard_ratio", "lower", "upper"]].round(1)
             cause  hazard_ratio  lower  upper
    0       cancer           1.9    1.7    2.0
    1  circulatory           3.8    3.5    4.1
    2        other           3.7    3.5    4.0
    """
    check_level(level)
    result, X, reference = result_of(model), as_rows(X), as_rows(reference)
    result.check_inference()
    if not len(result.effects.names):
        raise ValueError(
            f"This {result.owner} has no constant effect. To compare groups' curves, use "
            "standardize(..., compare='difference')."
        )
    change, n_causes = _change(result, X, reference), len(result.causes)
    shape = {"rows of X": len(change), "causes": n_causes, "fitted rows": len(result.deviations)}
    check_size("The contrasts", shape, MAX_MODEL_CELLS, "Ask for fewer rows of X.")
    weights = np.einsum("rt,cd->rcdt", change, np.eye(n_causes)).reshape(len(change) * n_causes, -1)
    weights *= result.effects.free.ravel()
    ratio, rows, tables, dofs = result.recipe.model.ratio, pd.RangeIndex(len(weights)), [], []
    # Degrees of freedom take several arrays of the fitted rows by the contrasts.
    for block in blocks(len(weights), 8 * len(result.sample.stratum)):
        estimate = result.contrasts(weights[block])
        tables.append(coefficient_table(estimate, rows[block], level, ratio))
        dofs += np.broadcast_to(estimate.dof, len(estimate)).tolist()
    table = pd.concat(tables).rename(columns={"coef": "estimate"})
    if result.mixture is not None:  # a selector's coefficients are not those of its result
        table["estimate"] = weights @ np.ravel(unwrap(model)[1].coef_)
        if ratio:
            table[ratio] = np.exp(table["estimate"])
    table.insert(0, "row", rows // n_causes)
    if result.sample.outcome.has_causes:
        table.insert(1, "cause", np.tile(result.causes, len(change)))
    table.attrs |= {"effect": result.recipe.model.effect, **_varied_column(X)}
    support = (Support(f"row {row}", dof) for row, dof in zip(table["row"], dofs, strict=True))
    return result.with_notes(table, support)


def _change(result: Result, X: Any, reference: Any) -> Array:
    """Return the difference in each coefficient's column, which no unknown value may affect."""
    frames = result.predictor.align(X, check=False), result.predictor.align(reference, check=False)
    if len(frames[1]) not in (1, len(frames[0])):
        raise ValueError(
            f"`reference` has {len(frames[1])} rows. Give one, or one for each of the "
            f"{len(frames[0])} of X."
        )
    if result.recipe.noise:
        result.recipe.noise.check_change(*frames)
    # What is the same in both rows cancels, unless steps to come mix it with the rest. And a linear
    # effect is the same everywhere, so a change from year 0 to year 1 is as good as any.
    is_mixed = result.predictor.imputer and result.predictor.imputer.table.steps
    used = frames[0].columns if is_mixed else _differing_columns(*frames)
    for given, frame in zip((X, reference), frames, strict=True):
        check_values(result.predictor, given, frame.filter(used), True, codes_only=True)
    changes = []
    fillings = (_fillings(result, frame) for frame in frames)
    for (terms, strata), (base, base_strata) in zip(*fillings, strict=True):
        _check_same_strata(strata, base_strata)
        # A step may have mixed an unknown column with one that changes.
        cancels = np.isnan(terms) & np.isnan(base) & (not result.steps)
        changes.append(np.where(cancels, 0, terms - base))
    rounding = 1e-9 * np.nan_to_num(np.abs(terms))
    is_settled = np.asarray(np.isclose(changes, changes[0], 1e-9, rounding).all(axis=(0, 2)))
    if not is_settled.all():
        raise ValueError(
            f"The contrast may depend on a value that is NaN {in_rows(~is_settled)} of X or "
            "`reference`. Fill in the value that it is to be for."
        )
    if not changes[0].any() and (differing := _differing_columns(X, reference)):
        raise ValueError(
            f"The rows differ only in {listing(differing)}, which changes no term of the model. "
            "Change a covariate, by its name in X."
        )
    return _change_of_effects(result, changes[0])


def _change_of_effects(result: Result, change: Array) -> Array:
    """Keep the profiles' columns that have coefficients, and refuse a change in any other term."""
    effects, terms = result.effects, np.array(result.sample.layout.terms)
    varying = np.setdiff1d(np.arange(len(terms)), effects.term)
    if len(changed := varying[change[:, varying].any(axis=0)]):
        raise ValueError(
            f"The rows differ in {listing(terms[changed])}, whose effect varies with time. See "
            f"`{'hazard_ratios' if result.recipe.model.is_parametric else 'cumulative_effects'}`, "
            "or use standardize."
        )
    return np.delete(change, varying, axis=1)[:, : len(effects.names)]


def _fillings(result: Result, frame: pd.DataFrame) -> Iterator[tuple[Array, pd.DataFrame]]:
    """Yield the terms and the strata's columns, with several measured values in place of NaN."""
    layout, imputations = result.sample.layout, result.imputations
    frames = [frame]
    if imputations:
        if result.steps and imputations.imputer.holes(frame):
            raise ValueError(
                f"{listing(imputations.imputer.holes(frame))} is NaN in X or `reference`, after "
                "the Pipeline's steps. Fill in the value that the contrast is to be for."
            )
        frames = [
            imputations.imputer.transformed_draws(each)[0]
            for each in imputations.fillings(frame, _N_FILLINGS)
        ]
    for filled in frames:
        terms = result.predictor.read_profiles(filled, partial(encode, codings=layout.covariates))
        yield terms, filled[[c.name for c in layout.strata if c.name in filled.columns]]


def _check_same_strata(strata: pd.DataFrame, base: pd.DataFrame) -> None:
    for name in strata.columns.intersection(base.columns):
        values, others = (f[name].astype(object).to_numpy(na_value="") for f in (strata, base))
        if (differs := values != others).any():
            raise ValueError(
                f"{name!r} differs from `reference` {in_rows(differs)}. It is among the `strata`, "
                "which have baselines of their own and no ratio. Make it a covariate, or compare "
                "curves with standardize."
            )


def _differing_columns(X: Any, reference: Any) -> list[str]:
    rows = pd.concat([named(as_frame(given)).astype(object) for given in (X, reference)])
    size = len(as_frame(X))
    values, base = (part.to_numpy(object, na_value="") for part in (rows[:size], rows[size:]))
    return rows.columns[(values != base).any(axis=0)].tolist()


def _varied_column(X: Any) -> dict[str, Any]:
    """Describe the column along which the rows lie, if there is just one."""
    frame = named(as_frame(X))
    varied = frame.columns[frame.nunique(dropna=False) > 1]
    return {"along": varied[0], "values": as_json(frame[varied[0]])} if len(varied) == 1 else {}
