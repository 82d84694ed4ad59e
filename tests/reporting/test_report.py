"""The report's counts are those of the data, and its sentences those of the fit that was made."""

import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import sksurvmiss
from sksurvmiss import (
    AalenJohansen,
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    KaplanMeier,
    MeasurementErrorCox,
    MultipleImputation,
    RankAFT,
    TwoPhaseCox,
    make_target,
    report,
)
from sksurvmiss.core._model import Model
from sksurvmiss.core._pseudo_data import Step
from sksurvmiss.corrections.two_phase import _raking as raking
from sksurvmiss.model_selection import FocusedSelector, Survival, SurvivalKFold
from sksurvmiss.nuisance import KnownNoise, Reliability, Replicates, ValidationSample
from sksurvmiss.reporting._references import REFERENCES
from tests.cohorts import (
    UNKNOWN,
    event_target,
    make_cohort,
    target,
    with_noise,
    with_phase_two,
    with_validation,
)
from tests.stored.test_golden_files import under_the_promise

DATA = with_noise(with_validation(with_phase_two(make_cohort())))
Y, KNOWN, SINGLE = target(DATA), target(DATA, status="full_status"), event_target(DATA)
LATE, CLUSTERED = event_target(DATA, "entry"), target(DATA, "cluster")
TIED = event_target(make_cohort(tied=True))
STORED = Path(__file__).parents[1] / "stored"


def fit(model, columns, y, data=DATA, **options):
    with warnings.catch_warnings(action="ignore"):
        return model.fit(data[columns.split()], y, **options)


def flat(model):
    return " ".join(report(model).split())


def methods(model):
    return flat(model).partition(" Methods ")[2].partition(" References ")[0]


def facts(model):
    lines = re.split(r"\n(?=\w)", report(model).split("\n\n")[1])
    return dict(" ".join(line.split()).split(": ", 1) for line in lines)


def noisy(method="corrected", noise=None):
    return MeasurementErrorCox(method=method, noise_model=noise or Reliability("x", 0.9))


def imputed(inner):
    return MultipleImputation(inner, n_imputations=2, n_iter=1, random_state=0)


# The model, its columns and target, what the paragraph must say, and what it must not.
CLAIMS = {
    "nothing to treat": (
        CauseSpecificCox(method="aipw", cv=3, ties="efron"), "x z", KNOWN,
        "hazard of each cause|covariates were x and z|robust sandwich|observations are independent",
        "unknown|random|weight|nuisance|fold|Efron|Breslow|entry|strat|penalty|cluster|marginal",
    ),
    "imputed causes": (
        CauseSpecificCox(auxiliary="marker", cv=3), "x marker", CLUSTERED,
        "59 events of unknown cause counted as fractions|from time, x and marker|3 folds|"
        "missing at random|marginal|the cluster as the unit|allow for the estimation",
        "inverse|shift",
    ),
    "shifted causes": (
        CauseSpecificCox(cause=2, cause_shift=-0.5), "x", Y, "cause 2 by -0.5", "at random"
    ),
    "known chances": (
        CauseSpecificCox(method="ipw"), "x", target(DATA, "cause_known_probability"),
        "which was supplied", "logistic|nuisance|fractions",
    ),
    "doubly robust": (
        CauseSpecificCox(method="aipw", cause_model=GaussianNB(), cv=2), "x", Y,
        "augmented|both the model of the causes and|GaussianNB",
        "allow for the estimation|fractions|either",
    ),
    "doubly robust with the defaults": (
        CauseSpecificCox(method="aipw"), "x", Y, "either the model|allow for the estim", "both",
    ),
    "doubly robust by refits": (
        CauseSpecificCox(method="aipw", cause_model=GaussianNB(), cv=2, variance="jackknife"),
        "x", CLUSTERED, "either the model|allow for the estimation", "both",
    ),
    "augmented by a learner": (
        AdditiveHazards(covariate_model=DecisionTreeRegressor(max_depth=2), cv=2), "x b", SINGLE,
        "both the probability of being measured and", "either",
    ),
    "augmented weights of a learner": (
        AdditiveHazards(missingness_model=GaussianNB(), cv=2), "x b", SINGLE,
        "both the probability of being measured and", "either",
    ),
    "no formula": (
        CauseSpecificCox(cause_model=GaussianNB()), "x", Y, "No standard errors", "sandwich"
    ),
    "one known cause": (
        CauseSpecificCox(), "x", target(DATA.assign(status=DATA.status.replace(2, 1))),
        "cause 1 was assigned to the 59 events", "logistic|at random",
    ),
    "settings": (
        CauseSpecificCox(ties="efron", alpha=3, strata="site", omit="z", variance="small_sample"),
        "x z site", TIED,
        "Efron's|penalty of 3/2|stratum of site (2 in all)|covariate was x.|one-step", "Breslow",
    ),
    "own columns": (
        CauseSpecificCox(cause_columns={2: "z"}, variance="model"), "x z", KNOWN,
        "for cause 1, x and z; for cause 2, z.|inverse of the information|normal", "sandwich",
    ),
    "weights": (
        CauseSpecificCox(informative_cluster_size=True), "x", target(DATA, "cluster", "weight"),
        "weights that were supplied times the inverse of the cluster's size", "complete-case",
    ),
    "cluster size": (
        CauseSpecificCox(informative_cluster_size=True), "x", CLUSTERED, "size", "supplied"
    ),
    "delayed entry": (
        AalenJohansen(), "z", LATE,
        f"{(DATA.entry > 0).sum()} observations (delayed entry)|Kaplan-Meier|entry are independent",
        "Aalen|Cox|covariate",
    ),
    "groups": (AalenJohansen(), "z site", Y, "Aalen-Johansen|z and site (4 in all)", "Kaplan"),
    "smoothed ranks": (
        RankAFT(cause=2, bandwidth=0.3), "x", KNOWN, "cause 2, with|was 0.3 on", "chosen|Cox"
    ),
    "unsmoothed ranks": (
        RankAFT(bandwidth=0, n_resamples=3), "x", SINGLE, "Gehan's|3 refits", "smoothed|sandwich"
    ),
    "raking": (
        TwoPhaseCox(), "x b", SINGLE,
        f"b were complete for {DATA.b.count()} of the 240|raked|logistic", "cause",
    ),
    "known sampling": (
        TwoPhaseCox(method="ipw"), "x b", event_target(DATA, "sampling_probability"),
        "which was supplied", "raked|logistic",
    ),
    "everyone measured": (TwoPhaseCox(), "x z", SINGLE, "Cox model", "weight|raked|measured"),
    "augmented": (
        AdditiveHazards(varying_effects="z", max_time=1), "x z b", SINGLE,
        "effect of z could vary|covariates were x, z and b|either the probability|"
        f"after time 1, with {((DATA.time > 1) & (DATA.status > 0)).sum()} events",
        "measured is right|proportional",
    ),
    "augmented, with causes": (
        AdditiveHazards(cause=1), "x b", Y, "measured is right|Lin and Ying", "either"
    ),
    "validation": (
        AuxiliaryCox(auxiliary="proxy"), "v x proxy", SINGLE, "given x and proxy|Liu", "stood in"
    ),
    "stand-in": (
        AuxiliaryCox(method="naive", auxiliary="proxy"), "v proxy", SINGLE, "proxy stood in", "Liu"
    ),
    "no entries to model": (noisy("profile"), "x", SINGLE, "corrected|0.9 for x", "entry"),
    "entries": (noisy("augmented"), "x", LATE, "likelihood of the entry times", "calibration"),
    "noise ignored": (noisy("naive"), "x", SINGLE, "was ignored", "corrected|reliability"),
    "known noise": (
        noisy("calibration", KnownNoise("x", 0.1)), "x", SINGLE, "calibration|0.1 for", "corrected"
    ),
    "replicates": (
        noisy(noise=Replicates({"r": ["r1", "r2"]})), "r1 r2", SINGLE, "from the replicates", "r1"
    ),
    "exact values": (
        noisy(noise=ValidationSample({"r1": "exact"})), "r1 exact", SINGLE, "validation", "known"
    ),
    "imputed": (
        imputed(make_pipeline(StandardScaler(), TwoPhaseCox())), "x b", SINGLE,
        "b were imputed 2 times|Rubin's rules|Barnard|StandardScaler", "weighted|raked",
    ),
    "pooled bandwidths": (imputed(RankAFT()), "b", SINGLE, "was chosen from the data", "log time"),
    "nothing to impute": (imputed(CauseSpecificCox()), "x", SINGLE, "Bell", "imput|Rubin"),
    "focus": (
        FocusedSelector(CauseSpecificCox(cause=2), optional=["z", "site"], focus="x"),
        "x z site", KNOWN, "(4 in all)|coefficient of x for cause 2|was chosen|Hjort", "averaged",
    ),
    "a curve as focus": (
        FocusedSelector(CauseSpecificCox(), optional="z", focus=Survival(0.5, {"x": 0, "z": 1})),
        "x z", KNOWN, "profile's survival at time 0.5.", "for cause",
    ),
    "no focus": (
        FocusedSelector(CauseSpecificCox(), optional="site", criterion="aic", average=True),
        "x site", SINGLE, "Akaike|best 2, with 100.0%", "focus|chosen",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CLAIMS)
def test_the_paragraph_names_what_took_place(name):
    model, columns, y, said, unsaid = CLAIMS[name]
    text = methods(fit(model, columns, y))
    assert [words for words in said.split("|") if words not in text] == []
    assert [words for words in unsaid.split("|") if words in text] == []
    cited = set(re.findall(r"\(([^()]+, \d{4})\)", text))
    works = flat(model).partition(" References - ")[2].split(" - ")
    assert sorted(REFERENCES[key] for key in cited) == works


@pytest.mark.parametrize("base", [Model, Step])
def test_each_model_and_step_describes_itself(base):
    """One that inherited its parent's words would report another method."""
    kinds = base.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
        assert "describe" in vars(kind) or not kind.__module__.startswith("sksurvmiss"), kind


def test_raking_that_failed_is_not_claimed(monkeypatch):
    monkeypatch.setattr(raking, "rake", lambda *_: None)
    model = fit(TwoPhaseCox(), "x b", SINGLE)
    assert "raked" not in methods(model)
    assert "Raking has no solution" in flat(model)


def test_the_counts_of_complete_cases_among_start_stop_rows():
    first = DATA.assign(entry=0.0, time=DATA.time / 2, status=0)
    rows = pd.concat([first, DATA.assign(entry=DATA.time / 2)], ignore_index=True)
    model = TwoPhaseCox(method="complete_case", cause_method="complete_case")
    y = target(rows, "entry", "subject", "cluster")
    fit(model, "x b", y, rows, sample_weight=(rows.subject >= 20) * 2.0)

    present = DATA[20:]
    known = present[present.status != UNKNOWN]
    kept, n_unknown = known.dropna(subset="b"), len(present) - len(known)
    counts = kept.status.value_counts()
    assert facts(model) == {
        "Rows": f"{2 * len(kept)} of {len(kept)} subjects in {kept.cluster.nunique()} clusters",
        "Left out": f"40 rows of weight 0; {n_unknown} subjects with an event of unknown cause and "
        f"{len(known) - len(kept)} further subjects with incomplete data on b",
        "Events": f"{counts[1] + counts[2]} ({counts[1]} of cause 1 and {counts[2]} of cause 2)",
        "Missing": f"the cause of {n_unknown} events and b in {2 * present.b.isna().sum()} rows, "
        "before any rows were left out",
        "Method": "complete cases; cause-specific Cox model; robust standard errors",
    }
    assert "complete-case analysis: of 220 in all" in methods(model)
    assert "after time 0" not in methods(model)
    assert report(pickle.loads(pickle.dumps(model))) == report(model)


def test_imputed_cells_are_counted_among_rows_of_positive_weight():
    model = fit(imputed(CauseSpecificCox()), "x grade v", SINGLE, sample_weight=DATA.index >= 50)
    counts = DATA[50:].isna().sum()
    assert facts(model)["Missing"] == f"grade in {counts.grade} rows and v in {counts.v} rows"
    assert (facts(model)["Rows"], facts(model)["Reference"]) == ("190", "grade=a")


def test_clusters_that_are_persons_have_no_delayed_entry():
    rows = pd.concat([DATA.assign(entry=0.0), DATA.assign(entry=DATA.time, time=2 * DATA.time)])
    y = make_target(rows.time.values, SINGLE["event"].tolist() * 2, entry=rows.entry.values)
    by_cluster, by_subject = (
        make_target(y["time"], y["event"], entry=y["entry"], **{name: rows.subject.values})
        for name in ("cluster", "subject")
    )
    assert "delayed" not in methods(fit(CauseSpecificCox(), "x", by_cluster, rows))
    assert "recurrent events in 189 sub" in methods(fit(CauseSpecificCox(), "x", by_subject, rows))


def test_the_table_and_the_notes_are_those_of_summary():
    model = fit(
        CauseSpecificCox(), "x site", target(DATA.assign(cluster=DATA.index % 6), "cluster")
    )
    with pytest.warns(UserWarning, match="The information on"):
        table = model.summary()
    rows = [line.split() for line in report(model).split("\n\n")[2].splitlines()[1:-1]]
    assert [(int(row[0]), row[1]) for row in rows] == table.index.tolist()
    np.testing.assert_allclose(np.array(rows)[:, 2:7].astype(float), table.iloc[:, :5], rtol=6e-4)
    assert table.attrs["notes"][0] in flat(model)


def test_a_table_of_curves_says_of_what():
    model = fit(KaplanMeier(), "z", SINGLE)
    *_, last, caption = report(model).split("\n\n")[2].splitlines()
    assert caption.startswith("Estimates of survival")
    assert last.split()[-1] == str(model.summary()["at_risk"].iloc[-1])


def test_a_group_too_small_for_a_model():
    data = DATA.assign(b=DATA.full_b.where((DATA.full_status != 2) | (DATA.index < 12)))
    text = methods(fit(AdditiveHazards(cause=1), "x b", KNOWN, data))
    assert "as one proportion" in text
    assert "by their mean" in text
    assert "regression" not in text


def test_a_selectors_own_doubt_is_a_note():
    copies = DATA[:60].loc[np.repeat(range(60), 6)].reset_index(drop=True)
    selector = FocusedSelector(CauseSpecificCox(), optional="z", criterion="aic")
    with pytest.warns(UserWarning, match="keeps too many columns"):
        selector.fit(copies[["x", "z"]], event_target(copies.assign(cluster=copies.x), "cluster"))
    assert "keeps too many columns" in flat(selector)


def test_later_parameters_change_nothing():
    inner = {"method": "ipw", "cause": 2, "alpha": 9, "variance": "model"}
    for model, later in [
        (CauseSpecificCox(cause=1), inner | {"informative_cluster_size": True}),
        (noisy().set_params(cause=1), {"noise_model__ratio": 0.5, "predict_from": "noisy"}),
        (imputed(CauseSpecificCox()), {f"estimator__{key}": own for key, own in inner.items()}),
        (
            FocusedSelector(CauseSpecificCox(cause=1), optional="z", focus="x"),
            {"focus": "z", "criterion": "bic", "average": True, "estimator__cause": 2},
        ),
    ]:
        before = report(fit(model, "x z", Y))
        assert report(model.set_params(**later)) == before


def test_steps_and_searches_are_named_wherever_they_stand():
    search = GridSearchCV(CauseSpecificCox(), {"ties": ["efron"]}, cv=SurvivalKFold(2))
    pipeline = fit(make_pipeline(StandardScaler(), search), "x z", SINGLE)
    selector = fit(FocusedSelector(pipeline, optional="x1", focus="x0"), "x z", SINGLE)
    for model in (pipeline, FrozenEstimator(pipeline), selector):
        assert "passed through StandardScaler" in methods(model)
        assert "Cross-validation chose ties=efron" in methods(model)


def test_what_cannot_be_reported_is_refused():
    with pytest.raises(ValueError, match="not fitted"):
        report(CauseSpecificCox())
    with pytest.raises(ValueError, match="must be an estimator of sksurvmiss"):
        report(StandardScaler())


def test_control_codes_in_a_label_are_spelled_out():
    text = report(CauseSpecificCox().fit(pd.DataFrame({"a\nb\x1b[2J": DATA.x}), SINGLE))
    assert text.count(r"a\nb\x1b[2J") == 2
    assert "\x1b" not in text


@under_the_promise
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_stored_models():
    files = [file for file in STORED.glob("format_*/*.pickle") if file.stem != "bootstrap"]
    assert len(files) >= len(sksurvmiss.estimators.__all__)
    for file in files:
        own = facts(pickle.loads(file.read_bytes()))
        assert (own["Rows"], own["Events"][:3]) == ("160 in 80 clusters", "121")
        assert "Left out" not in own


def test_a_stored_model_says_less_of_what_it_did_not_record():
    model = fit(CauseSpecificCox(method="complete_case"), "x", target(DATA, "weight"))
    del vars(model._result.sample)["provenance"]
    assert facts(model)["Left out"].startswith("some rows")
    assert "weighted by unequal weights" in methods(model)
