from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvmiss.solvers._rank_sums import concordance
from sksurvmiss.solvers._risk_sets import RiskSets
from tests.reference import literal


def random_rows(seed, n=90):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 25, n).astype(float)
    entry = np.floor(time * rng.random(n)) * (seed % 2)
    return rng, time, rng.random(n) < 0.7, entry, rng.integers(0, 1 + seed % 3, n)


def membership(sets, time, entry, stratum):
    at = sets.time[:, None]
    return (entry < at) & (at <= time) & (stratum == sets.stratum[:, None])


@pytest.mark.parametrize("avoid_subtraction", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_sums_match_the_matrix_of_who_is_at_risk(seed, avoid_subtraction):
    rng, time, event, entry, stratum = random_rows(seed)
    sets = replace(RiskSets.build(time, event, entry, stratum), avoid_subtraction=avoid_subtraction)
    at_risk = membership(sets, time, entry, stratum)
    weight, values = rng.random(len(time)), rng.random((len(time), 2))
    by_slot = rng.random((sets.n_slots, 2))
    assert set(zip(sets.stratum, sets.time, strict=True)) == set(
        zip(stratum[event], time[event], strict=True)
    )
    assert_allclose(sets.at_risk(weight), at_risk @ weight)
    assert_allclose(sets.at_risk(weight, values), (at_risk * weight) @ values)
    assert_allclose(sets.while_at_risk(by_slot), at_risk.T @ by_slot)


def test_huge_late_risks_do_not_swamp_small_early_ones():
    _, time, event, entry, stratum = random_rows(1)
    risk = np.exp(5.0 * entry)
    sets = RiskSets.build(time, event, entry, stratum).suited_to(risk)
    at_risk = membership(sets, time, entry, stratum)
    jump = 1 / (at_risk @ risk)
    assert_allclose(sets.at_risk(risk), 1 / jump, rtol=1e-12)
    assert_allclose(sets.while_at_risk(jump), jump @ at_risk, rtol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_concordance_matches_all_pairs(seed):
    rng, time, event, entry, stratum = random_rows(seed)
    risk, weight = rng.integers(0, 12, len(time)) / 7, rng.uniform(0.2, 3, len(time))
    share = event * np.clip(rng.uniform(-0.5, 1.5, len(time)), 0, 1)
    assert_allclose(
        concordance(risk, weight, share[event], RiskSets.build(time, event, entry, stratum)),
        literal.concordance(risk, time, entry, stratum, weight, share),
        rtol=1e-12,
    )
