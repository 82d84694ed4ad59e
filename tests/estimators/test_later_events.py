"""Follow-up past a subject's event suits hazards, but gives no chance of a first event."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    MeasurementErrorCox,
    TwoPhaseCox,
    make_target,
    predict_curves,
)
from sksurvmiss.metrics import brier_score
from sksurvmiss.model_selection import FocusedSelector


def illness_and_death(n=300):
    rng = np.random.default_rng(0)
    ill, dead = rng.exponential(size=(2, n))
    first = pd.DataFrame({"id": range(n), "start": 0.0, "stop": np.minimum(ill, dead)})
    first = first.assign(state=np.where(ill < dead, 1, 2), x=rng.normal(size=n), after=False)
    later = first[ill < dead].assign(start=lambda d: d.stop, state=2, after=True)
    later["stop"] += rng.exponential(0.3, len(later))
    return pd.concat([later, first], ignore_index=True)


DATA = illness_and_death()
X = DATA[["x"]]


def target(data, person="subject"):
    return make_target(
        data.stop, cause=data.state, censored=[], entry=data.start, **{person: data.id}
    )


def warns():
    return pytest.warns(UserWarning, match="rows after an event.*first event")


@pytest.mark.parametrize("person", ["subject", "cluster"])
def test_an_illness_death_table(person):
    model = AalenJohansen().fit(None, target(DATA, person))
    with warns():
        model.curves([1.0])
    with warns():
        model.summary()


def test_the_first_events_give_the_fractions_seen():
    first = DATA[~DATA.after]
    seen = [((first.stop <= 1) & (first.state == cause)).mean() for cause in (1, 2)]
    assert_allclose(AalenJohansen().fit(None, target(first)).curves([1.0]).estimate, seen)
    # So does a stratum that holds only the rows before any event.
    by_state = AalenJohansen().fit(DATA[["after"]], target(DATA))
    assert_allclose(
        by_state.predict_cumulative_incidence(first[["after"]][:1], [1])[0, 1:, 0], seen
    )


@pytest.mark.parametrize(
    "model",
    [
        CauseSpecificCox(),
        TwoPhaseCox(),
        AdditiveHazards(),
        AuxiliaryCox(),
        MeasurementErrorCox(),
        FocusedSelector(CauseSpecificCox(), optional="x", focus="x"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_recurrent_events(model):
    y = make_target(DATA.stop, DATA.state > 0, entry=DATA.start, subject=DATA.id)
    fitted = clone(model).fit(X, y)
    fitted.summary()
    fitted.predict_cumulative_hazard_function(X[:1])
    predict_curves(fitted, X[:1], kind="cumulative_hazard", times=[1])
    with warns():
        fitted.predict_survival_function(X[:1])
    with warns():
        predict_curves(fitted, X[:1], kind="incidence", times=[1])
    with warns():
        brier_score(fitted, X, y, [0.5])


def test_incidence_as_an_array():
    with warns():
        CauseSpecificCox().fit(X, target(DATA)).predict_cumulative_incidence(X[:1], [1])


def test_parallel_rows_of_a_clinic_are_not_one_persons():
    y = target(DATA.assign(id=DATA.id // 5), "cluster")
    assert CauseSpecificCox().fit(X, y).predict_cumulative_incidence(
        X[:1], [1]
    ).sum() == pytest.approx(1)


def test_one_overlap_does_not_hide_that_clusters_are_persons():
    data = DATA.assign(start=DATA.start.mask(DATA.index == 0, 0))
    with warns():
        AalenJohansen().fit(None, target(data, "cluster")).curves([1.0])
