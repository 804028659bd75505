"""The error of reconstructions, and a scorer with measurement noise."""

import math
import operator
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ._data import Layout
from ._data.dtypes import to_double
from ._data.pairs import reduced_dim, side_by_side
from ._utils.parameters import check_real, check_seed
from ._utils.scoring import mean_nmse, nmse_sums
from ._utils.typing import Array, Blocks, Seed
from ._utils.wrappers import unwrapped

__all__ = ["NoisyScorer", "nmse"]


def nmse(X_true: Any, X_pred: Any, mean: Any, *, sample_dim: Hashable = None) -> float:
    """Compute the normalised mean squared error, averaged over samples.

    A sample's error is ``|X_pred - X_true|^2 / |X_true - mean|^2``, so always
    answering with the mean scores 1. Entries where `X_true` or `mean` is NaN or
    masked do not count, nor does a sample that equals the mean. Any argument may be
    complex.

    Labelled arguments are matched by their labels, those of the samples included, and
    lazy ones are read a block at a time. Each variable of a Dataset is measured in
    units of its own mean squared distance from the mean.

    Parameters
    ----------
    X_true : array-like of shape (n_samples, ...)
        The true tensors.
    X_pred : array-like of the same shape
        Their reconstructions.
    mean : float or array-like with the entries of one sample
        The training mean, such as a sampler's ``mean_``. A plain array must be in the
        order of `X_true`.
    sample_dim : hashable, default=None
        The dimension of `X_true` that runs over samples. None takes the one that a
        labelled `mean` lacks, or else the first.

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
    sample_dim = reduced_dim(X_true, mean) if sample_dim is None else sample_dim
    layout = Layout.learn(
        X_true,
        sample_dim=sample_dim,
        ragged=True,
        owner="nmse",
        name="X_true",
        allow_complex=True,
        for_fit=False,
    )
    pairs = side_by_side(layout, X_true, X_pred)
    flat_mean = layout.read_mean(mean)
    scale = None
    if layout.variables is not None:
        scale = _variable_scales(pairs, flat_mean, layout.variables)
    errors = partial(_error_sums, mean=flat_mean, scale=scale)
    return mean_nmse(pairs.reduce(errors, operator.add))


def _variable_scales(pairs: Blocks, mean: Array, variables: Array) -> Array:
    """Return for each entry one over its variable's RMS distance from the mean."""
    squares, counts = pairs.reduce(partial(_signal_sums, mean=mean), operator.add)
    energy = np.bincount(variables, squares)
    count = np.bincount(variables, counts)
    # A variable that always equals its mean gets the scale 0.
    return np.sqrt(count / np.where(energy > 0, energy, np.inf))[variables]


def _signal_sums(pairs: Array, start: int, mean: Array) -> Array:
    """Sum each entry's squared distances from the mean, and count them."""
    squares = np.square(np.abs(to_double(pairs[:, 0]) - mean))
    known = np.isfinite(squares)
    return np.stack([squares.sum(axis=0, where=known), known.sum(axis=0)])


def _error_sums(pairs: Array, start: int, mean: Array, scale: Array | None) -> Array:
    """Return the `nmse_sums` of a block of shape (n_samples, 2, n_entries)."""
    if scale is not None:
        pairs = to_double(pairs) * scale
        mean = mean * scale
    return nmse_sums(pairs[:, 0], pairs[:, 1], mean)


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
        """Score a fitted sampler on tensors X.

        It may be frozen, the last step of a Pipeline, or the best of a search.
        """
        estimator = unwrapped(estimator)
        while isinstance(estimator, Pipeline):
            if len(estimator) > 1:
                X = estimator[:-1].transform(X)
            estimator = unwrapped(estimator[-1])
        if not hasattr(estimator, "_score_with_noise"):
            raise TypeError(
                "NoisyScorer needs a sampler, a Pipeline whose last step is one, or a "
                f"search over one that was fitted with refit=True; got {estimator!r}."
            )
        noise_share = 10 ** (-self.snr_db / 10)
        return estimator._score_with_noise(X, noise_share, self._seed)

    def __repr__(self) -> str:
        return f"NoisyScorer(snr_db={self.snr_db})"
