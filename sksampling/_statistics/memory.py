"""The memory that a fit takes at its peak, estimated from the sizes alone.

A fit reads the tensors and then solves for a decoder, and its peak is that of the
larger stage. Each stage is counted in float64 values, mostly as a number of *rows* of
one tensor's size. The multiples stand for temporary copies. They are measured, not
derived, and tests hold the estimates between the true peak and a few times that.
"""

import math
from dataclasses import replace

from .._utils.arrays import block_size
from .._utils.limits import RUN_BLOCKS, check_size
from .._utils.typing import Shape
from .gap_learning import CORE_SIDE, max_rank
from .moments import Plan, default_examples
from .scatter import MAX_DENSE, GrowingSketch, capacity, is_wide, mode_capacity


def can_reread(size: int, n_sensors: int) -> bool:
    """Tell whether the sensors' covariance with all entries is small enough to form."""
    return n_sensors <= MAX_DENSE and n_sensors * size <= 2**28


def check_memory(
    shape: Shape, plan: Plan, has_gaps: bool = False, n_held: int = 0
) -> None:
    """Raise a ValueError if a fit would need more than the configured `max_memory`.

    `shape` is that of the data, samples first. A stream holds `n_held` more rows.
    """
    size = math.prod(shape[1:])
    reading = _reading(shape, plan, has_gaps) + n_held * size
    solving = _solving(shape, plan)

    task = f"Learning from {shape[0]:,} tensors of {size:,} entries"
    if has_gaps:
        task += " with gaps"
    remedy = "Cut the tensors into patches, or coarsen them."
    without_sensors = max(reading, _solving(shape, replace(plan, sensors=0)))
    if solving > 1.1 * without_sensors:
        task += f", for a Bayes decoder of {plan.sensors:,} measurements,"
        remedy = "Take fewer measurements, or coarsen the tensors."
    check_size((max(reading, solving),), task, remedy)


def _reading(shape: Shape, plan: Plan, has_gaps: bool) -> float:
    """Count the values that are held at once in a pass over the data."""
    n_samples = shape[0]
    size = math.prod(shape[1:])
    block_rows = block_size(shape[1:])
    # Merging a run of blocks as a tree holds this many summaries at a time.
    n_summaries = min(math.ceil(n_samples / block_rows), RUN_BLOCKS).bit_length()

    # The examples are held twice while they are merged, with a byte for each gap.
    n_rows = 2.25 * min(n_samples, plan.examples) + 12
    scatter_sizes = []
    if plan.modes:
        for length in shape[1:]:
            n_directions = length if length <= MAX_DENSE else mode_capacity(length)
            scatter_sizes.append(n_directions * length)
    if plan.sketch and is_wide(size):
        block_rows = max(block_rows, GrowingSketch.step(size))
        n_summaries = 1
        n_rows += _sketch_rows(shape)
    elif plan.sketch:
        scatter_sizes.append(capacity(size) * size)
    block_rows = min(block_rows, n_samples)

    # A summary has five sums for each entry, and a block is copied three times.
    gathering = (n_rows + 5 * n_summaries + 3 * block_rows) * size
    for scatter_size in scatter_sizes:
        gathering += min(3 * n_samples * size, (n_summaries + 2) * scatter_size)
    if not has_gaps:
        return gathering

    width = min(max_rank(size), n_samples // 2) + 1  # the factors and the mean
    core_rows = min(n_samples, CORE_SIDE)
    core = 6 * core_rows * min(size, CORE_SIDE) + 6 * CORE_SIDE * width**2 + 2**23
    regression_rows = (n_summaries + 3) * (width + 1) + 20 + core_rows // 32
    learning = core + regression_rows * size
    filling = gathering + (width + 5 + 5 * block_rows) * size
    return max(learning, filling)


def _solving(shape: Shape, plan: Plan) -> float:
    """Count the values that the moments, the prior and the Bayes decoder hold."""
    if not plan.sketch:
        return 0
    n_samples = shape[0]
    size = math.prod(shape[1:])
    n_sensors = min(plan.sensors, size)
    n_stored = min(n_samples, plan.examples)
    n_validated = min(n_samples, default_examples(shape[1:]))

    decoder_rank = n_sensors
    if n_sensors > MAX_DENSE:
        decoder_rank = min(n_sensors, int(_sketch_rows(shape)))
    if len(shape) == 2:
        # Flat data get the sample covariance, whose rank is at most their number.
        decoder_rank = min(decoder_rank, n_samples)

    # The prior's copies of the examples are freed before the decoder's weights are
    # made.
    working_rows = max(3 * n_validated, n_stored, decoder_rank)
    n_rows = _sketch_rows(shape) + 1.125 * n_stored + n_validated + working_rows + 64
    among_sensors = 10 * decoder_rank * n_sensors
    on_sampled_entries = min(2**23, 4096 * size)
    return n_rows * size + among_sensors + on_sampled_entries


def _sketch_rows(shape: Shape) -> float:
    """Return the most rows that the sketch of the flat tensors has."""
    size = math.prod(shape[1:])
    most = GrowingSketch.room(size) if is_wide(size) else 1.25 * capacity(size)
    return min(1.1 * shape[0], most)
