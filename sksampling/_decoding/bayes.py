"""The Bayes decoder: the linear estimate of least mean squared error.

The prior is the training covariance plus a ridge on its diagonal, which stands for
what a finite training set has not seen. Generalised cross-validation (GCV) chooses
the ridge and gives the error bars. It is the rotation-invariant form of leave-one-out
and needs only the covariance, so it works on streams as well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._learning.model import Model, model_plan
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array
from .base import Decoded, Decoder, DecoderSettings, patterns, warn_if_starved

plan = model_plan

# The ridges tried, relative to the largest eigenvalue of the measurements' covariance.
_RIDGES = np.logspace(-14, 2, 161)


def fit_bayes(model: Model, support: Support, settings: DecoderSettings) -> Decoder:
    covariance, entries = model.covariance, support.entries
    covariance.check_varies()
    measured = entries[covariance.valid.ravel()[entries]]
    decoder = BayesDecoder(
        mean=covariance.mean.ravel(),
        entries=entries,
        explained=covariance.explained_by(measured),
        variance=covariance.variance.ravel(),
        n_samples=covariance.n_samples,
        dof=covariance.dof,
        inflation=covariance.gap_inflation.ravel(),
        noise_variance=float(settings.noise_at(measured).mean()),
        ridge=0.0,
    )
    return replace(decoder, ridge=decoder._choose_ridge())


@record("bayes_decoder")
@dataclass(frozen=True, eq=False)
class BayesDecoder(Decoder):
    """Ridge regression of every entry on the measured ones.

    Attributes
    ----------
    explained : rows G whose ``G[:, usable points].T @ G`` is the covariance of the
        measured entries with all entries
    variance : the training variance of each entry
    n_samples, dof : the number of training tensors, and their degrees of freedom
    inflation : a factor on the error of each entry
    ridge : the shrinkage on top of the noise
    """

    explained: Array
    variance: Array
    n_samples: int
    dof: int
    inflation: Array
    noise_variance: float
    ridge: float

    @cached_property
    def blur(self) -> float:
        """Variance of the measured entries that a sketch dropped acts like noise."""
        measured = self.entries[self.usable]
        total = self.variance[measured].sum()
        dropped = total - np.square(self.explained[:, measured]).sum()
        return dropped / len(measured) if dropped > 1e-10 * total else 0.0

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        values = readings[n_past:] - self.mean[self.entries]
        result = np.empty((len(values), self.mean.size), dtype=dtype)
        std, n_starved = np.empty_like(result) if return_std else None, 0
        for live, samples in patterns(~np.isnan(values)):
            regression = _Regression(self, live)
            n_starved += len(samples) * (2 * live.sum() < self.usable.sum())
            result[samples] = regression.estimate(values[samples]) + self.mean
            if std is not None:
                intact = _Regression(self, self.usable).error_variance()
                intact[np.isnan(self.mean)] = np.nan
                # Both are estimates, and losing a sensor is no reason for confidence.
                std[samples] = np.sqrt(np.maximum(intact, regression.error_variance()))
        warn_if_starved(
            n_starved,
            len(values),
            "fewer than half remain, so the result leans on the training mean. "
            "return_std=True shows how far.",
        )
        return result, std

    def _choose_ridge(self) -> float:
        regression = _Regression(self, self.usable)
        unmeasured = np.ones(len(self.variance), dtype=bool)
        unmeasured[self.entries] = False
        if not self.variance[unmeasured].any():
            unmeasured[:] = True
        energy = regression.loadings_squared @ unmeasured
        total = self.variance[unmeasured].sum()
        ridges = _RIDGES * (
            regression.eigenvalues.max(initial=0) or self.variance.max()
        )
        risks = [regression.risk(total, energy, ridge) for ridge in ridges]
        return float(ridges[np.argmin(risks)])


class _Regression:
    """The regression on the live points, in the eigenbasis of their covariance."""

    def __init__(self, decoder: BayesDecoder, live: Array) -> None:
        self.decoder, self.live, self.entries = decoder, live, decoder.entries[live]
        left, singular, right = np.linalg.svd(
            decoder.explained[:, self.entries], full_matrices=False
        )
        rank = min(decoder.dof, (singular > 1e-11 * singular.max(initial=0)).sum())
        self.left, self.right = left[:, :rank], right[:rank]
        self.eigenvalues = singular[:rank] ** 2
        self.disturbance = decoder.noise_variance + decoder.blur

    @cached_property
    def loadings_squared(self) -> Array:
        """The variance of each entry that each eigendirection explains."""
        return np.square(self.left.T @ self.decoder.explained)

    def estimate(self, values: Array) -> Array:
        values, noise = values[:, self.live], self.decoder.noise_variance
        shrinkage = self.decoder.ridge + self.disturbance
        scores = values @ self.right.T
        gains = np.sqrt(self.eigenvalues) / (self.eigenvalues + shrinkage)
        result = ((scores * gains) @ self.left.T) @ self.decoder.explained
        # At a measured entry the ridge is signal, and only the noise is taken out.
        misfit = values - result[:, self.entries]
        result[:, self.entries] = values - (noise / shrinkage) * misfit
        return result

    def risk(self, variance: Array, explained: Array, ridge: float) -> Array:
        """Estimate the error on new tensors for entries of the given training variance.

        `explained` has the part of that variance along each eigendirection.
        """
        shrinkage = ridge + self.disturbance
        damping = shrinkage / (self.eigenvalues + shrinkage)
        unexplained = variance - explained.sum(axis=0)
        unexplained = np.where(unexplained > 1e-12 * variance, unexplained, 0)
        free = self.decoder.dof - len(damping) + damping.sum()
        optimism = (self.decoder.n_samples / free) ** 2
        noise_gain = (1 - damping) / (self.eigenvalues + shrinkage)
        weights = optimism * damping**2 + self.disturbance * noise_gain
        return optimism * unexplained + weights @ explained

    def error_variance(self) -> Array:
        decoder, noise = self.decoder, self.decoder.noise_variance
        variance = self.risk(decoder.variance, self.loadings_squared, decoder.ridge)
        variance *= decoder.inflation
        shrinkage = decoder.ridge + self.disturbance
        leverage = (self.eigenvalues / (self.eigenvalues + shrinkage)) @ self.right**2
        variance[self.entries] = noise * (1 - noise / shrinkage * (1 - leverage)).clip(
            0
        )
        return variance
