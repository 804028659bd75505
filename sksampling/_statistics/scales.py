"""The standard deviation of an entry that has too few readings to tell it.

Such an entry's variance is pooled with a borrowed one, worth three readings:

    variance = (squares + 3 borrowed^2) / (dof + 3).

The borrowed scale is a geometric mean of the scales of other entries, its *peers*. Each
is weighted by the likelihood that it could have given the entry's readings, so peers in
other units have next to no weight. Without this, 95% intervals at a station with two
readings cover 83%.
"""

import numpy as np

from .._utils.arrays import pieces
from .._utils.typing import Array

# This many readings tell an entry's spread well enough.
_ENOUGH_READINGS = 10
# The borrowed scale counts as this many readings.
_BORROWED_READINGS = 3
_MAX_PEERS = 128


def entry_scales(counts: Array, mean: Array, squares: Array, n_samples: int) -> Array:
    """Return each flat entry's standard deviation (P,); zero if constant or absent.

    `counts`, `mean` and `squares` (about that mean), each of shape (P,), describe the
    entries' readings in `n_samples` tensors.
    """
    dof = (counts - 1).clip(0)
    scales = np.sqrt(squares / dof.clip(1))
    varying = np.flatnonzero(scales)
    if not len(varying):
        return scales
    peers = np.random.default_rng(0).permutation(varying)[:_MAX_PEERS]

    # An entry that most tensors have is as well known as any of its peers.
    enough = min(_ENOUGH_READINGS, n_samples / 2 + 1)
    scarce = np.flatnonzero((counts > 0) & (counts < enough))
    pooled_scales = scales.copy()
    for piece in pieces(len(scarce), len(peers)):
        entries = scarce[piece]
        borrowed = _borrowed_scales(entries[:, None], peers, dof, mean, scales)
        pooled_squares = squares[entries] + _BORROWED_READINGS * borrowed**2
        pooled_dof = dof[entries] + _BORROWED_READINGS
        pooled_scales[entries] = np.sqrt(pooled_squares / pooled_dof)
    return pooled_scales


def _borrowed_scales(
    entries: Array, peers: Array, dof: Array, mean: Array, scales: Array
) -> Array:
    """Return the weighted geometric mean of the peers' scales for `entries` (k, 1).

    The weights have a column for each peer. A last column stands for the chance that
    the entry is like none of them, and so keeps its sample scale.
    """
    varies = scales[entries] > 0
    sample_scale = np.where(varies, scales[entries], 1)
    log_peer_scales = np.log(scales[peers])

    # The ratio of the sample variance to a peer's has Fisher's F(dof, 4) distribution.
    log_ratio = 2 * (np.log(sample_scale) - log_peer_scales)
    log_ratio = np.pad(log_ratio, [(0, 0), (0, 1)])
    half_dof = dof[entries] * varies / 2
    log_denominator = np.logaddexp(0, log_ratio + np.log(half_dof.clip(1e-300) / 2))
    log_weights = half_dof * log_ratio - (half_dof + 2) * log_denominator

    # The distance between the means has Student's t distribution with 3 degrees of
    # freedom. A peer also counts in proportion to its number of readings.
    distance = (mean[entries] - mean[peers]) / scales[peers]
    log_tail = 4 * np.log(np.hypot(1, distance / 2))
    log_weights[:, :-1] += np.log(dof[peers]) - log_peer_scales - log_tail
    log_weights[:, :-1][entries == peers] = -np.inf
    # With no peer, the mean could have been anywhere within its magnitude.
    magnitude = np.hypot(mean[entries], sample_scale)
    log_weights[:, -1:] -= np.where(varies, np.log(magnitude), np.inf)

    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    of_peers = weights[:, :-1] @ log_peer_scales
    of_sample = weights[:, -1] * np.log(sample_scale[:, 0])
    return np.exp((of_peers + of_sample) / weights.sum(axis=1))
