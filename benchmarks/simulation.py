"""Running seeded replications, and summarising them."""

import argparse
import math
import warnings

import pandas as pd
from joblib import Parallel, delayed


def run_studies(studies, description):
    """Run the studies named on the command line. Each maps a seed to a list of result rows."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.study or studies:
        tasks = (delayed(studies[name])(seed) for seed in range(arguments.replications))
        rows = [row for rows in Parallel(arguments.jobs)(tasks) for row in rows]
        print(f"\n{name}, {arguments.replications} replications")
        print(summarise(pd.DataFrame(rows)).round(4).to_string(), flush=True)


def summarise(rows):
    """Average every column by `design`. A column `error` gives the bias and the SD."""
    groups = rows.groupby("design", sort=False)
    table = groups.mean(skipna=False).rename(columns={"error": "bias"})
    if "error" in rows:
        table.insert(1, "sd", groups["error"].std(skipna=False))
    return table


def fit_noting_warnings(model, X, y):
    """Return the fitted model, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y)
    return model, bool(caught)


def coefficient_result(model, effect, truth):
    """Compare one row of the summary with the true coefficient."""
    with warnings.catch_warnings(action="ignore"):  # the summary repeats those of the fit
        table = model.summary()
    row = table.loc[effect]
    bounded = math.exp(truth) if any(name.endswith("ratio") for name in row.index) else truth
    return {
        "error": row.coef - truth,
        "se": row.se,
        "coverage": within(bounded, row.lower, row.upper),
    }


def within(truth, lower, upper):
    return (lower <= truth) & (truth <= upper)
