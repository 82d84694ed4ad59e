"""How alike the treatment groups are, before and after weighting, and where they do not overlap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._notes import Note
from ..._types import Array
from ...inputs._coding import Coding
from ...solvers._linalg import weighted_centre_and_scale

_UNBALANCED, _CLEARLY = 0.25, 3.5  # a standardised difference, and that many standard errors
# A part of the population in which a treatment is absent, and those who would have it by chance.
_LEAST_PART, _LEAST_TAIL, _LEAST_EXPECTED = 0.05, 0.15, 10


class Balance:
    """Some columns of each subject, with its treatment's `code`, its `weight` and its `factor`."""

    def __init__(
        self,
        columns: dict[Coding, Array],
        code: Array,
        names: list[str],
        weight: Array,
        factor: Array,
    ) -> None:
        self._code, self._names, self._weight = code, names, weight
        self._terms: list[tuple[Coding, str, Array]] = []
        for coding, values in columns.items():
            if coding.levels and len(coding.levels) > 2:  # no other term shows the first level
                self._terms.append((coding, f"{coding.name}={coding.levels[0]}", 1 - values.sum(1)))
            self._terms += [(coding, *each) for each in zip(coding.terms, values.T, strict=True)]
        X = np.column_stack([values for *_, values in self._terms])
        arms = [code == at for at in range(len(names))]
        before, after = (
            np.array([weighted_centre_and_scale(X[who], each[who]) for who in arms])
            for each in (weight, weight * factor)
        )
        # One scale serves before and after, so that only the means can change a difference.
        scale = np.sqrt(np.mean(before[:, 1] ** 2, axis=0))
        scale = np.where(scale > 0, scale, np.ptp(before[:, 0], axis=0).clip(1e-300) / 2)
        self.before, self.after = ((each[1:, 0] - each[0, 0]) / scale for each in (before, after))
        total, squares = (np.bincount(code, (weight * factor) ** power) for power in (1, 2))
        self._se = np.sqrt(squares[1:] / total[1:] ** 2 + squares[0] / total[0] ** 2)[:, None]

    def table(self) -> pd.DataFrame:
        """Tabulate each treatment's standardised differences from the first."""
        labels = [self._names[1:], [term for _, term, _ in self._terms]]
        index = pd.MultiIndex.from_product(labels, names=["treatment", "term"])
        table = pd.DataFrame({"before": self.before.ravel(), "after": self.after.ravel()}, index)
        return table if len(self._names) > 2 else table.droplevel(0)

    @property
    def most_unlike(self) -> str:
        """Name the column that differs most before weighting."""
        return self._terms[np.abs(self.before).max(axis=0).argmax()][0].name

    def left_over(self, remedy: str) -> list[Note]:
        """Describe the columns that clearly differ after weighting."""
        size = np.abs(self.after)
        is_left = (size > np.maximum(_UNBALANCED, _CLEARLY * self._se)).any(axis=0)
        names = listing(dict.fromkeys(self._terms[at][0].name for at in np.flatnonzero(is_left)))
        text = (
            f"After weighting, the treatments still differ in {names}, by up to "
            f"{size[:, is_left].max(initial=0):.2f} standard deviations, so confounding may "
            f"remain. {remedy}"
        )
        return [Note("imbalance", text, subject=names)] if is_left.any() else []

    def no_overlap(self, in_population: Array, chance: Array) -> list[Note]:
        """Describe values that much of the population has, and nobody with some treatment.

        A number's tail is thin in any sample, so it counts only if it is large, or if by the
        fitted `chance` of each treatment it should not be empty.
        """
        part = self._weight * in_population / (self._weight @ in_population)
        notes: dict[str, Note] = {}
        for at, name in enumerate(self._names):
            who = self._code == at
            for column, where, is_beyond, is_tail in self._beyond(who):
                is_tail &= chance[is_beyond, at].sum() < _LEAST_EXPECTED
                least = max(_LEAST_TAIL if is_tail else _LEAST_PART, _LEAST_EXPECTED / who.sum())
                if (lost := part @ is_beyond) > least:
                    text = (
                        f"The treatments do not overlap in {column!r}: no subject with {name} has "
                        f"{where}, as {lost:.0%} of the population do. No weight can stand for "
                        "them, so the comparison is biased. Leave such subjects out of X and y."
                    )
                    notes.setdefault(column, Note("no_overlap", text, subject=column))
        return list(notes.values())

    def _beyond(self, who: Array) -> Iterator[tuple[str, str, Array, bool]]:
        """Yield ranges that these subjects lack: column, words, rows, and whether it is a tail."""
        for coding, term, values in self._terms:
            low, high = values[who].min(), values[who].max()
            if coding.levels is None:
                yield coding.name, f"{term} under {low:g}", values < low, low < high
                yield coding.name, f"{term} over {high:g}", values > high, low < high
            else:
                yield coding.name, term, values > high, False
                yield coding.name, f"another level than {term}", values < low, False
