"""Spread narrow matrix products over the threads that BLAS would leave idle."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController  # comes with scikit-learn

# Each thread holds a block of samples, so this bounds the memory too.
_MAX_THREADS = 4
# BLAS's thread count is global, and only one caller at a time may change it.
_BORROWED = threading.Lock()


@contextmanager
def borrowed_threads(n_tasks: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """Give a lazy, ordered `map` that runs on BLAS's threads, while BLAS keeps one.

    Limits set through threadpoolctl, joblib or ``OMP_NUM_THREADS`` therefore hold.
    """
    if n_tasks < 2 or not _BORROWED.acquire(blocking=False):
        yield map
        return
    try:
        available = min((info["num_threads"] for info in _blas().info()), default=1)
        n_threads = min(available, n_tasks, _MAX_THREADS)

        def threaded_map(function: Any, items: Sequence[Any]) -> Iterator[Any]:
            for start in range(0, len(items), n_threads):
                yield from pool.map(function, items[start : start + n_threads])

        with _blas().limit(limits=1), ThreadPoolExecutor(n_threads) as pool:
            yield threaded_map if n_threads > 1 else map
    finally:
        _BORROWED.release()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
