"""Refits leave the user's objects and warning filters alone, and keep their notes apart."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvmiss import CauseSpecificCox, bootstrap, predict_curves, sensitivity
from sksurvmiss._notes import Note, collect_notes, warn
from sksurvmiss._parallel import run_tasks
from sksurvmiss.core._folds import CopiesTogether
from sksurvmiss.model_selection import FocusedSelector
from sksurvmiss.workflow._resamples import prepared
from tests.cohorts import logistic, make_cohort, target

DATA = make_cohort()
X, Y = DATA[["x", "z", "marker"]], target(DATA)
MODEL = CauseSpecificCox(cause=1)


@pytest.mark.parametrize(
    "work",
    [
        lambda: FocusedSelector(MODEL, optional=[0, 1, 2], criterion="aic", n_jobs=4).fit(X, Y),
        lambda: bootstrap(MODEL, X, Y, n_resamples=12, n_jobs=4),
        lambda: sensitivity(MODEL, X, Y, "cause_shift", range(8), n_jobs=4),
        lambda: CauseSpecificCox(variance="jackknife", n_jobs=4).fit(X[:60], Y[:60]),
    ],
    ids=["selector", "bootstrap", "sensitivity", "jackknife"],
)
def test_threads_leave_the_filters_alone(work):
    before = list(warnings.filters)
    with parallel_config(backend="threading"):
        work()
    assert warnings.filters == before


def test_sensitivity_blames_the_right_value_while_fits_overlap():
    together = Barrier(3, timeout=60)

    def report(fitted):
        together.wait()
        end = 100 if fitted.cause_shift == 0 else 0.5
        table = predict_curves(fitted, X[:1], kind="survival", times=[0.2, end])
        together.wait()
        return table

    with parallel_config(backend="threading"), pytest.warns(UserWarning, match="times") as caught:
        sensitivity(MODEL, X, Y, "cause_shift", [-1, 0, 1], report=report, n_jobs=3)
    assert [str(each.message)[:31] for each in caught] == ["With cause_shift at 0: Curves a"]


def test_collecting_notes_does_not_silence_another_thread():
    with collect_notes() as notes, ThreadPoolExecutor(1) as pool:
        warn("test", "mine")
        with pytest.raises(UserWarning, match="theirs"):  # the suite turns warnings into errors
            pool.submit(warn, "test", "theirs").result()
    assert notes == [Note("test", "mine")]


def _note_and_config(text):
    warn("test", text)
    return get_config()["working_memory"]


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_every_backend_returns_notes_and_sees_the_configuration(backend):
    with parallel_config(backend=backend), config_context(working_memory=7):
        results = run_tasks(_note_and_config, [("a",), ("b",)], 2, on_result=str)
    assert results == [(7, [Note("test", "a")]), (7, [Note("test", "b")])]


def test_the_bootstrap_leaves_a_frozen_search_as_it_is():
    search = GridSearchCV(logistic(), {"C": [1.0]})
    search = CauseSpecificCox(cause_model=search).fit(X, Y).cause_model_
    before = pickle.dumps(search)
    whole, best = (
        bootstrap(
            CauseSpecificCox(cause_model=FrozenEstimator(own)), X, Y, n_resamples=3, random_state=0
        )
        for own in (search, search.best_estimator_)
    )
    assert (search.cv, search.estimator.random_state) == (None, None)
    assert len(pickle.dumps(search)) == len(before)
    assert_allclose(whole.replicates, best.replicates)


def test_a_frozen_model_predicts_but_cannot_be_resampled():
    fitted = make_pipeline(StandardScaler(), CauseSpecificCox()).fit(X, Y)
    tables = [
        predict_curves(own, X[:1], kind="survival", times=[1])
        for own in (fitted, FrozenEstimator(fitted))
    ]
    assert tables[0].equals(tables[1])
    with pytest.raises(ValueError, match="ends in a FrozenEstimator"):
        bootstrap(FrozenEstimator(fitted), X, Y)


class Lasso(LassoCV):
    pass


class OwnCV(CauseSpecificCox):
    pass


@pytest.mark.parametrize(
    ("learner", "splits"),
    [
        (RidgeCV(), False),
        (RidgeCV(cv=3), True),
        (OwnCV(), False),
        (Lasso(), True),
        (CalibratedClassifierCV(), True),
        (StackingClassifier([("a", logistic())]), True),
    ],
)
def test_a_resample_splits_only_where_the_learner_would(learner, splits):
    cv = prepared(learner, 0, has_copies=True).cv
    assert isinstance(cv, CopiesTogether) if splits else cv is None
