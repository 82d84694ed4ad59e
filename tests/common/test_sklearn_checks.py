"""scikit-learn's own estimator checks, through an adapter that turns their y into a target."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

from sksurvmiss import (
    CauseSpecificCox,
    ElasticNetCox,
    LearnedHazards,
    TreatmentWeighting,
    make_target,
    nuisance,
)
from sksurvmiss.nuisance import LogTimeRegression, SlicedInverseRegression, SplineLogisticRegression
from tests.common.cases import CORRECTIONS, ESTIMATORS, PREDICTORS, estimators_of


def as_target(y):
    """Make every row an event, at a time that depends on that row's y alone."""
    if y is None:
        return None
    time = np.exp(np.tanh(np.asarray(y).real.astype(float) / 100))
    return make_target(time, np.ones(len(time), dtype=bool))


class TakesNumericY:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_target(y), sample_weight=sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_target(y), sample_weight=sample_weight)


def adapt(estimator, *arguments, **parameters):
    # Pickle looks the class up in this module.
    name = f"Adapted{estimator.__name__}"
    globals()[name] = type(name, (TakesNumericY, estimator), {"__module__": __name__})
    return globals()[name](*arguments, **parameters)


SKIPPED = {
    (*ESTIMATORS, *PREDICTORS, *CORRECTIONS): {
        f"check_sample_weight_equivalence_on_{kind}_data": (
            "Its 30 columns on 15 rows have no unique fit, and it sets `cv` to splits of "
            "rows. test_integer_weights_are_repeated_rows checks the property."
        )
        for kind in ("dense", "sparse")
    },
    (LogTimeRegression, SlicedInverseRegression): {
        "check_sample_weight_equivalence_on_dense_data": (
            "With 30 columns on 15 rows, many solutions fit perfectly. "
            "Their own test_weights_are_repeated_rows checks the property."
        ),
    },
    SplineLogisticRegression: {
        "check_sample_weight_equivalence_on_dense_data": (
            "Ranks and standardisation are unweighted, so that weights act through the "
            "likelihood alone and the influence is exact."
        ),
    },
}


def skipped_checks(estimator):
    return next((reasons for kind, reasons in SKIPPED.items() if isinstance(estimator, kind)), {})


# Their tiny data sets often order the events perfectly, and have too many columns to smooth.
@pytest.mark.filterwarnings("ignore::sksurvmiss.nuisance.SmootherWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:Times are coarse")  # their y has two or three values
@parametrize_with_checks(
    [
        *map(adapt, ESTIMATORS),
        adapt(ElasticNetCox, alphas=[0.1, 0.01], alpha=0.01),
        adapt(LearnedHazards, LogisticRegression()),
        # TreatmentWeighting shares their base, but these checks' columns hold no treatment.
        *(
            adapt(each, CauseSpecificCox())
            for each in CORRECTIONS
            if each is not TreatmentWeighting
        ),
        *(plugin() for plugin in estimators_of(nuisance) if hasattr(plugin, "fit")),
    ],
    expected_failed_checks=skipped_checks,
    xfail_strict=True,
)
def test_check(estimator, check):
    check(estimator)
