"""The target array: making one, reading its fields, and reducing it for scikit-survival."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import in_rows, listing, series
from .._notes import warn
from .._types import Array
from ._causes import cause_index, check_status_agrees, is_default_censored, read_status
from ._intervals import check_bounds, check_exact, read_bounds, warn_if_never_censored
from ._screening import warn_of_missing_codes
from ._times import check_intervals, merge_near_ties
from ._vectors import (
    as_series,
    check_same_index,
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
THIS = "This function"


def make_target(
    time: Any,
    event: Any = None,
    *,
    upper: Any = None,
    cause: Any = None,
    censored: Any = 0,
    unknown: Any = None,
    entry: Any = None,
    cluster: Any = None,
    subject: Any = None,
    weight: Any = None,
    sampling_probability: Any = None,
    cause_known_probability: Any = None,
) -> Array:
    """Describe the outcome and the sampling of each row in one array, the `y` of every fit.

    Pipelines, searches and splitters slice this array by rows, so clusters, weights and entry
    times follow their rows with no further arguments.

    Parameters
    ----------
    time : array-like of shape (n_rows,)
        When the event or the censoring happened: numbers, or timedeltas, which become days.
        With `upper`, it is the last time at which the row was seen without the event.
    event : array-like of shape (n_rows,), optional
        Whether there was an event of any cause: booleans or 0/1.
    upper : array-like of shape (n_rows,), optional
        For events that are found at visits: the event came after `time`, and by `upper`. NaN or
        infinity means censored at `time`, so `event` is not needed. A value equal to `time` means
        an exact time. A `time` of 0 or NaN beside a finite `upper` means before the first visit,
        though after any `entry`. `SplineHazards` and `KaplanMeier` fit such intervals.
    cause : array-like of shape (n_rows,), optional
        Numbers or strings. Without `event`, this is the whole status, read with `censored` and
        `unknown`. With `event`, it is read only where there was an event, and NaN there means
        an unknown cause.
    censored : label or list of labels, default=0
        The values of `cause` that mean no event. May include ``np.nan``. If no row has one, a
        warning says so; ``[]`` says that nobody is censored.
    unknown : label or list of labels, optional
        The values of `cause` that mean an event of unknown cause. May include ``np.nan``. A cause
        such as "Unknown" or 99 brings a warning; ``[]`` says that all causes are real.
    entry : array-like of shape (n_rows,), optional
        Delayed entry, or the start of a start-stop row. A row is at risk when
        ``entry < t <= time``. Without it, events at time 0 count.
    cluster : array-like of shape (n_rows,), optional
        The independent unit, such as a clinic. Alone it changes only the uncertainty.
    subject : array-like of shape (n_rows,), optional
        Ties together one person's start-stop rows, which must not overlap. Rows after an event
        suit hazard ratios for recurrent events, but survival and incidence curves warn of them.
    weight : array-like of shape (n_rows,), optional
        Sampling weights, used by `fit` and `score`. They multiply `sample_weight`, and their
        scale changes nothing. They are not counts of identical subjects.
    sampling_probability : array-like of shape (n_rows,), optional
        The known chance, in (0, 1], that a subject's phase-two covariates were measured. It
        replaces the model of that chance. `CauseSpecificCox`, `FineGray`, `RankAFT` and
        `AalenJohansen` have no second phase, and read it as `cause_known_probability` if that is
        not given.
    cause_known_probability : array-like of shape (n_rows,), optional
        The known chance, in (0, 1], that an event's cause was found out. Where causes are treated
        by "ipw" or "aipw", it replaces the model of that chance. It is read for events only.

    Returns
    -------
    numpy.ndarray of shape (n_rows,)
        A structured array with the fields ``event`` and ``time``, then one for each further
        argument given. Beside ``cause`` stands ``cause_known``, true for events of known cause;
        on other rows ``cause`` holds a filler, 0 or "". No field holds objects, so `numpy.save`
        keeps the array whole.

    Examples
    --------
    >>> from sksurvmiss import make_target
    >>> y = make_target([2, 5, 3], cause=["died", "in care", "lost"],
    ...                 censored="in care", unknown="lost")
    >>> y["event"], y["cause_known"]
    (array([ True, False,  True]), array([ True, False, False]))

    An event between visits at 2 and 3, none by 5, and one before the first visit, at 1:

    >>> make_target([2, 5, None], upper=[3, None, 1]).tolist()
    [(True, 2.0, 3.0), (False, 5.0, inf), (True, 0.0, 1.0)]
    """
    optional = {
        "entry": entry,
        "cluster": cluster,
        "subject": subject,
        "weight": weight,
        "sampling_probability": sampling_probability,
        "cause_known_probability": cause_known_probability,
    }
    given = {"time": time, "event": event, "upper": upper, "cause": cause, **optional}
    _check_aligned({name: values for name, values in given.items() if values is not None})
    _check_one_time_unit(time=time, entry=entry, upper=upper)

    fields: dict[str, Any] = {"event": None if event is None else read_events(event)}
    if upper is None:
        fields["time"] = read_times(time, "time")
    else:
        start = None if entry is None else read_times(entry, "entry")
        fields["time"], fields["upper"] = read_bounds(time, upper, start)
        if event is None:
            fields["event"] = np.isfinite(fields["upper"])
            if cause is not None:
                check_status_agrees(cause, fields["event"], censored)
            else:
                warn_if_never_censored(fields["time"], fields["upper"])
    if cause is not None:
        status = read_status(cause, fields["event"], censored, unknown)
        fields["event"], fields["cause"], fields["cause_known"] = status
        if cause_known_probability is not None:
            chance = as_series(cause_known_probability, "cause_known_probability")
            optional["cause_known_probability"] = chance.where(status[0], 1)
    elif fields["event"] is None:
        raise ValueError("Pass `event` for a single outcome, or `cause` for a status column.")
    elif (
        unknown is not None
        or cause_known_probability is not None
        or not is_default_censored(censored)
    ):
        raise ValueError(
            "`censored`, `unknown` and `cause_known_probability` are about `cause`, which was not "
            "given. Pass the status column as `cause=`."
        )
    for name, read in OPTIONAL_FIELDS.items():
        if optional[name] is not None:
            fields[name] = read(optional[name], name)
    if "cause_known_probability" in fields:
        _check_unknown_is_possible(fields)

    y = pack(fields)
    for name, values in read_fields(y, exact_for=None).items():
        if name in ("time", "upper", "weight"):
            values = np.where(y["event"], values, np.nan) if name == "upper" else values
            warn_of_missing_codes(values, f"`{name}`", least=90)  # 9 is too often a real one
    return y


def to_sksurv(y: Array, cause: Any = None) -> Array:
    """Reduce a target to the two fields that scikit-survival accepts.

    Parameters
    ----------
    y : numpy.ndarray
        A target from `make_target`.
    cause : label, optional
        The cause that counts as the event; the others count as censored. That suits hazard
        ratios, but curves then overstate its risk. By default an event of any cause counts, known
        or not.

    Returns
    -------
    numpy.ndarray
        A structured array with the fields ``event`` and ``time``. Clusters are left out, and so
        are weights, with a warning if they are unequal.

    Raises
    ------
    ValueError
        If the result would mislead: with delayed entry, with events between two times, or if
        `cause` is given and some causes are unknown.

    Examples
    --------
    >>> from sksurvmiss import make_target, to_sksurv
    >>> to_sksurv(make_target([2, 5, 3], cause=[1, 0, 2]), cause=2)["event"]
    array([False, False,  True])
    """
    fields = read_fields(y, exact_for="scikit-survival")
    event = fields["event"]
    if "entry" in fields and (fields["entry"] > 0).any():
        raise ValueError(
            "`y` has delayed `entry`, and scikit-survival would count every row as at risk "
            "from time 0. Use this package's estimators and their `score`."
        )
    if cause is not None:
        if "cause" not in fields:
            raise ValueError(f"`cause={cause!r}` was given, but `y` has no causes. Leave it out.")
        if (unknown := event & ~fields["cause_known"]).any():
            raise ValueError(
                f"`y` has an event of unknown cause {in_rows(unknown)}, which scikit-survival "
                "would count as censored. Use CauseSpecificCox, or leave out `cause` to study "
                "all causes together."
            )
        causes = np.unique(fields["cause"][event])
        event = event & (fields["cause"] == causes[cause_index(causes, cause)])
    if "weight" in fields and len(np.unique(fields["weight"])) > 1:
        warn(
            "weight_left_out",
            "The unequal `weight` of `y` is left out: scikit-survival's results are unweighted.",
        )
    return pack({"event": event, "time": fields["time"]})


def read_fields(y: Any, *, exact_for: str | None = THIS) -> dict[str, Array]:
    """Check a target, ours or scikit-survival's, and return its fields by name.

    Events between two times are refused in the name of `exact_for`, unless that is None.
    """
    names = _field_names(y)
    fields = {ours: np.ascontiguousarray(y[theirs]) for ours, theirs in names.items()}
    if fields["event"].dtype != bool:
        fields["event"] = read_events(fields["event"])
    # A target is a plain array that users may have edited since it was made.
    for name in ("time", "entry", "weight", *_CHANCES):
        if name in fields:
            fields[name] = OPTIONAL_FIELDS.get(name, read_times)(fields[name], name)

    if "upper" in fields:
        bounds = read_bounds(fields["time"], fields["upper"], fields.get("entry"))
        fields["time"], fields["upper"] = bounds
        check_bounds(fields)
        fields["upper"] = np.where(fields["event"], fields["upper"], fields["time"])
    times = [name for name in ("time", "entry", "upper") if name in fields]
    fields.update(zip(times, merge_near_ties(*map(fields.__getitem__, times)), strict=True))
    check_intervals(fields.get("upper", fields["time"]), fields.get("entry"), fields.get("subject"))
    if "upper" in fields:
        fields["upper"] = np.where(fields["event"], fields["upper"], np.inf)
        if exact_for:
            check_exact(fields, exact_for)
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


def has_upper(y: Any) -> bool:
    """Tell whether a target was made with `upper`, even if these rows hold no interval."""
    return "upper" in _field_names(y)


def with_weight(y: Any, sample_weight: Any) -> Array:
    """Return the target with its weights multiplied by `sample_weight`."""
    fields = read_fields(y, exact_for=None)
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
    allowed = {"event", "time", "upper", "cause", "cause_known", *OPTIONAL_FIELDS}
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


def _check_unknown_is_possible(fields: dict[str, Any]) -> None:
    unknown = fields["event"] & ~fields["cause_known"]
    if (certain := unknown & (fields["cause_known_probability"] == 1)).any():
        raise ValueError(
            f"`cause_known_probability` is 1 {in_rows(certain)}, where the cause is unknown. "
            "Lower it to allow for failed inquiries, or leave it out."
        )


def _check_aligned(given: dict[str, Any]) -> None:
    lengths = {name: len(as_series(values, name)) for name, values in given.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The arguments need one value for each row, but have lengths {lengths}.")
    check_same_index(given)


def _check_one_time_unit(**given: Any) -> None:
    if len(given := {name: each for name, each in given.items() if each is not None}) < 2:
        return
    columns = {name: as_series(values, name).dropna() for name, values in given.items()}
    kinds = {name: pd.api.types.infer_dtype(each) for name, each in columns.items() if len(each)}
    if len({kind.startswith("timedelta") for kind in kinds.values()}) > 1:
        raise ValueError(
            f"Only some of {series(f'`{name}`' for name in kinds)} hold timedeltas, so their "
            "units may differ. Give all as timedeltas or all as numbers."
        )
