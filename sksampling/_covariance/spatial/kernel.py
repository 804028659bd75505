"""The covariance of a field between points: Matérn, with a linear trend and a nugget.

    k(x, y) = variance * (M(|T(x - y)|) + t_0 + sum_i t_i x_i y_i + nugget [same place])

M is the Matérn correlation, and the linear map T turns the field's ellipse of
correlation into the unit circle. See Rasmussen and Williams, "Gaussian Processes for
Machine Learning", section 4.2. A point is a row of d numbers of about unit spread: its
coordinates, and then its covariates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._gaussian import Gaussian
from ..._utils.records import record
from ..._utils.typing import Array

# At these half-integers, the Matérn correlation needs no Bessel function.
SMOOTHNESSES = 0.5, 1.5, 2.5


@record("spatial_kernel")
@dataclass(frozen=True, eq=False)
class Kernel:
    """The parameters of k(x, y).

    Attributes
    ----------
    variance : that of the Matérn part, and the unit of `nugget` and `trend`
    smoothness : 0.5, 1.5 or 2.5
    length_scales : (d,), one for each column of the points
    nugget : the variance that each place shares with no other, even at the same point
    trend : (1 + d,), the variances of an intercept and of a slope along each column
    shear : (d, d) and strictly upper triangular. It turns the field's grain away from
        the axes, and is zero for the covariates.
    """

    variance: float
    smoothness: float
    length_scales: Array
    nugget: float
    trend: Array
    shear: Array

    def __call__(self, first: Array, second: Array) -> Array:
        """Return the (m, n) covariance of m and n points, without the nugget."""
        distances = cdist(self.isotropic(first), self.isotropic(second))
        matrix = matern(distances, self.smoothness)
        matrix += (first * self.trend[1:]) @ second.T + self.trend[0]
        matrix *= self.variance
        return matrix

    def isotropic(self, points: Array) -> Array:
        """Apply T to (..., d) points: correlation then depends on distance alone."""
        scaled = points / self.length_scales
        return scaled + scaled @ self.shear

    def within(self, groups: Array) -> Array:
        """Return the (g, n, n) covariances in g groups of n points, with the nugget."""
        columns = np.moveaxis(self.isotropic(groups), -1, 0)
        squares = sum(np.square(x[:, None] - x[:, :, None]) for x in columns)
        matrices = matern(np.sqrt(squares), self.smoothness)
        matrices += (groups * self.trend[1:]) @ groups.swapaxes(1, 2) + self.trend[0]
        return self.variance * (matrices + self.nugget * np.eye(groups.shape[1]))

    def diagonal(self, points: Array) -> Array:
        """Return the (n,) variances of n points, with the nugget."""
        trend = self.trend[0] + np.square(points) @ self.trend[1:]
        return self.variance * (1 + self.nugget + trend)

    def variogram(self, distances: Array) -> Array:
        """Return the semivariance at `isotropic` distances, leaving out the trend."""
        return self.variance * (self.nugget + 1 - matern(distances, self.smoothness))

    def gaussian(self, points: Array) -> Gaussian:
        """Return the Gaussian of the field at (n, d) points, with the nugget."""
        return Gaussian.of(self(points, points), self.variance * self.nugget)


def matern(distances: Array, smoothness: float) -> Array:
    """Return the Matérn correlation M at distances of any shape."""
    r = np.sqrt(2 * smoothness) * distances
    correlation = np.exp(-r)
    if smoothness == 1.5:
        correlation *= 1 + r
    elif smoothness == 2.5:
        correlation *= 1 + r + r**2 / 3
    return correlation


def matern_slope(distances: Array, smoothness: float) -> Array:
    """Return ``-M'(distance) / distance``, taken as zero where M has a cusp."""
    r = np.sqrt(2 * smoothness) * distances
    if smoothness == 0.5:
        return np.exp(-r) / np.where(r > 1e-9, r, np.inf)
    if smoothness == 1.5:
        return 3 * np.exp(-r)
    return 5 / 3 * (1 + r) * np.exp(-r)
