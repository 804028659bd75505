"""The nugget ``ridge * scale``: the variance that a finite training set has not seen.

Under the sample covariance, the posterior mean is a ridge regression of the entries on
the sensors, each divided by the square root of its scale. So the ridge is chosen as in
any regression: by generalised cross-validation (Golub, Heath and Wahba, 1979), or by
held-out folds. Sensors and errors are both measured against the scale, so units do not
matter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._selection.ridge import RidgePath
from .._statistics.circular import CircularStatistics
from .._statistics.moments import default_examples
from .._statistics.scatter import unit_columns
from .._statistics.statistics import Statistics
from .._utils.sampling import sample_entries
from .._utils.seeds import simulated_noise
from .._utils.typing import Array
from .empirical import EmpiricalPrior
from .estimates import Estimates

# With fewer residual degrees of freedom, GCV is a ratio of rounding errors.
_LEAST_DOF = 0.05
# With a ridge below this, the sample covariance fits the training tensors exactly.
_EXACT_RIDGE = 1e-9


def nugget_scale(statistics: Statistics) -> Array:
    """Return the positive variance that each entry's nugget is a multiple of: (P,).

    It is the entry's variance, and more if it seldom varies, as a faint pixel does.
    """
    variance = statistics.variance.ravel()
    if statistics.has_one_unit:
        # Noise is then as large at a weak entry as at a strong one.
        return np.full(variance.shape, variance.mean() or 1.0)
    examples = statistics.examples(default_examples(variance.shape))
    if not len(examples):
        return np.where(variance > 0, variance, 1)
    examples /= np.sqrt(np.where(variance > 0, variance, np.inf))
    # The mean absolute value of a standard normal is sqrt(2 / pi). So the rarity is one
    # for a Gaussian entry, and about 1 / (6 p) for one that leaves its usual value in a
    # share p of the samples.
    mean_absolute = np.abs(examples).mean(axis=0)
    rarity = 2 / np.pi / (mean_absolute**2).clip(1 / statistics.n_samples)
    rarity = rarity.clip(1)
    # Above a rarity of 5 an entry moves in under one sample of 30. So few events do not
    # tell how large the next will be, and a steep rise all but mutes such a sensor.
    rarity *= np.maximum(rarity / 5, 1) ** 2
    return np.where(variance > 0, variance * rarity, 1)


@dataclass(eq=False)
class SampleRidge:
    """Chooses the ridge of a sample covariance for some sorted flat `sensors`.

    `noise` is the variance of each flat entry's future readings, of shape (P,).
    """

    estimates: Estimates
    sensors: Array
    noise: Array

    @property
    def value(self) -> float:
        """The ridge: by GCV, unless the sensors can fit the sample without error."""
        is_degenerate = self.can_interpolate or self._by_gcv < _EXACT_RIDGE
        is_exact = self.is_exact and not self.estimates.statistics.sketch_error()
        if is_degenerate and not is_exact:
            return self._by_folds or self._by_gcv
        return self._by_gcv

    @property
    def can_interpolate(self) -> bool:
        """Whether the sensors are as many as the sample's degrees of freedom."""
        return len(self.sensors) >= self.estimates.statistics.dof

    @cached_property
    def is_exact(self) -> bool:
        """Whether the sample covariance will rebuild new tensors without error.

        GCV says so of any sample whose rank is too low, which one repeated tensor can
        cause. So held-out tensors have to agree, if there are enough to make folds.
        """
        if self._by_gcv >= _EXACT_RIDGE:
            return False
        statistics = self.estimates.statistics
        return self._by_folds is None or _is_barely_spanned(statistics, self.sensors)

    @cached_property
    def _by_gcv(self) -> float:
        """The result of `gcv_ridge`."""
        estimates = self.estimates
        sample = estimates.sample(estimates.statistics.whole(), estimates.scale)
        return gcv_ridge(sample, self.sensors, self.noise)

    @cached_property
    def _by_folds(self) -> float | None:
        """The result of `held_out_ridge`."""
        return held_out_ridge(self.estimates, self.sensors, self.noise)


def _is_barely_spanned(statistics: Statistics, sensors: Array) -> bool:
    """Tell whether the other tensors span each one, though a fold has too few to.

    A row lies in the span of the others if its leverage is below one.
    """
    if isinstance(statistics, CircularStatistics):
        return False  # the quarter turns sum to zero, so each is spanned by the others
    rows = unit_columns(statistics.examples()[:, sensors])[0]
    if statistics.center:
        rows = np.column_stack([rows, np.ones(len(rows))])
    vectors, values, _ = np.linalg.svd(rows, full_matrices=False)
    rank = int((values > 1e-10 * values[0]).sum())
    n_held_out = max(len(fold.rows) for fold in statistics.folds)
    leverage = np.square(vectors[:, :rank]).sum(axis=1)
    return rank > len(rows) - n_held_out and leverage.max() < 1 - 1e-9


def gcv_ridge(sample: EmpiricalPrior, sensors: Array, noise: Array) -> float:
    """Return the multiple of a prior's nugget that has the least GCV error.

    That is the rotation-invariant form of leave-one-out, and needs only the covariance.
    `noise` is the variance of each flat entry's future readings, of shape (P,). It is
    not in the training data, so its share of the error is added to the estimate.
    """
    targets = _targets(sample.diagonal, sensors)
    regression = _SensorRegression.of(sample, sensors, targets, noise)
    path = regression.path
    ridges = regression.ridges(np.logspace(-14, 2, 161))
    inverse = 1 / (path.values + ridges[:, None])  # (n_ridges, n_directions)

    # The inner products of the directions' covariances with the targets.
    energy = path.cross @ (regression.targets @ regression.targets.T) @ path.cross.T
    coupling = energy * (path.vectors.T @ regression.noise @ path.vectors)
    propagated_noise = ((inverse @ coupling) * inverse).sum(axis=1)
    explained = (inverse + ridges[:, None] * inverse**2) @ energy.diagonal()
    # The path charges the fit with that noise. GCV needs the training error without it.
    explained += propagated_noise
    total = (sample.diagonal / sample.nugget)[targets].sum()
    residual = np.where(total - explained > 1e-12 * total, total - explained, 0)

    # The largest ridges spend almost no degrees of freedom, so they always qualify.
    residual_dof = (sample.dof or 0) - inverse @ regression.signal
    optimism = (sample.n_samples / residual_dof.clip(_LEAST_DOF)) ** 2
    risks = residual * optimism + propagated_noise
    return float(ridges[np.where(residual_dof > _LEAST_DOF, risks, np.inf).argmin()])


def held_out_ridge(estimates: Estimates, sensors: Array, noise: Array) -> float | None:
    """Return the ridge of least error on the held-out folds.

    This is for sensors that can fit the training tensors exactly. GCV then hangs on the
    weakest directions of the sample, and can choose a ridge with twice the error.
    `noise` is as for `gcv_ridge`. Returns None if there are no folds, or if they too
    are rebuilt exactly.
    """
    statistics = estimates.statistics
    if not statistics.folds:
        return None
    m = len(sensors)
    targets = _targets(statistics.variance.ravel(), sensors, 1024)
    entries = np.append(sensors, targets)
    std = np.sqrt(estimates.scale[entries])
    values = estimates.examples[entries].T + statistics.mean.ravel()[entries]
    values[:, :m] += simulated_noise(len(values), noise[sensors])

    ridges = m * np.logspace(-10, 1, 56)  # m is about the sum of the eigenvalues
    errors = np.zeros(len(ridges))
    # On so large a problem each fold takes a second, and two tell the ridge as well.
    is_large = min(m, statistics.n_samples) > 512
    for fold in statistics.folds[: 2 if is_large else None]:
        sample = estimates.sample(fold, estimates.scale)
        held_out = (values[estimates.is_held_out(fold)] - fold.mean[entries]) / std
        held_out = np.nan_to_num(held_out)  # a fold may lack an entry
        regression = _SensorRegression.of(sample, sensors, targets, noise)
        errors += regression.errors(held_out[:, :m], held_out[:, m:], ridges)
    if errors.min() <= 1e-12 * errors[-1]:
        return None
    return float(ridges[errors.argmin()])


def _targets(variance: Array, sensors: Array, count: int = 4096) -> Array:
    """Return up to `count` unmeasured entries that vary, or else `sensors`."""
    is_target = variance > 0
    is_target[sensors] = False
    return sample_entries(is_target, count) if is_target.any() else sensors


class _SensorRegression(NamedTuple):
    """The ridge regression of q targets on m sensors, in units of the nugget.

    Both are linear in k uncorrelated scores of unit variance.

    Attributes
    ----------
    basis : d orthonormal combinations of the sensors, which are the inputs: (m, d)
    noise : the covariance of the inputs' noise, of shape (d, d)
    path : the regression of the scores on the inputs
    targets : the targets' loadings on the scores, of shape (k, q)
    """

    basis: Array
    noise: Array
    path: RidgePath
    targets: Array

    @classmethod
    def of(
        cls, sample: EmpiricalPrior, sensors: Array, targets: Array, noise: Array
    ) -> "_SensorRegression":
        """Set up the regression under a sample covariance."""
        m = len(sensors)
        prior = sample.at(np.append(sensors, targets))
        rows = prior.explained_by(np.arange(m)) / np.sqrt(prior.nugget)
        loadings = rows[:, :m]
        variance = (prior.diagonal / prior.nugget)[:m]

        # The variance that a sketch has dropped acts like noise.
        dropped = variance - np.square(loadings).sum(axis=0)
        dropped *= dropped > 1e-10 * variance
        noise = noise[sensors] / prior.nugget[:m] + dropped
        # A sensor that is drowned in noise must not drown the others in rounding error.
        noise = np.minimum(noise, 1e4 * variance)

        # With very many sensors, only the span of their loadings is worth keeping.
        is_wide = m > max(len(loadings), 512)
        basis = np.linalg.qr(loadings.T)[0] if is_wide else np.eye(m)
        loadings = loadings @ basis
        noise = (basis.T * noise) @ basis
        path = RidgePath(loadings.T @ loadings + noise, loadings.T)
        return cls(basis, noise, path, rows[:, m:])

    @property
    def signal(self) -> Array:
        """The noise-free variance along each direction of the `path`, of shape (d,)."""
        return np.square(self.path.cross).sum(axis=1)

    def ridges(self, shares: Array) -> Array:
        """Return the ridges that are these shares of the strongest signal."""
        return shares * (self.signal.max(initial=0) or 1)

    def errors(self, readings: Array, truth: Array, ridges: Array) -> Array:
        """Return each ridge's squared error on (n, m) readings and (n, q) targets."""
        path = self.path
        inputs = readings @ self.basis @ path.vectors
        # Only the span of the loadings can be predicted; the rest is the same for all.
        span = np.linalg.qr(self.targets.T)[0]
        cross = path.cross @ (self.targets @ span)
        truth = truth @ span
        estimates = (inputs / (path.values + ridge) @ cross for ridge in ridges)
        return np.array([np.square(estimate - truth).sum() for estimate in estimates])
