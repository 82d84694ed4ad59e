"""The parameters, attributes and methods that go with the stages for causes and for sampling."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import check_level, check_option, generator, listing
from ..._types import Array, Seed
from ...data._outcome import Outcome
from ...data._status import cause_index, chosen_cause
from ...inference._cause_model_test import CauseModelTest, cumulative_residual_test
from ...inference._result import Result
from ...missing.causes._stage import CAUSE_METHODS, EventShares, UnknownCauses
from ._predictor import Predictor
from ._reading import plugin

_MOST_SHIFT = 30


def cause_stage(estimator: Any, outcome: Outcome, prefix: str = "") -> UnknownCauses:
    """Read the parameters for unknown causes, two of whose names have the `prefix`."""
    check_option(f"{prefix}method", method := getattr(estimator, f"{prefix}method"), CAUSE_METHODS)
    models = plugin(estimator, "cause_model"), plugin(estimator, f"{prefix}missingness_model")
    if estimator.cause is not None:
        cause_index(outcome.causes, estimator.cause)
    return UnknownCauses(method, *models, _read_shift(estimator, prefix, outcome), prefix)


def the_cause(estimator: Any, outcome: Outcome) -> int:
    """Find the position of the estimator's `cause`."""
    return chosen_cause(outcome.causes, estimator.cause, type(estimator).__name__)


def _read_shift(estimator: Any, prefix: str, outcome: Outcome) -> Array | None:
    given, causes = estimator.cause_shift, outcome.causes
    method = getattr(estimator, f"{prefix}method")
    sizes = list(given.values()) if isinstance(given, Mapping) else [given]
    if not all(isinstance(size, Real) and abs(float(size)) <= _MOST_SHIFT for size in sizes):
        raise ValueError(
            f"`cause_shift` must be a change in log-odds between -{_MOST_SHIFT} and "
            f"{_MOST_SHIFT}, or a dict of them by cause; got {given!r}."
        )
    if not any(sizes):
        return None
    if method != "imputation" or len(causes) < 2:
        raise ValueError(
            f"`cause_shift` alters the imputed causes, so it needs {prefix}method='imputation' and "
            f"several causes; got {method!r} and {listing(causes)}. Leave it at 0."
        )
    shift = np.zeros(len(causes))
    if isinstance(given, Mapping):
        shift[[cause_index(causes, cause, "cause_shift") for cause in given]] = sizes
    else:
        shift[the_cause(estimator, outcome)] = given
    return shift


def cause_attributes(result: Result, prefix: str = "") -> dict[str, Any]:
    """Return the causes, and the plug-ins that were fitted for them."""
    roles = ("cause_model", f"{prefix}missingness_model")
    fitted = {f"{role}_": result.plugins.get(role, {}).get("all") for role in roles}
    return {"causes_": result.sample.outcome.causes, **fitted}


def sampling_attributes(result: Result) -> dict[str, Any]:
    """Return the plug-ins that were fitted to each sampled group."""
    return {
        f"{role}_": result.plugins.get(role) for role in ("covariate_model", "missingness_model")
    }


def inverse_weights(self: Predictor) -> pd.DataFrame:
    """Return the weights by which the measured subjects, or the known causes, stand for the rest.

    Under raking they are the raked ones. A group that was measured in full is left out.

    Returns
    -------
    pandas.DataFrame
        ``row`` (position in the X of `fit`; for a subject, its last), ``group`` and ``weight``, for
        `plot_weights`.
    """
    groups: dict[str, tuple[Array, Array]] = {}
    for step in self.result_.rebuild().pseudo.steps:
        groups |= step.inverse_weights()
    if not groups:
        raise ValueError(
            "This fit has no inverse probability weights. They belong to a sample in which not "
            "every subject was measured, or to 'ipw' or 'aipw' when some causes are unknown."
        )
    tables = [
        pd.DataFrame({"row": rows, "group": name, "weight": own})
        for name, (rows, own) in groups.items()
    ]
    return pd.concat(tables, ignore_index=True)


def cause_model_test(
    self: Predictor, *, along: str = "time", level: float = 0.95, random_state: Seed = None
) -> CauseModelTest:
    """Test the fit of the cause model by its cumulative residuals.

    Among events of known cause, observed minus predicted causes are summed along one column.
    If the model is right the sum stays near zero. Its null distribution allows for clusters,
    weights and the model's own estimation. This cannot test whether causes are missing at
    random.

    Parameters
    ----------
    along : str, default="time"
        A column of the frame that the cause model sees: time, a covariate or an auxiliary.
    level : float, default=0.95
        The level of the band.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.

    Returns
    -------
    sksurvmiss.inference.CauseModelTest
        With ``statistic``, ``p_value``, and ``curves`` for `sksurvmiss.plotting.plot_curves`.
    """
    check_level(level)
    shares = self.result_.rebuild().pseudo.step(EventShares)
    if (model := shares and shares.cause_model) is None:
        raise ValueError(
            "This fit has no cause model to test. One is fitted for 'imputation' or "
            "'aipw', when there are several causes and some measured events are of unknown cause."
        )
    if not model.is_logistic:
        raise ValueError(
            "The test needs a parametric `cause_model` with a known derivative: the "
            "default, or LogisticRegression without L1 or `class_weight`. Use one of those."
        )
    rng = generator(random_state)
    return cumulative_residual_test(model, shares.sample.outcome, along, level, rng)
