"""A deployed copy predicts as its model does, and holds no training row."""

import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.kernel_approximation import Nystroem
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer, StandardScaler

import sksurvmiss as sm
from sksurvmiss import MultipleImputation, TwoPhaseWeighting, for_deployment, metrics
from sksurvmiss.model_selection import FocusedSelector
from sksurvmiss.nuisance import Reliability
from tests.cohorts import event_target, make_cohort, target, with_phase_two, with_validation

pytestmark = pytest.mark.filterwarnings("ignore::sksurvmiss.SksurvmissWarning")

TIMES = [0.1, 0.4, 0.9]
SCALED = make_column_transformer((StandardScaler(), ["x", "b"]))
FEW = {"n_imputations": 3, "n_iter": 2, "random_state": 0}
# Each with its columns, and whether its target has causes.
MODELS = {
    "cox": (sm.CauseSpecificCox(cause=1, strata="site"), ["x", "z", "site"], True),
    "fine-gray": (sm.FineGray(cause=1), ["x", "z"], True),
    "curves": (sm.AalenJohansen(cause=1), ["site"], True),
    "rank": (sm.RankAFT(strata="site"), ["x", "z", "site"], False),
    "additive": (sm.AdditiveHazards(varying_effects="z", strata="site"), ["b", "z", "site"], False),
    "auxiliary": (sm.AuxiliaryCox(auxiliary="proxy"), ["v", "z", "proxy"], False),
    "noisy": (
        sm.MeasurementErrorCox(noise_model=Reliability("x", 0.8), predict_from="noisy"),
        ["x", "z"],
        False,
    ),
    "weighted": (
        TwoPhaseWeighting(make_pipeline(SCALED, sm.CauseSpecificCox(cause=1)), auxiliary="marker"),
        ["x", "b", "marker"],
        True,
    ),
    "weighted-curves": (TwoPhaseWeighting(sm.KaplanMeier()), ["grade"], False),
    "imputed": (MultipleImputation(sm.CauseSpecificCox(cause=1), **FEW), ["x", "b", "grade"], True),
    "imputed-steps": (
        MultipleImputation(make_pipeline(SCALED, sm.FineGray(cause=1)), **FEW),
        ["x", "b", "name"],
        True,
    ),
    "imputed-curves": (MultipleImputation(sm.KaplanMeier(), **FEW), ["grade"], False),
    "selected": (
        FocusedSelector(sm.CauseSpecificCox(), optional="z", focus="x", average=True),
        ["x", "z"],
        False,
    ),
}


def fit(name, n=300):
    data = with_validation(with_phase_two(make_cohort(n)))
    data["name"] = pd.Categorical([f"patient {at}" for at in range(n)])
    model, columns, has_causes = MODELS[name]
    X, y = data[columns], target(data) if has_causes else event_target(data)
    return model.fit(X, y), X, y


def risks(model, X, times=TIMES):
    for method in ("predict_incidence", "predict_cumulative_incidence"):
        if hasattr(model, method) and model._predictor.has_causes:
            return getattr(model, method)(X, times)
    return model.predict_survival_function(X, times=times)


def holds(stored, values):
    return [value for value in values[np.isfinite(values)] if value.tobytes() in stored]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("times", [TIMES, None])
def test_it_predicts_alike_and_holds_no_value(name, times):
    model, X, y = fit(name)
    copy = for_deployment(model, times)
    assert_allclose(risks(copy, X), risks(model, X), atol=0.005)
    for method in ("predict_incidence", "predict_cumulative_incidence"):
        assert hasattr(copy, method) == hasattr(model, method)
    stored = pickle.dumps(copy)
    for column in set(X) & {"x", "b", "v", "marker", "proxy"}:
        assert not holds(stored, X[column].to_numpy())
    assert b"patient" not in stored
    assert len(holds(stored, y["time"] if times else y["time"][~y["event"]])) <= (times is None)
    assert holds(pickle.dumps(model), y["time"])

    saved = skops.io.dumps(copy)
    for opened in (
        pickle.loads(stored),
        skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved)),
    ):
        assert_allclose(risks(opened, X), risks(copy, X))
        assert opened.score(X, y) == pytest.approx(model.score(X, y), abs=0.02)
    if model.coef_.size:
        pd.testing.assert_frame_equal(copy.summary(), model.summary())
    else:
        assert_allclose(copy.predict(X), model.predict(X), atol=1e-3)
        table = model.curves(copy.summary().index.unique("time"))
        assert_allclose(np.sort(copy.summary()["estimate"]), np.sort(table["estimate"]))


@pytest.mark.parametrize("name", MODELS)
def test_it_does_not_grow_with_the_cohort(name):
    small, large = (len(pickle.dumps(for_deployment(fit(name, n)[0], TIMES))) for n in (300, 3000))
    assert large < 1.05 * small


def test_scorers_take_it_and_other_levels_are_the_models():
    model, X, y = fit("cox")
    copy = for_deployment(model, TIMES)
    scores = [metrics.brier_score(each, X, y, TIMES) for each in (copy, model)]
    assert_allclose(*scores, atol=1e-3)
    pd.testing.assert_frame_equal(copy.summary(0.8), model.summary(0.8))


def test_it_still_warns_of_a_code_for_a_missing_value():
    model, X, _ = fit("cox")
    with pytest.warns(sm.SksurvmissWarning, match="holds 999"):
        for_deployment(model, TIMES).predict(X[:1].assign(x=999))


def test_what_needs_the_rows_is_refused():
    model, X, y = fit("cox")
    copy = for_deployment(model, TIMES)
    for call in (lambda: sm.predict_curves(copy, X[:1], kind="survival"), lambda: sm.report(copy)):
        with pytest.raises(ValueError, match="holds no training rows"):
            call()
    with pytest.raises(ValueError, match="later `times`"):
        copy.predict_survival_function(X, times=[1.0])
    with pytest.raises(ValueError, match="cannot be fitted"):
        copy.fit(X, y)


@pytest.mark.parametrize(
    "step", [KNNImputer(), QuantileTransformer(n_quantiles=240), Nystroem(n_components=3)]
)
def test_a_step_that_keeps_rows_is_refused(step):
    data = make_cohort()
    model = make_pipeline(step, sm.CauseSpecificCox()).fit(data[["x", "marker"]], target(data))
    with pytest.raises(ValueError, match=f"{type(step).__name__} keeps training rows"):
        for_deployment(model, TIMES)


def test_a_learner_and_matched_sets_are_refused():
    data = with_phase_two(make_cohort()).assign(pair=lambda rows: rows.index // 2)
    forest = RandomForestRegressor(2)
    imputed = MultipleImputation(sm.CauseSpecificCox(), covariate_model=forest, **FEW)
    with pytest.raises(ValueError, match="learner in `covariate_model`"):
        for_deployment(imputed.fit(data[["x", "b"]], target(data)))
    matched = sm.CauseSpecificCox(strata="pair").fit(data[["x", "pair"]], event_target(data))
    with pytest.raises(ValueError, match="fewer than 5 subjects"):
        for_deployment(matched)


def test_a_learner_that_keeps_some_rows_is_refused():
    data = with_phase_two(make_cohort())
    step = IterativeImputer(KNeighborsRegressor(), skip_complete=True)
    model = make_pipeline(step, sm.CauseSpecificCox()).fit(data[["x", "b"]], target(data))
    with pytest.raises(ValueError, match="KNeighborsRegressor keeps training rows"):
        for_deployment(model, TIMES)


def test_a_small_group_is_refused():
    data = make_cohort()
    model = sm.KaplanMeier().fit(pd.DataFrame({"rare": data.index < 4}), event_target(data))
    with pytest.raises(ValueError, match="fewer than 5 subjects"):
        for_deployment(model, TIMES)


@pytest.mark.filterwarnings("error")
def test_a_large_step_between_the_grids_times_warns():
    data = make_cohort(tied=True)
    model = sm.CauseSpecificCox().fit(data[["x"]], event_target(data))
    copy, X = for_deployment(model, [0.93]), data[["x"]]
    assert_allclose(risks(copy, X, [0.35, 0.93]), risks(model, X, [0.35, 0.93]))
    for call in (lambda: risks(copy, X, [0.3]), lambda: copy.predict_survival_function(X)[0](0.3)):
        with pytest.warns(sm.SksurvmissWarning, match="on which side of a requested time"):
            call()
