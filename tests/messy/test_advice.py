"""Where a refusal sends the user to another estimator or setting, that call works."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.tree import SurvivalTree

import sksurvmiss
from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    ElasticNetCox,
    FineGray,
    LearnedHazards,
    MeasurementErrorCox,
    MultipleImputation,
    RankAFT,
    TwoPhaseCox,
    TwoPhaseWeighting,
    make_target,
    predict_curves,
    to_sksurv,
)
from sksurvmiss.datasets import load_whas500
from sksurvmiss.model_selection import FocusedSelector
from sksurvmiss.nuisance import KnownNoise, Reliability, Replicates
from tests.cohorts import (
    event_target,
    make_cohort,
    target,
    with_noise,
    with_phase_two,
    with_validation,
)

DATA = with_noise(with_validation(with_phase_two(make_cohort(400))))
FULL, SAMPLED, VALIDATED = (DATA[own] for own in (["x", "z"], ["x", "b"], ["v", "x", "proxy"]))
EVENTS, KNOWN, UNKNOWN = event_target(DATA), target(DATA, status="full_status"), target(DATA)
NOISY = MeasurementErrorCox(noise_model=KnownNoise("x", 0.1))
FOLLOWED = sksurvmiss.CensoringWeighting(CauseSpecificCox(), auxiliary="x")


def fit(model, X, y, **parameters):
    return lambda: clone(model).set_params(**parameters).fit(X, y).summary()


def curve(model, X, y, kind, **parameters):
    return lambda: predict_curves(clone(model).set_params(**parameters).fit(X, y), X[:1], kind=kind)


def imputed(model):
    return MultipleImputation(model, n_imputations=2, random_state=0)


def trend(transform):
    return lambda: (
        CauseSpecificCox().fit(FULL, AT_ZERO).proportional_hazards_test(transform=transform)
    )


def learn(learner, **parameters):
    model = LearnedHazards(learner, cause=1, **parameters)
    return lambda: pd.DataFrame(model.fit(FULL, UNKNOWN).predict(FULL))


def select(**options):
    return lambda: FocusedSelector(RankAFT(), optional="z", **options).fit(FULL, EVENTS).summary()


ADDITIVE, AUXILIARY = AdditiveHazards(cause=1), AuxiliaryCox(auxiliary="proxy")
AT_ZERO = make_target(DATA.time * (DATA.index > 4), DATA.status > 0)
CHANCES, ENTRY = event_target(DATA, "sampling_probability"), event_target(DATA, "entry")
LATE = make_target(DATA.time, DATA.status > 0, entry=0.9 * DATA.time)
PLAIN_COX = {"CauseSpecificCox": fit(CauseSpecificCox(), FULL, EVENTS)}
NOISE = np.random.default_rng(0).normal(size=(400, 20))
WHAS, SIGNS = load_whas500(), Reliability(["hr", "sysbp", "diasbp", "bmi"], 0.7)
SELDOM_KNOWN = target(
    DATA.assign(cause_known_probability=np.where(DATA.status == 1, 0.1, 0.9)),
    "cause_known_probability",
)
GRADED = DATA[["grade", "x", "marker"]]
EPISODES = (
    pd.concat([FULL, FULL]),
    make_target(
        np.append(DATA.time / 2, DATA.time),
        np.append(DATA.status < 0, DATA.status > 0),
        entry=np.append(0 * DATA.time, DATA.time / 2),
        subject=np.tile(DATA.subject, 2),
    ),
)

# The call that is refused, then each name that its message must hold, with the call so named.
ADVICE = [
    *(
        (
            fit(model, SAMPLED, UNKNOWN, cause=1),
            {
                "MultipleImputation": fit(imputed(model), SAMPLED, UNKNOWN, estimator__cause=1),
                "TwoPhaseCox": fit(TwoPhaseCox(), SAMPLED, UNKNOWN),
                "AdditiveHazards": fit(ADDITIVE, SAMPLED, UNKNOWN),
            },
        )
        for model in (CauseSpecificCox(), RankAFT(), NOISY)
    ),
    (
        fit(AdditiveHazards(), SAMPLED, UNKNOWN),
        {"AdditiveHazards(cause=1)": fit(ADDITIVE, SAMPLED, UNKNOWN)},
    ),
    (
        fit(ADDITIVE, SAMPLED, UNKNOWN, varying_effects="b"),
        {"method='ipw'": fit(ADDITIVE, SAMPLED, UNKNOWN, varying_effects="b", method="ipw")},
    ),
    *(
        (
            fit(AUXILIARY, VALIDATED, y),
            {"TwoPhaseCox": fit(TwoPhaseCox(auxiliary="proxy"), VALIDATED, y)},
        )
        for y in (UNKNOWN, CHANCES)
    ),
    *(
        (
            curve(model, X, y, kind, cause=1),
            {
                "kind='cumulative_hazard'": curve(model, X, y, "cumulative_hazard", cause=1),
                type(other).__name__: curve(other, X, y, kind),
            },
        )
        for model, X, y, other in [
            (ADDITIVE, SAMPLED, UNKNOWN, TwoPhaseCox()),
            (ADDITIVE, FULL, KNOWN, CauseSpecificCox()),
            (AUXILIARY, VALIDATED, KNOWN, TwoPhaseCox(auxiliary="proxy")),
            (NOISY, FULL, UNKNOWN, CauseSpecificCox()),
        ]
        for kind in ("survival", "incidence")
    ),
    (
        curve(RankAFT(cause=1), FULL, UNKNOWN, "incidence"),
        {"CauseSpecificCox": curve(CauseSpecificCox(), FULL, UNKNOWN, "incidence")},
    ),
    (
        curve(NOISY, FULL, KNOWN, "cumulative_hazard", cause=1, predict_from="noisy"),
        {"predict_from='true'": curve(NOISY, FULL, KNOWN, "cumulative_hazard", cause=1)},
    ),
    *(
        (
            fit(NOISY, X, y, method=method, **options),
            {"method='corrected'": fit(NOISY, X, y, **options)},
        )
        for X, y, options in [(FULL, UNKNOWN, {"cause": 1}), (*EPISODES, {}), (FULL, LATE, {})]
        for method in ("augmented", "profile")
    ),
    (
        fit(NOISY, *WHAS, noise_model=SIGNS),
        {"method='calibration'": fit(NOISY, *WHAS, noise_model=SIGNS, method="calibration")},
    ),
    (
        fit(NOISY, GRADED, EVENTS, noise_model=KnownNoise("grade", 0.1)),
        {"AuxiliaryCox": fit(AuxiliaryCox(auxiliary="marker"), GRADED, EVENTS)},
    ),
    (
        fit(NOISY, DATA[["r2", "r3"]], EVENTS, noise_model=Replicates({"r": ["r2", "r3"]})),
        {
            "TwoPhaseWeighting": fit(
                TwoPhaseWeighting(NOISY),
                DATA[["r2", "r3"]],
                EVENTS,
                estimator__noise_model=Replicates({"r": ["r2", "r3"]}),
            )
        },
    ),
    *(
        (fit(RankAFT(), FULL, y), {"CauseSpecificCox": fit(CauseSpecificCox(), FULL, y)})
        for y in (ENTRY, AT_ZERO)
    ),
    (
        fit(RankAFT(bandwidth=0, variance="jackknife"), FULL[:60], EVENTS[:60]),
        {"bandwidth='auto'": fit(RankAFT(variance="jackknife"), FULL[:60], EVENTS[:60])},
    ),
    (
        lambda: AalenJohansen().fit(DATA[["z"]], UNKNOWN).wald_test(),
        {"CauseSpecificCox": lambda: CauseSpecificCox().fit(DATA[["z"]], UNKNOWN).wald_test()},
    ),
    (
        lambda: to_sksurv(UNKNOWN, cause=1),
        {"CauseSpecificCox": fit(CauseSpecificCox(), FULL, UNKNOWN)},
    ),
    (
        fit(CauseSpecificCox(auxiliary="b"), SAMPLED, UNKNOWN),
        {"MultipleImputation": fit(imputed(CauseSpecificCox(auxiliary="b")), SAMPLED, UNKNOWN)},
    ),
    (
        fit(CauseSpecificCox(), FULL, UNKNOWN, variance="model"),
        {
            f"variance={name!r}": fit(CauseSpecificCox(), FULL, UNKNOWN, variance=name)
            for name in ("sandwich", "small_sample")
        },
    ),
    (
        curve(FineGray(cause=1), FULL, UNKNOWN, "survival"),
        {
            "kind='incidence'": curve(FineGray(cause=1), FULL, UNKNOWN, "incidence"),
            "CauseSpecificCox": curve(CauseSpecificCox(), FULL, UNKNOWN, "survival"),
        },
    ),
    (
        fit(FineGray(cause=1), FULL, SELDOM_KNOWN, method="aipw"),
        {
            repr(name): fit(FineGray(cause=1), FULL, SELDOM_KNOWN, method=name)
            for name in ("imputation", "ipw")
        },
    ),
    (trend("log"), {"transform='rank'": trend("rank")}),
    (
        fit(TwoPhaseWeighting(AalenJohansen(), method="raking"), DATA[["grade"]], EVENTS),
        {
            "method='ipw'": fit(
                TwoPhaseWeighting(AalenJohansen(), method="ipw"), DATA[["grade"]], EVENTS
            )
        },
    ),
    (fit(ElasticNetCox(alpha=0), FULL, EVENTS), PLAIN_COX),
    (fit(ElasticNetCox(unpenalized=["x", "z"]), FULL, EVENTS), PLAIN_COX),
    (
        fit(ElasticNetCox(alpha=1e-6, method="aipw"), NOISE, SELDOM_KNOWN),
        {"method='imputation'": fit(ElasticNetCox(alpha=1e-6), NOISE, SELDOM_KNOWN)},
    ),
    (
        learn(None, method="aipw"),
        {repr(name): learn(None, method=name) for name in ("imputation", "ipw")},
    ),
    (
        learn(SurvivalTree(max_depth=1), method="ipw"),
        {"'imputation'": learn(SurvivalTree(max_depth=1))},
    ),
    (
        learn(CoxPHSurvivalAnalysis()),
        {
            "LogisticRegression": learn(LogisticRegression()),
            "RandomSurvivalForest": learn(RandomSurvivalForest(2)),
            "ElasticNetCox": fit(ElasticNetCox(alpha=0.1), FULL, UNKNOWN),
        },
    ),
    (
        fit(TwoPhaseWeighting(FOLLOWED), SAMPLED, EVENTS, method="raking"),
        {"method='ipw'": fit(TwoPhaseWeighting(FOLLOWED), SAMPLED, EVENTS, method="ipw")},
    ),
    (
        fit(FOLLOWED, SAMPLED, EVENTS, estimator=TwoPhaseCox()),
        {"method='ipw'": fit(FOLLOWED, SAMPLED, EVENTS, estimator=TwoPhaseCox(method="ipw"))},
    ),
    (
        fit(FOLLOWED, FULL, EVENTS, estimator=MeasurementErrorCox(method="augmented")),
        {"method='corrected'": fit(FOLLOWED, FULL, EVENTS, estimator=MeasurementErrorCox())},
    ),
    (select(criterion="aic"), {"criterion='fic'": select(focus="x")}),
]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these are about what runs


@pytest.mark.parametrize(("refused", "remedies"), ADVICE)
def test_the_call_that_is_named_works(refused, remedies):
    for name, remedy in remedies.items():
        with pytest.raises(ValueError, match=re.escape(name)):
            refused()
        numbers = remedy().select_dtypes("number").drop(columns="df_denominator", errors="ignore")
        assert numbers.size
        assert np.isfinite(numbers).all(axis=None)


def test_every_such_refusal_is_tried():
    advises = re.compile(r"\b(Use|use|fit|Set|Ask)\b[^.]*([a-z]Cox|AdditiveHazards|\w=')")
    found = {
        (file, node.lineno)
        for file in Path(sksurvmiss.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Raise) and advises.search(ast.unparse(node))
    }
    assert len(found) > 10
    for refused, _ in ADVICE:
        with pytest.raises(ValueError, match=r"\.$") as caught:
            refused()
        found.discard((caught.traceback[-1].path, caught.traceback[-1].lineno + 1))
    assert found == set()
