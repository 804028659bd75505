"""Learn the nonlinear decoder, and keep it if it beats the linear one.

The examples are decoded by the Bayes decoder, from readings with simulated noise. The
views are regressed on its errors, and are kept if they lessen the held-out squared
error by 2% and by more than chance. Their held-out errors then give the error bars.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._selection.gain import is_gain
from ..._selection.residuals import Residuals
from ..._selection.splitter import make_folds
from ..._statistics.moments import Plan, spread_rows
from ..._statistics.statistics import Statistics
from ..._utils.arrays import pieces
from ..._utils.progress import announce
from ..._utils.seeds import simulated_noise
from ..._utils.typing import Array, Shape
from .. import bayes
from ..bayes import BayesDecoder
from ..decoder import Fitted
from ..saturation import learn_bounds
from .dead_sensors import LocalImputer
from .decoder import NonlinearDecoder, centred_estimates
from .error_bars import fit_error_bars
from .rows import well_observed
from .views import View, fit_views

# Fewer examples cannot show that a kernel helps.
_LEAST_EXAMPLES = 40
# This is four for each landmark. Time and memory grow with any more.
_MOST_EXAMPLES = 8192


def plan(shape: Shape) -> Plan:
    """Return the plan that keeps up to 128 MiB of tensors of this shape."""
    count = min(2**24 // math.prod(shape), _MOST_EXAMPLES)
    return bayes.plan(shape) | Plan(examples=count)


class _Examples(NamedTuple):
    """Some `rows` of the examples, as the linear decoder meets them.

    Attributes
    ----------
    tensors, gaps : of shape (n, P): the centred tensors, and where they were filled
    readings : of shape (n, m): centred, and as noisy as those to come
    scale : of shape (P,): each entry's range
    inverse_scale : one over that, or zero at the entries that need no correction
    """

    rows: Array
    tensors: Array
    gaps: Array
    readings: Array
    scale: Array
    inverse_scale: Array

    @classmethod
    def of(cls, statistics: Statistics, linear: BayesDecoder) -> "_Examples":
        """Return the examples that have few gaps."""
        gaps = statistics.gaps()
        measured = linear.posterior.entries
        rows = well_observed(~gaps[:, statistics.variance.ravel() > 0])
        tensors = statistics.examples()[rows]
        noise = linear.noise_variance
        readings = tensors[:, measured] + simulated_noise(len(rows), noise)
        scale = tensors.max(axis=0, initial=0) - tensors.min(axis=0, initial=0)
        inverse_scale = 1 / np.where(scale > 0, scale, np.inf)
        inverse_scale[measured[noise == 0]] = 0
        return cls(rows, tensors, gaps[rows], readings, scale, inverse_scale)


def add_kernels(
    statistics: Statistics, linear: BayesDecoder, linear_residuals: Residuals | None
) -> Fitted:
    """Return the nonlinear decoder and its held-out residuals.

    If kernels do not help, return the Bayes decoder `linear` and its residuals.
    """
    examples = _Examples.of(statistics, linear)
    _, tensors, gaps, readings, scale, inverse_scale = examples
    if linear_residuals is None or len(tensors) < _LEAST_EXAMPLES:
        return linear, linear_residuals
    units = scale[linear.posterior.entries]
    values = readings / np.where(units > 0, units, np.inf)
    estimates = centred_estimates(linear, readings)
    gains = centred_estimates(linear, np.diag(units)) * inverse_scale
    linear_errors = (tensors - estimates) * inverse_scale
    if np.ptp(linear_errors) < 1e-6 or not gains.any():
        return linear, linear_residuals

    announce("Learning the kernel regressions")
    # Entries that the sensors know nothing of would hide the near-duplicates.
    folds = make_folds(
        tensors * (estimates.std(axis=0) * inverse_scale * inverse_scale)
    )
    del estimates
    views, corrections = fit_views(values, linear_errors, gains, folds)
    if not views:
        return linear, linear_residuals

    # The held-out estimates are clipped to the data's bounds, as later ones will be.
    limits = learn_bounds(statistics) - np.nan_to_num(linear.mean)
    errors = corrections  # They are overwritten piece by piece, to save a copy.
    for piece in pieces(*tensors.shape):
        results = tensors[piece] - (linear_errors[piece] - corrections[piece]) * scale
        errors[piece] = (tensors[piece] - results.clip(*limits)) * inverse_scale
    errors[gaps] = linear_errors[gaps] = 0
    after = np.einsum("np,np->n", errors, errors)
    before = np.einsum("np,np->n", linear_errors, linear_errors)
    # The kernels make each reading several times slower, and must be worth it.
    if not is_gain(after, before, folds, least=0.02):
        return linear, linear_residuals

    inflation = _optimism(examples, errors, linear_errors, linear_residuals)
    errors *= scale * np.sqrt(inflation)
    errors[gaps] = np.nan
    del linear_errors
    views = [view.scaled(scale[view.entries]) for view in views]
    return _assemble(linear, examples, values, views, errors, folds)


def _optimism(
    examples: _Examples, errors: Array, linear_errors: Array, residuals: Residuals
) -> Array:
    """Return the factor (P,) by which the squares of held-out `errors` are too small.

    The linear step has seen the held-out rows. Its cross-validated `residuals` tell how
    far its `linear_errors` (n, P) understate its error. The kernels are taken to remove
    as much of that excess as they do of the rest.
    """
    after = np.einsum("np,np->p", errors, errors)
    before = np.einsum("np,np->p", linear_errors, linear_errors)
    is_example = np.isin(residuals.rows, examples.rows)
    squares = np.nansum(np.square(residuals.errors[is_example]), axis=0)
    validated = squares @ examples.inverse_scale[residuals.entries] ** 2
    excess = validated / before[residuals.entries].sum() - 1
    share_left = np.minimum(after / before.clip(1e-300), 1)
    return 1 + max(excess, 0) * share_left


def _assemble(
    linear: BayesDecoder,
    examples: _Examples,
    values: Array,
    views: list[View],
    errors: Array,
    folds: Array,
) -> Fitted:
    """Learn the error bars from the held-out `errors`, and put the decoder together."""
    linear_variance = np.nan_to_num(linear.std) ** 2
    gaps = examples.gaps
    inputs = values @ views[0].metric
    bars, kept, variance = fit_error_bars(
        inputs, np.square(errors), folds, linear_variance
    )
    # For an entry that was seldom seen, the linear bar counts as up to eight errors.
    prior_count = 8 * gaps.mean(axis=0)
    share = prior_count / ((~gaps).sum(axis=0) + prior_count)
    share = np.where(bars.squares.any(axis=0), share, 1)
    decoder = NonlinearDecoder(
        mean=linear.mean,
        entries=linear.entries,
        linear=linear,
        units=examples.scale[linear.posterior.entries],
        views=tuple(views),
        error_bars=bars,
        least_variance=share * linear.std**2,
        imputer=LocalImputer(values[spread_rows(len(values), 4096)]),
    )
    readings = np.full((len(kept), len(linear.entries)), np.nan)
    readings[:, linear.usable] = examples.readings[kept]
    return decoder, Residuals(
        rows=examples.rows[kept],
        entries=np.arange(linear.mean.size),
        readings=readings,
        errors=errors[kept],
        baseline=np.where(gaps[kept], np.nan, examples.tensors[kept]),
        variance=variance + share * linear_variance,
    )
