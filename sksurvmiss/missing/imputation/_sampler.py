"""Running the chains: how long, how far apart, and whether they have mixed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import chi2

from ..._checks import listing
from ..._notes import Note
from ..._parallel import one_thread, run_tasks
from ..._types import Array
from ._chain import Chain, Draw, advance
from ._cohort import Cohort

N_CHAINS = 4
_BURN_IN = 2  # in units of the sweeps between two imputations
_BY_CHANCE = 0.01  # that chains which mix well are taken not to
_LEAST_SWEEPS, _MOST_SWEEPS, _DOUBLINGS = 3, 50, 3


class Sampler:
    """Some chains, each with its own stream of random numbers."""

    def __init__(
        self,
        cohort: Cohort,
        n_iter: int | None,
        seed: int,
        n_jobs: int | None,
        on_draws: Callable[[int], Any],
    ) -> None:
        self.cohort, self._seed, self._n_jobs, self._on_draws = cohort, seed, n_jobs, on_draws
        self.n_iter, self._doublings = n_iter or _sweeps(cohort), 0 if n_iter else _DOUBLINGS
        self.chains: list[Chain] = []
        self._kept: list[list[Draw]] = []  # by chain; the first is the end of the burn-in

    @property
    def draws(self) -> list[Draw]:
        """List the imputations, by turns among the chains."""
        longest = max(map(len, self._kept))
        return [own[at] for at in range(1, longest) for own in self._kept if at < len(own)]

    @property
    def traces(self) -> tuple[dict[int, Array], ...]:
        """Give by chain and column of X the mean of the imputed values after each sweep."""
        places = {at: place for place, at in enumerate(self.cohort.drawn) if at >= 0}
        traces = (np.array(chain.trace) for chain in self.chains)
        return tuple({at: own[:, place, 0] for at, place in places.items()} for own in traces)

    def start(self, count: int) -> None:
        """Make the first imputations, and begin again with more sweeps while they do not mix."""
        n_chains = min(count, N_CHAINS)
        self.chains = [Chain.start(self.cohort, [self._seed, at]) for at in range(n_chains)]
        while True:
            self._kept = [[] for _ in self.chains]
            self.extend(count)
            if not (self._doublings and self._unmixed()):
                return
            self.n_iter, self._doublings = 2 * self.n_iter, self._doublings - 1
            self._on_draws(-count)

    def extend(self, count: int) -> None:
        """Go on until there are this many imputations."""
        n_chains, tasks, counts = len(self.chains), [], []
        for at, (chain, kept) in enumerate(zip(self.chains, self._kept, strict=True)):
            counts.append(len(range(at, count, n_chains)) - len(kept[1:]))
            burn_in = [] if kept else [_BURN_IN * self.n_iter]
            tasks.append((self.cohort, chain, burn_in + [self.n_iter] * counts[-1]))
        new = iter(counts)
        results = run_tasks(_advance, tasks, self._n_jobs, lambda _: self._on_draws(next(new)))
        for at, ((self.chains[at], draws), _) in enumerate(results):
            self._kept[at] += draws

    def _unmixed(self) -> list[str]:
        """Name the columns whose successive imputations are clearly more alike than others are."""
        cohort, lag = self.cohort, self.n_iter
        if not cohort.drawn:
            return []
        traces = [
            np.array(chain.trace[-(len(kept) - 1) * lag - 1 :])[..., 1:]
            for chain, kept in zip(self.chains, self._kept, strict=True)
        ]
        steps = np.concatenate([own[lag:] - own[:-lag] for own in traces])
        # Drift and chains that stay apart both add to the spread, and not to the steps.
        renewal = _ratio(np.mean(steps**2, axis=0), 2 * np.concatenate(traces).var(axis=0))
        dof = 1.5 * len(self.draws) - len(self.chains) / 2  # of steps that overlap
        is_slow = renewal.min(axis=1) < 0.9 * chi2.ppf(_BY_CHANCE / renewal.size, dof) / dof
        for position, at in enumerate(cohort.drawn):
            is_slow[position] |= self._cells_stick(at)
        return [cohort.columns[at].coding.name for at in np.array(cohort.drawn)[is_slow]]

    def _cells_stick(self, at: int) -> bool:
        """Compare each cell's change within a chain with its difference between chains."""
        score = self.cohort.columns[at].score
        chains = [score[np.array([draw[at] for draw in own])] for own in self._kept]
        within = np.vstack([np.diff(own, axis=0) for own in chains]) ** 2
        shortest = min(map(len, chains))
        stacked = np.array([own[:shortest] for own in chains])
        between = 2 * stacked.var(axis=0, ddof=1).mean(axis=0)
        n_changes = np.count_nonzero(within) + 1
        return bool(_ratio(within.mean(), between.mean()) < 0.85 * np.exp(-6 / np.sqrt(n_changes)))

    def notes(self) -> list[Note]:
        """Describe chains that have not mixed."""
        text = (
            f"The imputations of {listing(names := self._unmixed())} have not mixed with "
            f"{self.n_iter} sweeps between them, so estimates may still lean towards their random "
            "start, and standard errors may be too small. Raise `n_iter`, and look at "
            "plot_imputations. If two incomplete columns nearly repeat each other, drop one."
        )
        return [Note(text)] if names else []


def _advance(cohort: Cohort, chain: Chain, steps: list[int]) -> tuple[Chain, list[Draw]]:
    with one_thread():
        return advance(cohort, chain, steps)


def _sweeps(cohort: Cohort) -> int:
    """Choose the sweeps after which a tenth of a chain's state is left.

    A sweep forgets about the part of a column that was measured.
    """
    own = [cohort.variables[at] for at in cohort.drawn]
    missing = max((len(v.missing) / len(v.lead) for v in own if v.level != "event"), default=0.1)
    return int(np.clip(np.ceil(np.log(0.1) / np.log(missing)), _LEAST_SWEEPS, _MOST_SWEEPS))


def _ratio(part: Array, whole: Array) -> Array:
    return np.where(whole > 1e-20, part / np.maximum(whole, 1e-20), 1.0)
