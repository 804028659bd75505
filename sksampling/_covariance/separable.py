"""A covariance whose eigenvectors are products of one basis for each mode.

    K = U diag(spectrum) U.T,    U = U_1 kron ... kron U_M

A Kronecker product of the modes' covariances is of this kind, and so is a stationary
field, whose basis is the cosines. The eigenvalues are learned freely, so that neither
has to hold exactly. A product with the covariance or its inverse is two changes of
basis, and the posterior mean is found by conjugate gradients, as in Wilson, Gilboa,
Nehorai and Cunningham, "Fast kernel learning for multidimensional pattern
extrapolation", 2014.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from .._utils.arrays import pieces
from .._utils.kronecker import multiply_modes
from .._utils.records import record
from .._utils.typing import Array
from .conjugate_gradients import fill_by_precision, solve_by_covariance
from .gappy import Estimate
from .prior import Prior
from .spectrum import Bases, change_basis, filter_fields, variance_by_share_read

# Conjugate gradients stop when their recent change is this share of the gaps' variance.
_TOLERANCE = 0.002


@record("separable_prior")
@dataclass(frozen=True, eq=False)
class SeparablePrior(Prior):
    """A Gaussian on a grid, of which the P entries are some cells.

    Attributes
    ----------
    cells : (P,), each entry's flat position in the grid
    units : (P,), the factor that takes each entry to the grid's units
    bases : each mode's eigenvectors as columns, or None for the cosines
    spectrum : the eigenvalues, in the shape of the grid. Half of the least is taken
        for the nugget.
    by_precision : whether it may solve in the precision form. Fits from older releases
        do not, so that they keep their results.
    """

    mean: Array
    cells: Array
    units: Array
    bases: Bases
    spectrum: Array
    by_precision: bool = True

    @cached_property
    def nugget(self) -> Array:  # type: ignore[override]
        """(P,), half of the least eigenvalue, in each entry's units."""
        return self.spectrum.min() / 2 / self.units**2

    @cached_property
    def diagonal(self) -> Array:  # type: ignore[override]
        """(P,), the diagonal of K less the nugget."""
        squares = [
            np.square(fft.idct(np.eye(size), axis=0, norm="ortho"))
            if basis is None
            else np.square(basis)
            for size, basis in zip(self.spectrum.shape, self.bases)
        ]
        variance = multiply_modes(self.spectrum.reshape(1, -1), squares)[0]
        return variance[self.cells] / self.units**2 - self.nugget

    def block(self, rows: Array, columns: Array) -> Array:
        """Return a block of the covariance, as its responses to impulses."""
        impulses = np.arange(self.spectrum.size) == self.cells[rows, None]
        gains = self.spectrum - self.spectrum.min() / 2
        fields = filter_fields(impulses / self.units[rows, None], self.bases, gains)
        return self._off_grid(fields)[:, columns]

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the posterior mean by conjugate gradients, and a rough variance."""
        mean = np.empty(rows.shape)
        variance = np.empty(rows.shape)
        for part in self._pieces(len(rows)):
            known = self._on_grid(rows[part] - self.mean)
            grid_variance = self._grid_variance(~np.isnan(known))
            fields = self._solve(known, noise, grid_variance)
            mean[part] = self.mean + self._off_grid(fields)
            variance[part] = grid_variance[:, self.cells] / self.units**2
        return Estimate(mean, variance)

    def gap_variance(self, rows: Array, noise: Array) -> Array:
        """Return the variance of `condition`, which takes no solve."""
        seen = ~np.isnan(self._on_grid(rows))
        return self._grid_variance(seen)[:, self.cells] / self.units**2

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Simulate fields, and take from each what its own readings tell of it."""
        errors = np.empty((count * len(rows), rows.shape[1]))
        row_of_draw = np.arange(len(errors)) % len(rows)
        grid_noise = self._grid_noise(noise)
        for part in self._pieces(len(errors)):
            is_gap = np.isnan(self._on_grid(rows[row_of_draw[part]]))
            white, disturbance = rng.standard_normal((2, *is_gap.shape))
            coefficients = white * np.sqrt(self.spectrum.ravel())
            fields = change_basis(
                coefficients, self.spectrum.shape, self.bases, back=True
            )
            readings = fields + disturbance * np.sqrt(grid_noise)
            readings[is_gap] = np.nan
            estimate = self._solve(readings, noise, self._grid_variance(~is_gap))
            errors[part] = self._off_grid(fields - estimate)
        return errors.reshape(count, *rows.shape)

    def _pieces(self, n_rows: int) -> list[slice]:
        """Cut rows into runs whose conjugate gradients stay in the cache."""
        return list(pieces(n_rows, 8 * self.spectrum.size))

    def _on_grid(self, rows: Array) -> Array:
        """Return (n, P) rows as flat fields, with NaN at the other cells."""
        grid = np.full((len(rows), self.spectrum.size), np.nan)
        grid[:, self.cells] = rows * self.units
        return grid

    def _off_grid(self, fields: Array) -> Array:
        """Undo `_on_grid`."""
        return fields[:, self.cells] / self.units

    def _grid_noise(self, noise: Array) -> Array:
        """Return the variance of each cell's readings, in the grid's units."""
        grid_noise = np.zeros(self.spectrum.size)
        grid_noise[self.cells] = noise * self.units**2
        return grid_noise

    def _solve(self, known: Array, noise: Array, variance: Array) -> Array:
        """Return the posterior mean of centred (n, size) fields with NaN at their gaps.

        `noise` is that of the P entries. The gaps' (n, size) `variance` sets the
        accuracy that is worth reaching.
        """
        grid_noise = self._grid_noise(noise)
        usual_noise = grid_noise[self.cells].mean()
        is_uniform = np.ptp(grid_noise[self.cells]) <= 1e-6 * usual_noise
        if not (self.by_precision and is_uniform):
            return solve_by_covariance(
                known, self.bases, self.spectrum, grid_noise, usual_noise
            )
        is_gap = np.isnan(known)
        fields = np.where(is_gap, 0, known)
        # The cells that are no entries, such as land, are uncertain and of no interest.
        wanted_variance = (variance * is_gap)[:, self.cells].sum(axis=1)
        tolerance = _TOLERANCE * np.where(wanted_variance > 0, wanted_variance, np.inf)
        # Uniform noise is a part of the spectrum, as it adds to every eigenvalue.
        spectrum = self.spectrum + usual_noise
        fill_by_precision(fields, is_gap, self.bases, spectrum, tolerance)
        return fields

    def _grid_variance(self, seen: Array) -> Array:
        """Approximate the variance from the share of a gap's neighbours that are read.

        The exact one would take a solve for each gap.
        """
        weight_read = multiply_modes(seen.astype(float), self._neighbour_weights)
        return np.interp(weight_read / self._total_weight, *self._variance_curve)

    @cached_property
    def _variance_curve(self) -> tuple[Array, Array]:
        """Rising shares of neighbours that are read, and a gap's variance at each."""
        return variance_by_share_read(self.spectrum)

    @cached_property
    def _total_weight(self) -> Array:
        """The weight of all of each cell's neighbours, without its own of one."""
        ones = np.ones((1, self.spectrum.size))
        return multiply_modes(ones, self._neighbour_weights) - 1

    @cached_property
    def _neighbour_weights(self) -> list[Array]:
        """Each mode's weights, which fall with the rank of the correlation."""
        weights = []
        for mode, basis in enumerate(self.bases):
            steps = np.arange(self.spectrum.shape[mode])
            if basis is None:
                ranks = 2 * np.abs(steps - steps[:, None])
            else:
                margin = np.moveaxis(self.spectrum, mode, 0).reshape(len(steps), -1)
                covariance = basis * margin.mean(axis=1) @ basis.T
                explained = covariance**2 / covariance.diagonal()
                ranks = np.argsort(-explained).argsort()
            weights.append((1 + ranks / 2) ** -3.0)
        return weights
