"""Synthetic fields at scattered places."""

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist


def gaussian_fields(points, count, length, persistence=0.0, seed=0):
    """Draw smooth fields of unit variance, as an AR(1) series, with noise of 0.05."""
    rng = np.random.default_rng(seed)
    white = rng.normal(size=(count, len(points)))
    white[1:] *= np.sqrt(1 - persistence**2)
    series = lfilter([1], [1, -persistence], white, axis=0)
    covariance = np.exp(-cdist(points, points, "sqeuclidean") / (2 * length**2))
    root = np.linalg.cholesky(covariance + 1e-6 * np.eye(len(points)))
    return series @ root.T + 0.05 * rng.normal(size=series.shape)


def rmse(estimate, truth):
    return np.sqrt(np.mean(np.square(estimate - truth)))
