"""What users store keeps its shape. A failure here calls for a migration, with its own test."""

import io
import json
import pickle
from pathlib import Path

from tests.cohorts import make_cohort, target
from tests.common.cases import CASES

STORED = json.loads(Path(__file__).with_name("stored_format.json").read_text())


def pickled_attributes():
    """List the attributes of each of our classes that a fitted estimator's pickle holds."""
    found = {}

    class Recorder(pickle.Pickler):
        def persistent_id(self, item):
            kind = type(item)
            if kind.__module__.startswith("sksurvmiss."):
                found.setdefault(f"{kind.__module__}.{kind.__name__}", set()).update(vars(item))

    for case in CASES:
        Recorder(io.BytesIO()).dump(case.fit(case.data()))
    return {name: " ".join(sorted(attributes)) for name, attributes in sorted(found.items())}


def test_pickled_classes_keep_their_place_and_attributes():
    assert pickled_attributes() == STORED["pickles"]


def test_the_target_keeps_its_fields():
    data = make_cohort().assign(sampling_probability=0.5)
    y = target(data, "entry", "cluster", "subject", "weight", "sampling_probability")
    assert {name: y.dtype[name].kind for name in y.dtype.names} == STORED["target"]
