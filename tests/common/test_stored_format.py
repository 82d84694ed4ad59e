"""What users store keeps its shape. A failure here calls for a migration, with its own test."""

import io
import json
import pickle
from pathlib import Path

import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksurvmiss import (
    AalenJohansen,
    CauseSpecificCox,
    CensoringWeighting,
    KaplanMeier,
    MultipleImputation,
    TreatmentWeighting,
    TwoPhaseWeighting,
    _storage,
    for_deployment,
)
from sksurvmiss.model_selection import FocusedSelector
from tests.cohorts import make_cohort, target, with_phase_two, with_visits
from tests.common.cases import CASES, PREDICTORS

STORED = json.loads(Path(__file__).with_name("stored_format.json").read_text())


def pickled_attributes():
    """List the attributes of each of our classes, and the fields of each tag, that pickles hold."""
    found = {}

    class Recorder(pickle.Pickler):
        def persistent_id(self, item):
            kind = type(item)
            if kind.__module__.startswith("sksurvmiss."):
                found.setdefault(f"{kind.__module__}.{kind.__name__}", set()).update(vars(item))
            elif kind is dict and "__tag__" in item:
                found.setdefault(item["__tag__"], set()).update(item.keys() - {"__tag__"})

    data = make_cohort()
    selector = FocusedSelector(CauseSpecificCox(cause=1), optional="z", focus="x")
    others = [selector.fit(data[["x", "z"]], target(data)), AalenJohansen().fit(None, target(data))]
    imputed = MultipleImputation(CauseSpecificCox(), n_imputations=2, random_state=0)
    others.append(imputed.fit(data[["x"]][5:].reindex(data.index), target(data)))
    sampled = with_phase_two(data)[["x", "b", "grade"]]
    steps = make_pipeline(make_column_transformer((StandardScaler(), ["b"])), CauseSpecificCox())
    others.append(TwoPhaseWeighting(steps).fit(sampled[["b"]], target(data)))
    others.append(for_deployment(clone(imputed).fit(sampled, target(data)), [0.5]))
    others += [TwoPhaseWeighting(kind()).fit(sampled, target(data)) for kind in PREDICTORS]
    others.append(KaplanMeier().fit(None, target(with_visits(data), "upper")))
    followed = CensoringWeighting(CauseSpecificCox())
    treated = TreatmentWeighting(followed, treatment="z", confounders="x")
    others += [
        treated.fit(data[["x", "z"]], target(data)),
        clone(followed).fit(data[["x"]], target(data)),
    ]
    with pytest.warns(UserWarning, match="sampling_probability"):
        others.append(
            CauseSpecificCox().fit(
                data[["x"]],
                target(
                    data.assign(sampling_probability=0.5),
                    "sampling_probability",
                    status="full_status",
                ),
            )
        )
    for model in [*others, *(case.fit(case.data()) for case in CASES)]:
        Recorder(io.BytesIO()).dump(model)
    return {name: " ".join(sorted(attributes)) for name, attributes in sorted(found.items())}


@pytest.mark.filterwarnings("ignore:Rows at high risk had")
def test_pickles_keep_their_classes_tags_and_fields():
    found = pickled_attributes()
    assert found == STORED["pickles"]
    assert {name for name in found if "." not in name} == set(_storage._BY_TAG)


def test_a_later_format_is_refused():
    state = CauseSpecificCox().__getstate__() | {"_format": _storage.FORMAT + 1}
    with pytest.raises(ValueError, match="later release"):
        CauseSpecificCox().__setstate__(state)


def test_the_target_keeps_its_fields():
    data = make_cohort().assign(sampling_probability=0.5)
    chances = ("sampling_probability", "cause_known_probability")
    data["upper"] = (data.time + 1).where(data.status > 0)
    y = target(data, "upper", "entry", "cluster", "subject", "weight", *chances)
    assert {name: y.dtype[name].kind for name in y.dtype.names} == STORED["target"]
