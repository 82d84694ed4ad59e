"""The influence under weights for treatment and dropout is the numerical derivative."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvmiss as sm
from sksurvmiss import CensoringWeighting, TreatmentWeighting, TwoPhaseWeighting
from sksurvmiss.nuisance import KernelClassifier, KnownNoise, Replicates
from tests.cohorts import logistic, make_cohort, target, with_dropout, with_noise, with_phase_two

pytestmark = pytest.mark.filterwarnings("ignore::sksurvmiss.SksurvmissWarning")

COX, FINE_GRAY, CURVES = sm.CauseSpecificCox(cause=1), sm.FineGray(cause=1), sm.AalenJohansen()
TIMES = np.array([0.25, 0.55])


def treated(estimator, **options):
    return TreatmentWeighting(estimator, **{"treatment": "arm", "confounders": "x", **options})


def followed(estimator, **options):
    return CensoringWeighting(estimator, **{"auxiliary": "marker", "n_periods": 4, **options})


def case(name, model, columns, *fields, **traits):
    return pytest.param(model, columns.split(), fields, traits, id=name)


NOISY = sm.MeasurementErrorCox(cause=1, noise_model=KnownNoise("r1", 0.1))
REPLICATES = sm.MeasurementErrorCox(cause=1, noise_model=Replicates({"true": ["r1", "r2"]}))
HAZARD = {"kind": "cumulative_hazard"}
CASES = [
    case("treatment", treated(COX), "arm x", "weight"),
    case("treated", treated(CURVES, population="new", max_weight=2), "arm x", "entry"),
    case("overlap", treated(FINE_GRAY, treatment="dose", population="overlap"), "dose x"),
    case("adjusted", treated(clone(COX).set_params(alpha=5), adjust=True, cv=2), "arm x"),
    case("kernel", treated(COX, propensity_model=KernelClassifier(bandwidth=2)), "arm x"),
    case("rank", treated(sm.RankAFT(cause=1, bandwidth=0.3)), "arm x", kind=None),
    case("dropout", followed(COX), "x z marker", "weight"),
    case("dropout-ties", followed(CURVES, n_periods="auto"), "z marker", "entry", tied=True),
    case("dropout-model", followed(COX, censoring_model=logistic(C=1), cv=2), "x marker"),
    case("dropout-capped", followed(FINE_GRAY, max_weight=1.1), "x marker", tied=True),
    case("dropout-fine-gray", followed(FINE_GRAY, auxiliary=None), "x z"),
    case("dropout-fine-gray-entry", followed(FINE_GRAY), "x z marker", "entry"),
    case("lost", followed(FINE_GRAY, dropout=3), "x marker", "weight", status="ended"),
    case("changing", treated(followed(COX)), "arm x marker", "entry", changes=True),
    case("noisy", treated(followed(NOISY), confounders="z"), "arm z r1 marker", **HAZARD),
    case("replicates", followed(REPLICATES), "r1 r2 marker", **HAZARD),
    case(
        "additive",
        treated(followed(sm.AdditiveHazards(cause=1, method="ipw")), confounders=["x", "b"]),
        "arm x b marker",
        kind=None,
    ),
    case(
        "all",
        TwoPhaseWeighting(treated(followed(CURVES, dropout=3), confounders=["x", "b"])),
        "arm x b marker",
        status="ended",
    ),
    case(
        "steps",
        TwoPhaseWeighting(
            treated(followed(make_pipeline(StandardScaler(), FINE_GRAY)), treatment="z")
        ),
        "z x b marker",
    ),
]


@pytest.mark.parametrize(("model", "columns", "fields", "traits"), CASES)
def test_influence_is_the_derivative(model, columns, fields, traits):
    data = with_dropout(with_noise(with_phase_two(make_cohort(300, tied="tied" in traits))))
    data["cluster"] = data.index % 3
    y = target(data, "cluster", *fields, status=traits.get("status", "status"))
    X, kind = data[columns], traits.get("kind", "incidence")
    if "changes" in traits:
        X, y = sm.split_follow_up(X, y, [0.1, 0.3])
        X = X.assign(marker=X.marker + np.sin(X.x * X.pop("period")))[columns]
    whole, profile = clone(model).fit(X, y), X.dropna()[:1]

    def estimates(unit, step):
        fit = clone(model).fit(X, y, sample_weight=1 + step * (y["cluster"] == unit))
        predictor = fit._predictor
        curves = predictor.hazard.predict(kind, *predictor.profiles(profile), TIMES) if kind else []
        return np.append(fit.coef_, curves)

    derivatives = [(estimates(unit, 1e-5) - estimates(unit, -1e-5)) / 2e-5 for unit in range(2)]
    # Scaling all the units changes nothing.
    derivatives = np.vstack([derivatives, -np.sum(derivatives, axis=0)])
    of_coef, of_curves = np.hsplit(derivatives, [whole.coef_.size])
    assert_allclose(whole.influence_, of_coef, atol=1e-6)
    if kind:
        se = sm.predict_curves(whole, profile, kind=kind, times=TIMES)["se"]
        assert_allclose(se, np.linalg.norm(of_curves, axis=0), rtol=1e-4)
