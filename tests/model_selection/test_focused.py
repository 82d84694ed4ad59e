"""`FocusedSelector` against refits, the paper's formula and simulated errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvmiss import (
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    MeasurementErrorCox,
    RankAFT,
    TwoPhaseCox,
    make_target,
    predict_curves,
)
from sksurvmiss.datasets import load_whas500, make_measurement_error
from sksurvmiss.metrics import concordance_scorer
from sksurvmiss.model_selection import (
    CumulativeHazard,
    FocusedSelector,
    HazardRatio,
    LinearCombination,
    Survival,
    SurvivalKFold,
)
from sksurvmiss.models.cox._model import CoxFit
from sksurvmiss.nuisance import KnownNoise, Reliability
from tests.cohorts import event_target, make_cohort, target, with_phase_two

NOISY = ["hr", "sysbp", "diasbp", "bmi"]
WHAS = load_whas500()
MODEL = MeasurementErrorCox(noise_model=Reliability(NOISY, 0.85))


def by_columns(selector):
    return selector.candidates_.set_index(selector.candidates_["columns"].map("+".join))


def weak_effects(n):
    """Make a cohort whose optional `u` and `v` have small effects, and go with `x`."""
    rng = np.random.default_rng(0)
    x = rng.random(n)
    X = pd.DataFrame({"x": x, "u": x + rng.random(n), "v": rng.random(n) - x})
    X["w"] = X.u + 0.2 * rng.normal(size=n)
    time = rng.exponential(np.exp(-0.5 * x - 0.2 * X.u + 0.2 * X.v))
    end = rng.uniform(0.05, 1.5, n)
    entry = rng.uniform(0, 0.05, n) * (time > 0.05)
    event, time, seen = time < end, np.minimum(time, end), rng.random(n) < 0.6
    cause = np.where(seen, rng.integers(1, 3, n), np.nan)
    return (
        X,
        seen,
        {
            "one": make_target(time, event),
            "late": make_target(time, event, entry=entry),
            "causes": make_target(time, event, cause=cause),
        },
    )


@pytest.mark.filterwarnings("ignore:The entry times contradict")
@pytest.mark.parametrize(
    ("estimator", "outcome"),
    [
        (CauseSpecificCox(cause=2, auxiliary="w"), "causes"),
        (RankAFT(cause=2, auxiliary="w"), "causes"),
        (TwoPhaseCox(auxiliary="w"), "late"),
        (AdditiveHazards(auxiliary="w", varying_effects="x", max_time=1), "one"),
        (AuxiliaryCox(auxiliary="w"), "one"),
        *[
            (
                MeasurementErrorCox(method=m, noise_model=KnownNoise("u", 0.02), auxiliary="w"),
                "late",
            )
            for m in ("corrected", "augmented", "profile", "calibration")
        ],
    ],
    ids=lambda value: getattr(value, "method", value),
)
def test_the_full_fit_foretells_each_refit(estimator, outcome):
    # The slope of a rank fit's curve is that of a step function, and needs more rows.
    X, seen, targets = weak_effects(16_000 if isinstance(estimator, RankAFT) else 3000)
    X = X.assign(u=X.u.where(seen)) if estimator._allows_nan else X
    y, profile = targets[outcome], pd.DataFrame({"x": [0.5], "u": 2.0, "v": -1.0, "w": 2.0})
    focus = CumulativeHazard(0.3, profile)
    table = by_columns(FocusedSelector(estimator, optional=["u", "v"], focus=focus).fit(X, y))
    for kept, omit in {"u": ["v"], "": ["u", "v"]}.items():
        if table.used_weight[kept]:
            continue  # the table shows that one's refit itself
        model = clone(estimator).set_params(omit=omit).fit(X, y)
        assert not np.isin(omit, model.summary().index.get_level_values("term")).any()
        assert not model.coef_[..., np.isin(model.coef_names_, omit)].any()
        refit = predict_curves(model, profile, kind="cumulative_hazard", times=[0.3]).iloc[-1]
        full, row = table.loc["u+v"], table.loc[kept]
        # On the scale where the focus is nearly linear in the coefficients.
        ratio = refit.estimate / full.estimate
        shift = np.log(ratio)
        if isinstance(estimator, AdditiveHazards):
            shift, ratio = ratio - 1, 1
        assert_allclose(np.log(row.estimate / full.estimate), shift, rtol=0.15)
        assert_allclose(row.se * ratio, refit.se, rtol=0.15)


@pytest.mark.filterwarnings("ignore:The standard error of")  # from four perturbations
def test_omitting_a_column_is_dropping_it_from_the_model_alone():
    data = make_cohort()
    X, y = data[["x", "z", "marker"]], target(data)
    for estimator in (
        CauseSpecificCox(cause=1),
        RankAFT(cause=1),
        RankAFT(cause=1, bandwidth=0, n_resamples=4),
    ):
        omitted, moved = (
            clone(estimator).set_params(**{key: "marker"}) for key in ("omit", "auxiliary")
        )
        pd.testing.assert_frame_equal(
            omitted.fit(X, y).summary(), moved.fit(X, y).summary(), rtol=1e-3
        )
        pd.testing.assert_frame_equal(omitted.wald_test(), moved.wald_test(), rtol=1e-3)


def test_the_criterion_is_the_papers():
    selector = FocusedSelector(MODEL, optional=NOISY, focus=HazardRatio()).fit(*WHAS)
    assert (selector.candidates_.estimate > 0).all()
    full = selector.full_estimator_
    A, V, coef = (
        np.linalg.inv(full.result_.solution.inverse_information),
        full.coef_cov_,
        full.coef_,
    )
    slope = np.exp(coef.sum()) * np.ones(6)
    omega, inner = (
        slope[:4] - A[:4, 4:] @ np.linalg.solve(A[4:, 4:], slope[4:]),
        np.linalg.inv(A)[:4, :4],
    )
    for row in selector.candidates_.itertuples():
        pi = np.eye(4)[np.isin(NOISY, row.columns)]
        phi = pi.T @ np.linalg.inv(pi @ np.linalg.inv(inner) @ pi.T) @ pi @ np.linalg.inv(inner)
        left = omega @ (np.eye(4) - phi)
        squared_bias = left @ (np.outer(coef[:4], coef[:4]) - V[:4, :4]) @ left  # of (5.4)
        assert_allclose(row.squared_bias, squared_bias, atol=1e-12)
        kept = np.append(np.isin(NOISY, row.columns), [True, True])
        direction = slope[kept] @ np.linalg.solve(A[np.ix_(kept, kept)], A[kept])
        assert_allclose(row.se**2, direction @ V @ direction)
        assert_allclose(
            [row.mse, row.criterion], row.se**2 + np.array([squared_bias, max(squared_bias, 0)])
        )
    table = selector.candidates_
    weight = np.exp(-table.criterion / (omega @ V[:4, :4] @ omega) / 2)
    assert_allclose(table.weight, weight / weight.sum())
    assert table.criterion.is_monotonic_increasing
    for name in NOISY:
        has_it = [name in columns for columns in table["columns"]]
        assert_allclose(selector.column_weights_[name], table.weight[has_it].sum())


@pytest.mark.parametrize(
    "focus", [LinearCombination(["z1", "x1"]), CumulativeHazard(0.8, [1, 1, 0, 0])]
)
def test_the_unfloored_criterion_tracks_the_real_error(focus):
    truth = 0.6 + 0.2 if isinstance(focus, LinearCombination) else 0.64 * np.exp(0.2)
    model, rows = MeasurementErrorCox(noise_model=KnownNoise([0, 1], 0.1)), []
    for seed in range(60):
        X, y, _ = make_measurement_error(600, coef=[0.2, 0], random_state=seed)
        selector = FocusedSelector(model, optional=[0, 1], focus=focus, average=True)
        with (
            pytest.warns(UserWarning, match="no column names")
            if hasattr(focus, "X")
            else np.errstate()
        ):
            rows.append(by_columns(selector.fit(X, y)))
    table = pd.concat(rows)
    gaps = (table.mse - (table.estimate - truth) ** 2).groupby(level=0)
    assert (gaps.mean().abs() < 3 * gaps.sem()).all()
    # The variance alone, which a criterion blind to bias would give, is told apart.
    blind = (table.se**2 - (table.estimate - truth) ** 2).loc[""]
    assert blind.mean() < -3 * blind.sem()


@pytest.mark.parametrize(("criterion", "price"), [("aic", 2), ("bic", np.log(175))])
def test_likelihood_criteria_and_averaging(criterion, price):
    (X, y), times, optional = WHAS, [100, 1000], ["sysbp", "bmi", "gender"]
    focus = Survival(1000, X.iloc[0])
    selector = FocusedSelector(
        CauseSpecificCox(), optional=optional, criterion=criterion, focus=focus
    )
    table = selector.set_params(average=True).fit(X, y).candidates_
    kept = [["hr", "diasbp", "age", *columns] for columns in table["columns"]]
    fits = [CauseSpecificCox().fit(X[columns], y) for columns in kept]
    assert_allclose(
        table.criterion, [price * fit.coef_.size - 2 * fit.log_likelihood_ for fit in fits]
    )
    weight = np.exp((table.criterion[0] - table.criterion) / 2)
    assert_allclose(table.weight, weight / weight.sum())
    assert_allclose(table.used_weight, table.weight, atol=1e-3)
    assert_allclose(
        selector.predict(X), table.used_weight @ np.array([fit.predict(X) for fit in fits])
    )
    survival = table.used_weight @ np.array(
        [f.predict_survival_function(X[:1], times=times)[0] for f in fits]
    )
    copy = pickle.loads(pickle.dumps(selector))
    assert_allclose(copy.predict_survival_function(X[:1])[0](times), survival)
    assert_allclose(copy.predict_cumulative_incidence(X[:1], times)[0, 0], survival)
    curves, full = (
        predict_curves(m, X[:1], kind="survival", times=times) for m in (copy, copy.full_estimator_)
    )
    assert_allclose(curves["estimate"], survival)
    assert_allclose(curves[["se", "lower", "upper"]], full[["se", "lower", "upper"]])
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(selector.summary()[columns].iloc[0], curves[columns].iloc[1].astype(float))

    selector.set_params(average=False).fit(X, y)
    assert selector.selected_ == table["columns"][0]
    assert_allclose(selector.predict(X), fits[0].predict(X))
    assert_allclose(selector.score(X, y), fits[0].score(X[kept[0]], y))


def test_focuses_that_are_the_same_quantity_agree():
    def table(focus):
        return FocusedSelector(MODEL, optional=NOISY, focus=focus).fit(*WHAS).candidates_

    pd.testing.assert_frame_equal(table("age"), table(lambda coef: coef[4]))
    ratio = table(HazardRatio({"age": 10}))
    assert_allclose(ratio.mse, table(lambda coef: np.exp(10 * coef[4])).mse)
    assert_allclose(table(LinearCombination([0, 0, 0, 0, 1000, 0])).weight, table("age").weight)
    assert_allclose(
        table(CumulativeHazard(500)).mse, table(CumulativeHazard(500, 0 * WHAS[0][:1])).mse
    )


def test_a_categorical_goes_whole_and_candidates_can_be_listed():
    data = with_phase_two(make_cohort())
    X, y = data[["x", "z", "grade"]], event_target(data)
    selector = FocusedSelector(TwoPhaseCox(), candidates=[[], ["grade"], ["z", "grade"]], focus="x")
    assert set(selector.fit(X, y).candidates_["columns"]) == {(), ("grade",), ("z", "grade")}
    narrow = selector.set_params(candidates=[["z"]], optional=["z", "grade"]).fit(X, y)
    assert (narrow.coef_ == 0).tolist() == [False, False, True, True]
    with pytest.raises(ValueError, match="goes in or out whole"):
        selector.set_params(optional="grade=b").fit(X, y)


def test_many_candidates_need_no_refit(monkeypatch):
    X, y, _ = make_measurement_error(300, coef=np.zeros(16), random_state=0)
    fits, solve = [], CoxFit.solve
    monkeypatch.setattr(CoxFit, "solve", lambda fit, **own: fits.append(1) or solve(fit, **own))
    selector = FocusedSelector(CauseSpecificCox(), optional=slice(16), focus="z1").fit(X, y)
    assert (len(selector.candidates_), len(fits)) == (65_536, 3)
    with pytest.warns(UserWarning, match="best 3 models only"):
        selector.set_params(optional=slice(8), average=True, max_refits=3).fit(X, y)
    with pytest.raises(ValueError, match=r"65,536 candidates.*4,096"):
        selector.set_params(optional=slice(16), criterion="aic").fit(X, y)
    assert len(fits) == 3 + 5 + 1  # the refusal follows the full fit


def test_pipelines_inside_and_searches_outside():
    (X, y), scaler = WHAS, StandardScaler().set_output(transform="pandas")
    plain = FocusedSelector(MODEL, optional=NOISY, focus=Survival(500, X[:1]), average=True)
    piped = clone(plain).set_params(estimator=make_pipeline(scaler, MODEL))
    weight = np.linspace(1, 2, len(y))
    pd.testing.assert_frame_equal(
        piped.fit(X, y, weight).candidates_, plain.fit(X, y, weight).candidates_
    )
    assert_allclose(piped.score(X, y), plain.score(X, y))
    grid = {"criterion": ["fic", "bic"]}
    search = GridSearchCV(
        plain.set_params(optional="bmi"), grid, cv=SurvivalKFold(2), scoring=concordance_scorer()
    )
    assert 0.7 < search.fit(X, y).best_score_ < 0.85


def test_the_jackknife_serves_the_criterion():
    data = make_cohort().assign(cluster=lambda d: d.cluster % 8)
    model = CauseSpecificCox(cause=1, variance="jackknife")
    focus, (X, y) = Survival(0.5, data[["x", "z"]][:1]), (data[["x", "z"]], target(data, "cluster"))
    selector = FocusedSelector(model, optional="z", focus=focus).fit(X, y)
    curve = predict_curves(model.fit(X, y), X[:1], kind="survival", times=[0.5])
    assert_allclose(selector.summary()[["se", "lower", "upper"]], curve[["se", "lower", "upper"]])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"focus": None}, "needs a `focus`"),
        ({"focus": 3}, "must be a term's name"),
        ({"focus": "weight"}, "but the terms are"),
        ({"focus": lambda coef: coef}, "one finite number"),
        ({"focus": lambda coef: 1.0}, "cannot tell models apart"),
        ({"focus": CumulativeHazard(0)}, "before the first event"),
        ({"focus": Survival(1, pd.DataFrame({"x": [0, 1], "z": 1}))}, "several rows"),
        ({"optional": None}, "nothing to choose"),
        ({"candidates": [["x"], ["z"]]}, "Only some `candidates`"),
        ({"candidates": "z"}, "must list"),
        ({"estimator": RankAFT(), "criterion": "aic"}, "no likelihood"),
        ({"estimator": AdditiveHazards(), "criterion": "bic"}, "no likelihood"),
        ({"estimator": RankAFT(), "focus": HazardRatio()}, "no hazard ratios"),
        ({"estimator": AdditiveHazards(varying_effects="z")}, "no constant effect"),
        ({"estimator": CauseSpecificCox(alpha=1)}, "`alpha` > 0"),
        ({"estimator": StandardScaler()}, "must be an estimator of sksurvmiss"),
    ],
)
def test_bad_input(parameters, message):
    data = make_cohort()
    selector = FocusedSelector(CauseSpecificCox(), optional="z", focus="x").set_params(**parameters)
    with pytest.raises(ValueError, match=message):
        selector.fit(data[["x", "z"]], event_target(data))


def test_large_effects_that_cancel_to_first_order_are_caught_by_the_refit():
    X, y = WHAS
    selector = FocusedSelector(MODEL, optional=list(X), focus=Survival(365, X[:1])).fit(X, y)
    result = selector.summary().iloc[0]
    assert abs(result.estimate - result.full_estimate) < result.se
    empty = by_columns(selector).loc[""]
    assert empty.squared_bias > 0.9 * (empty.estimate - result.full_estimate) ** 2 > 0.02
