"""The tests run in several processes on small data, where BLAS threads only get in the way."""

import gc

import pytest
from threadpoolctl import threadpool_limits

import sksurvmiss  # noqa: F401  (loads the libraries whose threads are limited)


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    with threadpool_limits(1):
        yield


def pytest_collection_finish():
    """Spare the garbage collector its rounds of the libraries and the thousands of tests."""
    gc.freeze()
    gc.set_threshold(20_000)
