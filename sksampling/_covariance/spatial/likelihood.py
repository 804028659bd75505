"""Fit a kernel by its marginal likelihood, under a weak prior on its parameters.

For fields at n stations with the sample covariance S, and the kernel matrix v K,

    -2 log likelihood for each value = log v + (log |K| + tr(K^-1 S) / v) / n + const

The best variance, v = tr(K^-1 S) / n, is put in, and L-BFGS finds the rest (Rasmussen
and Williams, "Gaussian Processes for Machine Learning", section 5.4.1).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ..._gaussian import Gaussian
from ..._utils.typing import Array
from .kernel import SMOOTHNESSES, Kernel, matern_slope
from .tiles import tiles

# The likelihood is cubic in the stations, so it is summed over a few tiles of them.
_TILE_SIZE = 160
_MAX_TILES = 6
_USUAL_SMOOTHNESS = 1.5
# The usual smoothness, or the given frame, stays unless another lowers the deviance
# by this much.
_CLEAR_GAIN = 4
# One field at a few stations often seems to have a grain, and a false one can double
# the error. Chance gives this gain about once in 500 times.
_SHEAR_GAIN = 10


class Fields(NamedTuple):
    """Centred fields at n stations.

    Attributes
    ----------
    root : (r, n), such that ``root.T @ root`` is the fields' mean outer product
    n_fields : how many fields that is the mean of
    """

    root: Array
    n_fields: int

    def at(self, stations: Array) -> "Fields":
        """Return the fields at some of the stations."""
        return Fields(self.root[:, stations], self.n_fields)


def fit_kernel(
    points: Array, fields: Fields, n_axes: int, start: Kernel | None = None
) -> Kernel:
    """Return the most probable kernel of fields at (n, d) points.

    The first `n_axes` columns of `points` are coordinates. `start` is a like kernel to
    refine, whose smoothness is kept. A grain at an angle to the axes is taken only if
    it gains clearly.
    """
    if start is not None:
        objective = Objective(points, fields, n_axes, sheared=bool(start.shear.any()))
        return objective.refine(start)[0]

    kernel, deviance = Objective(points, fields, n_axes).best_kernel()
    if n_axes < 2:
        return kernel
    sheared = Objective(points, fields, n_axes, sheared=True)
    if sheared.refine(kernel)[1] + _SHEAR_GAIN < deviance:
        return sheared.best_kernel()[0]
    return kernel


def choose_frame(points: Array, fields: Fields, n_axes: int) -> Array:
    """Return the (d, d) matrix that maps points to the frame to fit kernels in.

    The prior expects correlation to reach alike along all axes, which is wrong if they
    have unlike units. So a long and thin network is also tried in the frame that makes
    it round, and that is taken if the fields are clearly more probable in it.
    """
    identity = np.eye(points.shape[1])
    axes = np.flatnonzero(np.ptp(points[:, :n_axes], axis=0) > 0)
    if len(axes) < 2:
        return identity
    std = points[:, axes].std(axis=0)
    values, vectors = np.linalg.eigh(np.corrcoef(points[:, axes].T))
    if values[0] < 1e-10:  # the stations lie on a line
        return identity
    whitener = (vectors / np.sqrt(values * len(axes))) @ vectors.T / std[:, None]
    if np.linalg.cond(whitener) < 2:
        return identity
    rounding = identity.copy()
    rounding[np.ix_(axes, axes)] = whitener

    # The same tiles serve both frames, so that their likelihoods are of the same data.
    groups = _likelihood_tiles(points @ rounding)
    deviances = []
    for frame in identity, rounding:
        objective = Objective(points @ frame, fields, n_axes, groups=groups)
        deviances.append(objective.minimise(objective.centre, _USUAL_SMOOTHNESS)[1])
    return rounding if deviances[1] + _CLEAR_GAIN < deviances[0] else identity


class Objective:
    """Minus twice the log posterior of a kernel's parameters.

    Those are a vector: the logarithms of the d length scales, of the nugget and of the
    1 + d trend variances, and then, if `sheared`, the shear of each pair of
    coordinates. `groups` are the row numbers of the tiles that the likelihood is summed
    over.
    """

    def __init__(
        self,
        points: Array,
        fields: Fields,
        n_axes: int,
        sheared: bool = False,
        groups: list[Array] | None = None,
    ) -> None:
        groups = groups or _likelihood_tiles(points)
        self._unit = np.square(fields.root).sum(axis=0).mean() or 1e-100
        self._tiles = []
        for rows in groups:
            root = fields.root[:, rows]
            self._tiles.append((points[rows], root.T @ root / self._unit))
        self._n_stations = sum(map(len, groups))
        self._n_values = fields.n_fields * self._n_stations
        self._n_columns = points.shape[1]
        self._n_fields = fields.n_fields
        self._pairs = np.triu_indices(n_axes if sheared else 0, 1)
        n_pairs = len(self._pairs[0])
        self.centre, self._precision = _hyperprior(self._n_columns, n_axes, n_pairs)

    def best_kernel(self) -> tuple[Kernel, float]:
        """Return the best kernel of any smoothness, and the objective's value."""
        parameters = self.centre
        fits = []
        for smoothness in SMOOTHNESSES:
            parameters, deviance = self.minimise(parameters, smoothness)
            # Smoothness shows at short distances, of which a sparse network has few,
            # however long its records are. So it is judged as on a single field.
            penalty = _CLEAR_GAIN * (smoothness != _USUAL_SMOOTHNESS)
            score = deviance / self._n_fields + penalty
            fits.append((score, smoothness, parameters, deviance))
        _, smoothness, parameters, deviance = min(fits, key=lambda fit: fit[0])
        return self._kernel(parameters, smoothness), deviance

    def refine(self, start: Kernel) -> tuple[Kernel, float]:
        """Return the best kernel near another, and the objective's value."""
        parameters, deviance = self.minimise(self.pack(start), start.smoothness)
        return self._kernel(parameters, start.smoothness), deviance

    def minimise(self, start: Array, smoothness: float) -> tuple[Array, float]:
        """Return the best parameters, and minus twice their log posterior."""

        def cost(parameters: Array) -> tuple[float, Array]:
            value, gradient, _ = self.deviance(self.unpack(parameters, smoothness))
            offset = parameters - self.centre
            prior_gradient = self._precision @ offset / self._n_values
            return value + prior_gradient @ offset, gradient + 2 * prior_gradient

        result = minimize(
            cost,
            start,
            jac=True,
            method="L-BFGS-B",
            # These keep the matrices regular.
            bounds=np.c_[self.centre - 10, self.centre + 8],
            options={"ftol": 1e-5, "gtol": 1e-4},
        )
        return result.x, result.fun * self._n_values

    def _kernel(self, parameters: Array, smoothness: float) -> Kernel:
        """Return the kernel of some parameters, with its best variance."""
        kernel = self.unpack(parameters, smoothness)
        return replace(kernel, variance=float(self._unit * self.deviance(kernel)[2]))

    def pack(self, kernel: Kernel) -> Array:
        """Return a kernel's vector of parameters."""
        positive = np.r_[kernel.length_scales, kernel.nugget, kernel.trend]
        return np.r_[np.log(positive), kernel.shear[self._pairs]]

    def unpack(self, parameters: Array, smoothness: float) -> Kernel:
        """Return the kernel of a vector of parameters, at unit variance."""
        d = self._n_columns
        positive = np.exp(parameters[: 2 * d + 2])
        shear = np.zeros((d, d))
        shear[self._pairs] = parameters[2 * d + 2 :]
        return Kernel(
            variance=1.0,
            smoothness=smoothness,
            length_scales=positive[:d],
            nugget=float(positive[d]),
            trend=positive[d + 1 :],
            shear=shear,
        )

    def deviance(self, kernel: Kernel) -> tuple[float, Array, float]:
        """Return -2 log likelihood for each value, its gradient, and the best v."""
        gaussians = [kernel.gaussian(points) for points, _ in self._tiles]
        products = [
            gaussian.precision @ sample
            for gaussian, (_, sample) in zip(gaussians, self._tiles)
        ]
        trace = sum(product.trace() for product in products)
        variance = max(trace / self._n_stations, 1e-30)
        log_determinant = sum(gaussian.log_determinant for gaussian in gaussians)
        value = np.log(variance) + log_determinant / self._n_stations

        gradient = np.zeros(len(self.centre))
        for (points, _), gaussian, product in zip(self._tiles, gaussians, products):
            by_matrix = gaussian.precision - product @ gaussian.precision / variance
            gradient += self._chain_rule(kernel, points, by_matrix)
        return value, gradient / self._n_stations, variance

    def _chain_rule(self, kernel: Kernel, points: Array, by_matrix: Array) -> Array:
        """Turn a gradient by the (n, n) kernel matrix into one by the parameters."""
        isotropic = kernel.isotropic(points)
        slopes = matern_slope(cdist(isotropic, isotropic), kernel.smoothness)
        pair_weights = by_matrix * slopes
        # The sum over pairs of weight * (s_i - s_j)(s_i - s_j)^T, for scaled points s.
        scaled = points / kernel.length_scales
        laplacian = np.diag(pair_weights.sum(axis=1)) - pair_weights
        scatter = 2 * scaled.T @ laplacian @ scaled
        mixing = np.eye(self._n_columns) + kernel.shear
        design = np.c_[np.ones(len(points)), points]
        return np.r_[
            (scatter @ mixing * mixing).sum(axis=1),
            kernel.nugget * by_matrix.trace(),
            kernel.trend * (by_matrix @ design * design).sum(axis=0),
            -(scatter @ mixing)[self._pairs],
        ]


def _likelihood_tiles(points: Array) -> list[Array]:
    """Return the row numbers of a few tiles from all over the points."""
    groups = list(tiles(points, lambda rows: len(rows) <= _TILE_SIZE))
    step = -(-len(groups) // _MAX_TILES)
    return groups[::step]


def _hyperprior(n_columns: int, n_axes: int, n_pairs: int) -> tuple[Array, Array]:
    """Return the mean and the precision of a weak Gaussian prior on the parameters.

    One field at a few stations cannot settle them all. It expects correlation across
    the network, alike in all directions, and less dependence on a covariate.
    """
    is_axis = np.arange(n_columns) < n_axes
    means_and_variances = [
        (np.where(is_axis, 0.0, 1.5), np.where(is_axis, 0.15, 2.0)),  # length scales
        ([-3.0], [9.0]),  # the nugget
        ([0.0], [1.0]),  # the intercept
        (np.where(is_axis, -2.0, -1.0), np.full(n_columns, 4.0)),  # the slopes
        (np.zeros(n_pairs), np.full(n_pairs, 1.0)),  # the shear
    ]
    mean, variances = (np.concatenate(parts) for parts in zip(*means_and_variances))
    covariance = np.diag(variances)
    covariance[:n_axes, :n_axes] += 2  # the length that all axes share is vague
    return mean, Gaussian.of(covariance).precision
