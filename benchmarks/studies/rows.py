"""The two kinds of row that a replication yields: an estimate's error, or a yes or no."""

import warnings

import numpy as np
from sklearn.base import clone

from sksurvmiss.inference._bands import BANDS
from sksurvmiss.inference._curves import tabulate
from sksurvmiss.inference._requests import profile_curves

NO_PAPER = (np.nan,) * 3


def covers(result, coef):
    """Say whether a row of `summary()` covers a coefficient. Its limits may be of a ratio."""
    bounded = np.exp(coef) if any(name.endswith("ratio") for name in result.index) else coef
    return result.lower <= bounded <= result.upper


def estimate(design, name, model, X, y, term, truth, paper=NO_PAPER):
    """Fit, and compare one coefficient with the truth. `paper` is its bias, SD and coverage."""
    row = {"design": design, "fit": name, **dict(zip(PAPER, paper, strict=True)), "failed": True}
    try:
        model = clone(model).fit(X, y)
    except ValueError:
        return row
    result = model.summary().loc[term]
    values = {"error": result.coef - truth, "se": result.se, "covered": covers(result, truth)}
    return row | values | {"failed": False} if np.isfinite(result.se) else row


PAPER = ("paper bias", "paper SD", "paper coverage")


def rate(design, what, happened, paper=np.nan):
    """Record an event."""
    return {"design": design, "what": what, "happened": bool(happened), "paper": paper}


def rejection(design, what, kind, p_value):
    """Record a test at the 5% level. A p-value of NaN counts against it.

    `kind` is "size" or "power", which the row's label gives, or None.
    """
    label = f"{what}: {kind}" if kind else what
    return rate(design, label, kind != "power" if np.isnan(p_value) else p_value < 0.05)


def judged_times(y, first):
    """Give `first`, then both sides of up to 200 jumps, where a band is likeliest to miss."""
    events = y["time"][y["event"]]
    jumps = np.unique(np.quantile(events, np.linspace(0.1, 0.9, 200), method="nearest"))
    return np.concatenate([[first], jumps, jumps * (1 - 1e-8)])


def first_curves(model, profile, kind, times, seed):
    """Take the steps of `predict_curves` once for both bands, and tabulate the first cause only."""
    result = model.result_
    curves = profile_curves(result, result.predictor.profiles(profile), kind, times, with_band=True)
    return {band: tabulate(curves[:1], kind, 0.95, band, seed) for band in BANDS}


def curve_rates(design, what, curve, truth, at=None, paper=np.nan):
    """Judge a curve's band at all its times, and its interval at one position."""
    inside = (curve.band_lower <= truth) & (truth <= curve.band_upper)
    judged = inside[curve.band_lower.notna()]
    rows = [rate(design, f"{what} band", len(judged) and judged.all(), paper)]
    if at is not None:
        point = curve.iloc[at]
        covered = point.lower <= truth[at] <= point.upper
        rows.append(rate(design, f"{what.partition(',')[0]} interval", covered))
    return rows


def quietly(study, seeds):
    """Run some replications. What the fits warn of shows in the results."""
    with warnings.catch_warnings(action="ignore"):
        return [row for seed in seeds for row in study(seed)]
