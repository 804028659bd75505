"""Progress reports for ``verbose=1``, on standard error."""

import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from .extras import require

T = TypeVar("T")


def announce(stage: str, verbose: int) -> None:
    if verbose:
        print(f"{stage} ...", file=sys.stderr, flush=True)


def track(items: Iterable[T], count: int, stage: str, verbose: int) -> Iterable[T]:
    return require("tqdm", "progress").tqdm(items, stage, count) if verbose else items


def compute(task: Any, stage: str, verbose: int) -> Any:
    """Compute a Dask task on the user's scheduler."""
    if not verbose:
        return task.compute()
    with require("tqdm.dask", "progress").TqdmCallback(desc=stage):
        task = task.persist()
    # Callbacks see only the local schedulers. On a cluster the work is now under way.
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of(task):
        announce(stage, verbose)
        distributed.progress(task, notebook=False, out=sys.stderr)
    return task.compute()
