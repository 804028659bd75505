"""The spread of an entry that has too few readings to tell it."""

import numpy as np

from .._utils.arrays import pieces
from .._utils.typing import Array

# An entry with this many readings tells its own spread.
_ENOUGH = 10
# What similar entries say is worth this many readings.
_BORROWED = 3
_MAX_PEERS = 128


def entry_scales(counts: Array, mean: Array, squares: Array, n_samples: int) -> Array:
    """Estimate each flat entry's standard deviation; zero if it is constant or absent.

    A rarely seen entry borrows from the entries that could have given its readings.
    Those in other units could not, so they have next to no say.
    """
    dof = (counts - 1).clip(0)
    variance = squares / dof.clip(1)
    peers = np.flatnonzero(variance > 0)
    scarce = np.flatnonzero((counts > 0) & (counts < min(_ENOUGH, n_samples / 2 + 1)))
    if not len(peers):
        return variance
    peers = np.random.default_rng(0).permutation(peers)[:_MAX_PEERS]
    logs, squares = np.log(np.where(variance > 0, variance, 1)), squares.copy()
    for piece in pieces(len(scarce), len(peers)):
        own = scarce[piece, None]
        others = np.hstack([np.broadcast_to(peers, (len(own), len(peers))), own])
        # Heavy-tailed likelihoods of the entry's mean and variance under each peer's.
        distance = (mean[own] - mean[others]) / np.exp(logs[others] / 2)
        votes = -logs[others] / 2 - 2 * np.log(np.hypot(1, distance / 2))
        ratio, evidence = logs[own] - logs[others], dof[own] * (variance[own] > 0) / 2
        votes += evidence * ratio - (evidence + 2) * np.logaddexp(
            0, ratio + np.log(evidence.clip(1e-300) / 2)
        )
        votes[variance[others] == 0] = -np.inf
        weights = np.exp(votes - votes.max(axis=1, keepdims=True)) * dof[others]
        borrowed = np.exp(np.average(logs[others], axis=1, weights=weights))
        squares[scarce[piece]] += _BORROWED * borrowed
    dof[scarce] += _BORROWED
    return np.sqrt(squares / dof.clip(1))
