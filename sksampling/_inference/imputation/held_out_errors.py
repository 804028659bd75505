"""The errors on the values that a fit hid from itself, for its report under `verbose`.

They are no part of the result. Like progress, they go to whoever is listening.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array


class HeldOutErrors(NamedTuple):
    """The RMSE at `count` hidden values, and that of each plain method by its name."""

    count: int  # type: ignore[assignment]
    rmse: float
    plain_rmse: dict[str, float]


_listener: ContextVar[list[HeldOutErrors] | None] = ContextVar(
    "sksampling_held_out_errors", default=None
)


@contextmanager
def collecting_errors() -> Iterator[list[HeldOutErrors]]:
    """Gather the errors that the steps of a fit report, in their order."""
    reports: list[HeldOutErrors] = []
    token = _listener.set(reports)
    try:
        yield reports
    finally:
        _listener.reset(token)


def report_errors(errors: Array, plain_errors: dict[str, Array]) -> None:
    """Report a step's (k,) errors in the data's units, and those of plain methods."""
    reports = _listener.get()
    if reports is not None and len(errors):
        plain_rmse = {name: _rms(values) for name, values in plain_errors.items()}
        reports.append(HeldOutErrors(len(errors), _rms(errors), plain_rmse))


def _rms(errors: Array) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.square(errors).mean()))
