"""Summarising replications with their Monte Carlo errors, and writing tables for the manual."""

from pathlib import Path

import numpy as np
import pandas as pd

_NOT_OF_COEFFICIENTS = ("absolute_risks", "imputed_risks", "other_models", "validation")
_NOT_OF_COEFFICIENTS += ("paired_validation",)


def default_folder(quick):
    return Path(__file__).parents[1] / ("build" if quick else "docs/reference") / "results"


def markdown(table):
    lines = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def read_table(path):
    """Return a table that `markdown` wrote, as text."""
    header, _, *lines = (line[2:-2].split(" | ") for line in path.read_text("utf-8").splitlines())
    return pd.DataFrame(lines, columns=header)


def summarise(rows):
    """Return the table of a study."""
    rows = pd.DataFrame(rows)
    if "happened" in rows:
        groups, describe = rows.groupby(["design", "what"], sort=False), _rate
    elif "warned" in rows:
        groups, describe = rows.groupby(["design", "fit"], sort=False), _estimate_or_size
    elif "fit" in rows:
        groups, describe = rows.groupby(["design", "fit"], sort=False), _estimate
    else:
        groups, describe = rows.groupby(["design"], sort=False), _means
    table = pd.DataFrame([describe(group, *key) for key, group in groups])
    table = table.loc[:, (table != "").any()]
    table["design"] = table["design"].mask(table["design"] == table["design"].shift(), "")
    return table


def _percent(flags):
    rate = flags.astype(float).mean()
    return f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / max(len(flags), 1)):.1f}"


def _rate(rows, design, what):
    paper = rows["paper"].iloc[0]
    return {
        "design": design,
        "what": what,
        "%": _percent(rows["happened"]),
        "paper": "" if np.isnan(paper) else f"{100 * paper:.1f}",
    }


def _estimate(rows, design, fit):
    bias_there, sd_there, coverage_there = rows.filter(like="paper").iloc[0]
    done = rows[~rows["failed"]].reindex(columns=["error", "se", "covered"])
    bias, sd, n = done["error"].mean(), done["error"].std(), max(len(done), 1)
    sd_error = sd * np.sqrt((done["error"].kurt() + 2) / (4 * n))
    printed = f"{bias_there:.3f}, {sd_there:.3f}, {100 * coverage_there:.1f}".replace("nan", "?")
    return {
        "design": design,
        "fit": fit,
        "bias": f"{bias:.3f} ± {sd / np.sqrt(n):.3f}",
        "SD": f"{sd:.4f} ± {sd_error:.4f}",
        "SE": f"{done['se'].mean():.4f}",
        "coverage, %": _percent(done["covered"]),
        "failed": rows["failed"].sum(),
        "paper": "" if np.isnan(sd_there) else printed,
    }


def _estimate_or_size(rows, design, fit):
    """Describe an estimate, with its bias in SDs, or a test. Add how often the fit warned."""
    cells = dict.fromkeys(["bias, SDs", "SD", "SE", "coverage, %", "size, %"], "")
    if rows["rejected"].notna().any():
        cells["size, %"] = _percent(rows["rejected"])
    else:
        usual = _estimate(rows.astype({"failed": bool}), design, fit)
        cells |= {name: usual[name] for name in ("SD", "SE")}
        # A fit without a standard error counts as not covering.
        cells["coverage, %"] = _percent(rows["covered"])
        bias = rows["error"].mean() / rows["error"].std()
        cells["bias, SDs"] = f"{bias:.2f} ± {np.sqrt((1 + bias**2 / 2) / len(rows)):.2f}"
    return {
        "design": design,
        "fit": fit,
        **cells,
        "warned, %": f"{100 * rows['warned'].mean():.1f}",
    }


def _means(rows, design):
    values = rows.drop(columns="design")
    return {"design": design} | {
        name: _percent(own) if own.dtype == bool else f"{own.mean():.2f} ± {own.sem():.2f}"
        for name, own in values.items()
    }


def _kind(row, study):
    """Name the kind of coverage in a row, or give None unless it is a default or complete cases."""
    design, fit, what = row["design"], row.get("fit"), row.get("what", "")
    if fit in ("complete cases", "complete_case"):
        return "complete cases"
    if (
        (fit == "weighted" or study.endswith("visits"))
        and "Cox" not in str(fit)
        and row.get("coverage, %")
    ):
        return "coefficients" if "hazard ratio" in design else "other intervals"
    if fit in ("default", "sandwich"):
        is_curve = "incidence" in design or (study == "corrections" and "KaplanMeier" in design)
        is_other = is_curve or study in _NOT_OF_COEFFICIENTS
        return "other intervals" if is_other else "coefficients"
    if design == "sandwich":
        return "other intervals" if what.startswith("survival") else "coefficients"
    if what.endswith(("corrected covers", "covers, all fits")):
        return "coefficients"
    if "by ipw" in what:
        return None
    if what.endswith("band"):
        return "bands"
    return "other intervals" if what.endswith(("interval", "after averaging")) else None


def coverages(path):
    """Yield the kind and the percentage of each coverage to plot from a written table."""
    table = read_table(path)
    table["design"] = table["design"].mask(table["design"] == "").ffill()
    for row in table.to_dict("records"):
        if "default rejects" in row:
            # A Wald test keeps a true hypothesis just when its interval, or region, covers it.
            yield "coefficients", 100 - float(row["default rejects"].split()[0])
        elif kind := _kind(row, path.stem):
            yield kind, float(row.get("%", row.get("coverage, %")).split()[0])


def narrow_figure(height):
    """Give a figure whose text can still be read at the width of a phone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(4.6, height), dpi=200, layout="constrained")


def plot_coverage(tables, path):
    """Draw the coverages in each estimator's tables, so that a run of one study updates them."""
    points = {
        estimator: own
        for estimator, paths in tables.items()
        if (own := [point for each in paths if each.exists() for point in coverages(each)])
    }
    figure = narrow_figure(6)
    ours, dropped = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    kinds = [  # in Okabe and Ito's colours, which colour-blind readers can tell apart
        ("coefficients", ours, -0.25, "o", "#0072B2"),
        ("other intervals", ours, 0, "s", "#E69F00"),
        ("bands", ours, 0.25, "^", "#009E73"),
        ("complete cases", dropped, 0, "x", "black"),
    ]
    for kind, ax, offset, marker, colour in kinds:
        own = [
            (percent, at + offset)
            for at, each in enumerate(points.values())
            for its_kind, percent in each
            if its_kind == kind
        ]
        style = {"color": colour, "alpha": 0.75, "markersize": 4, "label": kind}
        ax.plot(*np.reshape(own, (-1, 2)).T, marker, **style)
    for ax, title in [(ours, "Default settings"), (dropped, "Complete\ncases")]:
        ax.axvline(95, color="black", linewidth=0.8, zorder=1)
        for at in range(1, len(points)):
            ax.axhline(at - 0.5, color="0.85", linewidth=0.6, zorder=0)
        ax.set_title(title, fontsize="medium")
        ax.set_xlabel("Coverage, %")
        ax.tick_params(axis="y", length=0)
    ours.set_xlim(min(85, ours.get_xlim()[0]), 100)
    ours.locator_params(axis="x", nbins=4, steps=[1, 5, 10])
    dropped.set(xlim=(-6, 104), xticks=[0, 50, 95])
    ours.set_yticks(range(len(points)), list(points))
    ours.set_ylim(max(len(points), 1) - 0.5, -0.5)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=1.5)
    figure.savefig(path)
