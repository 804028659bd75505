"""The limit on the size of working arrays."""

import math

MAX_WORKING_BYTES = 2**32
#: Tensors are read in blocks of this size, which are merged in runs of this many.
BLOCK_ENTRIES, RUN_BLOCKS = 2**22, 64


def check_size(shape: tuple[int, ...], what: str, remedy: str) -> None:
    """Refuse a float64 working array past the limit, before it is allocated."""
    n_bytes = 8 * math.prod(int(size) for size in shape)
    if n_bytes > MAX_WORKING_BYTES:
        raise ValueError(
            f"{what} would need {n_bytes / 2**30:,.1f} GiB (an array of shape "
            f"{tuple(map(int, shape))}), and the limit is "
            f"{MAX_WORKING_BYTES / 2**30:g} GiB. {remedy}"
        )
