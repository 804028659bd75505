"""Whether a batch repeats the times of earlier ones, from a memory of bounded size.

Each sample has a key, a hash of its time and its run. The memory holds the keys of the
latest samples, where batches usually overlap, and the smallest of all earlier keys,
which are a uniform sample of them.
"""

from zlib import crc32

import numpy as np

from ..._utils.typing import Array
from ..._utils.warning import warn
from .reading import Times

# The memory is stored with every sampler, so it is held to two kilobytes.
_N_LATEST = 128
_N_EARLIER = 128
# The odd number nearest to 2**64 over the golden ratio spreads the keys evenly.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def remember(memory: Array, times: Times) -> Array:
    """Warn if some times are in the memory, and return the memory with all of them."""
    keys = _keys(times)
    if len(np.unique(keys)) < len(keys):  # then times do not tell the samples apart
        return memory
    is_repeat = np.isin(keys, memory)
    if is_repeat.any():
        first = times.shown[int(is_repeat.argmax())]
        warn(
            "This batch repeats times that were fitted before, such as "
            f"{first}, so those samples count twice. Pass "
            "partial_fit only the new samples, or call fit with all of them."
        )
    keys = np.concatenate([memory, keys[~is_repeat]])
    earlier = np.sort(keys[:-_N_LATEST])[:_N_EARLIER]
    return np.concatenate([earlier, keys[-_N_LATEST:]])


def _keys(times: Times) -> Array:
    """Return a hash of each sample's clock, run and time."""
    runs, run = np.unique(times.runs.astype(str), return_inverse=True)
    labels = [crc32(f"{times.clock} {label}".encode()) for label in runs]
    # Rounding lets a time keep its key, from whichever start it was counted.
    bits = np.round(times.start + times.offsets, 4).astype(np.float64).view(np.uint64)
    keys = (bits ^ (bits >> np.uint64(32))) * _MULTIPLIER
    return (keys + np.array(labels, dtype=np.uint64)[run]) * _MULTIPLIER
