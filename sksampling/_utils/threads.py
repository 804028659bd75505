"""Spread narrow matrix products over the cores that BLAS would leave idle."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# Each thread holds a block of samples, so this bounds the memory too.
_MAX_THREADS = 4


def threaded_map(function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
    """Map lazily and in order, on as many threads as BLAS may use.

    Limits set through threadpoolctl, joblib or ``OMP_NUM_THREADS`` therefore hold.
    BLAS's own limit is read and never set: it is global, so another thread's
    threadpoolctl context could save a temporary value and restore it for good.
    """
    n_threads = min(len(items), _MAX_THREADS)
    if n_threads > 1:
        limits = [info["num_threads"] for info in _blas().info()]
        n_threads = min(n_threads, min(limits, default=1))
    if n_threads < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        for start in range(0, len(items), n_threads):
            yield from pool.map(function, items[start : start + n_threads])


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
