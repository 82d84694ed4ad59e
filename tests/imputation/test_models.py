"""The parts of a sweep, each against something independent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.linear_model import LogisticRegression

from sksurvmiss import CauseSpecificCox, make_target
from sksurvmiss.core._sample import read_outcome
from sksurvmiss.imputation._conditionals import Ordered, Unordered, _Logit
from sksurvmiss.imputation._working_model import WorkingData, WorkingModel
from sksurvmiss.models.cox._model import CoxModel

N = 20_000


def fitted(kind, values, *predictors, group=None):
    (support, code), rng = np.unique(values, return_inverse=True), np.random.default_rng(1)
    model, X = kind(len(support)), np.column_stack([np.ones(len(code)), *predictors])
    for _ in range(15):
        model.refit(X, code, np.ones(len(code)), group, rng)
    return model, support, X


@pytest.mark.parametrize(
    "shape", [np.positive, np.exp, np.floor, lambda x: x.clip(2)], ids=lambda own: own.__name__
)
def test_a_number_gets_its_true_quantiles_whatever_its_scale(shape):
    # Two groups lie far apart, so the column's own normal scores would not do.
    rng = np.random.default_rng(0)
    z = rng.integers(0, 2, N)
    model, support, _ = fitted(Ordered, shape(4 * z + 0.5 + rng.normal(size=N)), z)
    at, chance = np.repeat([0, 1], 3), np.tile([0.12, 0.5, 0.88], 2)
    found = support[model.quantile(np.column_stack([np.ones(6), at]), chance)]
    latent = 4 * at + 0.5 + stats.norm.ppf(chance)
    assert (shape(latent - 0.06) <= found).all()
    assert (found <= shape(latent + 0.06)).all()


def test_a_category_gets_the_logistic_regression():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(2, 3000))
    code = (np.array([0 * z[0], z[0] - 1, z[1] - z[0]]) + rng.gumbel(size=(3, 3000))).argmax(0)
    model, _, X = fitted(Unordered, code, *z)
    odds = np.exp(model.propose(X, None, code, rng)[1])
    expected = LogisticRegression(C=np.inf).fit(z.T, code).predict_proba(z.T)
    assert_allclose((odds / odds.sum(axis=0)).T, expected, atol=0.005)


@pytest.mark.parametrize("kind", [Ordered, Unordered])
def test_draws_keep_the_groups_apart(kind):
    rng, group = np.random.default_rng(0), np.arange(N) // 50
    values = rng.normal(size=N // 50)[group] + rng.normal(size=N)
    values = values if kind is Ordered else (values > 0.5) * 1.0
    model, support, X = fitted(kind, values, group=group)
    codes, log_weight = model.propose(X, group, np.zeros(N, dtype=int), rng)
    drawn = support[
        codes[1] if kind is Ordered else (log_weight + rng.gumbel(size=(2, N))).argmax(0)
    ]
    means = [own.reshape(-1, 50).mean(axis=1) for own in (values, drawn)]
    assert np.corrcoef(means)[0, 1] > 0.9
    assert_allclose([drawn.std(), means[1].std()], [values.std(), means[0].std()], rtol=0.05)


class NoNoise:
    def standard_exponential(self, size):
        return np.ones(size)


def test_the_working_model_is_each_causes_cox_model():
    rng = np.random.default_rng(0)
    X, stratum, cause = (
        rng.normal(size=(2000, 2)),
        rng.integers(0, 2, 2000),
        rng.integers(0, 3, 2000),
    )
    time = np.ceil(300 * rng.exponential(np.exp(-0.5 * X[:, 0])))
    y = make_target(time, cause=cause, entry=time * rng.random(2000) / 2, weight=1 + stratum)
    outcome = read_outcome(y).with_unit_mean_weight()
    data = WorkingData(outcome, stratum, 2, CoxModel())
    working = WorkingModel(data, 2)
    for _ in range(4):
        working.refit(data, X, outcome.cause[outcome.event], NoNoise())
    model = CauseSpecificCox(ties="efron", alpha=1, strata=2).fit(np.column_stack([X, stratum]), y)
    assert_allclose(working.coef, model.coef_, atol=1e-6)
    residuals = model.residuals().residual.to_numpy().reshape(2, -1)
    assert_allclose(working.observed - working.expected, residuals, atol=1e-5)


@pytest.mark.parametrize("by_unit", [False, True])
def test_the_likelihood_with_a_frailty(by_unit):
    rng, unit = np.random.default_rng(0), np.arange(300) // 3
    X, failure = rng.normal(size=(300, 1)), rng.exponential(1 / rng.gamma(1, 1, 100)[unit])
    time, event = failure.clip(max=3), failure < 3
    outcome = read_outcome(make_target(time, event, cluster=unit))
    data = WorkingData(outcome, 0 * unit, 1, CoxModel())
    working = WorkingModel(data, 1)
    for _ in range(20):
        working.refit(data, X, np.zeros(event.sum(), dtype=int), rng)
    rows, change, shape = np.arange(3), rng.normal(size=(1, 2, 3)), working.shape.item()

    def given(frailty, own):
        hazard = frailty * np.exp(own)
        return np.prod(hazard ** event[rows] * np.exp(-hazard * working.expected[0, rows]))

    def averaged(own):
        return integrate.quad(lambda u: given(u, own) * stats.gamma.pdf(u * shape, shape), 0, 99)[0]

    first, second = (
        averaged(own) if by_unit else given(working.frailty[0, 0], own) for own in change[0]
    )
    found = working.log_likelihood(data, rows, change, 0 * rows, by_unit)
    assert_allclose(found[0] - found[1], np.log(first / second), atol=1e-5)
    assert 0.5 < shape < 2


def test_the_information_of_a_category_is_the_gradients_slope():
    rng = np.random.default_rng(0)
    X, coef = rng.normal(size=(50, 3)), rng.normal(size=9)
    data = X, np.arange(4)[:, None] == rng.integers(0, 4, 50), rng.random(50)
    up, down = ([_Logit(*data, coef + h).gradient for h in s * np.eye(9)] for s in (1e-5, -1e-5))
    assert_allclose(_Logit(*data, coef).information, np.subtract(down, up) / 2e-5, atol=1e-7)
