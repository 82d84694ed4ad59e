"""Choosing or averaging submodels, by how well they estimate one quantity."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import check_integer, check_level, check_option, listing, series
from .._meta import (
    final_learner,
    final_weights,
    fit_with_weights,
    innermost,
    is_ours,
    transform,
    unwrap,
)
from .._notes import collect_notes, warn, warn_notes
from .._types import Array, Columns
from ..core._few_units import Support
from ..core._mixture import Mixture
from ..core._result import Result
from ..estimators._predicting import PredictingEstimator, predict_cumulative_incidence
from ..inference._curves import limits
from ..inference._tables import critical_value
from ..reporting._content import Findings, describe_tuning, findings, tuned_parameters
from ._candidates import MAX_CANDIDATES, Candidates, FocusErrors, Refitter, rank_and_refit
from ._focus import describe_selection, focus_name, read_focus


class FocusedSelector(MetaEstimatorMixin, PredictingEstimator):
    """Choose the submodel that best estimates one quantity, or average over the submodels.

    Leaving a covariate out lowers the variance of that quantity, the focus, and biases it. The
    focused information criterion of Claeskens and Hjort, as in Chen and Yi (2020), estimates the
    mean squared error that results. It assumes that the full model is right, and is accurate when
    the optional effects are small. It is computed from the full fit alone, and checked against the
    refit of each model that is used. Every candidate is the
    estimator with some columns in its `omit`, so all share the nuisance models and the rows.

    Parameters
    ----------
    estimator : estimator, Pipeline or search
        The full model, ending in an estimator of this package. Earlier steps and any search are
        fitted once, to the full model.
    optional : columns, optional
        The covariates that may be left out, as they reach the estimator. A categorical column goes
        in or out whole, and for all causes. The default is those that `candidates` name.
    candidates : list of lists of columns, optional
        The optional columns of each model to compare. The default is all subsets: at most 262,144
        for "fic", and 4,096 for "aic" and "bic", which refit each.
    focus : str, callable or focus object, optional
        A term's name, for its coefficient; a function from an array like ``coef_`` to a number; or
        a `HazardRatio`, `LinearCombination`, `CumulativeHazard` or `Survival`. "fic" needs one.
    criterion : {"fic", "aic", "bic"}, default="fic"
        "aic" and "bic" need a Cox model without a penalty. They use its ``log_likelihood_``, and
        "bic" counts the events.
    average : bool, default=False
        Whether to average the models by their weights, in place of choosing the best.
    max_refits : int, default=256
        The most models to average. The heaviest are refitted until they hold 99.9% of the weight.
        If this limit stops that short of 99%, a warning says so.
    n_jobs : int, optional
        The number of processes for the refits.

    Attributes
    ----------
    candidates_ : pandas.DataFrame
        A row for each model, best first: its optional ``columns``, its ``criterion``, its
        ``weight`` in proportion to ``exp(-criterion / 2)``, and the ``used_weight`` with which it
        enters the results. For the weights, "fic" is first divided by the variance of the focus's
        shift when all optional columns go. With a focus come its ``estimate``, to first order for
        models that were not refitted; its ``se``, were that model fixed beforehand; the unbiased
        ``squared_bias``, which can be negative; and ``mse``, their sum. "fic" is that sum with the
        squared bias floored at 0.
    column_weights_ : pandas.Series
        For each optional column, the total ``weight`` of the models that have it.
    selected_ : tuple of str
        The optional columns of the best model.
    focus_estimate_, focus_se_ : float
        The chosen or averaged estimate, and the full model's standard error. See `summary`.
    coef_ : numpy.ndarray
        The chosen or averaged coefficients, with 0 for what is left out.
    coef_names_ : numpy.ndarray
        Their terms.
    best_estimator_, full_estimator_ : estimator
        The fitted best and full models, without any earlier steps. The best one's own intervals
        ignore the selection, and are too narrow.
    unique_times_, n_features_in_, feature_names_in_
        As for the estimator.

    Notes
    -----
    `predict` and the predicted curves are the chosen model's, or the models' weighted mean. They
    take all the columns of `fit`, also those that were left out.

    Examples
    --------
    >>> from sksurvmiss import MeasurementErrorCox
    >>> from sksurvmiss.datasets import load_whas500
    >>> from sksurvmiss.model_selection import FocusedSelector, HazardRatio
    >>> from sksurvmiss.nuisance import Reliability
    >>> noisy = ["hr", "sysbp", "diasbp", "bmi"]
    >>> model = MeasurementErrorCox(noise_model=Reliability(noisy, 0.85))
    >>> selector = FocusedSelector(model, optional=noisy, focus=HazardRatio({"age": 10}))
    >>> selector.fit(*load_whas500()).summary().round(2)
           estimate  full_estimate    se  lower  upper
    focus      1.65           1.65  0.13   1.42   1.92
    """

    def __init__(
        self,
        estimator: Any,
        *,
        optional: Columns | None = None,
        candidates: Sequence[Columns] | None = None,
        focus: Any = None,
        criterion: str = "fic",
        average: bool = False,
        max_refits: int = 256,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.optional = optional
        self.candidates = candidates
        self.focus = focus
        self.criterion = criterion
        self.average = average
        self.max_refits = max_refits
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        """Take what X may hold from the estimator."""
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the full model, rank the candidates, and refit those that are used.

        Parameters
        ----------
        X, y, sample_weight
            As for the estimator.

        Returns
        -------
        self
        """
        check_option("criterion", self.criterion, tuple(MAX_CANDIDATES))
        check_option("average", self.average, (False, True))
        check_integer("max_refits", self.max_refits, 1)
        focus = read_focus(self.focus)
        if focus is None and self.criterion == "fic":
            raise ValueError(
                "criterion='fic' needs a `focus`, such as the name of the term of interest. To "
                "choose by overall fit, use 'aic' or 'bic'."
            )
        steps, estimator, inputs, tuned = self._fit_full(X, y, sample_weight)
        sample_weight = final_weights(self.estimator, sample_weight)
        full, layout = estimator.result_, estimator.result_.sample.layout
        full.check_inference()
        candidates = Candidates.read(layout, self.optional, self.candidates, self.criterion)
        refitter = Refitter(full, candidates, self.n_jobs)
        effects = _effects_of_columns(full, candidates)
        dropped, optional = ~candidates.included @ effects, np.asarray(effects.any(axis=0))
        with collect_notes() as doubts:  # which the report repeats
            self._check_full(full, optional, has_focus=focus is not None)
        warn_notes(*doubts)
        errors = None
        if focus is not None:
            errors = FocusErrors(
                focus, replace(full, steps=(*steps, *full.steps)), dropped, optional
            )
        fixed = None if self.criterion == "fic" else self._information_criterion(refitter, dropped)
        ranking = rank_and_refit(refitter, errors, fixed, self.max_refits if self.average else 1)

        used, weight = ranking.used, ranking.weight
        if self.average and (total := weight[used].sum()) < 0.99:
            warn(
                "partial_average",
                f"The average is over the best {len(used)} models only, which hold {total:.1%} of "
                "the weight. Its interval still holds. For more, raise `max_refits`, or make fewer "
                "columns `optional`.",
            )
        self.full_estimator_ = self.best_estimator_ = estimator
        if not candidates.included[used[0]].all():
            omit = list(compress(layout.terms, candidates.omitted(used[0], layout)))
            with collect_notes():  # the full model and the candidate have given them
                innermost(best := clone(estimator)).set_params(omit=omit)
                self.best_estimator_ = best.fit(inputs, y, sample_weight)
        weights = weight[used] / weight[used].sum()
        self._steps = steps
        self._reported = (focus_name(self.focus, full), tuned, [note.text for note in doubts])
        self._mixture = Mixture([member.hazard for member in ranking.members], weights)
        self.coef_ = np.tensordot(weights, [member.coef for member in ranking.members], 1)
        table = pd.DataFrame({"criterion": ranking.criterion, "weight": weight, "used_weight": 0.0})
        table.loc[used, "used_weight"] = weights
        for name in ("focus_estimate_", "focus_se_", "_interval"):
            self.__dict__.pop(name, None)
        if errors is not None:
            self.focus_estimate_ = float(weights @ errors.estimates[used])
            # Taking the estimated bias off the estimate gives the full model's, to first order.
            self.focus_se_ = errors.se
            self._interval = (errors.kind, errors.value, errors.dof)
            table = table.join(errors.table())
        self._keep_choice(table, candidates, np.argsort(ranking.criterion, kind="stable"))
        return self

    def _fit_full(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[list[Any], Any, Any, list[str]]:
        """Return the earlier steps, the fitted full model, X as it reaches that, and any tuning."""
        steps: list[Any] = []
        full, outer = self.estimator, None
        if not is_ours(full):
            outer = fit_with_weights(clone(full), X, y, sample_weight)
            steps, full = unwrap(outer)
        if not is_ours(full) or isinstance(full, FocusedSelector):
            raise ValueError(
                "`estimator` must be an estimator of sksurvmiss, or a Pipeline or search that ends "
                f"in one; got {type(full).__name__}."
            )
        if "n_imputations" in full.get_params():
            raise ValueError(
                "FocusedSelector cannot refit submodels of a MultipleImputation. Test columns "
                "with its `wald_test`, or compare values of `estimator__omit` in a search."
            )
        full, inputs = clone(full), transform(steps, X)
        full.fit(inputs, y, final_weights(self.estimator, sample_weight))
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
            if hasattr(source := full if outer is None else outer, name):
                setattr(self, name, getattr(source, name))
        return steps, full, inputs, tuned_parameters(outer)

    def _check_full(self, full: Result, optional: Array, *, has_focus: bool) -> None:
        name, cov = full.owner, full.estimate.cov
        if self.criterion != "fic" and full.solution.log_likelihood is None:
            raise ValueError(
                f"{name} has no likelihood, so criterion={self.criterion!r} does not apply. Use "
                "criterion='fic' with a `focus`."
            )
        if full.effects.is_penalised:
            raise ValueError(
                "The criteria take the full model as unbiased, which it is not with `alpha` > 0. "
                "Set alpha=0, or choose `alpha` by a search in place of this selection."
            )
        if has_focus and not np.isfinite(cov).all():
            raise ValueError(
                f"The focus needs the standard errors of the full {name}, and they are NaN. "
                + " ".join(note.text for note in full.notes)
            )
        if self.criterion != "fic":
            block = np.ix_(optional, optional)
            ratio = np.linalg.solve(full.solution.inverse_information[block], cov[block])
            if (inflation := np.trace(ratio) / len(ratio)) > 2.5:
                warn(
                    "inflated_criterion",
                    f"Clusters, weights, noise or missing data make the variances {inflation:.1f} "
                    f"times what the likelihood implies, so criterion={self.criterion!r} keeps too "
                    "many columns. criterion='fic' allows for that.",
                )

    def _information_criterion(self, refitter: Refitter, dropped: Array) -> Array:
        full = refitter.full
        n_effects = full.effects.free.sum() - dropped.sum(axis=1)
        penalty = 2 if self.criterion == "aic" else np.log(full.sample.outcome.event.sum())
        solutions = refitter.solutions(range(len(dropped)), with_hazards=False)
        return penalty * n_effects - 2 * np.array([fit.log_likelihood for fit in solutions])

    def _keep_choice(self, table: pd.DataFrame, candidates: Candidates, order: Array) -> None:
        full, names = self.full_estimator_, pd.Index(candidates.names, name="column")
        totals = table["weight"].to_numpy() @ candidates.included
        self.column_weights_ = pd.Series(totals, index=names, name="weight")
        self.candidates_ = table.iloc[order].reset_index(drop=True)
        self.candidates_.insert(0, "columns", pd.Series(candidates.columns(order), dtype=object))
        self.candidates_.attrs["criterion"] = self.criterion
        self.selected_ = self.candidates_["columns"].iloc[0]
        self.coef_names_, self.unique_times_ = full.coef_names_, full.unique_times_

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Report the focus, with an interval that allows for the selection.

        The interval is Hjort and Claeskens's (2003): centred on the estimate less its estimated
        bias, which is the full model's estimate, and as wide as the full model's. Selection can
        improve the estimate, but cannot honestly narrow its interval.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            One row: the chosen or averaged ``estimate``, the ``full_estimate``, and that one's
            ``se``, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        check_level(level)
        if not hasattr(self, "_interval"):
            raise ValueError(
                "This selector was fitted without a `focus`. Give it one, or see `candidates_` and "
                "`full_estimator_.summary()`."
            )
        kind, centre, dof = self._interval
        margin = np.array([critical_value(level, dof) * self.focus_se_])
        lower, upper = limits(kind, np.array([centre]), margin)
        columns = {"estimate": self.focus_estimate_, "full_estimate": centre, "se": self.focus_se_}
        table = pd.DataFrame(columns | {"lower": lower, "upper": upper}, index=["focus"])
        return self.result_.with_notes(table, [Support("the focus", dof)])

    @property
    def result_(self) -> Result:
        """The full model's result, which predicts by the chosen model or by the weighted mean."""
        check_is_fitted(self)
        full = self.full_estimator_.result_
        return replace(full, steps=(*self._steps, *full.steps), mixture=self._mixture)

    def _findings(self, *, quick: bool) -> Findings:
        """Report the focus, or without one the best candidates. Earlier releases stored less."""
        focus, tuned, doubts = getattr(self, "_reported", ("", [], []))
        optional, has_interval = self.column_weights_.index, hasattr(self, "_interval")
        for text in doubts:
            warn("inflated_criterion", text)
        selection = describe_selection(self.candidates_, optional, focus, has_interval=has_interval)
        parts = (describe_tuning(tuned), selection)
        if has_interval:
            caption = f"The focus is {focus}. " if focus else ""
            caption += "The standard error and the 95% confidence limits are the full model's."
            return Findings(self.summary(), caption, parts)
        best = self.candidates_.head(10)
        labels = [series(columns) or "none" for columns in best["columns"]]
        names = pd.Index(labels, name="optional columns")
        caption = f"The best {len(best)} of {len(self.candidates_):,} candidates."
        return Findings(best.drop(columns="columns").set_axis(names), caption, parts)

    def _has_incidence(self) -> bool:
        model = getattr(self, "full_estimator_", final_learner(self.estimator))
        return hasattr(model, "predict_cumulative_incidence")

    predict_cumulative_incidence = available_if(_has_incidence)(predict_cumulative_incidence)


findings.register(FocusedSelector, FocusedSelector._findings)


def _effects_of_columns(full: Result, candidates: Candidates) -> Array:
    """Mark each optional column's coefficients, in shape (optional columns, coefficients)."""
    effects = np.array([full.effects.of_terms(terms).ravel() for terms in candidates.terms])
    if (lacking := ~effects.any(axis=1)).any():
        raise ValueError(
            f"{listing(np.array(candidates.names)[lacking])} is optional, but has no constant "
            "effect in the full model: it varies in time, or is left out already. Take it out of "
            "`optional`."
        )
    return effects
