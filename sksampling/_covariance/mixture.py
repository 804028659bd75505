"""The weights on the terms of a `Structure`, by cross-validation.

With the correlation ``R = sum_j w_j R_j``, a fold predicts the standardised targets T
from the readings y of the sensors S by

    y @ inv(R_SS + ridge * D + N) @ R_ST,

for the diagonal scale D of the nugget and the noise N. The weights and the ridge
minimise the held-out squared error of that. L-BFGS searches their logarithms, with the
exact gradient.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from .._gaussian import Gaussian
from .._selection.gain import is_gain
from .._utils.typing import Array
from .structured import N_TERMS, Structure

# L-BFGS-B's first step is the gradient itself. If that is too long, it takes a weight
# so near zero that its gradient vanishes, and the search ends up to 5% short.
_LOSS_SCALE = 10
# The logs of the weights to start from: the three estimates alike, and a little of the
# sample's powers, which act much like a nugget.
_START = (0, 0, 0, -3, -3)


class Mixture(NamedTuple):
    """Weights that sum to one, and the nugget as a multiple of each entry's scale."""

    weights: Array
    ridge: float


class MixtureFold(NamedTuple):
    """One fold's task: to predict q targets from m sensors, in n held-out rows.

    Attributes
    ----------
    terms : the sensors' correlations with the sensors and then the targets, of shape
        (N_TERMS, m, m + q)
    scale, noise : what a unit ridge and the noise add to the variance of each
        standardised reading, of shape (m,)
    readings, truth : standardised, of shape (n, m) and (n, q)
    weights : how much each squared error counts, of shape (n, q)
    """

    terms: Array
    scale: Array
    noise: Array
    readings: Array
    truth: Array
    weights: Array

    @classmethod
    def of(
        cls,
        structure: Structure,
        entries: Array,
        held_out: Array,
        weights: Array,
        scale: Array,
        noise: Array,
    ) -> "MixtureFold":
        """Return the task of a structure that has not seen some rows.

        Parameters
        ----------
        entries : the flat positions of the m sensors and then of the q targets
        held_out : the rows' centred values there, of shape (n, m + q)
        weights : on the squared error of each of those; zero where it is missing
        scale : the unit of the nugget at every flat entry, of shape (P,)
        noise : the variance of the sensors' readings, of shape (m,)
        """
        m = len(noise)
        std = structure.std[entries]
        varies = std > 0
        inverse_std = 1 / np.where(varies, std, np.inf)
        values = held_out * inverse_std
        terms = np.array(structure.terms(entries[:m], entries))
        return cls(
            terms=terms * np.outer(varies[:m], varies),
            scale=np.where(varies, scale[entries] * inverse_std**2, 1)[:m],
            noise=noise * inverse_std[:m] ** 2,
            readings=values[:, :m],
            truth=values[:, m:],
            weights=(weights * std**2)[:, m:],
        )

    def errors(self, mixture: Mixture, gradient: Array | None = None) -> Array:
        """Return each row's error, of shape (n,).

        The derivatives of their sum along the weights and then the ridge are added to
        `gradient`, of shape (N_TERMS + 1,), if it is given.
        """
        m = len(self.scale)
        flat_terms = self.terms.reshape(N_TERMS, -1)
        correlation = (mixture.weights @ flat_terms).reshape(m, -1)
        cross = correlation[:, m:]
        diagonal = mixture.ridge * self.scale + self.noise
        gaussian = Gaussian.of(correlation[:, :m], diagonal)
        dual = gaussian.solve(self.readings)
        residuals = dual @ cross - self.truth
        weighted = self.weights * residuals
        if gradient is not None:
            # The derivative along each element of `correlation`, by the chain rule
            # with d inv(K) = -inv(K) dK inv(K).
            adjoint = gaussian.solve(-weighted @ cross.T)
            by_element = 2 * dual.T @ np.hstack([adjoint, weighted])
            gradient[:-1] += flat_terms @ by_element.ravel()
            gradient[-1] += by_element.diagonal() @ self.scale
        return np.einsum("ij,ij->i", weighted, residuals)


def tune_mixture(folds: list[MixtureFold], least_gain: float = 0.02) -> Mixture | None:
    """Return the mixture of least error, or None if the sample covariance is as good.

    The mixture has to save the share `least_gain` of that one's error. Having been
    tuned on these folds, it gains 1% on them by chance.
    """

    def errors(mixture: Mixture) -> Array:
        """Return the error of every held-out row."""
        return np.concatenate([fold.errors(mixture) for fold in folds])

    sample_alone = np.eye(N_TERMS)[0]
    ridges = np.logspace(-7, 2, 13)
    by_ridge = np.array([errors(Mixture(sample_alone, ridge)) for ridge in ridges])
    best = by_ridge.sum(axis=1).argmin()
    baseline = by_ridge[best]
    if not baseline.any():
        return None

    # A structured covariance has full rank, and needs less of a ridge.
    first_ridge = max(ridges[best] / 10, 1e-6)
    result = minimize(
        log_error,
        np.append(_START, np.log(first_ridge)),
        args=(folds, baseline.sum()),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-14, 6)] * (N_TERMS + 1),
        options={"maxfun": 40, "ftol": 3e-4, "gtol": 0.01},
    )
    # The search magnifies rounding errors, which differ with the order of batches.
    mixture = _from_logs(result.x.round(2))
    return mixture if is_gain(errors(mixture), baseline, least=least_gain) else None


def tune_ridge(
    folds: Iterable[MixtureFold], mixture: Mixture, sample_ridge: float
) -> Mixture | None:
    """Return a mixture with its best ridge, to within a factor of about three.

    Returns None if the sample covariance with `sample_ridge` does better. The folds
    are large, and only one is held at a time.
    """
    powers = np.arange(-1, max(np.log10(30 / mixture.ridge), 1))
    candidates = [Mixture(np.eye(N_TERMS)[0], sample_ridge)]
    candidates += [Mixture(mixture.weights, mixture.ridge * 10**k) for k in powers]
    errors = np.zeros(len(candidates))
    for fold in folds:
        errors += [fold.errors(candidate).sum() for candidate in candidates]
    best = int(errors.argmin())
    return candidates[best] if best else None


def log_error(
    logs: Array, folds: list[MixtureFold], baseline: float
) -> tuple[float, Array]:
    """Return a multiple of ``log(error / baseline)``, and its gradient along `logs`.

    Those are the logs of the weights, up to a constant, and then that of the ridge.
    """
    mixture = _from_logs(logs)
    gradient = np.zeros(len(logs))
    error = sum(fold.errors(mixture, gradient).sum() for fold in folds)
    # The chain rule through the softmax and the exponential.
    gradient[:-1] -= mixture.weights @ gradient[:-1]
    gradient *= np.append(mixture.weights, mixture.ridge)
    return _LOSS_SCALE * np.log(error / baseline), _LOSS_SCALE * gradient / error


def _from_logs(logs: Array) -> Mixture:
    """Return the mixture at a point of the search."""
    return Mixture(softmax(logs[:-1]), float(np.exp(logs[-1])))
