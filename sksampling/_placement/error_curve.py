"""The error that the first k sensors of a ranking make on new tensors, for every k.

Let the readings y, in the order of the ranking, have the covariance L L'. Their
innovations u = L^-1 y are uncorrelated, and the posterior mean from the first k is

    x_k = sum_{j <= k} u_j g_j,    where g_j is row j of L^-1 Cov(y, x).

So one Cholesky factor gives the errors for all k. They are summed over held-out
examples, each decoded by the prior of the fold that has not seen it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._covariance.model import Model
from .._covariance.prior import Prior
from .._gaussian import patterns
from .._selection.residuals import Residuals
from .._utils.progress import track
from .._utils.sampling import weighted_sample
from .._utils.typing import Array

# Under gaps each held-out tensor needs a separate solve. A fold gets about this many
# multiplications, and a few solves in any case.
_EFFORT = 2e8
_MIN_SOLVES = 8


class ExpectedErrors(NamedTuple):
    """What a ranking of m entries is expected to lose on later tensors.

    Attributes
    ----------
    shares : of shape (m,), the error after each ranked entry, over the mean predictor's
    optimism : the whole ranking's squared error over its held-out one, for all flat
        entries or for each
    """

    shares: Array
    optimism: Array | float = 1.0


@dataclass(frozen=True)
class ErrorCurve:
    """Judges rankings by the posterior mean's error on held-out examples.

    Attributes
    ----------
    model : gives the folds and their priors
    targets, weights : of shape (q,), the flat entries whose squared errors are summed,
        and how much each counts
    """

    model: Model
    targets: Array
    weights: Array

    @classmethod
    def of(cls, model: Model, weights: Array) -> "ErrorCurve":
        """Return the curve for flat `weights`, summed over a sample if need be."""
        targets, factors = weighted_sample(weights * model.prior.diagonal)
        return cls(model, targets, weights[targets] * factors)

    def expected(
        self,
        ranking: Array,
        rerun: Callable[[Prior], Array] | None = None,
        residuals: Residuals | None = None,
    ) -> ExpectedErrors:
        """Return the expected error after each ranked entry. It never rises.

        Parameters
        ----------
        ranking : of shape (m,), flat entries
        rerun : makes a like ranking from any prior. The held-out error is too low,
            because the examples had a say in the ranking. How much worse `rerun` does
            when it has not seen them measures that optimism.
        residuals : those of a decoder other than the posterior mean, which must cover
            the targets. The curve is moved to end at their error.
        """
        folds = self.model.folds
        errors = np.zeros(len(ranking) + 1)
        for rows, prior in track(folds, len(folds), "Validating the network"):
            errors += self.held_out(prior, rows, ranking)
        if not errors[0]:
            return ExpectedErrors(self._prior_shares(ranking) * self._centring())

        shares = errors / errors[0]
        if residuals is not None:
            shares = self._end_at(shares, residuals)
        optimism = np.ones(len(shares))
        if rerun is not None:
            optimism = self._optimism(rerun, len(shares), floor=1e-9 * errors[0])
        shares = (shares * optimism)[1:]
        shares = np.maximum.accumulate(shares[::-1])[::-1]
        return ExpectedErrors(shares * self._centring(), float(optimism[-1]))

    def held_out(self, prior: Prior, rows: Array, ranking: Array) -> Array:
        """Return the weighted squared error on some examples, of shape (m + 1,).

        Entry k is that from the first k entries of `ranking`, under `prior`.
        """
        n_ranked = len(ranking)
        entries = np.append(ranking, self.targets)
        values = self.model.statistics.observed(rows, entries) - prior.mean[entries]
        groups = list(patterns(~np.isnan(values)))
        n_solves = int(_EFFORT / len(entries) / max(n_ranked, 1) ** 2)
        stride = max(len(groups) // max(n_solves, _MIN_SOLVES), 1)

        noise = self.model.noise[ranking]
        cross = self.cross_covariance(prior, ranking)
        readings = prior.readings(ranking, noise)
        errors = np.zeros(n_ranked + 1)
        for is_present, samples in groups[::stride]:
            is_live = is_present[:n_ranked]
            anomalies = np.where(is_present, values[samples], 0)
            whitener = readings.marginal(is_live).whitener
            curve = _nested_errors(
                whitener,
                gains=whitener @ cross[is_live],
                noise=noise[is_live],
                readings=anomalies[:, :n_ranked][:, is_live],
                truth=anomalies[:, n_ranked:],
                weights=self.weights * is_present[n_ranked:],
            )
            # A dead sensor leaves the error where the one before it did.
            errors += curve[np.append(0, is_live.cumsum())]
        return errors

    def cross_covariance(self, prior: Prior, sensors: Array) -> Array:
        """Return that of m flat entries with the targets, of shape (m, q).

        Where a sensor is also a target, the covariance includes the nugget.
        """
        cross = prior.block(sensors, self.targets)
        shared, rows, columns = np.intersect1d(
            sensors, self.targets, return_indices=True
        )
        variance = np.maximum(cross[rows, columns], prior.diagonal[shared])
        cross[rows, columns] = variance + prior.nugget[shared]
        return cross

    def _optimism(
        self, rerun: Callable[[Prior], Array], length: int, floor: float
    ) -> Array:
        """Return the error of a choice without the examples over that of one with them.

        Every second fold is enough, and halves the time.
        """
        informed_ranking = rerun(self.model.prior)
        informed = np.zeros(length)
        blind = np.zeros(length)
        for rows, prior in self.model.folds[::2]:
            if prior.diagonal[self.targets].any():
                informed += _stretch(
                    self.held_out(prior, rows, informed_ranking), length
                )
                blind += _stretch(self.held_out(prior, rows, rerun(prior)), length)
        log_ratio = np.log((blind + floor) / (informed + floor))
        # Neighbouring sizes have about the same optimism, and pooling steadies it.
        return np.exp(uniform_filter1d(log_ratio, length // 4 * 2 + 1).clip(0))

    def _end_at(self, shares: Array, residuals: Residuals) -> Array:
        """Move a curve to end at another decoder's held-out error."""
        weights = np.bincount(self.targets, self.weights, self.model.noise.size)
        end = residuals.relative_error(weights)
        if end >= shares[-1]:
            return shares + (end - shares[-1])
        return shares * (end / shares[-1])

    def _prior_shares(self, ranking: Array) -> Array:
        """Return the shares that the prior itself expects, for lack of examples."""
        prior = self.model.prior
        readings = prior.readings(ranking, self.model.noise[ranking])
        gains = readings.whitener @ self.cross_covariance(prior, ranking)
        total = self.weights @ (prior.diagonal + prior.nugget)[self.targets]
        explained = (np.square(gains) @ self.weights).cumsum()
        return (1 - explained / total).clip(0)

    def _centring(self) -> float:
        """Return the error of the model's centre, perhaps zero, over the mean's."""
        statistics = self.model.statistics
        weights = self.weights * statistics.availability.ravel()[self.targets]
        about_centre = weights @ statistics.variance.ravel()[self.targets]
        about_mean = weights @ statistics.spread.ravel()[self.targets]
        if about_mean > 1e-24 * about_centre:
            return float(about_centre / about_mean)
        return 1.0


def _nested_errors(
    whitener: Array,
    gains: Array,
    noise: Array,
    readings: Array,
    truth: Array,
    weights: Array,
) -> Array:
    """Return sum_n |x - x_k|^2 in the norm of `weights`, for k from 0 to m.

    Going from k - 1 to k adds -2 u_k <g_k, x> + u_k^2 <g_k, g_k> and twice the sum of
    u_k u_j <g_k, g_j> over j < k.

    Parameters
    ----------
    whitener, gains : L^-1 of shape (m, m), and the rows g of shape (m, q)
    noise : of shape (m,), the variance that future readings have besides
    readings, truth : centred, of shapes (n, m) and (n, q)
    weights : of shape (q,)
    """
    weighted_truth = truth * weights
    innovations = whitener @ readings.T
    steps = -2 * np.einsum("kn,kn->k", innovations, gains @ weighted_truth.T)

    # The examples are free of the future noise, so its expected scatter is added.
    scatter = innovations @ innovations.T
    scatter += (whitener * (len(truth) * noise)) @ whitener.T
    weighted_gains = gains * np.sqrt(weights)
    products = scatter * (weighted_gains @ weighted_gains.T)
    steps += 2 * np.tril(products).sum(axis=1) - products.diagonal()
    return (np.vdot(weighted_truth, truth) + np.append(0, steps.cumsum())).clip(0)


def _stretch(curve: Array, length: int) -> Array:
    """Resample a curve: equally many sites may have unequally many entries."""
    return np.interp(np.linspace(0, 1, length), np.linspace(0, 1, len(curve)), curve)
