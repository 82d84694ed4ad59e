"""How results are pickled, and how those of earlier releases are read.

Each part of a result is stored under a tag, its class's name, with its fields by name. So a class
is free to move, and to gain a field with a default. pandas' objects are stored as plain values,
since their own pickles need the same pandas and PyArrow. Nothing else knows the names of format 1.
"""

import sys
from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter, signature
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import clone

from ._notes import ConvergenceWarning, Note, SksurvmissWarning, SmootherWarning
from ._plain_pandas import put_together, taken_apart
from .core._folds import CopiesTogether, SurvivalKFold
from .core._mixture import Mixture
from .core._model import Solution
from .core._periods import Periods, Steps
from .core._prediction_checks import ColumnRange, Scope
from .core._predictor import Predictor
from .core._pseudo_data import Effects, Plugins
from .core._recipe import Recipe
from .core._result import Result
from .core._sample import Outcome, Provenance, Sample
from .corrections._causes import UnknownCauses
from .corrections._competing_events import CompetingEvents
from .corrections._noise import BestValues, NoiseReader
from .corrections._validation import Validation
from .corrections.dropout._pieces import DropoutPeriods
from .corrections.dropout._weighting import InverseCensoring
from .corrections.treatment._weighting import InverseTreatment
from .corrections.two_phase._augmentation import Augmentation
from .corrections.two_phase._raking import Raking
from .corrections.two_phase._weighting import InverseSampling
from .estimators._phase_two_steps import PhaseTwoSteps
from .imputation._columns import Column
from .imputation._conditionals import Ordered, Unordered
from .imputation._imputations import Imputations
from .imputation._new_rows import Filler, RowImputer
from .imputation._table import Roles, Table
from .inference._supremum_tests import CauseModelTest, EffectTest
from .inputs._coding import Coding
from .inputs._layout import Layout
from .models.additive._hazard import AdditiveHazard, AdditivePath
from .models.additive._model import AdditiveModel
from .models.cox._hazards import Hazards
from .models.cox._model import CoxModel
from .models.cox._subdistribution import SubdistributionModel
from .models.elastic_net._model import ElasticNetModel, Path
from .models.induced._model import InducedModel
from .models.learned._calibration import Recalibration
from .models.learned._donors import Donors
from .models.learned._hazard import LearnedHazard
from .models.learned._model import LearnedModel
from .models.noisy._design import NoiseDesign
from .models.noisy._hazard import NoisyHazard
from .models.noisy._model import NoisyModel
from .models.product_limit._model import ProductLimit, ProductLimitModel
from .models.product_limit._turnbull import TurnbullModel
from .models.rank._hazard import ResidualHazard
from .models.rank._model import RankModel
from .models.spline._fit import SplineSettings
from .models.spline._hazard import Rival, Spline, SplineHazard
from .models.spline._model import SplineModel
from .nuisance._expectation import LinearExpectation
from .nuisance._noise import NoisyColumns
from .nuisance._noise_calibration import Calibration
from .nuisance._reduction import LinearIndex, SlicedInverseRegression

FORMAT = 3

_PARTS = (
    *(Result, Recipe, Solution, Note, Mixture, Sample, Layout, Coding, Outcome, LinearExpectation),
    *(UnknownCauses, InverseSampling, Raking, Augmentation, Validation, BestValues),
    *(CoxModel, ProductLimitModel, RankModel, AdditiveModel, InducedModel, NoisyModel),
    *(Hazards, ProductLimit, ResidualHazard, AdditiveHazard, AdditivePath),
    *(NoisyHazard, NoiseDesign, NoisyColumns, Calibration, Imputations, Table, NoiseReader),
    *(CompetingEvents, SubdistributionModel),
    *(InverseTreatment, InverseCensoring, DropoutPeriods, Periods),
    *(LearnedModel, LearnedHazard, Recalibration, Steps, Donors, ElasticNetModel, Path),
    *(SplineModel, SplineSettings, SplineHazard, Spline, Rival, TurnbullModel),
    *(Provenance, PhaseTwoSteps, Predictor, Effects, Scope, ColumnRange),
    *(RowImputer, Roles, Filler, Column, Ordered, Unordered),
)
_BY_TAG: dict[str, Any] = {part.__name__: part for part in _PARTS}
_CATEGORIES = {
    kind.__name__: kind for kind in (SksurvmissWarning, ConvergenceWarning, SmootherWarning)
}
# The names that format 2 had for tags and categories.
_RENAMED = {
    "Averaged": "Mixture",
    "Censoring": "CompetingEvents",
    "UserWarning": "SksurvmissWarning",
}


def pack(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state as it is stored."""
    return {key: _tagged(value) for key, value in state.items()} | {"_format": FORMAT}


def unpack(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state from what any release stored."""
    state = dict(stored)
    if (version := state.pop("_format", 1)) > FORMAT:
        raise ValueError("A later release of sksurvmiss stored this model. Upgrade to open it.")
    state = _from_format_1(kind.__name__, state) if version == 1 else _untagged(state)
    if version == 2 and "n_imputations_" in state:
        state["_template"] = clone(state["estimator"])
    parameters = signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not Parameter.empty} | state


def _tagged(value: Any) -> Any:
    if type(value) in _PARTS:
        named = {each.name: _tagged(getattr(value, each.name)) for each in fields(value)}
        return {"__tag__": type(value).__name__, **named}
    if isinstance(value, type) and value in _CATEGORIES.values():
        return {"__category__": value.__name__}
    if parts := taken_apart(value):
        return {"__pandas__": _tagged(parts)}
    return _within(value, _tagged)


def _untagged(value: Any) -> Any:
    if isinstance(value, dict) and "__tag__" in value:
        named = {name: _untagged(each) for name, each in _upgraded(value).items()}
        return _BY_TAG[named.pop("__tag__")](**named)
    if isinstance(value, dict) and "__category__" in value:
        name: str = value["__category__"]
        return _CATEGORIES[_RENAMED.get(name, name)]
    if isinstance(value, dict) and "__pandas__" in value:
        return put_together(*_untagged(value["__pandas__"]))
    return _within(value, _untagged)


def _upgraded(part: dict[str, Any]) -> dict[str, Any]:
    """Give a stored part today's tag and fields, if it has those of format 2."""
    part = part | {"__tag__": (tag := _RENAMED.get(part["__tag__"], part["__tag__"]))}
    if tag == "Note":
        part.setdefault("code", "")
    if tag == "Recipe" and isinstance(part["model"], dict) and "predict_from" in part["model"]:
        model = part["model"] = dict(part["model"])
        reader = {"design": model["design"], "predict_from": model.pop("predict_from")}
        part["noise"] = {"__tag__": "NoiseReader", **reader}
    return part


def _within(value: Any, convert: Callable[[Any], Any]) -> Any:
    if type(value) is dict:
        return {key: convert(each) for key, each in value.items()}
    return type(value)(map(convert, value)) if type(value) in (list, tuple) else value


# Pickles name estimators and public results by their modules, and format 1 so named every class.
# Those that are gone are read as plain attributes.
_OLD_PLACES: dict[str, dict[str, type]] = {
    "data._coding": {"Coding": Coding},
    "data._copies": {"CopiesTogether": CopiesTogether},
    "data._layout": {"Layout": Layout},
    "data._outcome": {"Outcome": Outcome},
    "data._sample": {"Sample": Sample},
    "data._split": {"SurvivalKFold": SurvivalKFold},
    "estimators._additive_fit": {"Effects": SimpleNamespace},
    "estimators._auxiliary_design": {"AuxiliaryDesign": SimpleNamespace},
    "estimators._cause_specific_fit": {"Settings": SimpleNamespace},
    "estimators._noise_design": {"NoiseDesign": SimpleNamespace},
    "estimators._noisy_hazard": {"NoisyHazard": SimpleNamespace},
    "estimators._rank_fit": {"RankSettings": SimpleNamespace},
    "estimators._two_phase": {"Design": SimpleNamespace},
    "inference._cause_model_test": {"CauseModelTest": CauseModelTest},
    "inference._effect_test": {"EffectTest": EffectTest},
    "inference._hazards": {"Hazards": Hazards},
    "inference._product_limit": {"ProductLimit": SimpleNamespace},
    "inference._residual_hazard": {"ResidualHazard": ResidualHazard},
    "inference._residual_test": {"CauseModelTest": CauseModelTest},
    "model_selection._split": {"SurvivalKFold": SurvivalKFold},
    "nuisance._index": {"LinearIndex": LinearIndex},
    "nuisance._sir": {"SlicedInverseRegression": SlicedInverseRegression},
    "solvers._additive_path": {"AdditivePath": AdditivePath},
}


def alias_old_modules() -> None:
    """Let `pickle` find the classes that earlier releases stored under other modules."""
    for place, classes in _OLD_PLACES.items():
        module = ModuleType(f"{__package__}.{place}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module


def _from_format_1(name: str, state: dict[str, Any]) -> dict[str, Any]:
    if "_members" in state:
        hazards = [member._result.solution.hazard for member in state.pop("_members")]
        state["_mixture"] = Mixture(hazards, state.pop("_weights"))
    if "_sample" not in state:
        return state
    old = SimpleNamespace(**state)
    reader = next(read for key, read in _READERS.items() if key in state)
    recipe, hazard, plugins, tuning = reader(old)
    # That format did not tell the kinds of note apart, and repeated all with every table.
    notes = tuple(Note("", text, about="errors") for text in old._caveats)
    n_iter, likelihood = state.get("n_iter_"), state.get("log_likelihood_")
    unsettled = np.zeros(old.coef_.size, dtype=bool)
    failures = [] if old._converged else list(notes)
    estimates = (hazard, old.coef_, old.influence_, old._inverse_information, unsettled, failures)
    solution = Solution(*estimates, n_iter, likelihood, tuning)
    kept = (old._deviations, old.unique_times_, state.get("_expectation"), notes)
    result = Result(name, old._sample, recipe, plugins, solution, *kept)
    return {key: value for key, value in state.items() if key not in _OLD_ATTRIBUTES} | {
        "_result": result
    }


_Read = tuple[Recipe, Any, Plugins, dict[str, float]]


def _causes(old: Any) -> tuple[tuple[UnknownCauses], Plugins]:
    given, shift = old._settings, vars(old._sample)["cause_shift"]
    fitted = {role: getattr(old, f"{role}_") for role in ("cause_model", "missingness_model")}
    stage = UnknownCauses(given.method, given.cause_model, given.missingness_model, shift)
    return (stage,), {role: {"all": model} for role, model in fitted.items() if model is not None}


def _cause_specific(old: Any) -> _Read:
    (stages, plugins), given = _causes(old), old._settings
    if isinstance(old._hazards, SimpleNamespace):
        hazards = ProductLimit(**vars(old._hazards), follow_up=tuple(old.unique_times_[[0, -1]]))
        return Recipe(stages, ProductLimitModel(), given.variance), hazards, plugins, {}
    model = CoxModel(given.ties, given.alpha, old.coef_.ndim == 2, given.included)
    return Recipe(stages, model, given.variance), old._hazards, plugins, {}


def _rank(old: Any) -> _Read:
    (stages, plugins), given = _causes(old), old._settings
    variance = given.variance if given.bandwidth else "perturbation"
    recipe = Recipe(
        stages, RankModel(given.cause, given.bandwidth), variance, given.n_resamples, given.seed
    )
    return (
        recipe,
        old._hazard,
        plugins,
        {"bandwidth": given.bandwidth, "rule": given.rule_bandwidth},
    )


def _two_phase(old: Any) -> _Read:
    method, models = old._design.method, old._design.models
    plugins = {role: getattr(old, f"{role}_") or {} for role in models}
    stages: list[Any] = [InverseSampling(models["missingness_model"], method == "aipw")]
    model: Any
    if hasattr(old, "_path"):
        hazard = AdditiveHazard(old._path, **vars(old._varying), mean_effects=old._mean_effects)
        model = AdditiveModel(0, hazard.is_varying, hazard.max_time)
        stages += [Augmentation(models["covariate_model"])] * (method == "aipw")
    else:
        model, hazard = CoxModel(old._settings.ties, old._settings.alpha), old._hazards
        stages += [Raking(models["covariate_model"], model)] * (method == "raking")
    return Recipe(tuple(stages), model, old._design.variance), hazard, plugins, {}


def _auxiliary(old: Any) -> _Read:
    given = old._design
    model = InducedModel(0, given.smoother, given.conditioned, given.term, given.stratum)
    recipe = Recipe(
        (Validation(given.method == "naive", given.conditioned),), model, given.variance
    )
    return recipe, old._hazards, {"smoother": old._smoothers}, {}


def _noisy(old: Any) -> _Read:
    given, layout = old._design, old._sample.layout
    design = NoiseDesign(given.method, given.model, given.columns)
    hazard = NoisyHazard(**vars(old._hazard), noisy=design.positions(layout))
    recipe = Recipe((), NoisyModel(0, design), given.variance, noise=NoiseReader(design))
    return recipe, hazard, {}, {}


# By an attribute that marks each kind, so that users' subclasses are read too.
_READERS = {
    "bandwidth_": _rank,
    "_fitted_method": _cause_specific,
    "_measured_strata": _two_phase,
    "_smoothers": _auxiliary,
    "noise_model_": _noisy,
}
_OLD_ATTRIBUTES = {
    *("_caveats", "_converged", "_design", "_deviations", "_expectation", "_fitted_method"),
    *("_hazard", "_hazards", "_inverse_information", "_mean_effects", "_measured_strata"),
    *("_path", "_sample", "_settings", "_smoothers", "_varying"),
}
