"""Several models' risks for the same subjects, judged by the same weights and shares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_option, listing
from .._meta import unwrap
from .._notes import warn_notes
from .._parallel import progress_bar, run_tasks
from .._types import Array, Columns
from ._follow_up import FollowUp
from ._held_out import HeldOut
from ._predictions import default_cause, is_array


def by_name(models: Any) -> dict[Any, Any]:
    """Read one model or array, or a dict of them."""
    if not isinstance(models, Mapping):
        return {"risks" if is_array(models) else type(unwrap(models)[1]).__name__: models}
    if not models:
        raise ValueError("`models` is empty. Give a fitted model, or a dict of them by name.")
    return dict(models)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The subjects that are scored, once for each model."""

    follow_ups: dict[Any, FollowUp]

    @classmethod
    def of(
        cls,
        models: dict[Any, Any],
        X: Any,
        y: Any,
        sample_weight: Any,
        cause: Any,
        censoring_by: Columns | None,
        censoring_model: Any,
        sampled: Columns | None,
    ) -> "Comparison":
        """Fit the models of censoring, causes and sampling once. All are scored for one cause."""
        if cause is None:
            causes = {default_cause(model) for model in models.values()} - {None}
            if len(causes) > 1:
                raise ValueError(
                    f"The models are for different causes, {listing(sorted(causes))}. Name the one "
                    "to compare them on in `cause`."
                )
            cause = next(iter(causes), None)
        first, *others = models.values()
        data = HeldOut(first, X, y, sample_weight, cause, sampled, *others)
        if not data.is_scorable(needs_causes=False):
            raise ValueError(
                "These data cannot be scored: they have no event of this cause, or none with the "
                "`sampled` columns measured. Check `cause` and `sampled`, or score more data."
            )
        follow_up = FollowUp.of(data, censoring_by, censoring_model)
        rest = (follow_up.of_model(data.with_model(model, X, cause)) for model in others)
        return cls(dict(zip(models, [follow_up, *rest], strict=True)))

    @property
    def follow_up(self) -> FollowUp:
        """Give the subjects with their weights and shares, which are the same for all models."""
        return next(iter(self.follow_ups.values()))

    def tabulate(
        self,
        rows_at: Callable[[FollowUp, float, dict[Any, Array]], list[Any]],
        times: Array,
        n_jobs: int | None,
        progress: bool | str,
    ) -> list[Any]:
        """Predict with each model, and then make each time's rows from the models' risks."""
        check_option("progress", progress, ("auto", False, True))
        with progress_bar(len(self.follow_ups) + len(times), "Validation", "step", progress) as bar:

            def run(function: Callable[..., Any], tasks: Any) -> list[Any]:
                done = run_tasks(function, tasks, n_jobs, lambda _: bar.update())
                warn_notes(*(note for _, notes in done for note in notes))
                return [value for value, _ in done]

            risks = run(FollowUp.chances, ((each, times) for each in self.follow_ups.values()))
            by_time = (
                dict(zip(self.follow_ups, at, strict=True)) for at in np.transpose(risks, (2, 0, 1))
            )
            tasks = ((self.follow_up, *each) for each in zip(times, by_time, strict=True))
            return [row for rows in run(rows_at, tasks) for row in rows]
