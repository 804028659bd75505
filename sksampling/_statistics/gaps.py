"""Estimates of the entries that a training tensor lacks, and of their errors.

Least-squares samplers that were stored unfinished must answer as they did, and their
pending batches are filled here. So a change to these estimates needs a stored switch.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._gaussian import Scores, infer_scores
from .._utils.arrays import golden_fractions, pieces, to_float
from .._utils.typing import Array, Blocks
from .factor_analysis import FactorModel, LoadingsStep, fit_factors
from .scales import entry_scales
from .scatter import principal_rows

# The model is iterated in memory, on a core of at most this many rows and entries.
CORE_SIDE = 2048
# Up to this many entries, the errors' covariance is worked out in full.
SMALL = 512


class Errors(NamedTuple):
    """The summed covariance of some estimates: ``rows.T @ rows + diag(noise)``."""

    rows: Array
    noise: Array


class GapFactors(NamedTuple):
    """Factor analysis of the flat tensors.

    mean : NaN for the entries that nothing is known about
    scale : the unit of each entry in `factors`; zero if it is constant
    core : the entries that a tensor's scores are inferred from
    """

    mean: Array
    scale: Array
    factors: FactorModel
    core: Array

    def fill(self, block: Array, seed: int = 0) -> tuple[Array, Errors]:
        """Return a float copy of tensors with each gap's conditional mean in it."""
        values = to_float(block).reshape(len(block), -1)
        estimates, errors = self.estimate(values - self.mean, seed)
        np.copyto(values, estimates + self.mean, where=np.isnan(values))
        return values.reshape(block.shape), errors

    def estimate(self, deviations: Array, seed: int = 0) -> tuple[Array, Errors]:
        """Estimate flat deviations from the mean, with the errors at their NaN."""
        gaps, rank = np.isnan(deviations), self.factors.loadings.shape[1]
        noise = gaps.sum(axis=0) * self.factors.noise * self.scale**2
        gaps &= noise > 0
        estimates, rows = np.zeros(gaps.shape), [np.empty((0, len(noise)))]
        core = FactorModel(*(part[self.core] for part in self.factors))
        gappy, rng = np.flatnonzero(gaps.any(axis=1)), np.random.default_rng(seed)
        for piece in pieces(len(gappy), 1 + rank**2, least=512):
            own = gappy[piece]
            known = deviations[np.ix_(own, self.core)] / self.scale[self.core]
            scores = infer_scores(core.loadings, core.noise, known)
            estimates[own] = scores.means @ self.factors.loadings.T
            errors = self._shared_errors(scores, gaps[own], rng)
            rows.append(errors.rows)
            noise += errors.noise
        estimates *= self.scale
        return estimates, Errors(np.vstack(rows), noise)

    def _shared_errors(
        self, scores: Scores, gaps: Array, rng: np.random.Generator
    ) -> Errors:
        """Return the errors that come of not knowing the scores exactly.

        Where their covariance is too large to work out, one draw for each tensor
        samples it without bias.
        """
        (n_patterns, rank, _), size = scores.roots.shape, len(self.scale)
        _, first = np.unique(scores.pattern, return_index=True)
        repeats = np.bincount(scores.pattern)
        affordable = max(len(gaps), 2**20 // size if size <= SMALL else 0)
        is_shared = (gaps[first[scores.pattern]] == gaps).all()
        if n_patterns * rank <= affordable and is_shared:
            draws = (scores.roots * np.sqrt(repeats)[:, None, None]).reshape(-1, rank)
            gaps = gaps[first].repeat(rank, axis=0)
        else:
            signs = rng.choice([-1.0, 1.0], (len(gaps), 1, rank))
            draws = (signs @ scores.roots[scores.pattern])[:, 0]
        rows = draws @ self.factors.loadings.T
        rows *= gaps
        if size <= SMALL:
            rows = principal_rows(rows, size) if len(rows) > size else rows
            return Errors(rows * self.scale, np.zeros(size))
        # Rows that the gaps' own noise drowns are not worth a place in the sketch.
        energy = np.einsum("ij,ij->i", rows, rows)
        is_faint = energy < 0.1 * (gaps @ self.factors.noise)
        noise = np.einsum("i,ij,ij->j", is_faint, rows, rows)
        return Errors(rows[~is_faint] * self.scale, noise * self.scale**2)


def learn_gap_model(
    tensors: Blocks, counts: Array, mean: Array, squares: Array
) -> GapFactors:
    """Learn the model in at most two passes, given the flat readings' own moments."""
    n_samples, size = tensors.shape[0], len(counts)
    scale = entry_scales(counts, mean, squares, n_samples)
    varying = np.flatnonzero(scale > 0)
    priority = golden_fractions(varying + 1) / counts[varying]
    core = np.sort(varying[priority.argsort(kind="stable")[:CORE_SIDE]])
    mean = np.where(counts > 0, mean, np.nan)
    if not len(core):
        constant = FactorModel(np.zeros(size), np.zeros((size, 0)), np.zeros(size))
        return GapFactors(mean, scale, constant, core)

    pick = partial(_core_rows, core=core, rarity=(scale > 0) / counts.clip(1))
    _, positions, rows = tensors.reduce(pick, _merge_core_rows, "Estimating gaps")
    rank = max(1, min(max_rank(size), len(core) - 1, len(rows) // 2))
    found, regression = fit_factors((rows - mean[core]) / scale[core], rank)
    parts = [(core, found)]
    rest = np.setdiff1d(varying[counts[varying] < n_samples], core, assume_unique=True)
    if len(rest):
        sums = partial(
            _regression_sums,
            positions=positions,
            design=regression.design,
            entries=rest,
            mean=mean[rest],
            scale=scale[rest],
        )
        summed = tensors.reduce(sums, _merge_sums, "Estimating gaps")
        parts.append((rest, _regress(regression, *summed, np.median(found.noise))))

    rank = found.loadings.shape[1]
    factors = FactorModel(np.zeros(size), np.zeros((size, rank)), np.ones(size))
    for entries, part in parts:
        for whole, own in zip(factors, part):
            whole[entries] = own
    return GapFactors(mean + scale * factors.mean, scale, factors, core)


def max_rank(size: int) -> int:
    """Return the most factors that tensors of `size` entries get."""
    return min(max(2**24 // size, 8), 32)


def _core_rows(
    block: Array, start: int, core: Array, rarity: Array
) -> tuple[Array, Array, Array]:
    """Sample rows evenly, but the more surely the rarer their rarest entry is."""
    flat, positions = block.reshape(len(block), -1), start + np.arange(len(block))
    priority = np.where(np.isnan(flat), 0, rarity).max(axis=1)
    useful = np.flatnonzero(priority)
    keys = golden_fractions(positions[useful] + 1) / priority[useful]
    kept = _least(keys)
    rows = useful[kept]
    return keys[kept], positions[rows], to_float(flat[np.ix_(rows, core)])


def _merge_core_rows(
    first: tuple[Array, ...], second: tuple[Array, ...]
) -> tuple[Array, Array, Array]:
    keys, positions, rows = map(np.concatenate, zip(first, second))
    kept = _least(keys)
    return keys[kept], positions[kept], rows[kept]


def _least(keys: Array) -> Array:
    return np.sort(keys.argsort(kind="stable")[:CORE_SIDE])


_Sums = tuple[list[Array], Array, Array]


def _regression_sums(
    block: Array,
    start: int,
    positions: Array,
    design: Array,
    entries: Array,
    mean: Array,
    scale: Array,
) -> _Sums:
    """Return which entries the core's rows have, as bits, and the sums to regress."""
    inside = (positions >= start) & (positions < start + len(block))
    flat = block.reshape(len(block), -1)[positions[inside] - start]
    values = (flat.take(entries, axis=1) - mean) / scale
    gaps = np.isnan(values)
    values[gaps] = 0
    squares = np.einsum("ij,ij->j", values, values)
    return [np.packbits(~gaps, axis=1)], values.T @ design[inside], squares


def _merge_sums(first: _Sums, second: _Sums) -> _Sums:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


def _regress(
    regression: LoadingsStep,
    bits: list[Array],
    cross: Array,
    squares: Array,
    noise: float,
) -> FactorModel:
    packed, size = np.vstack(bits), len(squares)
    masks = (
        np.unpackbits(
            packed[:, part.start // 8 : part.stop // 8],
            axis=1,
            count=min(part.stop, size) - part.start,
        ).view(bool)
        for part in regression.chunks(size)
    )
    return regression.solve(masks, cross, squares, np.full(size, noise))[0]
