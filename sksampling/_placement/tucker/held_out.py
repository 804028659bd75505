"""The error that a grid leaves on training tensors that its decoder has not seen.

The examples are cut into blocks of consecutive rows. Each block is read on the grid,
with simulated noise, and rebuilt by a decoder that learned from the rest. The loss of
an example is the term that it would add to `score`:

    |x - estimate|^2 / |x - mean|^2.

Least squares learns its factors anew without the block. The Bayes decoder is stood in
for by a ridge regression on the readings, which it equals under the sample covariance.
The tensors may be real or complex.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._selection.ridge import gcv
from ..._selection.splitter import block_folds, held_out_rows
from ..._statistics.scatter import unfold
from ..._utils.core_solver import CoreSolver, SampledFactors
from ..._utils.kronecker import multiply_modes
from ..._utils.sampling import weighted_sample
from ..._utils.seeds import simulated_noise
from ..._utils.typing import Array, Indices
from .spectra import Spectra

_N_FOLDS = 5
# The losses are summed over a grid of at most this many entries.
_MAX_TARGETS = 1024
# A fold's factors are sought among at least this many of a mode's leading directions.
_LEAST_DIRECTIONS = 128
# The ridges that the regression tries, on readings of unit norm.
_RIDGES = np.logspace(-8, 1, 19)


class Examples(NamedTuple):
    """Some of the training tensors, in the units of their `Spectra`.

    Attributes
    ----------
    tensors : of shape (n, N_1, ..., N_R): centred, in the order of the data, with their
        gaps filled, and zero where they are always missing
    valid : of shape (N_1, ..., N_R): false for the entries that are always missing
    variance : of that shape: each entry's mean square over all training tensors
    noise : of that shape: the variance of each entry's future readings
    n_samples : the number of tensors that the spectra were learned from
    center : whether their mean was taken out
    """

    tensors: Array
    valid: Array
    variance: Array
    noise: Array
    n_samples: int
    center: bool

    def divided_by(self, scale: Array) -> "Examples":
        """Return the examples with each entry in units of the flat `scale`."""
        scale = scale.reshape(self.valid.shape)
        return self._replace(
            tensors=self.tensors / scale,
            variance=self.variance / scale**2,
            noise=self.noise / scale**2,
        )


class HeldOutLoss(ABC):
    """The losses of one kind of decoder, for any grid.

    Attributes
    ----------
    folds : the rows of each block
    targets : for each mode, the indices of the grid of q entries that errors count on
    weights : of shape (q,): they make a sum over the targets estimate that over all
    truth : of shape (n, q): the examples at the targets, less the other blocks' mean
    """

    def __init__(self, examples: Examples) -> None:
        self.examples = examples
        n_examples = len(examples.tensors)
        self.folds = held_out_rows(block_folds(n_examples, _N_FOLDS))
        self.targets, weights = _target_grid(examples.variance)
        self.weights = weights * examples.valid[np.ix_(*self.targets)].ravel()
        self.truth = self._values_on(self.targets)
        energy = np.abs(self.truth) ** 2 @ self.weights
        # The floor keeps an example that is almost the mean from deciding alone.
        self._energy = np.maximum(energy, max(0.01 * energy.mean(), 1e-300))

    @abstractmethod
    def __call__(self, ranks: Sequence[int], indices: Indices) -> Array:
        """Return each example's loss, of shape (n,); inf if the design is unfit."""

    @abstractmethod
    def n_steps(self, ranks: Sequence[int], indices: Indices) -> float:
        """Return the order of the work of the decompositions that the losses take."""

    def _examples_on(self, indices: Indices) -> Array:
        """Return a copy of the examples on a grid, of shape (n, m)."""
        tensors = self.examples.tensors
        entries = np.ravel_multi_index(np.ix_(*indices), tensors.shape[1:]).ravel()
        return tensors.reshape(len(tensors), -1).take(entries, axis=1)

    def _values_on(self, indices: Indices) -> Array:
        """Return the examples on a grid (n, m), each less the other blocks' mean."""
        values = self._examples_on(indices)
        if self.examples.center:
            for rows in self.folds:
                n_others = self.examples.n_samples - len(rows)
                values[rows] += values[rows].sum(axis=0) / n_others
        return values

    def _noise_on(self, indices: Indices) -> Array | float:
        """Draw the noise of the examples' readings on a grid: (n, m), or zero."""
        grid = np.ix_(*indices)
        variance = (self.examples.noise[grid] * self.examples.valid[grid]).ravel()
        return simulated_noise(len(self.truth), variance) if variance.any() else 0.0

    def _losses(self, errors: Array, weights: Array) -> Array:
        """Return each example's weighted squared `errors` (n, q) over its energy."""
        return np.abs(errors) ** 2 @ weights / self._energy

    def _measured_targets(self, indices: Indices) -> Array:
        """Tell which of the q targets are on a grid."""
        along_modes = map(np.isin, self.targets, indices)
        return reduce(np.multiply.outer, along_modes).ravel()


class LeastSquaresLoss(HeldOutLoss):
    """The losses of least squares in the leading directions of `spectra`.

    `max_ranks` are the largest ranks that it will be asked about.
    """

    def __init__(
        self, examples: Examples, spectra: Spectra, max_ranks: Sequence[int]
    ) -> None:
        super().__init__(examples)
        self._spectra = spectra
        self._fold_factors = [
            [
                _factor_without(examples, rows, spectra, mode, rank)
                for mode, rank in enumerate(max_ranks)
            ]
            for rows in self.folds
        ]

    def __call__(self, ranks: Sequence[int], indices: Indices) -> Array:
        """Return each example's loss; inf if the grid does not determine the core."""
        live = self.examples.valid[np.ix_(*indices)].ravel()
        sampled = SampledFactors(self._spectra.factors(ranks), indices)
        if CoreSolver(sampled, live).noise_gain() == math.inf:
            return np.full(len(self.truth), np.inf)

        readings = self._values_on(indices) + self._noise_on(indices)
        errors = self.truth.copy()
        for rows, widest in zip(self.folds, self._fold_factors):
            factors = [factor[:, :rank] for factor, rank in zip(widest, ranks)]
            # Where a fold has lost a direction, this gives the minimum-norm core.
            solver = CoreSolver(SampledFactors(factors, indices), live)
            at_targets = [u[targets] for u, targets in zip(factors, self.targets)]
            errors[rows] -= multiply_modes(solver.solve(readings[rows]), at_targets)
        return self._losses(errors, self.weights)

    def n_steps(self, ranks: Sequence[int], indices: Indices) -> float:
        """Count the steps to decompose each mode's rows, and to skip absent points."""
        core_size = int(math.prod(ranks))
        n_absent = int(np.count_nonzero(~self.examples.valid[np.ix_(*indices)]))
        of_modes = sum(len(rows) * rank**2 for rows, rank in zip(indices, ranks))
        return float(of_modes + core_size * min(core_size, n_absent) ** 2)

    def pasted(self, indices: Indices) -> Array:
        """Return the losses of the readings on a grid, pasted on the mean."""
        values = self._values_on(indices)
        gains = np.abs(values) ** 2 - np.abs(self._noise_on(indices)) ** 2
        of_mean = self._losses(self.truth, self.weights)
        return np.maximum(of_mean - gains.sum(axis=1) / self._energy, 0)


class RegressionLoss(HeldOutLoss):
    """The losses of a ridge regression of all entries on the readings.

    With H the hat matrix of the regression on all examples, and e its residuals, those
    of a block B that is left out are ``(I - H_BB)^-1 e_B``.
    """

    def __call__(self, ranks: Sequence[int], indices: Indices) -> Array:
        """Return each example's loss, which does not depend on the `ranks`."""
        n_examples = len(self.truth)
        readings = self._examples_on(indices) + self._noise_on(indices)
        truth = self._examples_on(self.targets)
        # Centring both sides on the examples' mean fits an intercept. The hat matrix
        # below then leaves each block out of that mean too.
        intercept = self.examples.center / n_examples
        readings = readings - intercept * readings.sum(axis=0)
        truth -= intercept * truth.sum(axis=0)
        norms = np.linalg.norm(readings, axis=0)
        standardised = readings / np.where(norms > 0, norms, np.inf)
        left, singular, _ = np.linalg.svd(standardised, full_matrices=False)
        projected = left.conj().T @ truth

        is_measured = self._measured_targets(indices)
        weights = np.where(is_measured, 0, self.weights)
        shrinkages = singular**2 / (singular**2 + _RIDGES[:, None])
        explained = np.abs(projected) ** 2 @ weights
        total = np.sum(np.abs(truth) ** 2 @ weights)
        dof = n_examples - self.examples.center
        shrinkage = shrinkages[gcv(shrinkages, explained, total, dof).argmin()]

        errors = truth - (left * shrinkage) @ projected
        for rows in self.folds:
            hat = (left[rows] * shrinkage) @ left[rows].conj().T + intercept
            errors[rows] = np.linalg.inv(np.eye(len(rows)) - hat) @ errors[rows]

        # The decoder keeps a reading, so there its error is at most the noise.
        noise = self.examples.noise[np.ix_(*self.targets)].ravel()
        variance = noise + np.mean(np.abs(errors) ** 2, axis=0)
        noise_share = noise / np.where(variance > 0, variance, 1)
        weights = self.weights * np.where(is_measured, noise_share, 1)
        return self._losses(errors, weights)

    def n_steps(self, ranks: Sequence[int], indices: Indices) -> float:
        """Count the steps of the SVD of the readings.

        Like those of least squares they are counted for one block, and this SVD serves
        all the blocks.
        """
        n_readings: int = math.prod(map(len, indices))
        sides = len(self.truth), n_readings
        return max(sides) * min(sides) ** 2 / _N_FOLDS


def _target_grid(variance: Array) -> tuple[Indices, Array]:
    """Return a small grid, and flat weights that make a sum over it unbiased.

    The indices of a mode are sampled in proportion to their variance, plus its mean so
    that quiet indices, into which least squares can alias, stay in the sample.
    """
    counts = list(variance.shape)
    while math.prod(counts) > _MAX_TARGETS:
        longest = int(np.argmax(counts))
        counts[longest] = counts[longest] * 7 // 8
    indices = []
    weights = []
    for mode, count in enumerate(counts):
        marginal = unfold(variance, mode).sum(axis=0)
        probability = (marginal + marginal.mean()) * (marginal > 0)
        sampled, factors = weighted_sample(probability, count)
        indices.append(sampled)
        weights.append(factors)
    return tuple(indices), reduce(np.multiply.outer, weights).ravel()


def _factor_without(
    examples: Examples, rows: Array, spectra: Spectra, mode: int, rank: int
) -> Array:
    """Return a mode's factor (N_r, rank) as learned without some of the examples.

    Their scatter is subtracted from that of all tensors, in the basis of its leading
    eigenvectors. A direction that only they had becomes a column of zeros.
    """
    width = max(2 * rank, _LEAST_DIRECTIONS)
    basis = spectra.bases[mode][:, :width]
    eigenvalues = spectra.total * spectra.shares[mode][:width]
    block = examples.tensors[rows]
    if examples.center:
        # The mean of the others moves, which takes one more tensor out of the scatter.
        n_others = examples.n_samples - len(rows)
        shift = block.sum(axis=0, keepdims=True) / math.sqrt(n_others)
        block = np.concatenate([block, shift])
    scores = unfold(block, mode + 1) @ basis.conj()
    values, vectors = np.linalg.eigh(np.diag(eigenvalues) - scores.T @ scores.conj())
    vectors[:, values <= 1e-12 * eigenvalues[0]] = 0
    return basis @ vectors[:, ::-1][:, :rank]
