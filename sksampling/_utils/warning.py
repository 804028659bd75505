"""Warnings that point at the user's own line."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"

#: The message and the category of each warning that was held back.
Deferred = list[tuple[str, type[Warning]]]
_deferred: ContextVar[Deferred | None] = ContextVar("sksampling_deferred", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the package."""
    held_back = _deferred.get()
    if held_back is not None:
        held_back.append((message, category))
        return
    frame, depth, level = inspect.currentframe(), 1, 2
    while frame:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            level = depth + 1
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def deferred() -> Iterator[Deferred]:
    """Gather the package's own warnings in a list, in this thread alone.

    ``warnings.catch_warnings`` would hide those of other threads too.
    """
    held_back: Deferred = []
    token = _deferred.set(held_back)
    try:
        yield held_back
    finally:
        _deferred.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the package's own warnings, in this thread alone."""
    with deferred():
        yield
