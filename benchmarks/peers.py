"""The same jobs done by this package and by its peers.

A contender maps a cohort to its seconds and its answer. Ours is first, with standard errors.
"""

import importlib.util
import io
import shutil
import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    TwoPhaseCox,
    to_sksurv,
)
from sksurvmiss.nuisance import KernelRegressor, KnownNoise
from tests.cohorts import logistic
from tests.reference import literal, literal_induced, literal_noise, literal_rank

from .timing import timed


def fitted(model, X, y):
    """Give the coefficients, then their standard errors. A peer's answer may stop at the first."""
    seconds, _ = timed(lambda: model.fit(X, y))
    return seconds, np.append(model.coef_, getattr(model, "coef_se_", []))


def table(cohort, X=None):
    columns = {
        "time": cohort.time,
        "event": cohort.event * 1,
        "status": cohort.event * cohort.cause,
    }
    return (cohort.X if X is None else X).assign(
        **columns, cluster=cohort.cluster, chance=cohort.chance
    )


def in_r(fit, cohort, sampled=False, X=None):
    return run_r(fit, table(cohort, cohort.sampled()[0] if sampled else X))


def run_r(fit, data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cohort.csv"
        data.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name("peers.R"), fit, path]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *answer = map(float, output.split())
    return seconds, np.array(answer)


@cache
def r_data(name):
    """Read a data set of R's survival package; None without R."""
    if not has_r():
        return None
    command = ["Rscript", "-e", f"write.csv(survival::{name}, row.names = FALSE)"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return pd.read_csv(io.StringIO(text))


def has_r(*packages):
    check = (
        f"stopifnot(all(c{(*packages, 'survival', 'stats')} %in% rownames(installed.packages())))"
    )
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", check], capture_output=True).returncode
    )


def lifelines(cohort):
    from lifelines import CoxPHFitter

    data = table(cohort)[[*cohort.X, "time", "event"]]
    return timed(lambda: CoxPHFitter().fit(data, "time", "event").params_.to_numpy())


def statsmodels(cohort):
    from statsmodels.duration.hazard_regression import PHReg

    return timed(lambda: PHReg(cohort.time, cohort.X, cohort.event).fit().params)


def rust_coxph(cohort, *, is_clustered=True):
    import survival

    data, formula = table(cohort), f"Surv(time, event) ~ {' + '.join(cohort.X)}"
    cluster = cohort.cluster if is_clustered else None
    seconds, fit = timed(lambda: survival.coxph(formula, data, ties="breslow", cluster=cluster))
    return seconds, np.append(fit.coefficients, np.sqrt(np.diag(fit.var)))


def rust_estimator(cohort):
    from survival import CoxPHEstimator

    X, y = cohort.X.to_numpy(), np.column_stack([cohort.time, cohort.event])
    return timed(lambda: CoxPHEstimator(ties="breslow").fit(X, y).coef_)


def concordance(model, cohort):
    X, y = cohort.X, to_sksurv(cohort.target())
    model.fit(X[:500], y[:500])
    return timed(lambda: model.score(X, y))


def incidence(cohort):
    X, y = cohort.X.iloc[:, :0], cohort.target(cause=cohort.cause, cluster=None)

    def work():
        model = AalenJohansen().fit(X, y)
        return model.predict_cumulative_incidence(X[:1], [0.25, 0.5])[0, 1:]

    return timed(work)


def additive(cohort, with_curves=False):
    model, y = (
        AdditiveHazards(varying_effects=["x1", "x2"], max_time=0.9),
        cohort.target(cluster=None),
    )
    seconds, answer = fitted(model, cohort.X, y)
    if with_curves:
        times = cohort.time[cohort.event & (cohort.time <= 0.9)]
        seconds += timed(lambda: model.cumulative_effects(times))[0]
    return seconds, answer


def literal_imputation(cohort):
    X, y = cohort.unknown_causes()
    X, ones, status = (
        X.to_numpy(),
        np.ones(len(X)),
        np.where(y["cause_known"], y["cause"], 9) * y["event"],
    )

    def fit():
        shares = literal.event_shares(
            "imputation", np.column_stack([cohort.time, X]), status, 9, ones
        )
        return [literal.cox(X, cohort.time, -ones, ones, ones, share)[0] for share in shares.T]

    return timed(fit)


def literal_gehan(cohort):
    ones = np.ones(len(cohort.X))
    data = (cohort.X.to_numpy(), np.log(cohort.time), ones, cohort.event * 1.0, ones, 0.2)
    return timed(lambda: literal_rank.smoothed_estimate(*data))


def literal_induced_risk(cohort):
    X = cohort.validated(0.3)[0]
    known = X["x0"].notna()
    data = pd.DataFrame({"time": cohort.time, "event": cohort.event, "validated": known})
    data = data.assign(entry=0.0, weight=1.0, stratum=0)
    position = X[["w"]].to_numpy() / X["w"][known].std(ddof=0) / 0.5
    columns = (X.iloc[:, :1].to_numpy(), X.iloc[:, 1:-1].to_numpy(), position, np.zeros(len(X)))
    return timed(
        lambda: literal_induced.estimate(data, *columns, lambda u: np.maximum(1 - u**2, 0))[0]
    )


def literal_corrected(cohort):
    X, ones = cohort.X.to_numpy(), np.ones(len(cohort.X))
    noise = np.tile(np.diag(0.1 * (np.arange(X.shape[1]) < 2)), (len(X), 1, 1))
    data = (X, noise, -ones, cohort.time, cohort.event, ones)
    return timed(lambda: literal_noise.argmax(literal_noise.corrected_likelihood, 0 * X[0], *data))


def contenders(*, with_r):
    """Map each job to the contenders that are installed. A literal one gives no standard errors."""
    induced = AuxiliaryCox(smoother=KernelRegressor(bandwidth=0.5), condition_on=[], auxiliary="w")
    corrected = MeasurementErrorCox(noise_model=KnownNoise([0, 1], 0.1))
    jobs = {
        "Cox": {
            "ours": lambda c: fitted(CauseSpecificCox(), *c.complete()),
            "scikit-survival": lambda c: fitted(
                CoxPHSurvivalAnalysis(), c.X, to_sksurv(c.target())
            ),
            **{
                name: peer
                for name, peer in [
                    ("survival", rust_coxph),
                    ("lifelines", lifelines),
                    ("statsmodels", statsmodels),
                ]
                if importlib.util.find_spec(name)
            },
        },
        "concordance": {
            "ours": partial(concordance, CauseSpecificCox()),
            "scikit-survival": partial(concordance, CoxPHSurvivalAnalysis()),
        },
        "Cox, 30% unknown": {
            "ours": lambda c: fitted(CauseSpecificCox(cause_model=logistic()), *c.unknown_causes()),
            "literal": literal_imputation,
        },
        "smoothed Gehan": {
            "ours": lambda c: fitted(RankAFT(bandwidth=0.2), *c.complete()),
            "literal": literal_gehan,
        },
        "induced risk": {
            "ours": lambda c: fitted(induced, *c.validated(0.3)),
            "literal": literal_induced_risk,
        },
        "corrected Cox": {
            "ours": lambda c: fitted(corrected, *c.complete()),
            "literal": literal_corrected,
        },
        "weighted Cox": {
            "ours": lambda c: fitted(
                TwoPhaseCox(method="ipw"),
                c.sampled()[0],
                c.target(sampling_probability=c.chance, cluster=None),
            )
        },
        "additive hazards": {"ours": additive},
        "additive hazards, SE at every time": {"ours": partial(additive, with_curves=True)},
        "Aalen-Johansen, no SE": {"ours": incidence},
    }
    for job, package, fit in [
        ("Cox", "survival", "coxph"),
        ("Cox", "mets", "phreg"),
        ("weighted Cox", "survey", "svycoxph"),
        ("additive hazards", "timereg", "aalen"),
        ("additive hazards, SE at every time", "timereg", "aalen_robust"),
        ("Aalen-Johansen, no SE", "survival", "survfit"),
    ]:
        if with_r and has_r(package, "timereg"):
            name = f"R {package}::{fit.partition('_')[0]}"
            jobs[job][name] = partial(in_r, fit, sampled=package == "survey")
    return jobs
