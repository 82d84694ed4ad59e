"""What a notebook shows."""

import re
import warnings
from html import unescape

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.utils import estimator_html_repr

from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    CauseSpecificCox,
    MultipleImputation,
    make_target,
    report,
)
from sksurvmiss.core._recipe import Recipe
from sksurvmiss.imputation._imputations import Imputations
from sksurvmiss.model_selection import FocusedSelector
from tests.cohorts import event_target, make_cohort, target, with_phase_two

DATA = with_phase_two(make_cohort())
X, Y = DATA[["x", "site"]], target(DATA)


def without_ids(page):
    return re.sub(r"id-\d+", "", page)


def panel(model):
    return re.search(r'<div class="sksurvmiss.*</details></div>', model._repr_html_(), re.S)[0]


def words(html):
    return " ".join(unescape(re.sub("<.*?>", " ", html)).split())


@pytest.mark.parametrize(
    "model",
    [CauseSpecificCox(), FocusedSelector(CauseSpecificCox(cause=1), optional="site", focus="x")],
)
def test_the_report_joins_scikit_learns_display_once_fitted(model):
    assert without_ids(model._repr_html_()) == without_ids(estimator_html_repr(model))
    page = model.fit(X, Y)._repr_html_()
    assert without_ids(model._repr_mimebundle_()["text/html"]) == without_ids(page)
    theirs = re.sub(
        r"<style>\ndiv.sksurvmiss.*</details></div>(?=</div><script>)", "", page, flags=re.S
    )
    assert without_ids(theirs) == without_ids(estimator_html_repr(model)) != without_ids(page)
    layout = {"Methods", "References", "and", "references", "-", type(model).__name__}
    shown, printed = (
        [word.rstrip(":") for word in text.split() if word not in layout]
        for text in (words(panel(model)), report(model).partition("\n")[2])
    )
    assert shown == printed


def test_text_display_is_honoured():
    model = CauseSpecificCox().fit(X, Y)
    with config_context(display="text"):
        assert not hasattr(model, "_repr_html_")
        assert model._repr_mimebundle_() == {"text/plain": "CauseSpecificCox()"}


@pytest.mark.filterwarnings("ignore:The information on")
@pytest.mark.parametrize("model", [CauseSpecificCox(), AalenJohansen()])
def test_users_text_stays_text(model):
    frame = pd.DataFrame({"<x1>&amp;": DATA.site.map({"north": "<x2>", "south": "</div><script>"})})
    cause = DATA.full_status.map({0: "no", 1: "<x3>", 2: "b"})
    model.fit(frame, make_target(DATA.time, cause=cause, censored="no", cluster=DATA.index % 5))
    assert not re.search("<x[123]", model._repr_html_())
    assert model._repr_html_().count("<script>") == 1
    assert all(own in words(panel(model)) for own in ("<x1>&amp;=", "<x3>", "The information on"))


def test_nothing_is_refitted(monkeypatch):
    y = target(DATA.assign(cluster=DATA.index % 4), "cluster", status="full_status")
    cox, groups = (
        own(variance="jackknife").fit(DATA[["z"]], y) for own in (CauseSpecificCox, AalenJohansen)
    )
    pooled = MultipleImputation(CauseSpecificCox(), n_imputations=2, random_state=0)
    pooled.fit(DATA[["b"]], Y)
    assert "cumulative incidence, with 95%" in report(groups)
    monkeypatch.delattr(Recipe, "deviations")
    monkeypatch.delattr(Imputations, "fit")
    assert "hazard_ratio" in panel(cox)
    assert "missing_information" in panel(pooled)
    assert "Call summary()" in panel(groups)


@pytest.mark.filterwarnings("ignore")
def test_it_stays_short():
    data = make_cohort(1500)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(1500, 200)))
    cox = CauseSpecificCox().fit(wide, event_target(data))
    groups = AalenJohansen().fit(pd.DataFrame({"g": data.index % 300}), event_target(data))
    assert panel(cox).count("<tr>") == 31
    assert "first 30 of 200 rows" in panel(cox)
    assert max(len(words(panel(own))) for own in (cox, groups)) < 4000
    assert "\nx199 " in report(cox)


def test_a_plug_in_that_warns_is_silent():
    inner = CauseSpecificCox(cause_model=LogisticRegression(max_iter=1))
    with warnings.catch_warnings(action="ignore"):
        model = MultipleImputation(inner, n_imputations=2, random_state=0).fit(DATA[["b"]], Y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert "short of its best fit" in panel(model)
    assert not caught


@pytest.mark.parametrize(
    "model", [CauseSpecificCox(strata="z"), AdditiveHazards(varying_effects="z")]
)
def test_a_fit_with_no_coefficient(model):
    assert "no constant effect" in panel(model.fit(DATA[["z"]], event_target(DATA)))


def test_an_error_is_shown_and_not_raised(monkeypatch):
    model = CauseSpecificCox().fit(X, Y)
    monkeypatch.setattr(CauseSpecificCox, "summary", lambda self: {}["<x>"])
    assert "could not be summarised. KeyError: &#x27;&lt;x&gt;" in model._repr_html_()
