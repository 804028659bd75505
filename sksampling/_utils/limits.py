"""The guard against work that would not fit in memory."""

import math

from .config import get_config

#: The summaries of blocks are merged in runs of this many.
RUN_BLOCKS = 64


def check_size(shape: tuple[float, ...], what: str, remedy: str) -> None:
    """Refuse work that holds as much as a float64 array of `shape` at its peak.

    Call this before the work starts. Never catch its error to choose another method:
    a result must not depend on the machine.
    """
    needed = 8 * math.prod(map(float, shape)) / 2**30
    limit = get_config()["max_memory"]
    if needed > limit:
        raise ValueError(
            f"{what} would need {_gibibytes(needed)}, and the limit is max_memory = "
            f"{_gibibytes(limit)}. {remedy} If the machine has the room, raise the "
            "limit with sksampling.set_config(max_memory=...), or for worker processes "
            "with the environment variable SKSAMPLING_MAX_MEMORY."
        )


def _gibibytes(size: float) -> str:
    """Spell a size in GiB for a message."""
    return f"{size:,.1f} GiB" if size >= 1 else f"{size:.2g} GiB"
