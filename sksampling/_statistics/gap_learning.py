"""The factor model that fills gaps, learned in two passes over data of any size.

The first pass collects a *core*: a sample of the tensors, at a sample of the entries.
Factor analysis is iterated on it in memory. The second pass regresses each entry
outside the core on the scores of the core's tensors, which is one more M-step.

Stored streams are filled by this model, so a change to it needs a stored switch.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.arrays import golden_fractions, to_float
from .._utils.typing import Array, Blocks
from .factor_analysis import FactorModel, LoadingsStep, fit_factors
from .gaps import GapFactors
from .moments import Moments
from .scales import entry_scales

#: The core has at most this many tensors, and this many entries.
CORE_SIDE = 2048
_STAGE = "Estimating gaps"


class _CoreRows(NamedTuple):
    """Candidates for the core, of which those with the least keys are kept.

    Attributes
    ----------
    keys, positions : of shape (k,): each tensor's sampling key and sample number
    values : of shape (k, n_core): the tensors at the core's entries
    """

    keys: Array
    positions: Array
    values: Array

    def merge(self, later: "_CoreRows") -> "_CoreRows":
        """Return the best of both sets of candidates."""
        keys, positions, values = map(np.concatenate, zip(self, later))
        kept = _least_keys(keys)
        return _CoreRows(keys[kept], positions[kept], values[kept])


class _RegressionSums(NamedTuple):
    """What regresses q standardised entries on the scores of the core's tensors.

    Attributes
    ----------
    observed_bits : for each block, which entries its tensors have, eight to a byte
    cross : of shape (q, r + 1): the entries' summed products with the design
    squares : of shape (q,): their sums of squares
    """

    observed_bits: list[Array]
    cross: Array
    squares: Array

    def merge(self, later: "_RegressionSums") -> "_RegressionSums":
        """Return the sums over both sets of tensors."""
        return _RegressionSums(
            self.observed_bits + later.observed_bits,
            self.cross + later.cross,
            self.squares + later.squares,
        )


def learn_gap_model(tensors: Blocks, readings: Moments) -> GapFactors:
    """Return the model of `tensors`, given the moments of each entry's `readings`."""
    n_samples = tensors.shape[0]
    counts = readings.observed.ravel()
    size = len(counts)
    mean = readings.mean.ravel()
    scale = entry_scales(counts, mean, readings.squares.ravel(), n_samples)
    mean = np.where(counts > 0, mean, np.nan)
    varying = np.flatnonzero(scale > 0)
    if not len(varying):
        constant = FactorModel(np.zeros(size), np.zeros((size, 0)), np.zeros(size))
        return GapFactors(mean, scale, constant, varying)

    # The core's entries are spread evenly, but favour those that are often observed.
    core = varying[_least_keys(golden_fractions(varying + 1) / counts[varying])]
    rarity = (scale > 0) / counts.clip(1)
    pick_rows = partial(_core_rows, core=core, rarity=rarity)
    rows = tensors.reduce(pick_rows, _CoreRows.merge, _STAGE)
    rank = max(1, min(max_rank(size), len(core) - 1, len(rows.values) // 2))
    standardised = (rows.values - mean[core]) / scale[core]
    core_model, regression = fit_factors(standardised, rank)

    rank = core_model.loadings.shape[1]
    factors = FactorModel(np.zeros(size), np.zeros((size, rank)), np.ones(size))
    _assign(factors, core, core_model)

    # An entry outside the core needs loadings only if it has gaps.
    with_gaps = varying[counts[varying] < n_samples]
    others = np.setdiff1d(with_gaps, core, assume_unique=True)
    if len(others):
        take_sums = partial(
            _regression_sums,
            positions=rows.positions,
            design=regression.design,
            entries=others,
            mean=mean[others],
            scale=scale[others],
        )
        sums = tensors.reduce(take_sums, _RegressionSums.merge, _STAGE)
        typical_noise = np.median(core_model.noise)
        _assign(factors, others, _regress(regression, sums, typical_noise))
    return GapFactors(mean + scale * factors.mean, scale, factors, core)


def max_rank(size: int) -> int:
    """Return the most factors for `size` entries: 32, or fewer to stay near 128 MB."""
    return min(max(2**24 // size, 8), 32)


def _least_keys(keys: Array) -> Array:
    """Return the sorted positions of as many of the least keys as the core holds."""
    return np.sort(keys.argsort(kind="stable")[:CORE_SIDE])


def _core_rows(block: Array, start: int, core: Array, rarity: Array) -> _CoreRows:
    """Sample a block's tensors evenly, but favour those with a rarely seen entry."""
    flat = block.reshape(len(block), -1)
    priority = np.where(np.isnan(flat), 0, rarity).max(axis=1)
    informative = np.flatnonzero(priority)
    keys = golden_fractions(start + informative + 1) / priority[informative]
    kept = _least_keys(keys)
    rows = informative[kept]
    return _CoreRows(keys[kept], start + rows, to_float(flat[np.ix_(rows, core)]))


def _regression_sums(
    block: Array,
    start: int,
    positions: Array,
    design: Array,
    entries: Array,
    mean: Array,
    scale: Array,
) -> _RegressionSums:
    """Take the sums over those of the core's tensors that are in a block.

    `positions` (k,) and `design` (k, r + 1) describe the core's tensors, and `mean` and
    `scale` the `entries` to regress.
    """
    is_inside = (positions >= start) & (positions < start + len(block))
    flat = block.reshape(len(block), -1)[positions[is_inside] - start]
    values = (flat.take(entries, axis=1) - mean) / scale
    gaps = np.isnan(values)
    values[gaps] = 0
    return _RegressionSums(
        observed_bits=[np.packbits(~gaps, axis=1)],
        cross=values.T @ design[is_inside],
        squares=np.einsum("ij,ij->j", values, values),
    )


def _regress(
    regression: LoadingsStep, sums: _RegressionSums, noise: float
) -> FactorModel:
    """Return the model of the entries of `sums`, given a first value of their noise."""
    bits = np.vstack(sums.observed_bits)
    n_entries = len(sums.squares)

    def mask_of(chunk: slice) -> Array:
        """Unpack which tensors have each entry of a chunk."""
        packed = bits[:, chunk.start // 8 : chunk.stop // 8]
        count = min(chunk.stop, n_entries) - chunk.start
        return np.unpackbits(packed, axis=1, count=count).view(bool)

    masks = map(mask_of, regression.chunks(n_entries))
    first_noise = np.full(n_entries, noise)
    return regression.solve(masks, sums.cross, sums.squares, first_noise)[0]


def _assign(whole: FactorModel, entries: Array, part: FactorModel) -> None:
    """Write the model of some entries into that of all."""
    whole.mean[entries] = part.mean
    whole.loadings[entries] = part.loadings
    whole.noise[entries] = part.noise
