"""Finds the estimators, and lists the settings in which the common tests run each."""

import inspect
from dataclasses import dataclass
from functools import cache

import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksurvmiss
from sksurvmiss import (
    AdditiveHazards,
    AuxiliaryCox,
    CauseSpecificCox,
    FineGray,
    MeasurementErrorCox,
    RankAFT,
    SplineHazards,
    TwoPhaseCox,
    predict_curves,
)
from sksurvmiss.nuisance import (
    KernelClassifier,
    KernelRegressor,
    KnownNoise,
    LinearIndex,
    Reliability,
    Replicates,
    SlicedInverseRegression,
    ValidationSample,
)
from tests.cohorts import (
    event_target,
    logistic,
    make_cohort,
    target,
    with_noise,
    with_phase_two,
    with_validation,
    with_visits,
)


def estimators_of(module):
    classes = inspect.getmembers(module, inspect.isclass)
    found = [member for _, member in classes if issubclass(member, BaseEstimator)]
    return [member for member in found if member is not sksurvmiss.RiskAt]  # which is a regressor


CORRECTIONS = (
    sksurvmiss.MultipleImputation,
    sksurvmiss.TwoPhaseWeighting,
    sksurvmiss.TreatmentWeighting,
    sksurvmiss.CensoringWeighting,
)
PREDICTORS = (sksurvmiss.ElasticNetCox, sksurvmiss.LearnedHazards)
# These have their own tests: four have no standard errors of effects, and four go around others.
_APART = (sksurvmiss.AalenJohansen, sksurvmiss.KaplanMeier, *PREDICTORS, *CORRECTIONS)
ESTIMATORS = [each for each in estimators_of(sksurvmiss) if each not in _APART]


def around(correction, estimator, treatment="z", confounders=()):
    """Put a correction around an estimator, with only the parameters that it must have."""
    if correction is sksurvmiss.TreatmentWeighting:
        return correction(estimator, treatment=treatment, confounders=confounders)
    return correction(estimator)


@cache
def _cohort(n_causes, tied):
    return with_noise(with_validation(with_phase_two(make_cohort(n_causes=n_causes, tied=tied))))


@dataclass(frozen=True)
class Case:
    name: str
    estimator: BaseEstimator
    columns: tuple[str, ...] = ("x", "z")
    fields: tuple[str, ...] = ()
    n_causes: int = 2
    tied: bool = False
    weights_are_counts: bool = False  # Breslow ties, no penalty, no rule that counts rows
    curves_are_smooth: bool = True  # in the weights; an isotonic fit is not
    takes_entry: bool = True
    kind: str = "incidence"  # the curve to compare
    status: str = "status"  # or "full_status", in which every cause is known
    holds: tuple[str, ...] = ()  # parameters that the influence fixes at their fitted value

    @property
    def plain_kind(self):
        """Name a kind of curve that the estimator gives, with one curve a row."""
        has_all = self.kind == "incidence" and not isinstance(self.estimator, FineGray)
        return "survival" if has_all else self.kind

    def data(self):
        data = _cohort(self.n_causes, self.tied)
        return with_visits(data) if "upper" in self.fields else data.copy()

    def inputs(self, data):
        if self.estimator.cause is None:
            return data[list(self.columns)], event_target(data, *self.fields)
        return data[list(self.columns)], target(data, *self.fields, status=self.status)

    def fit(self, data, sample_weight=None):
        return clone(self.estimator).fit(*self.inputs(data), sample_weight=sample_weight)

    def curves(self, model, data, kind, times=(0.25, 0.55), **options):
        return predict_curves(model, data[list(self.columns)], kind=kind, times=times, **options)


def _cause_specific_cox():
    for method in ("imputation", "aipw", "ipw", "complete_case"):
        smooth = method != "aipw"
        default = CauseSpecificCox(cause=1, method=method)
        yield Case(f"{method}-default", default, curves_are_smooth=smooth)
        yield Case(
            f"{method}-everything",
            clone(default).set_params(
                cause_model=logistic(),
                missingness_model=logistic(),
                auxiliary="marker",
                strata="site",
                cause_columns={2: ["z"]},
            ),
            columns=("x", "z", "marker", "site"),
            fields=("entry", "cluster", "weight"),
            n_causes=3,
            tied=True,
            weights_are_counts=True,
            curves_are_smooth=smooth,
        )
    penalised = make_pipeline(StandardScaler(), logistic(C=0.05))
    yield Case(
        "efron-informative-size",
        CauseSpecificCox(
            cause=1, ties="efron", cause_model=penalised, informative_cluster_size=True
        ),
        fields=("cluster", "weight"),
        n_causes=3,
        tied=True,
    )
    yield Case(
        "aipw-efron-cross-fitted",
        CauseSpecificCox(cause=1, method="aipw", ties="efron", cv=3),
        fields=("cluster",),
        tied=True,
        curves_are_smooth=False,
    )
    yield Case("shifted", CauseSpecificCox(cause=1, cause_shift=0.8), fields=("cluster",))
    yield Case("cross-fitted", CauseSpecificCox(cause=1, cv=3), fields=("weight",))
    yield from _smoothed_cases(CauseSpecificCox(cause=1))


def _smoothed_cases(estimator, **traits):
    """Every route through a smoother's derivative, with windows wide enough to stay filled."""
    everything = {
        "columns": ("x", "z", "marker"),
        "fields": ("cluster", "weight"),
        "curves_are_smooth": False,
        **traits,
    }
    smoother = KernelClassifier(bandwidth=2.5)
    reduced = make_pipeline(SlicedInverseRegression(), KernelClassifier(bandwidth=1.5))
    for method in ("imputation", "aipw", "ipw"):
        model = clone(estimator).set_params(method=method, auxiliary="marker")
        for name, plugin in {"kernel": smoother, "reduced": reduced}.items():
            own = clone(model).set_params(cause_model=plugin, missingness_model=plugin)
            yield Case(f"{method}-{name}", own, weights_are_counts=True, **everything)
    gaussian = KernelClassifier(bandwidth=1.5, kernel="gaussian")
    yield Case(
        "kernel-cross-fitted", model.set_params(missingness_model=gaussian, cv=3), **everything
    )


def _fine_gray():
    yield Case("imputation-default", FineGray(cause=1), fields=("cluster",))
    for method in ("imputation", "aipw", "ipw", "complete_case"):
        model = FineGray(
            cause=2, method=method, cause_model=logistic(), missingness_model=logistic()
        )
        yield Case(
            f"{method}-everything",
            model.set_params(auxiliary="marker", strata="site", censoring_groups=["z", "site"]),
            columns=("x", "z", "marker", "site"),
            fields=("entry", "cluster", "weight"),
            n_causes=3,
            tied=True,
            weights_are_counts=True,
            curves_are_smooth=method != "aipw",
        )
    efron = FineGray(cause=1, ties="efron", informative_cluster_size=True)
    yield Case("efron-known-causes", efron, fields=("cluster",), tied=True, status="full_status")


def _spline_hazards():
    yield Case("default", SplineHazards(cause=1), fields=("cluster",), curves_are_smooth=False)
    for method in ("imputation", "ipw"):
        model = SplineHazards(
            cause=2, df=1, method=method, cause_model=logistic(), missingness_model=logistic()
        )
        yield Case(
            f"{method}-everything",
            model.set_params(auxiliary="marker", strata="site", cause_columns={1: ["x"]}),
            columns=("x", "z", "marker", "site"),
            fields=("entry", "cluster", "weight"),
            weights_are_counts=True,
        )


def _rank_aft():
    traits = {"takes_entry": False, "kind": "survival", "curves_are_smooth": False}
    for method in ("imputation", "aipw", "ipw", "complete_case"):
        default = RankAFT(cause=1, method=method)
        yield Case(f"{method}-default", default, holds=("bandwidth",), **traits)
        yield Case(
            f"{method}-everything",
            clone(default).set_params(
                bandwidth=0.2,
                cause_model=logistic(),
                missingness_model=logistic(),
                auxiliary="marker",
                strata="site",
            ),
            columns=("x", "z", "marker", "site"),
            fields=("cluster", "weight"),
            n_causes=3,
            tied=True,
            weights_are_counts=True,
            **traits,
        )
    informative = RankAFT(cause=2, bandwidth=0.3, informative_cluster_size=True, cv=3)
    yield Case("informative-size-cross-fitted", informative, fields=("cluster",), **traits)
    yield from _smoothed_cases(RankAFT(cause=1, bandwidth=0.2), **traits)


def _two_phase(estimator, own_parameters, **traits):
    traits = {"columns": ("x", "z", "b", "marker"), "kind": "survival", **traits}
    plain = estimator(auxiliary="marker")
    for method in estimator._methods:
        default = clone(plain).set_params(method=method)
        yield Case(f"{method}-default", default, **traits)
        yield Case(
            f"{method}-everything",
            clone(default).set_params(
                missingness_model=logistic(),
                covariate_model=LinearRegression(),
                strata="site",
                **own_parameters,
            ),
            **traits | {"columns": ("x", "z", "b", "marker", "site")},
            fields=("entry", "cluster", "weight"),
            tied=True,
            weights_are_counts=True,
        )
    penalised = make_pipeline(StandardScaler(), Ridge(alpha=20))
    yield Case(
        "categorical-cross-fitted",
        clone(plain).set_params(covariate_model=penalised, cv=3, informative_cluster_size=True),
        **traits | {"columns": ("x", "b", "grade", "marker")},
        fields=("cluster",),
    )
    yield Case(
        "classifier-known-chances",
        clone(plain).set_params(covariate_model=logistic()),
        **traits | {"columns": ("x", "grade", "marker")},
        fields=("cluster", "sampling_probability"),
        weights_are_counts=True,
    )
    smoothers = {
        "covariate_model": KernelRegressor(bandwidth=3),
        "missingness_model": KernelClassifier(bandwidth=3),
    }
    yield Case("kernel", clone(plain).set_params(**smoothers), **traits, fields=("cluster",))


def _two_holes(estimator, own_parameters, **traits):
    """Every method for the covariates with every method for the causes."""
    traits = {"columns": ("x", "b", "marker"), "fields": ("cluster",), **traits}
    plain = estimator(cause=1, auxiliary="marker")
    for method in estimator._methods:
        for cause_method in ("imputation", "aipw", "ipw", "complete_case"):
            if "complete_case" in (method, cause_method) and method == "ipw":
                continue
            model = clone(plain).set_params(method=method, cause_method=cause_method)
            own = traits | ({"curves_are_smooth": False} if cause_method == "aipw" else {})
            yield Case(f"{method}-{cause_method}-causes", model, **own)
    yield Case("known-causes", clone(plain), **traits, status="full_status", n_causes=3)
    plugins = dict.fromkeys(["missingness_model", "cause_model"], logistic())
    yield Case(
        "causes-everything",
        clone(plain).set_params(
            cause=2, cause_shift=0.5, strata="site", **plugins, **own_parameters
        ),
        **traits
        | {"columns": ("x", "b", "marker", "site"), "fields": ("entry", "cluster", "weight")},
        tied=True,
    )
    yield Case(
        "causes-known-chances",
        clone(plain).set_params(cause_method="ipw", cv=3),
        **traits | {"fields": ("cluster", "sampling_probability", "cause_known_probability")},
    )


def _auxiliary_cox():
    traits = {"columns": ("v", "x", "z", "proxy"), "kind": "survival"}
    for method in AuxiliaryCox._methods:
        yield Case(
            f"{method}-default",
            AuxiliaryCox(method=method, auxiliary="proxy"),
            **traits,
            fields=("cluster",),
        )
    two_indices = make_pipeline(LinearIndex(), KernelRegressor(bandwidth=1.5))
    yield Case(
        "everything",
        AuxiliaryCox(
            smoother=two_indices,
            auxiliary=["proxy", "marker"],
            strata="site",
            stratum_effects=["v", "z"],
        ),
        **traits | {"columns": ("v", "v2", "x", "z", "proxy", "marker", "site")},
        fields=("entry", "cluster", "weight"),
        tied=True,
        weights_are_counts=True,
    )
    gaussian = KernelRegressor(bandwidth=0.7, kernel="gaussian")
    informative = AuxiliaryCox(smoother=gaussian, auxiliary="proxy", informative_cluster_size=True)
    yield Case("product-kernel", informative, **traits, fields=("cluster",))
    traits |= {"kind": "cumulative_hazard", "status": "full_status", "fields": ("cluster",)}
    yield Case("competing", AuxiliaryCox(cause=2, auxiliary="proxy"), **traits)


def _measurement_error_cox():
    traits = {"kind": "survival", "fields": ("entry", "cluster", "weight")}
    reliability = MeasurementErrorCox(noise_model=Reliability("x", 0.8))
    yield Case("corrected-default", reliability, kind="survival", fields=("cluster",))
    yield Case("naive", clone(reliability).set_params(method="naive"), **traits)
    replicates = Replicates({"r": ["r1", "r2", "r3"], "m": ["m1", "m2"]})
    for method in ("corrected", "augmented", "profile", "calibration"):
        own = traits | {"takes_entry": method in ("corrected", "calibration")}
        model = MeasurementErrorCox(method=method, predict_from="noisy", noise_model=replicates)
        yield Case(
            f"{method}-replicates",
            clone(model).set_params(
                strata="site", auxiliary="proxy", informative_cluster_size=True
            ),
            columns=("r1", "r2", "r3", "z", "m1", "m2", "proxy", "site"),
            tied=True,
            **own,
        )
        noise = ValidationSample({"r1": "exact"})
        if method == "augmented":
            noise = KnownNoise(["m1", "r1"], [[0.2, 0.08], [0.08, 0.16]])
        yield Case(
            f"{method}-{type(noise).__name__}",
            model.set_params(noise_model=noise),
            columns=("r1", "z", "m1") + ("exact",) * (method != "augmented"),
            weights_are_counts=True,
            **own,
        )
    traits |= {"kind": "cumulative_hazard", "columns": ("r1", "z", "exact")}
    for method, cause_method in [
        ("corrected", "imputation"),
        ("corrected", "ipw"),
        ("calibration", "imputation"),
        ("naive", "ipw"),
    ]:
        model = MeasurementErrorCox(method=method, noise_model=ValidationSample({"r1": "exact"}))
        model.set_params(cause=2, cause_method=cause_method)
        yield Case(f"{method}-{cause_method}-causes", model, **traits)


_VARYING = {"varying_effects": "x", "max_time": 1.0}
_CASES_OF = {
    MeasurementErrorCox: _measurement_error_cox,
    AuxiliaryCox: _auxiliary_cox,
    AdditiveHazards: lambda: [
        *_two_phase(AdditiveHazards, _VARYING, curves_are_smooth=False),
        *_two_holes(AdditiveHazards, _VARYING, curves_are_smooth=False, kind="cumulative_hazard"),
    ],
    CauseSpecificCox: _cause_specific_cox,
    FineGray: _fine_gray,
    RankAFT: _rank_aft,
    SplineHazards: _spline_hazards,
    TwoPhaseCox: lambda: [
        *_two_phase(TwoPhaseCox, {}),
        *_two_holes(TwoPhaseCox, {"ties": "efron"}),
    ],
}

# A new estimator fails here until it has its settings.
CASES = [case for estimator in ESTIMATORS for case in _CASES_OF[estimator]()]


def each_case(condition=lambda case: True):
    cases = [case for case in CASES if condition(case)]
    names = [f"{type(case.estimator).__name__}-{case.name}" for case in cases]
    # Small cohorts need wide windows, and these tests do not judge bias.
    wide = pytest.mark.filterwarnings("ignore:The bandwidth of `smoother`")
    # Their entry times are parts of the follow-up, and so depend on the covariates.
    entry = pytest.mark.filterwarnings(
        "ignore:The entry times contradict|Rows at high risk had|.*cannot confirm"
    )
    few = pytest.mark.filterwarnings("ignore:The information on")
    net = pytest.mark.filterwarnings("ignore:This is net survival")
    return pytest.mark.parametrize(
        "case", [pytest.param(c, marks=[wide, entry, few, net]) for c in cases], ids=names
    )
