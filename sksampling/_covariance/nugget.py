"""The nugget: each entry's share of it, relative to its variance, and its size."""

import numpy as np

from .._selection.ridge import RidgePath
from .._statistics.moments import default_examples
from .._statistics.statistics import Statistics
from .._utils.sampling import sample_entries
from .._utils.typing import Array
from .empirical import EmpiricalPrior


def nugget_scale(statistics: Statistics) -> Array:
    """Return the positive variance that each flat entry's nugget is a multiple of.

    It is the entry's variance, and more if it seldom varies, as a faint pixel does.
    """
    variance = statistics.variance.ravel()
    if getattr(statistics, "has_one_unit", False):
        # Noise is then as large at a weak entry as at a strong one.
        return np.full(variance.shape, variance.mean() or 1.0)
    examples = statistics.examples(default_examples(variance.shape))
    if not len(examples):
        return np.where(variance > 0, variance, 1)
    examples /= np.sqrt(np.where(variance > 0, variance, np.inf))
    # This is one for a Gaussian entry, and about 1 / (6 p) for one that leaves its
    # usual value in a share p of the samples.
    typical = np.abs(examples).mean(axis=0) ** 2
    rarity = (2 / np.pi / typical.clip(1 / statistics.n_samples)).clip(1)
    # A handful of events says nothing of how large the next will be.
    rarity *= np.maximum(rarity / 5, 1) ** 2
    return np.where(variance > 0, variance * rarity, 1)


def choose_ridge(sample: EmpiricalPrior, sensors: Array, noise: Array) -> float:
    """Return the best multiple of a prior's nugget, by generalised cross-validation.

    That is the rotation-invariant form of leave-one-out, and needs only the covariance.
    Sensors and errors are both measured against the nugget, so units do not matter.
    """
    is_target = sample.diagonal > 0
    is_target[sensors] = False
    targets = sample_entries(is_target) if is_target.any() else sensors
    prior, m = sample.at(np.append(sensors, targets)), len(sensors)
    rows = prior.explained_by(np.arange(m)) / np.sqrt(prior.nugget)
    variance, seen, rest = prior.diagonal / prior.nugget, rows[:, :m], rows[:, m:]
    dropped = variance[:m] - np.square(seen).sum(axis=0)
    noise = noise[sensors] / prior.nugget[:m] + dropped * (
        dropped > 1e-10 * variance[:m]
    )
    # A sensor that is drowned in noise must not drown the others in rounding error.
    noise = np.minimum(noise, 1e4 * variance[:m])
    # With very many sensors, only weights in the span of their readings are weighed.
    basis = np.linalg.qr(seen.T)[0] if m > max(len(seen), 512) else np.eye(m)
    seen, noise = seen @ basis, (basis.T * noise) @ basis
    path = RidgePath(seen.T @ seen + noise, seen.T)
    signal = np.square(path.cross).sum(axis=1)
    energy = path.cross @ (rest @ rest.T) @ path.cross.T
    ridges = np.logspace(-14, 2, 161) * (signal.max(initial=0) or 1)
    inverse = 1 / (path.values + ridges[:, None])
    coupling = energy * (path.vectors.T @ noise @ path.vectors)
    propagated = ((inverse @ coupling) * inverse).sum(axis=1)
    total = variance[m:].sum()
    fitted = (inverse + ridges[:, None] * inverse**2) @ energy.diagonal() + propagated
    residual = np.where(total - fitted > 1e-12 * total, total - fitted, 0)
    # With hardly a degree of freedom left, this is a ratio of rounding errors.
    free = (sample.dof or 0) - inverse @ signal
    risks = residual * (sample.n_samples / free.clip(0.05)) ** 2 + propagated
    return float(ridges[np.where(free > 0.05, risks, np.inf).argmin()])
