"""The fields of a target array: checking them, and packing them."""

from typing import Any

import numpy as np

from .._checks import in_rows, listing
from .._types import Array
from ._times import check_intervals, merge_near_ties
from ._vectors import (
    read_events,
    read_identifiers,
    read_numbers,
    read_times,
    read_weights,
)

OPTIONAL_FIELDS = {
    "entry": read_times,
    "cluster": read_identifiers,
    "subject": read_identifiers,
    "weight": read_numbers,
    "sampling_probability": read_numbers,
    "cause_known_probability": read_numbers,
}
_CHANCES = ("sampling_probability", "cause_known_probability")


def read_fields(y: Any) -> dict[str, Array]:
    """Check a target, ours or scikit-survival's, and return its fields by name."""
    names = _field_names(y)
    fields = {ours: np.ascontiguousarray(y[theirs]) for ours, theirs in names.items()}
    if fields["event"].dtype != bool:
        fields["event"] = read_events(fields["event"])
    # A target is a plain array that users may have edited since it was made.
    for name in ("time", "entry", "weight", *_CHANCES):
        if name in fields:
            fields[name] = OPTIONAL_FIELDS.get(name, read_times)(fields[name], name)

    fields["time"], entry = merge_near_ties(fields["time"], fields.get("entry"))
    if entry is not None:
        fields["entry"] = entry
    check_intervals(fields["time"], entry, fields.get("subject"))
    if "subject" in fields and "cluster" in fields:
        _check_nested(fields["subject"], fields["cluster"])
    for name in _CHANCES:
        if name in fields and (invalid := (fields[name] <= 0) | (fields[name] > 1)).any():
            raise ValueError(
                f"`{name}` lies outside (0, 1] {in_rows(invalid)}: "
                f"{listing(fields[name][invalid], 3)}. Give a probability, not its inverse or a "
                "percentage."
            )
    return fields


def with_weight(y: Any, sample_weight: Any) -> Array:
    """Multiply a target's weights by these."""
    fields = read_fields(y)
    weight = read_weights(sample_weight, len(y), times=fields.get("weight", 1.0))
    return pack(fields | {"weight": weight})


def _field_names(y: Any) -> dict[str, str]:
    """Map our field names to those of y; scikit-survival's may be anything."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. "
            "Build it with make_target."
        )
    names = y.dtype.names if isinstance(y, np.ndarray) and y.ndim == 1 else None
    if names and len(names) == 2 and y.dtype[0].kind == "b":
        return {"event": names[0], "time": names[1]}
    allowed = {"event", "time", "cause", "cause_known", *OPTIONAL_FIELDS}
    if (
        not names
        or not {"event", "time"} <= set(names) <= allowed
        or ("cause" in names) != ("cause_known" in names)
    ):
        found = f"the fields {listing(names, 10)}" if names else type(y).__name__
        raise ValueError(
            f"`y` must be a survival target; got {found}. Build it with make_target(time, event)."
        )
    return {name: name for name in names}


def pack(fields: dict[str, Any]) -> Array:
    """Put fields into one structured array."""
    dtype = [(name, values.dtype) for name, values in fields.items()]
    y = np.empty(len(fields["time"]), dtype=dtype)
    for name, values in fields.items():
        y[name] = values
    return y


def _check_nested(subject: Array, cluster: Array) -> None:
    _, first, code = np.unique(subject, return_index=True, return_inverse=True)
    if (moved := cluster != cluster[first][code]).any():
        raise ValueError(
            f"`subject` {listing(np.unique(subject[moved]))} appears in more than one `cluster`. "
            "Keep each subject in one cluster, and make labels unique across clusters."
        )
