"""The error to expect when most sites are kept, by nested cross-validation.

The few sites that the search closes are those that happened to be easy to rebuild, so
their held-out error is too low. The remedy is to repeat the whole choice inside each
fold (Varma and Simon, "Bias in error estimation when using cross-validation for model
selection", 2006).

The fit's folds are short blocks, and gaps were filled with the help of all of them, so
they do not see a slow drift. The folds here are therefore five whole periods, each with
the gaps of the other four filled anew. The last point of the error curve is multiplied
by three ratios, none of which is taken below one:

- selection: the error of choosing without each period, over that of the fixed network;
- drift: the fixed network's error on the periods, over that on the fit's folds;
- availability: how often a place reported in the latest period, over how often on the
  whole. A station that opened late has few errors to count, but will go on reporting.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._covariance.prior import Prior
from ..._gaussian import patterns
from ..._statistics.moments import Plan
from ..._statistics.passes import Chain, TrainingData
from ..._statistics.statistics import Statistics
from ..._utils.typing import Array
from ..error_curve import ErrorCurve, ExpectedErrors

# A prior from four fifths of the examples is nearly as good as the fit's.
_N_PERIODS = 5
# A period's prior needs so many examples for each entry, unless they are all samples.
_EXAMPLES_PER_ENTRY = 3

#: Groups of the examples, each with the prior that was learned without it.
Folds = list[tuple[Array, Prior]]


class _Squares(NamedTuple):
    """Sums over held-out examples at q targets, each of shape (q,).

    Attributes
    ----------
    errors, baseline : the squared errors of a network, and of the mean
    counts : how many values were observed
    """

    errors: Array
    baseline: Array
    counts: Array


def period_statistics(statistics: Statistics) -> list[tuple[Array, Statistics]]:
    """Return periods of the examples, each with the statistics of the others.

    The list is empty if the examples are so few that a prior from them alone would be
    much worse than the fit's. The fit's folds then serve.
    """
    enough = min(statistics.n_samples, _EXAMPLES_PER_ENTRY * statistics.valid.sum())
    if len(statistics.gaps()) < enough:
        return []
    examples = statistics.moments.raw_examples()
    periods = []
    for rows in np.array_split(np.arange(len(examples)), _N_PERIODS):
        others = np.delete(examples, rows, axis=0)
        if len(rows) and not np.isnan(others).all():
            plan = Plan(sketch=True, examples=len(others))
            moments = TrainingData(Chain([others])).moments(plan)
            periods.append((rows, Statistics(moments, statistics.center, None)))
    return periods


def validate_closures(
    curve: ErrorCurve,
    plain: Array,
    ranking: Array,
    choose: Callable[[Prior], Array],
    periods: Folds,
) -> ExpectedErrors:
    """Return the error curve, raised by what the fit's folds do not see.

    Parameters
    ----------
    curve : has the model with its folds, and the targets with their weights
    plain : of shape (m,), the curve by those folds
    ranking : of shape (m,), the flat entries of the network
    choose : returns the flat entries that the search takes under any prior
    periods : folds of whole periods, or none if those of the model are to serve
    """
    folds = curve.model.folds
    usual = _held_out_squares(curve, folds, lambda prior: ranking)
    if not curve.weights @ usual.errors > 1e-9 * (curve.weights @ usual.baseline):
        return ExpectedErrors(plain)
    fixed = usual
    if periods:
        fixed = _held_out_squares(curve, periods, lambda prior: ranking)
    nested = _held_out_squares(curve, periods or folds, choose)

    selection = _ratio(curve.weights @ nested.errors, curve.weights @ fixed.errors)
    drift = _ratio(fixed.errors * usual.counts, usual.errors * fixed.counts)
    weights = curve.weights * _growth_in_availability(curve)
    later = (weights @ (drift * usual.errors)) / (weights @ usual.baseline)
    so_far = (curve.weights @ usual.errors) / (curve.weights @ usual.baseline)
    factor = selection * _ratio(later, so_far)

    # With few sensors the error is spread over many places, and luck averages out. So
    # the factor grows from one along the curve.
    shares = plain * factor ** (np.arange(1, len(plain) + 1) / len(plain))
    shares = np.maximum.accumulate(shares[::-1])[::-1]
    if not periods:
        return ExpectedErrors(shares, float(selection))
    optimism = np.full(curve.model.noise.size, selection)
    optimism[curve.targets] *= drift
    return ExpectedErrors(shares, optimism)


def _held_out_squares(
    curve: ErrorCurve, folds: Folds, choose: Callable[[Prior], Array]
) -> _Squares:
    """Decode each fold's examples from the entries that are chosen under its prior."""
    model = curve.model
    errors = np.zeros(len(curve.targets))
    baseline = np.zeros(len(curve.targets))
    counts = np.zeros(len(curve.targets))
    for rows, prior in folds:
        if not prior.diagonal[curve.targets].any():
            continue
        sensors = choose(prior)
        noise = model.noise[sensors]
        gaussian = prior.readings(sensors, noise)
        cross = curve.cross_covariance(prior, sensors)
        readings = model.statistics.observed(rows, sensors) - prior.mean[sensors]
        truth = model.statistics.observed(rows, curve.targets)
        truth -= prior.mean[curve.targets]
        for is_live, samples in patterns(~np.isnan(readings)):
            # Row p of the coefficients is Cov(x_p, y) Cov(y)^-1.
            coefficients = gaussian.marginal(is_live).solve(cross[is_live].T)
            estimate = readings[np.ix_(samples, is_live)] @ coefficients.T
            from_noise = np.square(coefficients) @ noise[is_live]
            errors += np.nansum((truth[samples] - estimate) ** 2 + from_noise, axis=0)
        baseline += np.nansum(np.square(truth), axis=0)
        counts += (~np.isnan(truth)).sum(axis=0)
    return _Squares(errors, baseline, counts)


def _growth_in_availability(curve: ErrorCurve) -> Array:
    """Return how much more often each target reported of late than on the whole."""
    is_observed = ~curve.model.statistics.gaps()[:, curve.targets]
    latest = is_observed[-max(len(is_observed) // _N_PERIODS, 1) :]
    return _ratio(latest.mean(axis=0), is_observed.mean(axis=0))


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Return the ratio where it is above one, and one elsewhere or for lack of data."""
    is_above = (numerator > denominator) & (denominator > 0)
    return np.where(is_above, numerator / np.where(is_above, denominator, 1), 1.0)
