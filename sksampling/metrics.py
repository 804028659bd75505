"""The error of reconstructions, and a scorer with measurement noise."""

import math
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ._data.input import as_numeric, check_samples
from ._data.labels import align, read_labels
from ._utils.arrays import to_float
from ._utils.parameters import check_real, check_seed
from ._utils.scoring import mean_nmse, nmse_sums
from ._utils.typing import Seed

__all__ = ["NoisyScorer", "nmse"]


def nmse(X_true: Any, X_pred: Any, mean: Any) -> float:
    """Compute the normalised mean squared error, averaged over samples.

    A sample's error is ``|X_pred - X_true|^2 / |X_true - mean|^2``, so always
    answering with the mean scores 1. Entries where `X_true` or `mean` is NaN or
    masked do not count, nor does a sample that equals the mean.

    Parameters
    ----------
    X_true : array-like of shape (n_samples, ...)
        The true tensors.
    X_pred : array-like of the same shape
        Their reconstructions.
    mean : float or array-like with the entries of one sample
        The training mean, such as a sampler's ``mean_``.

    Returns
    -------
    float
        The mean of the samples' errors.

    Examples
    --------
    >>> from sksampling.metrics import nmse
    >>> nmse([[3.0, 1.0]], [[2.0, 1.0]], mean=1.0)
    0.25
    """
    true = as_numeric(X_true, "X_true")
    check_samples(true, "X_true")
    shape = true.shape[1:]
    predicted = as_numeric(
        align(X_pred, read_labels(X_true, shape), "X_pred"), "X_pred"
    )
    centre = to_float(np.asanyarray(as_numeric(mean, "mean")))
    if 1 in (centre.ndim, len(shape)) and centre.size == math.prod(shape):
        centre = centre.reshape(shape)
    if predicted.shape != true.shape or centre.shape not in (shape, ()):
        raise ValueError(
            f"X_true has shape {true.shape}, so X_pred must too, and mean must be a "
            f"number or have shape {shape}; got {predicted.shape} and {centre.shape}."
        )
    return mean_nmse(nmse_sums(np.asanyarray(true), np.asanyarray(predicted), centre))


class NoisyScorer:
    """Score a sampler by minus its NMSE when the measurements are noisy.

    Pass an instance as ``scoring`` to ``GridSearchCV`` or ``cross_val_score``. An
    entry gets the same noise whichever design measures it, so comparisons are paired.

    Parameters
    ----------
    snr_db : float
        The signal-to-noise ratio in decibels. The signal's power is the mean variance
        of the entries of the training tensors.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the Gaussian noise.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import BayesRiskSampler
    >>> from sksampling.metrics import NoisyScorer
    >>> X = load_digits().images
    >>> sampler = BayesRiskSampler(max_measurements=20).fit(X)
    >>> NoisyScorer(snr_db=10)(sampler, X) < sampler.score(X)
    True
    """

    def __init__(self, snr_db: float, *, random_state: Seed = 0) -> None:
        self.snr_db = check_real(snr_db, "snr_db", -1000, math.inf, "[]")
        self._seed = int(check_seed(random_state).integers(2**63))

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        """Score a fitted sampler, or a Pipeline that ends in one, on tensors X."""
        while isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        if not hasattr(estimator, "_score_with_noise"):
            raise TypeError(
                "NoisyScorer needs a sampler, or a Pipeline whose last step is one; "
                f"got {estimator!r}."
            )
        return estimator._score_with_noise(X, 10 ** (-self.snr_db / 10), self._seed)

    def __repr__(self) -> str:
        return f"NoisyScorer(snr_db={self.snr_db})"
