"""What a search minimises: the error on the tensor, or on what it tells of y.

Both are the Bayes risk ``trace(W Cov(z | readings))`` of a linear Gaussian model
``x = z @ rows + noise``, the criterion of Bayesian A-optimal design (Chaloner and
Verdinelli, "Bayesian Experimental Design: A Review", 1995). They differ in the rows and
in the weights W. The P entries are flat throughout.
"""

import numpy as np

from .._covariance.prior import Prior
from .._gaussian import Gaussian
from .._statistics.classes import ClassSums
from .._statistics.statistics import Statistics
from .._statistics.targets import Targets
from .._utils.arrays import eigenpairs_of, weighted_gram
from .._utils.limits import check_size
from .._utils.typing import Array
from .risk import GaussianModel
from .tucker.ranks import default_measurements

# With less noise than this share of the variance, rounding error decides between ties.
_LEAST_NOISE = 1e-4
# The most directions of a prior that a search works with.
_MAX_RANK = 512
# The share of a sample's directions that it trusts if the sensors are many.
_TRUSTED_SHARE = 1 / 4


def default_count(statistics: Statistics, weights: Array) -> int:
    """Return how many entries to measure when the user sets no limit.

    It follows the spectrum of the covariance under the `weights`, of shape (P,).
    """
    variance = statistics.variance.ravel()
    values = np.linalg.eigvalsh(statistics.gram(weights))[::-1].clip(0)
    n_varying = int((variance > 0).sum())
    return default_measurements(values / (weights @ variance), n_varying)


def reconstruction_risk(
    prior: Prior,
    weights: Array,
    noise: Array,
    availability: Array,
    n_points: int,
    counts: Array | float = 1.0,
) -> GaussianModel:
    """Reduce a prior to the directions that `n_points` measurements can resolve.

    Those left out act as noise on the measurements, as the nugget does.

    Parameters
    ----------
    weights : how much each entry's squared error counts, of shape (P,)
    noise : the variance of each entry's readings, of shape (P,)
    availability : the share of the time that each entry is observed, of shape (P,).
        Its error counts for that share.
    counts : if the prior is that of a sample of the entries, how many each stands for

    Returns
    -------
    The model, with loadings of shape (P, k). Its risk is a share of the mean's error.
    """
    variance = prior.diagonal
    weights = weights * availability
    weights /= (weights * counts) @ variance

    # Any but a sample covariance is far from low rank, which even few sensors notice.
    n_spare = 32 if prior.n_samples else 32 + min(n_points, 64)
    rank = min(n_points + n_spare, _MAX_RANK)
    if 2 * n_points > prior.n_samples > 0:
        # So many sensors would seem to tell all of a sample's directions, and so all of
        # every tensor. On new tensors the weak ones are unique to each entry.
        rank = min(rank, max(int(prior.n_samples * _TRUSTED_SHARE), 1))
    _check_size(min(rank, variance.size), variance.size)
    # A direction that counts for little still has to be told from those that count, so
    # a fifth of the choice of directions goes by their strength beside the nugget.
    strength_weights = 1 / prior.nugget / (variance / prior.nugget).sum()
    rows = prior.root(rank, weights * counts + strength_weights / 4)

    left_out = _left_out(variance, rows)
    tail = _left_out(variance, rows[: n_points // 2])
    if prior.n_samples:
        unique_variance = left_out + _search_nugget(tail, n_points, prior.n_samples)
    else:
        unique_variance = left_out + prior.nugget
    total_noise = _effective_noise(
        noise + unique_variance, variance, tail, availability
    )

    # Rotate z so that the weighted error is a weighted sum of its variances.
    values, rotation = eigenpairs_of(weighted_gram(rows, weights * counts))
    loadings = rows.T @ rotation.T
    loadings /= np.sqrt(total_noise)[:, None]
    # Directions that are only rounding error would blur the gains of the real ones.
    is_real = (values > 1e-14 * values[0]) | (np.abs(loadings).max(axis=0) > 1e-3)
    if is_real.any() and not is_real.all():
        loadings = np.ascontiguousarray(loadings[:, is_real])
        values = values[is_real]
    unique_gain = weights * left_out * (unique_variance / total_noise)
    return GaussianModel(loadings, values, unique_gain)


def target_risk(
    statistics: Statistics, scale: Array, targets: Targets, noise: Array, n_points: int
) -> GaussianModel:
    """Model a tensor as the effects of y, plus a deviation that is uncorrelated with y.

    The risk is the error of the linear estimate of y from the readings. For continuous
    targets it is the mean of their ``1 - R**2``. For classes it falls as Pillai's trace
    of the measured entries rises.

    Parameters
    ----------
    scale : a positive variance for each entry, of shape (P,)
    noise : the variance of each entry's readings, of shape (P,)

    Returns
    -------
    The model, with loadings of shape (P, k). The scores of y come first among the k.
    """
    variance = statistics.variance.ravel()
    availability = statistics.availability.ravel()
    std = np.sqrt(scale)
    effects = targets.effects()
    explained = effects.rows * (variance > 0)
    # The covariance of an uncentred model holds the mean too, which tells nothing of y.
    offset = effects.mean - np.nan_to_num(statistics.mean.ravel())
    values, directions = _principal_directions(statistics.root() / std)

    if isinstance(targets, ClassSums):
        # The class means are fitted too, which calls for more than the prior's nugget.
        nugget = scale * np.clip(10 * n_points / statistics.n_samples, _LEAST_NOISE, 1)
        innovation = variance
    else:
        explained = _reconcile(explained, statistics)
        leading = (np.sqrt(values)[:, None] * directions)[: n_points // 2] * std
        innovation = _left_out(variance, leading)
        nugget = _search_nugget(innovation, n_points, statistics.n_samples)

    # Take the effects out of the covariance, in the basis of its directions.
    removed = (np.vstack([explained, offset]) / std) @ directions.T
    values, vectors = eigenpairs_of(np.diag(values) - removed.T @ removed)
    within = (np.sqrt(values)[:, None] * vectors)[: 2 * n_points + 128]
    _check_size(len(explained) + len(within), variance.size)
    rows = np.vstack([explained, within @ directions * std])

    noise = noise + nugget + _left_out(variance - offset**2, rows)
    total_noise = _effective_noise(noise, variance, innovation, availability)
    loadings = np.divide(rows.T, np.sqrt(total_noise)[:, None], order="C")
    weights = np.append(effects.weights, np.zeros(len(within)))
    return GaussianModel(loadings, weights, np.zeros(variance.size))


def _principal_directions(root: Array) -> tuple[Array, Array]:
    """Return the positive eigenvalues of ``root.T @ root``, and its vectors as rows."""
    values, vectors = eigenpairs_of(root @ root.T)
    values = values[values > 1e-12 * values[0]]
    return values, (vectors[: len(values)] / np.sqrt(values)[:, None]) @ root


def _reconcile(covariance: Array, statistics: Statistics) -> Array:
    """Make covariances with standardised targets, of shape (T, P), suit the entries'.

    That of an entry with gaps comes from fewer samples. Its sampling error would pass
    for a signal in the directions where the entries hardly vary. A true covariance is
    ``a @ root`` with ``|a| <= 1``, so this returns the posterior mean of that, for a
    prior on a that spreads a unit norm evenly over the root's rows.
    """
    variance = statistics.variance.ravel()
    availability = statistics.availability.ravel()
    has_gaps = (variance > 0) & (availability < 1)
    if not has_gaps.any():
        return covariance
    root = statistics.root()
    sampling_variance = (1 / availability.clip(1e-9) - 1) / statistics.n_samples
    noise = variance * (len(root) * sampling_variance + _LEAST_NOISE)
    noise += _left_out(variance, root)
    precision = 1 / np.where(variance > 0, noise, np.inf)
    posterior = Gaussian.of(weighted_gram(root, precision), 1.0)
    coefficients = posterior.solve((covariance * precision) @ root.T)
    return np.where(has_gaps, coefficients @ root, covariance)


def _search_nugget(tail: Array, n_points: int, n_samples: int) -> Array:
    """Return the nugget of a search under a sample covariance, of shape (P,).

    The prior's nugget suits sensors that are given. A search would also fit the
    accidents of the sample, at 2% more error. Those lie in the weak directions, whose
    variance is `tail`, and matter more as there are fewer samples for each sensor.
    """
    return tail * min(1, 2 * n_points / n_samples)


def _left_out(variance: Array, rows: Array) -> Array:
    """Return the variance of each entry that `rows`, of shape (k, P), do not hold."""
    return (variance - np.einsum("kp,kp->p", rows, rows)).clip(0)


def _effective_noise(
    noise: Array, variance: Array, innovation: Array, availability: Array
) -> Array:
    """Return the effective noise variance of an intermittent sensor.

    `innovation` is the variance of a reading once the other sensors' are known. A
    sensor that reports a share of the time gains that share of what it could.
    """
    noise = np.maximum(noise, _LEAST_NOISE * variance)
    share = availability.clip(1e-9)
    return np.where(variance > 0, (noise + (1 - share) * innovation) / share, 1)


def _check_size(rank: int, size: int) -> None:
    """Count the prior, its directions, their loadings, and a search's two copies."""
    check_size(
        (5 * rank, size),
        "The search for the least error",
        "Take fewer measurements, or coarsen the tensors.",
    )
