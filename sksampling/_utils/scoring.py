"""The normalised mean squared error, as sums that blocks of samples can add up.

NMSE = mean over samples of |predicted - true|^2 / |true - mean|^2.
"""

import numpy as np

from .arrays import to_float
from .typing import Array


def nmse_sums(true: Array, predicted: Array, mean: Array) -> Array:
    """Return the sum of the samples' errors, and how many samples have one.

    Parameters
    ----------
    true, predicted : real or complex, of shape (n_samples, n_entries)
    mean : of shape (n_entries,). Entries where it or `true` is NaN do not count.
    """
    true = true if np.iscomplexobj(true) else to_float(true)
    predicted = predicted if np.iscomplexobj(predicted) else to_float(predicted)
    signal = np.abs(true - mean).reshape(len(true), -1)
    error = np.abs(predicted - true).reshape(len(true), -1)
    if np.isinf(signal).any():
        raise ValueError(
            "The true tensors contain infinity. Replace it by NaN to leave it out."
        )
    missing = np.isnan(signal)
    signal[missing] = 0
    error[missing] = 0
    if not np.isfinite(error).all():
        raise ValueError(
            "The reconstructions contain NaN or infinity where the true tensors have "
            "values. Mark those entries as NaN in the true tensors or in the mean."
        )

    # Each sample is scaled to at most 1, so that its squares cannot overflow.
    scale = signal.max(axis=1, keepdims=True)
    is_defined = scale[:, 0] > 0
    scale = scale[is_defined]
    signal_energy = np.square(signal[is_defined] / scale).sum(axis=1)
    error_energy = np.square(error[is_defined] / scale).sum(axis=1)
    return np.array([(error_energy / signal_energy).sum(), is_defined.sum()])


def mean_nmse(sums: Array) -> float:
    """Return the NMSE from the `nmse_sums` of all blocks, added up."""
    total, count = sums
    if not count:
        raise ValueError(
            "NMSE is undefined, because every sample equals the mean or is missing. "
            "Score samples that differ from the training mean."
        )
    return float(total / count)
