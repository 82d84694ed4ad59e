"""Sliced inverse regression against linear discriminant analysis and its own definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sksurvmiss.nuisance import SlicedInverseRegression


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4)) @ rng.normal(size=(4, 4))
    return X, X[:, 0] / (0.5 + (X[:, 1] + 1.5) ** 2) + 0.1 * rng.normal(size=500)


def test_the_generalised_eigenproblem(data):
    X, y = data
    means = X[np.argsort(y)].reshape(10, 50, 4).mean(axis=1)
    values, vectors = linalg.eigh(np.cov(means.T, ddof=0), np.cov(X.T, ddof=0))
    model = SlicedInverseRegression(n_components=2).fit(X, y)
    assert_allclose(model.eigenvalues_, values[::-1])
    assert_allclose(np.abs(model.components_), np.abs(vectors[:, :1:-1].T))
    assert_allclose(np.cov(model.transform(X).T, ddof=0), np.eye(2), atol=1e-12)


def test_two_classes_give_the_linear_discriminant(data):
    X, labels = data[0], np.where(data[1] > 0, "high", "low")
    index = SlicedInverseRegression().fit_transform(X, labels)[:, 0]
    discriminant = LinearDiscriminantAnalysis().fit(X, labels).decision_function(X)
    assert abs(np.corrcoef(index, discriminant)[0, 1]) == pytest.approx(1)
    with pytest.raises(ValueError, match="2 classes or slices.*at most 1"):  # noqa: RUF043
        SlicedInverseRegression(n_components=2).fit(X, labels)


def test_weights_are_repeated_rows(data):
    (X, y), count = data, np.random.default_rng(0).integers(0, 4, 500)
    weighted = SlicedInverseRegression(n_components=2).fit(X, y, count)
    repeated = SlicedInverseRegression(n_components=2).fit(X.repeat(count, 0), y.repeat(count))
    assert_allclose(weighted.transform(X), repeated.transform(X))


def test_units_and_redundant_columns_change_nothing(data):
    X, y = data
    wider = np.column_stack([X * [1e6, 1, 1e-6, 1] + 7, np.full(500, 0.1), X[:, 1] + X[:, 3]])
    plain, other = (SlicedInverseRegression().fit_transform(columns, y) for columns in (X, wider))
    assert_allclose(np.abs(other), np.abs(plain), atol=1e-7)
