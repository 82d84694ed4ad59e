"""A doubt is warned once, at the user's line, and where it matters."""

import gc
import pickle
import warnings
import weakref

import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sksurvmiss import CauseSpecificCox, SksurvmissWarning, TwoPhaseCox, predict_curves
from sksurvmiss._notes import Note, without_repeats
from sksurvmiss.model_selection import SurvivalKFold
from tests.cohorts import make_cohort, target

DATA = make_cohort().assign(cluster=lambda data: data.index % 12, sampling_probability=0.5)
X = DATA[["x", "z"]]
# Nothing is left for these chances to do, and the clusters are few.
Y = target(DATA, "cluster", "sampling_probability", status="full_status")


def warned(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert {warning.filename for warning in caught} <= {__file__}
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("estimator", [CauseSpecificCox, TwoPhaseCox])
def test_each_doubt_has_one_place(estimator):
    model = estimator(cause=1)
    (of_estimate,), (of_errors,) = warned(lambda: model.fit(X, Y)), warned(model.summary)
    assert "sampling_probability" in of_estimate
    (of_test,) = warned(model.wald_test)
    (of_curves,) = warned(lambda: predict_curves(model, X[:2], kind="incidence"))
    assert all("of the clusters" in text for text in (of_errors, of_test, of_curves))
    assert warned(lambda: (model.predict(X), model.score(X, Y))) == []
    with pytest.warns(UserWarning, match="of the clusters"):
        assert pickle.loads(pickle.dumps(model)).summary().attrs["notes"] == [
            of_estimate,
            of_errors,
        ]


def test_a_search_says_each_text_once_and_the_next_search_says_it_again():
    grid = {"causespecificcox__alpha": [0, 1, 2]}
    search = GridSearchCV(make_pipeline(CauseSpecificCox(cause=1)), grid, cv=SurvivalKFold(3))
    first, second = (warned(lambda: search.fit(X, Y)) for _ in range(2))
    assert len(first) == 1
    assert second == first


def test_a_discarded_fit_is_freed_at_once():
    # Large arrays do not trigger the collector, so a cycle would pile up the fits of a search.
    model = CauseSpecificCox(cause=1)
    alive = weakref.ref(model)
    gc.disable()
    try:
        with pytest.warns(UserWarning, match="sampling_probability"):
            model.fit(X, Y)
        del model
        assert alive() is None
    finally:
        gc.enable()


def test_every_warning_has_the_public_category_and_a_code():
    separated = X.assign(z=DATA.time > DATA.time.median())
    with pytest.warns(SksurvmissWarning) as caught:
        CauseSpecificCox(cause=1).fit(separated, Y)
    by_code = {warning.message.code: warning.category for warning in caught}
    assert set(by_code) == {"diverged", "idle_sampling_probability"}
    assert issubclass(by_code["diverged"], ConvergenceWarning)
    with warnings.catch_warnings(action="ignore", category=SksurvmissWarning):
        CauseSpecificCox(cause=1).fit(separated, Y).summary()


def test_a_doubt_that_fits_repeat_with_other_figures_is_kept_once():
    first = [Note("weights", "up to 12"), Note("diverged", "a", subject="a")]
    second = [Note("weights", "up to 15"), Note("diverged", "b", subject="b"), first[1]]
    assert without_repeats([first, second]) == [*first, second[1]]
