import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sksurvmiss import make_target, to_sksurv
from sksurvmiss.datasets import make_clustered_causes
from sksurvmiss.model_selection import SurvivalKFold
from tests.cohorts import make_cohort, target

DATA = make_cohort(n_causes=3)
SPLITTERS = [SurvivalKFold(4), SurvivalKFold(4, shuffle=True, random_state=0)]


def folds(splitter, y, groups=None):
    fold = np.full(len(y), -1)
    for number, (train, test) in enumerate(splitter.split(np.zeros(len(y)), y, groups)):
        assert_array_equal(np.sort(np.concatenate([train, test])), np.arange(len(y)))
        assert (fold[test] == -1).all()
        fold[test] = number
    assert set(fold) == set(range(splitter.get_n_splits()))
    return fold


def is_whole(unit, fold):
    return len(set(zip(unit, fold, strict=True))) == len(set(unit))


@pytest.mark.parametrize("splitter", SPLITTERS, ids=repr)
def test_rows_are_balanced_to_within_one(splitter):
    fold = folds(splitter, target(DATA))
    for rows in [*(DATA.status == status for status in set(DATA.status)), DATA.status >= 0]:
        assert np.ptp(np.bincount(fold[rows])) <= 1


@pytest.mark.parametrize("splitter", SPLITTERS, ids=repr)
def test_clusters_stay_whole_and_causes_balanced(splitter):
    _, y, _ = make_clustered_causes(60, random_state=0)
    fold = folds(splitter, y)
    assert is_whole(y["cluster"], fold)
    for cause in (1, 2):
        counts = np.bincount(fold[y["cause"] == cause])
        assert np.ptp(counts) < 0.1 * counts.mean()


def test_subjects_and_groups_stay_whole():
    subject = np.repeat(np.arange(40), 2)
    y = make_target(
        np.tile([1, 2], 40), np.tile([0, 1], 40), entry=np.tile([0, 1], 40), subject=subject
    )
    assert is_whole(subject, folds(SurvivalKFold(3), y))
    assert is_whole(subject // 5, folds(SurvivalKFold(3), y, groups=subject // 5))
    with pytest.raises(ValueError, match="`groups` cuts across"):
        folds(SurvivalKFold(3), y, groups=np.arange(80))


@pytest.mark.parametrize("seed", range(20))
def test_every_fold_gets_an_event_whenever_that_is_possible(seed):
    rng = np.random.default_rng(seed)
    cluster = rng.integers(0, 9, 200) ** 2 // 8
    event = np.isin(cluster, rng.choice(np.unique(cluster), 4, replace=False))
    event &= (rng.random(200) < 0.3) | np.isin(np.arange(200), np.unique(cluster, True)[1])
    y = make_target(rng.random(200), event, cluster=cluster)
    assert set(folds(SurvivalKFold(4, shuffle=True, random_state=seed), y)[event]) == {0, 1, 2, 3}
    with pytest.raises(ValueError, match=r"Only 4 clusters have an event.*Lower `n_splits`"):
        SurvivalKFold(5).split(cluster, y)


def test_a_cause_too_rare_for_every_fold_warns():
    y = target(DATA.assign(status=DATA.status.mask(DATA.subject < 2, 7)))
    with pytest.warns(UserWarning, match="no event of cause 7"):
        folds(SurvivalKFold(3), y)


def test_seeds():
    y = to_sksurv(target(DATA))
    first, again, other = (
        folds(SurvivalKFold(shuffle=True, random_state=seed), y) for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert (first != other).any()
    with pytest.raises(ValueError, match="unless `shuffle=True`"):
        SurvivalKFold(random_state=0)
