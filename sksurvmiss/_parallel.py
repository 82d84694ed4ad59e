"""Running refits through joblib, with their notes handed back as values."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import lru_cache
from threading import Lock, Thread
from typing import Any

import joblib
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from sklearn.utils import parallel
from threadpoolctl import ThreadpoolController

from ._notes import Note, collect_notes


def run_tasks(
    function: Callable[..., Any],
    arguments: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    on_result: Callable[[Any], Any] | None = None,
) -> list[tuple[Any, list[Note]]]:
    """Return each call's result and notes, in order. `on_result` sees results as they come.

    Other libraries' warnings go their usual way, under the caller's filters.
    """
    backend, is_serial = get_active_backend()[0], joblib.effective_n_jobs(n_jobs) == 1
    # scikit-learn's wrapper hands the filters to other processes, by resetting them for each task.
    route = joblib if is_serial or getattr(backend, "supports_sharedmem", False) else parallel
    options: dict[str, Any] = {"batch_size": 1} if on_result else {}
    if on_result and backend.supports_return_generator:
        options["return_as"] = "generator"
    config, results = get_config(), []
    tasks = (route.delayed(_call_with_notes)(function, config, *args) for args in arguments)
    # scikit-learn and pandas alter the filters as they work, so threads get a copy to race over.
    with nullcontext() if is_serial else warnings.catch_warnings():
        for result in route.Parallel(n_jobs=n_jobs, **options)(tasks):
            results.append(result)
            if on_result:
                on_result(result[0])
    return results


def _call_with_notes(
    function: Callable[..., Any], config: dict[str, Any], *arguments: Any
) -> tuple[Any, list[Note]]:
    with config_context(**config), collect_notes() as notes:
        return function(*arguments), notes


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, since they round differently with more."""
    # Some libraries have one limit for the process, and others one for each thread.
    with _PROCESS_LIMIT, _limit():
        yield


def _limit() -> Any:
    return _thread_pools(len(sys.modules)).limit(limits=1)


class _ProcessLimit:
    """A limit of one thread that lasts from the first thread's entry to the last one's exit.

    Otherwise a thread that enters second takes the limit of 1 for the original, and restores that.
    """

    def __init__(self) -> None:
        self._lock, self._n_users, self._held = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                _call_in_new_thread(lambda: self._held.callback(_limit().restore_original_limits))
            self._n_users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                _call_in_new_thread(self._held.close)


def _call_in_new_thread(function: Callable[[], Any]) -> None:
    """Call in a thread that then ends: threadpoolctl lets no other lift a living thread's limit."""
    thread = Thread(target=function)  # an executor takes no work once the main script has ended
    try:
        thread.start()
    except RuntimeError:  # nor does Python 3.12.0 start a thread then
        function()
    else:
        thread.join()


_PROCESS_LIMIT = _ProcessLimit()


# Finding the thread pools takes longer than a small fit, and only an import brings a new one.
@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    return ThreadpoolController()


def progress_bar(total: int, name: str, unit: str, progress: bool | str) -> Any:
    """Make a bar. Under "auto" it shows for long runs in a terminal or a notebook."""
    from tqdm.auto import tqdm  # which looks for a notebook's widgets on import

    is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if progress == "auto":
        return tqdm(total=total, desc=name, unit=unit, disable=not is_watched, delay=1)
    return tqdm(total=total, desc=name, unit=unit, disable=not progress)
