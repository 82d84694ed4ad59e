"""`AuxiliaryCox` on the design of Liu et al. (2010): the effect of the validated covariate."""

from sksurvmiss import AuxiliaryCox
from sksurvmiss.datasets import make_validation

from .rows import curve_rates, estimate, judged_times

# By clusters, the validated fraction and the auxiliary's noise, from Table 1.
PRINTED = {
    (300, 0.3, 0.1): (-0.001, 0.340, 0.960),
    (300, 0.3, 0.6): (-0.131, 0.469, 0.936),
    (300, 0.5, 0.1): (0.007, 0.326, 0.957),
    (300, 0.5, 0.6): (-0.063, 0.415, 0.942),
}
PRINTED_LARGE = {(600, 0.3, 0.6): (-0.020, 0.412, 0.956), (600, 0.5, 0.6): (0.005, 0.278, 0.946)}


def cox(**parameters):
    return AuxiliaryCox(auxiliary="w", strata="type", **parameters)


def liu(seed, designs=PRINTED):
    rows = []
    for (n, fraction, noise), printed in designs.items():
        X, y, truth = make_validation(
            n, validated_fraction=fraction, noise=noise, random_state=seed
        )
        design, effect = (
            f"{n} clusters, {fraction:.0%} validated, noise {noise}",
            ("x", truth.coef[0]),
        )
        rows += [
            estimate(design, "default", cox(), X, y, *effect, printed),
            estimate(design, "full data", cox(), truth.X, y, *effect),
            estimate(design, "complete cases", cox(method="complete_case"), X, y, *effect),
        ]
        if (fraction, noise) == (0.3, 0.6):
            rows.append(
                estimate(design, "condition_on=[]", cox(condition_on=[]), X, y, *effect, printed)
            )
    return rows


def liu_large(seed):
    return liu(seed, PRINTED_LARGE)


def liu_curves(seed):
    X, y, _ = make_validation(300, random_state=seed)
    times = judged_times(y[X["type"] == X["type"].min()], 0.1)
    curve = cox().fit(X, y).baseline_hazards(times, band="equal_precision", random_state=seed)
    design = "300 clusters, 30% validated, noise 0.1"
    return curve_rates(design, "cumulative hazard, equal precision", curve[: len(times)], times, 0)
