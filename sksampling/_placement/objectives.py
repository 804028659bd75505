"""What a search minimises: the error on the tensor, or on its class."""

import numpy as np

from .._learning.classes import ClassSums
from .._learning.model import Model
from .._learning.ranks import default_measurements
from .._utils.typing import Array
from .posterior import GaussianModel

_LEAST_RIDGE = 1e-6


def default_count(model: Model, weights: Array) -> int:
    """Return how many entries to measure when the user sets no limit."""
    root, variance = model.covariance.root(), model.covariance.variance.ravel()
    values = np.linalg.eigvalsh((root * weights) @ root.T)[::-1].clip(0)
    return default_measurements(
        values / (weights @ variance), int((variance > 0).sum())
    )


def reconstruction_model(
    model: Model, weights: Array, noise: Array, n_points: int
) -> GaussianModel:
    """Reduce a covariance to what `n_points` measurements can resolve.

    The directions left out act as noise on the measurements. So does a ridge, which
    keeps the design from leaning on the accidents of the training set.
    """
    covariance, mixture = model.covariance, model.mixture
    variance = covariance.variance.ravel()
    weights = weights * covariance.availability.ravel()
    weights /= weights @ variance
    # A direction that counts for little still has to be told from those that count.
    even = 1 / model.scale / (variance / model.scale).sum()
    rank = (2 if mixture else 1) * n_points + 32
    rows = model.loadings(rank, weights + 0.25 * even)
    values, rotation = np.linalg.eigh((rows * weights) @ rows.T)
    tail = _left_out(variance, rows[: n_points // 2])
    ridge = mixture.ridge * model.scale if mixture else _ridge(model, tail, n_points)
    left_out = _left_out(variance, rows)
    unit = _noise_unit(model, noise + ridge + left_out, tail)
    loadings = rows.T @ rotation
    loadings /= np.sqrt(unit)[:, None]
    own = weights * left_out * (left_out + ridge) / unit
    shape = covariance.variance.shape
    return GaussianModel(loadings.reshape(*shape, -1), values.clip(0), own)


def classification_model(
    model: Model, classes: ClassSums, noise: Array, n_points: int
) -> GaussianModel:
    """Model a tensor as its class's mean plus a deviation that all classes share.

    The risk is the error of the least-squares estimate of the class indicators, which
    is one less Pillai's trace of the measured entries, up to a factor.
    """
    covariance, std = model.covariance, np.sqrt(model.scale)
    variance, root = covariance.variance.ravel(), covariance.root() / std
    between, offset = classes.between(np.nan_to_num(covariance.mean.ravel()))
    between *= variance > 0
    # Take the class means out of the covariance, in the basis of its directions.
    values, vectors = np.linalg.eigh(root @ root.T)
    kept = values > 1e-12 * values[-1]
    values, directions = (
        values[kept],
        (vectors[:, kept] / np.sqrt(values[kept])).T @ root,
    )
    means = (np.vstack([between, offset]) / std) @ directions.T
    values, vectors = np.linalg.eigh(np.diag(values) - means.T @ means)
    leading = (vectors * np.sqrt(values.clip(0))).T[::-1][: 2 * n_points + 128]
    rows = np.vstack([between, leading @ directions * std])

    tail = _left_out(variance, rows[: len(between) + n_points // 2])
    ridge = _ridge(model, tail, n_points) + 0.05 * model.scale * min(
        1, 50 * n_points / covariance.n_samples
    )
    left_out = _left_out(variance + 0, np.vstack([rows, offset]))
    unit = _noise_unit(model, noise + ridge + left_out, variance)
    loadings = np.divide(rows.T, np.sqrt(unit)[:, None], order="C")
    weights = (np.arange(len(rows)) < len(between)) / len(between)
    shape = covariance.variance.shape
    return GaussianModel(loadings.reshape(*shape, -1), weights, np.zeros(variance.size))


def _left_out(variance: Array, rows: Array) -> Array:
    return (variance - np.einsum("kp,kp->p", rows, rows)).clip(0)


def _ridge(model: Model, tail: Array, n_points: int) -> Array:
    """Take more of the spectrum's tail for noise, the fewer samples there are."""
    varies = model.covariance.variance.ravel() > 0
    share = np.median((tail / model.scale)[varies])
    share *= min(1, 2 * n_points / model.covariance.n_samples)
    return share * model.scale


def _noise_unit(model: Model, noise: Array, news: Array) -> Array:
    """Return the noise on a sensor that always reports, and is worth as much.

    `news` is the variance of a reading once the other sensors' are known. A sensor
    that reports a share of the time gains that share of what it could.
    """
    covariance = model.covariance
    least = _LEAST_RIDGE * np.maximum(covariance.variance.ravel(), model.scale)
    availability = covariance.availability.ravel().clip(1 / covariance.n_samples)
    return (np.maximum(noise, least) + (1 - availability) * news) / availability
