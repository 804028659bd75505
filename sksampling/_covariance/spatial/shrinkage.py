"""Shrink a short record toward what the neighbours say, by Bayesian regression.

A station with few readings is kriged like a place with none. What kriging misses of its
reading at time t is then modelled as

    residual_t = offset + features_t . coefficients + error_t

The offset is the error of the kriged mean. The features are combinations of the other
stations' anomalies, so their coefficients correct the kriging weights. The errors
persist in time, so a month of readings counts for less than thirty scattered days. With
no reading the posterior is plain kriging, and each reading moves it toward the
station's own regression. Le and Zidek use a like prior in "Statistical Analysis of
Environmental Space-Time Processes", 2006.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._gaussian import Gaussian
from ..._statistics.scatter import Scatter
from ..._utils.typing import Array
from .layer import Layer
from .records import Records

# The features are the network's leading patterns, and the nearest stations. Nearest
# here means with the largest kriging weights.
_MAX_PATTERNS = 16
_N_NEAREST = 8
# The nearest stations are expected to explain this share of a residual's variance.
_NEAREST_SHARE = 0.3
# Kriging's own error variance counts as this many independent readings.
_PRIOR_COUNT = 6


class _Regression(NamedTuple):
    """One station's n residuals, with the coefficients integrated out.

    Attributes
    ----------
    residuals : (n,)
    mixing : (n_stations, f), from the stations' anomalies to the f features. It is
        scaled so that the coefficients have the prior N(0, variance * I).
    features : (n, f)
    shares : (f,), the share of the residuals' variance that each should explain
    gaussian : of the residuals given the offset, over their variance
    variance : the residuals' variance, from kriging's and from their scatter
    offset, offset_variance : the offset's generalised least-squares estimate
    """

    residuals: Array
    mixing: Array
    features: Array
    shares: Array
    gaussian: Gaussian
    variance: float
    offset: float
    offset_variance: float


def shrink_short_records(
    layer: Layer, mean: Array, records: Records, held_out: Array
) -> tuple[Layer, Array]:
    """Correct a layer by the readings that its targets have in the records.

    Parameters
    ----------
    mean : (n_targets,), the kriged mean
    held_out : (r, n_held_out), the errors of kriging `records.root` at some stations

    Returns
    -------
    The corrected layer, and its corrected mean of shape (n_targets,).
    """
    short = np.flatnonzero(~records.gaps[:, layer.new].all(axis=0))
    if not len(short):
        return layer, mean
    of_mean, of_anomalies = layer.krigings
    patterns = _leading_patterns(records.root[:, layer.recorded], held_out)
    regressions = [
        _regress(layer, target, mean[target], records, *patterns)
        for target in short.tolist()
    ]
    offsets, offset_variance = _posterior_offsets(layer, short, regressions)

    corrections = np.empty((len(short), len(layer.recorded)))
    variance = of_anomalies.variance.copy()
    for row, (target, regression) in enumerate(zip(short, regressions)):
        features = regression.features
        gains = regression.gaussian.solve(features.T)  # (f, n)
        coefficients = gains @ (regression.residuals - offsets[target])
        corrections[row] = regression.mixing @ coefficients
        # The offset is taken as known here. Its variance counts in the mean's error.
        learned_share = regression.shares @ np.einsum("fn,nf->f", gains, features)
        variance[target] = regression.variance * (1 - learned_share)

    # A kriging variance is at least the nugget, which is positive even at a station.
    krigings = [
        replace(of_mean, error_scale=np.sqrt(offset_variance / of_mean.variance)),
        replace(of_anomalies, error_scale=np.sqrt(variance / of_anomalies.variance)),
    ]
    layer = replace(layer, krigings=krigings, short=short, corrections=corrections)
    return layer, mean + offsets


def _leading_patterns(root: Array, held_out: Array) -> tuple[Array, Array]:
    """Return the network's principal components, and how much each tells of an error.

    The first result, (n_stations, k), maps anomalies to scores of unit variance. The
    second, (k,), is each score's mean squared correlation with the held-out errors.
    """
    values, vectors = Scatter(root).eigenpairs()
    # More components would explain a held-out station by its own part in them.
    count = min(_MAX_PATTERNS, min(root.shape) // 4, len(values))
    mixing = vectors[:count].T / np.sqrt(values[:count])
    norms = np.linalg.norm(held_out, axis=0)
    correlations = (root @ mixing).T @ held_out / np.where(norms > 0, norms, np.inf)
    shares = np.square(correlations).mean(axis=1)
    # A fifth of the variance is always left to the errors.
    return mixing, shares / max(shares.sum() / (0.8 - _NEAREST_SHARE), 1)


def _regress(
    layer: Layer,
    target: int,
    kriged_mean: float,
    records: Records,
    pattern_mixing: Array,
    pattern_shares: Array,
) -> _Regression:
    """Set up the regression of one target's readings."""
    kriging = layer.anomalies
    entry = layer.new[target]
    rows = np.flatnonzero(~records.gaps[:, entry])
    at_stations = np.ix_(rows, layer.recorded)
    anomalies = records.anomalies[at_stations]
    weights = kriging.weights[[target]].toarray()[0]
    readings = records.mean[entry] + records.anomalies[rows, entry]
    residuals = readings - kriged_mean - anomalies @ weights

    nearest = np.argsort(-np.abs(weights))[:_N_NEAREST]
    nearest_mixing = np.zeros((len(weights), len(nearest)))
    whitener = kriging.kernel.gaussian(kriging.stations[nearest]).whitener
    nearest_mixing[nearest] = whitener.T
    nearest_shares = np.full(len(nearest), _NEAREST_SHARE / len(nearest))
    shares = np.r_[pattern_shares, nearest_shares]
    mixing = np.hstack([pattern_mixing, nearest_mixing]) * np.sqrt(shares)
    features = anomalies @ mixing

    # A reading tells less if the stations around it had to be filled in.
    prior_variance = kriging.variance[target]
    fill_variance = records.gaps[at_stations] @ (weights**2 * kriging.unexplained)
    correlation = layer.persistence.matrix(records.times[rows])
    covariance = (1 - shares.sum()) * correlation + features @ features.T
    gaussian = Gaussian.of(covariance, fill_variance / prior_variance)

    pooling = gaussian.solve(np.ones(len(rows)))
    offset = pooling @ residuals / pooling.sum()
    squares = np.square(gaussian.innovations(residuals - offset)).sum()
    scatter = squares / max(len(rows) - 1, 1)
    n_independent = len(rows) ** 2 / np.square(correlation).sum() - 1
    variance = np.average(
        [prior_variance, scatter], weights=[_PRIOR_COUNT, n_independent]
    )
    return _Regression(
        residuals=residuals,
        mixing=mixing,
        features=features,
        shares=shares,
        gaussian=gaussian,
        variance=variance,
        offset=offset,
        offset_variance=variance / pooling.sum(),
    )


def _posterior_offsets(
    layer: Layer, short: Array, regressions: list[_Regression]
) -> tuple[Array, Array]:
    """Return the posterior mean and variance of the offset at all of the targets.

    The offsets of nearby places are alike, so a short record informs those around it.
    """
    kriging = layer.krigings[0]
    estimates = np.array([regression.offset for regression in regressions])
    noise = np.array([regression.offset_variance for regression in regressions])
    cross = kriging.covariance(short, np.arange(len(layer.new)))
    variance = kriging.variance.copy()

    # An estimate beyond three standard deviations shows a station unlike the rest, such
    # as one on a summit. It gets a variance of its own, and is then shrunk little.
    expected = variance[short] + noise
    excess = (estimates**2 - 9 * expected).clip(0)
    cross[np.arange(len(short)), short] += excess
    variance[short] += excess

    gaussian = Gaussian.of(cross[:, short], noise)
    explained = np.square(gaussian.innovations(cross.T)).sum(axis=1)
    return gaussian.solve(estimates) @ cross, (variance - explained).clip(0)
