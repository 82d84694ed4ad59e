"""`LearnedHazards` and `ElasticNetCox` beside their peers.

SurvivalBoost takes part if HAZARDOUS_PYTHON names a Python that has hazardous. Give that one
scikit-learn 1.7, since 1.9 slows it. The real cohorts come from R's survival.
"""

import io
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest
from sksurv.linear_model import CoxnetSurvivalAnalysis

import sksurvmiss as sm
from sksurvmiss.metrics import integrated_brier_score
from sksurvmiss.model_selection import SurvivalKFold

from .peers import has_r
from .timing import in_new_process, seconds_in_turns, timed

# Each cohort's time, status and covariates, in R.
_REAL = {
    "pbc": "time, status, age, sex, edema, bili, albumin, protime, platelet, stage",
    "mgus2": "ifelse(pstat, ptime, futime), ifelse(pstat, 1, 2 * death), "
    "age, sex, hgb, creat, mspike",
    "flchain": "futime, death, age, sex, kappa, lambda, creatinine, mgus",
    "rotterdam": "ifelse(recur, rtime, dtime), ifelse(recur, 1, 2 * death), "
    "year, age, meno, size, grade, nodes, pgr, er, hormon, chemo",
}


def real_cohort(name):
    """Return X with medians for its NaN, which the peers' boosting does not take, and y."""
    code = f"write.csv(with(survival::{name}, cbind({_REAL[name]})), row.names=FALSE)"
    text = subprocess.run(
        ["Rscript", "-e", code], capture_output=True, text=True, check=True
    ).stdout
    data = pd.read_csv(io.StringIO(text))
    X = data.iloc[:, 2:].fillna(data.median())
    return X, sm.make_target(data.iloc[:, 0], cause=data.iloc[:, 1])


def interacting(n, rng):
    """Two causes: one with an interaction and a V-shaped effect. Six columns are noise."""
    X = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x")
    rates = 0.2 * np.exp([0.8 * X.x0 * X.x1 + np.abs(X.x2) - 0.8, 0.7 * X.x3 - 0.5 * X.x0])
    return X, _first(rng, rng.exponential(1 / rates))


def crossing(n, rng):
    """Two causes: one whose Weibull shape follows a column, and one with a step and a wave."""
    X = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x")
    first = 3 * np.exp(-0.4 * X.x1**2 + 0.4) * rng.weibull(np.exp(0.3 + 0.6 * np.tanh(2 * X.x0)))
    other = rng.exponential(8 / np.exp((X.x2 > 0.5) * 1.2 + 0.7 * np.sin(2 * X.x3)))
    return X, _first(rng, np.array([first, other]))


def _first(rng, times):
    times = np.vstack([rng.uniform(0, 6, times.shape[1]), times])
    return sm.make_target(times.min(axis=0), cause=times.argmin(axis=0))


def survival_boost(X, y, new, times):
    """Return the seconds of the fit, and the risks for the new rows."""
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.npz", Path(__file__).with_name("survival_boost.py")
        np.savez(path, X=X, time=y["time"], status=y["cause"], new=new, times=times)
        subprocess.run([os.environ["HAZARDOUS_PYTHON"], "-P", script, path], check=True)
        with np.load(path) as answer:
            return float(answer["seconds"]), answer["risks"]


def learned(learner, X, y, new, times):
    seconds, model = timed(partial(sm.LearnedHazards(learner, random_state=0).fit, X, y))
    return seconds, model.predict_cumulative_incidence(new, times)


def contenders():
    """scikit-survival's learners model one outcome, so `LearnedHazards` fits each to each cause."""
    return {
        "default": partial(learned, None),
        **({"SurvivalBoost": survival_boost} if "HAZARDOUS_PYTHON" in os.environ else {}),
        "forest": partial(learned, RandomSurvivalForest(min_samples_leaf=15)),
        "boosting": partial(learned, GradientBoostingSurvivalAnalysis()),
    }


def scored_times(y):
    return np.linspace(*np.quantile(y["time"][y["event"]], [0.1, 0.9]), 10)


def brier(risks, X, y, times):
    causes = range(1, risks.shape[1])
    return np.mean([integrated_brier_score(risks[:, k], X, y, times, cause=k) for k in causes])


def out_of_fold(contender, X, y, n_folds=5):
    times = scored_times(y)
    risks = np.empty((len(X), y["cause"].max() + 1, len(times)))
    for train, test in SurvivalKFold(n_folds, shuffle=True, random_state=0).split(X, y):
        risks[test] = contender(X.iloc[train], y[train], X.iloc[test], times)[1]
    return risks


def cohorts(quick):
    sizes = [200] if quick else [400, 2000]
    real = {name: real_cohort(name) for name in _REAL} if not quick and has_r() else {}
    simulated = [(design, n) for n in sizes for design in (interacting, crossing)[: 2 - quick]]
    return real | {f"{d.__name__}, {n}": d(n, np.random.default_rng(n)) for d, n in simulated}


def _against_best(name, n, scores):
    ours, *peers = scores.values()
    cells = {by: f"{score:.4f}" for by, score in scores.items()}
    return {
        "cohort": name,
        "rows": f"{n:,}",
        **cells,
        "over the best, %": 100 * (ours / min(peers) - 1),
    }


def learners(quick):
    """Cross-validated Brier scores, averaged over 10 times and over the causes."""
    rows = []
    for name, (X, y) in cohorts(quick).items():
        risks = {by: out_of_fold(fit, X, y, 2 if quick else 5) for by, fit in contenders().items()}
        scores = {by: brier(values, X, y, scored_times(y)) for by, values in risks.items()}
        rows.append(_against_best(name.partition(",")[0], len(X), scores))
    # At this size one test set is enough, and scikit-survival's learners are out of reach.
    for design in (interacting, crossing) if not quick and "HAZARDOUS_PYTHON" in os.environ else ():
        (X, y), (new, y_new) = (design(100_000, np.random.default_rng(seed)) for seed in (0, 1))
        fits, times = list(contenders().items())[:2], scored_times(y)
        scores = {by: brier(fit(X, y, new, times)[1], new, y_new, times) for by, fit in fits}
        rows.append(_against_best(design.__name__, len(X), scores))
    return pd.DataFrame(rows).round(1).fillna("")


def learner_time(quick):
    """Seconds for a fit with two causes and 10 columns, and the peak memory at a million rows."""
    X, y = interacting(300 if quick else 10_000, np.random.default_rng(0))
    fits = {name: fit for name, fit in contenders().items() if name in ("default", "SurvivalBoost")}
    fits["`HistGradientBoostingClassifier()`"] = partial(learned, HistGradientBoostingClassifier())
    turns = [
        [fit(X, y, X[:1], [1.0])[0] for fit in fits.values()] for _ in range(1 if quick else 3)
    ]
    seconds = np.median(turns, axis=0)
    rows = [
        {
            "fit": name,
            "rows": f"{len(X):,}",
            "seconds": f"{each:.3g}",
            "times ours": f"{each / seconds[0]:.1f}",
        }
        for name, each in zip(fits, seconds, strict=True)
    ]
    for n in [] if quick else [100_000, 1_000_000]:
        each, _, peak, _ = in_new_process("LearnedHazards, 30% unknown", 1, n_rows=n)
        cells = {"rows": f"{n:,}", "seconds": f"{each:.3g}", "GB": f"{peak:.1f}"}
        rows.append({"fit": "default, 30% unknown causes", **cells})
    return pd.DataFrame(rows).fillna("")


def _glmnet(X, y, alphas):
    code = """
        f <- commandArgs(TRUE); d <- as.matrix(read.csv(f[1])); a <- scan(f[2], quiet=TRUE)
        suppressMessages(library(glmnet)); y <- survival::Surv(d[, 1], d[, 2]); x <- d[, -(1:2)]
        fit <- function(...) glmnet(x, y, family="cox", lambda=a, standardize=FALSE, ...)
        seconds <- median(replicate(5, system.time(fit())[3]))
        cat(seconds, as.vector(coef(fit(thresh=1e-11), s=a)))
    """
    with tempfile.TemporaryDirectory() as folder:
        data, grid = Path(folder) / "data.csv", Path(folder) / "alphas.txt"
        pd.DataFrame(np.column_stack([y["time"], y["event"], X])).to_csv(data, index=False)
        np.savetxt(grid, alphas)
        done = subprocess.run(["Rscript", "-e", code, data, grid], capture_output=True, check=True)
    seconds, *coef = map(float, done.stdout.split())
    return seconds, np.reshape(coef, (len(alphas), -1)).T


def lasso(quick):
    """Seconds for a path of 100 penalties, and the largest difference from our coefficients."""
    n, rng, rows = 100 if quick else 1000, np.random.default_rng(0), []
    X = rng.normal(size=(n, n))
    time, end = rng.exponential(np.exp(-X[:, :10] @ np.tile([0.5, -0.5], 5))), rng.exponential(2, n)
    y = sm.make_target(np.minimum(time, end), time < end)
    top = CoxnetSurvivalAnalysis(l1_ratio=1.0, n_alphas=2, alpha_min_ratio=0.9).fit(X, y).alphas_[0]
    for ratio in [0.3] if quick else [0.1, 0.05, 0.01]:
        alphas = np.geomspace(top, ratio * top, 100)
        ours = sm.ElasticNetCox(alpha=alphas[-1], alphas=alphas, standardize=False)
        coxnet = CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=alphas)
        works = [partial(model.fit, X, y) for model in (ours, coxnet)]
        seconds, theirs = seconds_in_turns(works, 1 if quick else 5)
        peers = {"Coxnet": (theirs, coxnet.set_params(tol=1e-11).fit(X, y).coef_)}
        if not quick and has_r("glmnet"):
            peers["glmnet"] = _glmnet(X, y, alphas)
        cells = {
            "last over first": ratio,
            "terms": np.count_nonzero(ours.coef_),
            "seconds": f"{seconds:.3g}",
        }
        for name, (theirs, path) in peers.items():
            gap = np.abs(path - ours.coef_path_[:, : path.shape[1]]).max()
            cells |= {name: f"{theirs:.3g} ({seconds / theirs:.2f})", f"from {name}": f"{gap:.4f}"}
        rows.append(cells)
    return pd.DataFrame(rows)
