"""The normalised mean squared error, as sums that blocks of samples can add up."""

import numpy as np

from .arrays import to_float
from .typing import Array


def nmse_sums(true: Array, predicted: Array, mean: Array) -> Array:
    """Return the sum of the samples' errors, and how many samples have one."""
    true, predicted = to_float(true), to_float(predicted)
    signal, error = true - mean, predicted - true
    if np.isinf(signal).any():
        raise ValueError(
            "The true tensors contain infinity. Replace it by NaN to leave it out."
        )
    missing = np.isnan(signal)
    signal[missing] = error[missing] = 0
    if not np.isfinite(error).all():
        raise ValueError(
            "The reconstructions contain NaN or infinity where the true tensors have "
            "values. Mark those entries as NaN in the true tensors or in the mean."
        )
    signal, error = signal.reshape(len(true), -1), error.reshape(len(true), -1)
    scale = np.abs(signal).max(axis=1, keepdims=True)
    defined = scale[:, 0] > 0
    error, signal = (np.square(a[defined] / scale[defined]) for a in (error, signal))
    return np.array([(error.sum(axis=1) / signal.sum(axis=1)).sum(), defined.sum()])


def mean_nmse(sums: Array) -> float:
    total, count = sums
    if not count:
        raise ValueError(
            "NMSE is undefined, because every sample equals the mean or is missing. "
            "Score samples that differ from the training mean."
        )
    return float(total / count)
