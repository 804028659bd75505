"""The members' weights in each gap, learned from hidden values.

The estimate is ``sum_k w_k m_k`` for the members' estimates m. The weights are a
softmax of linear scores, as in a mixture of experts (Jacobs, Jordan, Nowlan and Hinton,
"Adaptive Mixtures of Local Experts", 1991):

    score_k = (1, features) @ shared_k + (1, z) @ by_entry[entry]_k + dissent_k * d_k

The features are standardised, and z is the first: the log distance to the readings.
``d_k = min(log(1 + r_k / median(r)), 5)``, where r_k is how far member k is from the
members' median. The scores minimise a smoothed absolute error of the estimate, with a
ridge (Breiman, "Stacked Regressions", 1996).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from ...._utils.arrays import pieces
from ...._utils.records import record
from ...._utils.typing import Array
from .table import INTERPOLATION, MemberTable

# The scores are fitted to a sample of so many hidden values.
_MOST_GAPS = 30_000
# Wider data have too few hidden values at each entry to give it separate scores.
_MOST_SEPARATE = 256
# The standard deviations of Gaussian priors on the shared scores and on an entry's.
_SHARED_PRIOR = 1.5
_ENTRY_PRIOR = 0.7
# In units of the usual error, the loss is quadratic below the first, and grows only
# logarithmically above the second, where the readings around a gap were probably wild.
_SMOOTHING = 0.5
_SATURATION = 20.0
# The optimiser stops here at the latest, which bounds the time of a fit.
_MOST_ITERATIONS = 60
# With fewer hidden values than this, interpolation is all that can be trusted.
_LEAST_GAPS = 10


@record("series_stack")
@dataclass(frozen=True, eq=False)
class Stack:
    """The scores of k members.

    Attributes
    ----------
    limits : (2, n_features) the 0.2% and 99.8% quantiles of the features in training.
        Features are clipped to them, so that no score is extrapolated.
    centre, scale : (n_features,) which standardise the features
    shared : (1 + n_features, k)
    by_entry : (2 n_entries, k), or (2, k) if the entries are not told apart
    dissent : (k,)
    """

    limits: Array
    centre: Array
    scale: Array
    shared: Array
    by_entry: Array
    dissent: Array

    @classmethod
    def learn(
        cls, table: MemberTable, truth: Array, n_entries: int, rng: np.random.Generator
    ) -> "Stack":
        """Return the stack that best gives the (n,) true values of a table's gaps."""
        if len(truth) < _LEAST_GAPS:
            return cls._interpolating(table)
        importance = table.importance
        if len(truth) > _MOST_GAPS:
            # Sampling by importance leaves the expected loss as it is.
            probability = (importance * _MOST_GAPS / importance.sum()).clip(max=1)
            kept = rng.random(len(truth)) < probability
            table = table.take(kept)
            truth = truth[kept]
            importance = (importance / probability)[kept]
        features = _features(table)
        n_members = table.means.shape[1]
        n_groups = n_entries if n_entries <= _MOST_SEPARATE else 1
        # The parameters have a column for each member, and the rows of `shared`,
        # `by_entry` and `dissent`. They are in units of their prior's deviation.
        sizes = [1 + features.shape[1], 2 * n_groups, 1]
        prior_std = np.repeat([_SHARED_PRIOR, _ENTRY_PRIOR, _SHARED_PRIOR], sizes)
        prior_std = prior_std[:, None]
        limits = np.quantile(features, [0.002, 0.998], axis=0)
        centre = features.mean(axis=0)
        scale = features.std(axis=0).clip(0.3)

        def stack_of(parameters: Array) -> "Stack":
            scores = parameters.reshape(-1, n_members) * prior_std
            shared, by_entry, dissent = np.split(scores, np.cumsum(sizes[:-1]))
            return cls(limits, centre, scale, shared, by_entry, dissent[0])

        start = np.zeros(sum(sizes) * n_members)
        design, entry_design, dissent = stack_of(start)._designs(table)
        errors = np.nan_to_num(table.means - truth[:, None])
        errors /= _usual_errors(table, truth)[:, None]
        is_absent = np.isnan(table.means)
        # Shared scores have far more data than an entry's, and are rescaled to match.
        shared_step = 1 / np.sqrt(n_groups)
        step = np.repeat([shared_step, 1, shared_step], sizes)[:, None]

        def objective(scaled: Array) -> tuple[float, Array]:
            """Return the penalised loss, and its gradient."""
            parameters = scaled.reshape(-1, n_members) * step
            weights = stack_of(parameters)._softmax(
                design, entry_design, dissent, is_absent
            )
            error = np.einsum("nk,nk->n", weights, errors)
            size = np.hypot(error, _SMOOTHING)
            loss = _SATURATION * importance @ np.log1p(size / _SATURATION)
            slope = importance * error / size / (1 + size / _SATURATION)
            by_score = weights * (errors - error[:, None]) * slope[:, None]
            gradient = np.vstack(
                [
                    design.T @ by_score,
                    entry_design.T @ by_score,
                    np.einsum("nk,nk->k", dissent, by_score),
                ]
            )
            penalty = np.square(parameters).sum() / 2
            return loss + penalty, ((gradient * prior_std + parameters) * step).ravel()

        options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-6}
        found = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
        return stack_of(found.x.reshape(-1, n_members) * step)

    @classmethod
    def _interpolating(cls, table: MemberTable) -> "Stack":
        """Return the stack that interpolates wherever it can."""
        n_features = _features(table).shape[1]
        n_members = table.means.shape[1]
        shared = np.zeros((1 + n_features, n_members))
        shared[0, INTERPOLATION] = 30
        return cls(
            limits=np.zeros((2, n_features)),
            centre=np.zeros(n_features),
            scale=np.ones(n_features),
            shared=shared,
            by_entry=np.zeros((2, n_members)),
            dissent=np.zeros(n_members),
        )

    def weights(self, table: MemberTable) -> Array:
        """Return the members' (n, k) weights in a table's gaps, which sum to one."""
        n_gaps, n_members = table.means.shape
        weights = np.empty((n_gaps, n_members))
        for part in pieces(n_gaps, n_members):
            some = table.take(part)
            weights[part] = self._softmax(*self._designs(some), np.isnan(some.means))
        return weights

    def _designs(self, table: MemberTable) -> tuple[Array, csr_array, Array]:
        """Return what multiplies `shared`, `by_entry` and `dissent` in each gap."""
        features = (_features(table).clip(*self.limits) - self.centre) / self.scale
        n_gaps = len(features)
        design = np.column_stack([np.ones(n_gaps), features])
        columns = 2 * table.entry[:, None] % len(self.by_entry) + np.arange(2)
        parts = design[:, :2].ravel(), columns.ravel(), 2 * np.arange(n_gaps + 1)
        entry_design = csr_array(parts, (n_gaps, len(self.by_entry)))

        # Only interpolation can be absent, so its zero barely moves the median.
        distances = np.nan_to_num(np.abs(table.means - _median(table.means)[:, None]))
        typical = _median(distances)[:, None] + 1e-9
        return design, entry_design, np.log1p(distances / typical).clip(max=5)

    def _softmax(
        self, design: Array, entry_design: csr_array, dissent: Array, is_absent: Array
    ) -> Array:
        """Return the weights, given the result of `_designs`."""
        scores = (
            design @ self.shared + entry_design @ self.by_entry + dissent * self.dissent
        )
        weights = np.exp(scores.clip(-100, 100))
        weights[is_absent] = 0
        return weights / (weights @ np.ones(weights.shape[1]))[:, None]


def _usual_errors(table: MemberTable, truth: Array) -> Array:
    """Return the typical error of the members' median, in gaps as long as each.

    Dividing by it lets short gaps count as much as long ones.
    """
    errors = np.abs(_median(table.means) - truth)
    octave = np.log2(table.length / table.length.min()).astype(int)
    capped = errors.clip(max=np.quantile(errors, 0.99))
    # An octave with few gaps is drawn toward the whole.
    usual = (np.bincount(octave, capped) + 3 * capped.mean()) / (
        np.bincount(octave) + 3
    )
    return usual[octave] + 1e-9


def _features(table: MemberTable) -> Array:
    """Describe each gap: first by its distance, on which each entry has a slope."""
    log_variances = table.log_variances
    log_distance = np.log(table.distance)
    typical = log_variances.mean(axis=1, keepdims=True)
    return np.column_stack(
        [
            log_distance,
            np.minimum(log_distance, 1),
            np.log(table.length),
            table.is_open,
            table.row_share,
            table.row_share == 0,
            typical,
            log_variances - typical,
        ]
    )


def _median(values: Array) -> Array:
    """Return the median of what each row has, far quicker than `np.nanmedian`."""
    ordered = np.sort(values, axis=1)
    counts = (~np.isnan(values)).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
