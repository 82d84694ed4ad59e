"""Bootstrap, searches and selection on a cluster of worker processes on the loopback address."""

import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sksurvmiss import CauseSpecificCox, bootstrap
from sksurvmiss.metrics import log_likelihood_scorer
from sksurvmiss.model_selection import FocusedSelector, SurvivalKFold
from tests.cohorts import make_cohort, target

SENT = []


class CountedFrame(pd.DataFrame):
    """Counts how often this process serialises it, and arrives as a plain frame."""

    def __reduce_ex__(self, protocol):
        SENT.append(1)
        return pd.DataFrame, (self.to_dict("list"),)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_results_are_unchanged_and_the_data_travel_once():
    data = make_cohort(600)
    X, y = CountedFrame(data[["x", "z", "marker", "weight"]]), target(data, "cluster")
    model = CauseSpecificCox(cause=1)
    search = GridSearchCV(
        model, {"alpha": [0, 1, 9, 99]}, cv=SurvivalKFold(3), scoring=log_likelihood_scorer()
    )
    selector = FocusedSelector(model, optional=["z", "marker", "weight"], focus="x", average=True)
    jobs = [
        lambda n_jobs: (
            bootstrap(model, X, y, n_resamples=12, random_state=0, n_jobs=n_jobs).replicates
        ),
        lambda n_jobs: search.set_params(n_jobs=n_jobs).fit(X, y).cv_results_["mean_test_score"],
        lambda n_jobs: selector.set_params(n_jobs=n_jobs).fit(X, y).coef_,
    ]
    expected, results, counts = [job(1) for job in jobs], [], []
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        for job in jobs:
            SENT.clear()
            results.append(job(-1))
            counts.append(len(SENT))
    assert_array_equal(results[0], expected[0])
    for result, own in zip(results, expected, strict=True):
        assert_allclose(result, own, rtol=1e-12)
    assert np.isin(counts[:2], [1, 2]).all(), counts
    # The selector sends its full model's result, and Dask sends what is this large only once.
    assert counts[2] == 0
    assert sizeof(selector.result_) > selector.result_.sample.covariates.nbytes > 1000
