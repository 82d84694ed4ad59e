"""Time the estimators beside their peers, and write the manual's tables of speed and memory.

Usage: python -m benchmarks.speed [PART ...] [--quick] [--output FOLDER]

survival, lifelines, statsmodels, comprisk and R's survival, timereg, mets, survey, smcfcs, mice,
cmprsk, riskRegression and glmnet take part if they are installed.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sksurv.linear_model import CoxPHSurvivalAnalysis
from threadpoolctl import threadpool_limits

from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    TwoPhaseCox,
    TwoPhaseWeighting,
    bootstrap,
    to_sksurv,
)
from sksurvmiss.datasets import make_measurement_error
from sksurvmiss.model_selection import FocusedSelector
from sksurvmiss.nuisance import KernelClassifier, KnownNoise

from . import report
from .cohort import JOBS, Cohort, with_parameter
from .fastest import cox, curves, resamples
from .imputation import imputation
from .peers import contenders
from .prediction import lasso, learner_time, learners
from .results import results
from .timing import in_new_process, measure, seconds_in_turns, timed
from .visits import same_splines, visits
from .weighting import same_weights, weighting

CAP = 30  # seconds: a peer sits out the sizes at which it would take longer


def peers(quick):
    """Seconds by rows, once the answers agree; in brackets, the multiple of ours."""
    cohorts, rows = [Cohort(n) for n in ([200] if quick else 10 ** np.arange(3, 7))], []
    for job, runners in contenders(with_r=not quick).items():
        ours = {}
        for name, run in runners.items():
            row, before = {"job": job, "by": name}, None
            for cohort in cohorts:
                size = len(cohort.X)
                if name != "ours" and size not in ours:
                    break
                seconds, answer = run(cohort)
                if seconds < 2 and not quick:
                    seconds = np.median([seconds, run(cohort)[0], run(cohort)[0]])
                own_seconds, own_answer = ours.setdefault(size, (seconds, answer))
                answer, message = np.ravel(answer), f"{job}: {name}"
                expected = np.ravel(own_answer)[: max(len(answer), 1)]
                # lifelines stops at about this precision.
                np.testing.assert_allclose(
                    answer, expected, atol=1e-4, equal_nan=False, err_msg=message
                )
                row[f"{size:,}"] = f"{seconds:.3g}" + (
                    f" ({seconds / own_seconds:.3g})" if name != "ours" else ""
                )
                is_quadratic = name == "literal" or "every time" in job
                growth = 100 if is_quadratic else max(10, seconds / (before or np.inf))
                if (name != "ours" or is_quadratic) and seconds * growth > CAP:
                    break
                before = seconds
            rows.append(row)
    return pd.DataFrame(rows).fillna("")


def ratios(quick):
    """Each work over a baseline that is timed in turns with it."""
    n, rows = 600 if quick else 100_000, []

    def compare(baseline, works, repeats=3):
        seconds = seconds_in_turns([*baseline.values(), *works.values()], 1 if quick else repeats)
        for name, own in zip(works, seconds[1:], strict=True):
            rows.append(
                {
                    "work": name,
                    "seconds": f"{own:.3g}",
                    "ratio": f"{own / seconds[0]:.2f}",
                    "to": next(iter(baseline)),
                }
            )

    cohort, plain = Cohort(n), CauseSpecificCox()
    known, unknown = (
        partial(plain.fit, *data) for data in (cohort.known_causes(), cohort.unknown_causes())
    )
    compare({"every cause known": known}, {"two causes, 30% unknown": unknown}, 5)
    works = {
        name: partial(model.fit, *getattr(cohort, data)())
        for name, (model, data) in JOBS.items()
        if "unknown" not in name
    }
    works["RankAFT"] = partial(RankAFT().fit, *cohort.complete())
    compare({"a Cox fit": works.pop("CauseSpecificCox")}, works)
    smoothers = {
        f"KernelClassifier, {k} of the columns": lambda X=X: (
            KernelClassifier().fit(X, cohort.event).predict_proba(X)
        )
        for k, X in [(1, cohort.X.iloc[:, :1]), (2, cohort.X.iloc[:, :2])]
    }
    compare({"RankAFT": works["RankAFT"]}, smoothers, 1)

    X, y, _ = make_measurement_error(n, coef=np.linspace(-0.1, 0.1, 8), random_state=0)
    models = {
        m: MeasurementErrorCox(method=m, noise_model=KnownNoise(slice(8), 0.1))
        for m in ("corrected", "augmented", "profile")
    }
    compare(
        {"a Cox fit, with delayed entry": partial(plain.fit, X, y)},
        {f'"{m}", 8 noisy columns': partial(model.fit, X, y) for m, model in models.items()},
        5,
    )

    small = Cohort(400, 5)
    data = (small.X, to_sksurv(small.target()))
    kinds = [type(model) for model, _ in JOBS.values()]
    models = {kind: kind(plain) if kind is TwoPhaseWeighting else kind() for kind in kinds}
    models[MeasurementErrorCox] = JOBS["MeasurementErrorCox"][0]
    models[AalenJohansen] = AalenJohansen(auxiliary=slice(None))
    works = {
        f"{type(model).__name__}, 400 x 5, complete": partial(clone(model).fit, *data)
        for model in models.values()
    }
    compare(
        {"scikit-survival's Cox fit": partial(CoxPHSurvivalAnalysis().fit, *data)},
        works,
        31,
    )

    wide, size = Cohort(400, 17).complete(), 3 if quick else 16
    selector = FocusedSelector(plain, optional=slice(size), focus="x16")
    compare(
        {"the full fit, 400 x 17": partial(plain.fit, *wide)},
        {f"ranking {2**size:,} candidates": partial(selector.fit, *wide)},
    )
    run = partial(
        bootstrap,
        plain,
        *Cohort(n if quick else 10_000).unknown_causes(),
        n_resamples=2 if quick else 300,
        random_state=0,
        progress=False,
    )
    compare(
        {"one worker": partial(run, n_jobs=1)},
        {"bootstrap on two workers, with their start": partial(run, n_jobs=1 if quick else 2)},
        1,
    )
    return pd.DataFrame(rows)


def small_sample(quick):
    """A fit with variance="small_sample", and a call of `summary`, over a plain fit."""
    rows = []
    for n in [300] if quick else [1000, 100_000]:
        cohort = Cohort(n)
        jobs = {name: (model, getattr(cohort, data)()) for name, (model, data) in JOBS.items()}
        single = CauseSpecificCox(), (cohort.X, to_sksurv(cohort.target()))
        for name, (model, data) in ({"Cox, no clusters": single} | jobs).items():
            small = with_parameter(model, "variance", "small_sample")
            _, fitted = timed(partial(clone(model).fit, *data))
            works = [partial(model.fit, *data), partial(small.fit, *data), fitted.summary]
            plain, own, table = seconds_in_turns(works, 1 if quick else 3)
            times = {"plain fit, seconds": f"{plain:.3g}", "small_sample": f"{own / plain:.2f}"}
            rows.append({"rows": f"{n:,}", "fit": name, **times, "summary": f"{table / plain:.2f}"})
    return pd.DataFrame(rows)


def two_holes(quick):
    """Both holes in one fit, over a fit with the sampling alone plus one with the causes alone."""
    cohort, rows = Cohort(600 if quick else 100_000), []
    unknown = partial(CauseSpecificCox().fit, *cohort.unknown_causes())
    for model in (TwoPhaseCox(), TwoPhaseCox(method="ipw"), AdditiveHazards()):
        by_cause = clone(model).set_params(cause=1)
        works = [
            partial(by_cause.fit, *cohort.sampled_causes(unknown=0.3)),
            unknown,
            partial(by_cause.fit, *cohort.sampled_causes()),
            partial(model.fit, *cohort.sampled()),
        ]
        both, causes, *sampling = seconds_in_turns(works, 1 if quick else 15)
        rows.append({"fit": f"`{model}`", "seconds": f"{both:.2f}"})
        for name, own in zip(["two causes", "one outcome"], sampling, strict=True):
            rows[-1][f"ratio, sampling with {name}"] = f"{both / (causes + own):.2f}"
    return pd.DataFrame(rows)


def preset(quick):
    """Seconds for `TwoPhaseWeighting` around `CauseSpecificCox`, and its ratio to `TwoPhaseCox`."""
    models, rows = (TwoPhaseCox(), TwoPhaseWeighting(CauseSpecificCox())), []
    for n, repeats in ({600: 1} if quick else {1000: 201, 10_000: 51, 100_000: 15}).items():
        works = [partial(model.fit, *Cohort(n).sampled()) for model in models]
        np.testing.assert_allclose(*(timed(work)[1].coef_ for work in works))
        fixed, around = seconds_in_turns(works, repeats)
        rows.append(
            {
                "rows": f"{n:,}",
                "`TwoPhaseCox()`": f"{fixed:.3g}",
                "`TwoPhaseWeighting(CauseSpecificCox())`": f"{around:.3g}",
                "ratio": f"{around / fixed:.2f}",
            }
        )
    return pd.DataFrame(rows)


def growth(quick):
    """Seconds and the whole process's peak memory, whose growth leaves out the imports."""
    run, n, rows = measure if quick else in_new_process, 500 if quick else 100_000, []
    for job in JOBS:
        kind = (
            "incidence" if job.startswith("CauseSpecificCox,") or "FineGray" in job else "survival"
        )
        fit, bands, band_peak, _ = run(job, 1 if quick else 7, kind, n_rows=n)
        _, _, peak, own = run(job, 1, n_rows=n)
        large, _, large_peak, large_own = run(
            job, 1 if quick else 4, n_rows=n * (2 if quick else 10)
        )
        rows.append(
            {
                "fit": job,
                "100,000 rows": f"{fit:.2f} s, {peak:.1f} GB",
                "1,000,000 rows": f"{large:.1f} s, {large_peak:.1f} GB",
                "times the time": f"{large / fit:.1f}",
                "times the memory": f"{large_own / max(own, 1e-3):.1f}",
                "bands for 5 profiles": f"{bands / fit:.1f} fits, {band_peak:.1f} GB",
            }
        )
    return pd.DataFrame(rows)


def width(quick):
    """100,000 rows with many columns or strata."""
    run, n, rows = measure if quick else in_new_process, 1000 if quick else 100_000, []
    shapes = {
        "200 covariates": {"n_columns": 12 if quick else 200},
        "10,000 strata": {"n_strata": 2 if quick else 10_000},
    }
    for job in (job for job, (model, _) in JOBS.items() if not isinstance(model, AalenJohansen)):
        rows.append({"fit": job})
        for name, shape in shapes.items():
            note = ""
            if job == "AuxiliaryCox" and shape.get("n_strata", 1) > 100:
                # Each stratum needs a validation set of its own, which ten rows do not give.
                shape, note = {"n_strata": 100}, "100 strata: "
            seconds, _, peak, _ = run(job, 1, n_rows=n, **shape)
            rows[-1][name] = f"{note}{seconds:.1f} s, {peak:.1f} GB"
    return pd.DataFrame(rows)


def plot_peers(table, path):
    styles = {  # in Okabe and Ito's colours, which colour-blind readers can tell apart
        "ours": {"label": "sksurvmiss", "color": "black", "marker": "o", "lw": 3, "zorder": 3},
        "survival": {"label": "survival.coxph (Python)", "color": "#D55E00", "marker": "s"},
        "scikit-survival": {"color": "#E69F00", "marker": "^"},
        "lifelines": {"color": "#009E73", "marker": "v"},
        "statsmodels": {"color": "#CC79A7", "marker": "D"},
        "R survival::coxph": {"color": "#0072B2", "marker": "P", "linestyle": "--"},
        "R mets::phreg": {"color": "#56B4E9", "marker": "X", "linestyle": "--"},
    }
    ax = report.narrow_figure(4.6).subplots()
    for _, row in table[table["job"] == "Cox"].iterrows():
        points = [
            (int(size.replace(",", "")), float(text.split()[0]))
            for size, text in row[2:].items()
            if text
        ]
        ax.loglog(*zip(*points, strict=True), **{"label": row["by"], **styles[row["by"]]})
    ax.set(xlabel="Rows, with 10 covariates", ylabel="Seconds for a Cox fit (lower is faster)")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.grid(color="0.9")
    ax.figure.legend(loc="outside lower center", ncols=2, frameon=False)
    ax.figure.savefig(path)


def main(argv=None):
    every = (cox, curves, resamples, peers, ratios, small_sample, two_holes, preset)
    every += (
        imputation,
        results,
        learners,
        learner_time,
        lasso,
        weighting,
        same_weights,
        visits,
        same_splines,
        growth,
        width,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument(
        "--quick", action="store_true", help="tiny data, to check that the answers agree"
    )
    parser.add_argument(
        "--output", type=Path, help="docs/reference/results, or under --quick build/results"
    )
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.part) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    output = arguments.output or report.default_folder(arguments.quick)
    output.mkdir(parents=True, exist_ok=True)
    for name in arguments.part or parts:
        with threadpool_limits(1):
            table = parts[name](arguments.quick)
        (output / f"speed_{name}.md").write_text(report.markdown(table), "utf-8")
        print(f"\n{parts[name].__doc__}\n{table.to_string(index=False)}", flush=True)
        if name == "peers":
            plot_peers(table, output / "speed.png")


if __name__ == "__main__":
    main()
