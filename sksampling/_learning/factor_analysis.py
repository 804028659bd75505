"""Factor analysis of standardised rows with gaps, by expectation-maximisation.

Each entry is a mean, plus its loadings times a row's standard normal scores, plus noise
of its own. An entry is regressed only on the rows that have it, so a long gap does not
slow the iteration. Its loadings have a Gaussian prior, learned from all entries, and
what remains unknown of them counts as noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .scatter import principal_rows

_MAX_ITERATIONS = 100
# Iterations stop when the entries' noise changes by less than this share, on average,
# with each change weighed by the entry's share of gaps, or by a tenth if that is more.
_TOLERANCE = 0.007
# An iteration with fewer operations than this is cheap, and lowers the tolerance.
_COSTLY = 1e8
# The prior on an entry's noise is worth this many readings.
_PRIOR_READINGS = 2
_LEAST_NOISE = 1e-9
# A factor is dropped when its signal-to-noise ratio over all entries is below this.
_LEAST_SIGNAL = 0.02
_CHUNK_ENTRIES = 2**20


class Factors(NamedTuple):
    """Each entry's mean, loadings, and variance about them in a row that lacks it."""

    mean: Array
    loadings: Array
    noise: Array


class Scores(NamedTuple):
    """The posterior of the rows' scores.

    Rows with the same gaps have the same `pattern`, and the covariance ``R.T @ R`` of
    its matrix in `roots`.
    """

    means: Array
    roots: Array
    pattern: Array


def infer(factors: Factors, deviations: Array) -> Scores:
    """Find the scores of rows from their deviations from the mean, NaN if missing."""
    seen, loadings = ~np.isnan(deviations), factors.loadings
    bits = np.ascontiguousarray(np.packbits(seen, axis=1))
    keys = bits.view(f"V{bits.shape[1]}").ravel()
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    whitened = loadings / np.sqrt(factors.noise)[:, None]
    precisions = _unpack(seen[first] @ _packed_products(whitened))
    roots = _inverse_roots(precisions + np.eye(loadings.shape[1]))
    evidence = np.where(seen, deviations, 0) @ (loadings / factors.noise[:, None])
    own = roots[pattern]
    means = (own @ evidence[:, :, None]).swapaxes(1, 2) @ own
    return Scores(means[:, 0], roots, pattern)


class Regression:
    """Bayesian regression of any entries on the scores of a set of rows.

    Attributes
    ----------
    design : the scores, made white and uncorrelated, and a column of ones
    """

    def __init__(self, factors: Factors, scores: Scores, counts: Array) -> None:
        # Whitening the scores rescales the loadings at once, which EM does slowly.
        means = scores.means - scores.means.mean(axis=0)
        repeats, rank = np.bincount(scores.pattern), means.shape[1]
        errors = (scores.roots * np.sqrt(repeats)[:, None, None]).reshape(-1, rank)
        root = np.linalg.cholesky((means.T @ means + errors.T @ errors) / len(means))
        loadings = factors.loadings @ root
        prior, axes = np.linalg.eigh(loadings.T * (counts / counts.sum()) @ loadings)
        signal = (1 / factors.noise) @ np.square(loadings @ axes)
        kept = signal >= min(_LEAST_SIGNAL, signal.max())
        turn = np.linalg.solve(root.T, axes[:, kept])

        self.design = np.column_stack([means @ turn, np.ones(len(means))])
        roots = scores.roots @ np.pad(turn, [(0, 0), (0, 1)])
        self._products = _pack(roots.swapaxes(1, 2) @ roots)[scores.pattern]
        self._products += _packed_products(self.design)
        self._total = _unpack(self._products.sum(axis=0))
        self._prior = np.diag(1 / np.append(prior[kept].clip(_LEAST_NOISE), 1e3))

    def solve(
        self, seen: Iterator[Array], cross: Array, squares: Array, noise: Array
    ) -> tuple[Factors, Array]:
        """Return the entries' factors, and their noise were the loadings known.

        `seen` yields which rows have each entry, for each of the entries' `chunks`.
        `cross` and `squares` sum each entry's products with the design and with
        itself, and `noise` is the last estimate.
        """
        weights = np.empty_like(cross)
        misfit, free, leverage = np.empty((3, len(cross)))
        for part, mask in zip(self.chunks(len(cross)), seen):
            grams = _unpack(mask.T @ self._products)
            ridges = noise[part, None, None] * self._prior
            roots = _inverse_roots(grams + ridges)
            inverses = roots.swapaxes(1, 2) @ roots
            own = weights[part] = (inverses @ cross[part, :, None])[:, :, 0]
            shrinkage = noise[part] * (own**2 @ self._prior.diagonal())
            misfit[part] = squares[part] - (own * cross[part]).sum(axis=1) - shrinkage
            spent, counts = np.einsum("pij,pij->p", inverses, grams), mask.sum(axis=0)
            free[part] = counts - spent
            overall = np.einsum("pij,ij->p", inverses, self._total)
            leverage[part] = (overall - spent) / (len(mask) - counts).clip(1)
        misfit, free = misfit.clip(0), free.clip(1e-9)
        logs = np.log((misfit / free).clip(_LEAST_NOISE, 1))
        typical = np.exp(np.average(logs, weights=free))
        noise = (misfit + _PRIOR_READINGS * typical) / (free + _PRIOR_READINGS)
        noise = noise.clip(_LEAST_NOISE)
        predictive = noise * (1 + leverage.clip(0))
        return Factors(weights[:, -1], weights[:, :-1], predictive), noise

    def chunks(self, n_entries: int) -> list[slice]:
        """Cut entries into runs of bounded memory, each starting at a whole byte."""
        step = 8 * max(
            1, _CHUNK_ENTRIES // 8 // max(self._total.size, len(self.design))
        )
        return [slice(start, start + step) for start in range(0, n_entries, step)]


def fit_factors(rows: Array, rank: int) -> tuple[Factors, Regression]:
    """Fit at most `rank` factors; return the last step too, to fit other entries."""
    seen = ~np.isnan(rows)
    known, counts = np.where(seen, rows, 0), seen.sum(axis=0)
    squares = np.square(known).sum(axis=0)
    loadings = principal_rows(known / np.sqrt(counts.clip(1)), rank).T
    # The signs of eigenvectors are arbitrary, and would steer later random draws.
    loadings = loadings * np.where(np.cbrt(loadings).sum(axis=0) < 0, -1, 1)
    noise = np.full(len(counts), 0.2)
    factors = Factors(np.zeros(len(counts)), loadings, noise)
    stakes = (1 - counts / len(rows)).clip(0.1)
    for _ in range(_MAX_ITERATIONS):
        regression = Regression(factors, infer(factors, rows - factors.mean), counts)
        masks = (seen[:, part] for part in regression.chunks(len(counts)))
        earlier = factors.noise
        factors, noise = regression.solve(
            masks, known.T @ regression.design, squares, noise
        )
        change = np.mean(stakes * np.abs(np.log(factors.noise / earlier)))
        width = regression.design.shape[1]
        cost = len(rows) * width**2 * (len(counts) + width) / _COSTLY
        if change < _TOLERANCE * np.clip(cost, 0.02, 1):
            break
    return factors, regression


def _inverse_roots(matrices: Array) -> Array:
    """Invert the Cholesky factors of many small matrices, a row of all at a time."""
    lower = np.linalg.cholesky(matrices)
    for i in range(lower.shape[1]):
        row = lower[:, i : i + 1]
        row[:, :, i] = pivot = 1 / row[:, :, i]
        row[:, :, :i] = row[:, :, :i] @ lower[:, :i, :i] * -pivot[:, None]
    return lower


def _packed_products(rows: Array) -> Array:
    """Return the upper triangle of each row's outer product."""
    first, second = np.triu_indices(rows.shape[1])
    return rows.take(first, axis=1) * rows.take(second, axis=1)


def _pack(matrices: Array) -> Array:
    upper = np.flatnonzero(np.triu(np.ones(matrices.shape[1:])))
    return matrices.reshape(len(matrices), -1).take(upper, axis=1)


def _unpack(triangles: Array) -> Array:
    size = int(np.sqrt(2 * triangles.shape[-1]))
    places = np.zeros((size, size), dtype=np.intp)
    places[np.triu_indices(size)] = np.arange(triangles.shape[-1])
    return triangles.take(np.maximum(places, places.T), axis=-1)
