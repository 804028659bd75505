"""Rebuild tensors as the linear estimate plus the corrections of the views.

Dead readings are filled in first. With the covariance S of their errors and the linear
estimate's response G to them, the variance of the result is

    diag(G^T S G) + error_bars(readings) + least_variance,

plus a share of the linear variance for what uncertain readings cost the corrections.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array
from ..bayes import BayesDecoder, warn_if_mostly_dead
from ..decoder import Decoded, Decoder
from .dead_sensors import LocalImputer
from .error_bars import ErrorBars
from .views import View


@record("nonlinear_decoder")
@dataclass(frozen=True, eq=False)
class NonlinearDecoder(Decoder):
    """The linear estimate plus corrections.

    Attributes
    ----------
    linear : the Bayes decoder
    views : the corrections, each to some of the entries
    imputer : fills in dead readings
    units : of shape (m,): the divisors that standardise the centred usable readings
    error_bars : a function of the first view's inputs
    least_variance : added to those, for entries whose errors were seldom seen
    """

    linear: BayesDecoder
    units: Array
    views: tuple[View, ...]
    error_bars: ErrorBars
    least_variance: Array
    imputer: LocalImputer

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return the estimates (n - n_past, P) from n rows of readings, and any std."""
        readings = readings[n_past:]
        result = np.empty((len(readings), self.mean.size), dtype=dtype)
        std = np.empty_like(result) if return_std else None
        for piece in pieces(len(readings), max(self.mean.size, 1024), least=64):
            result[piece], variance = self._decode(readings[piece], return_std)
            if std is not None:
                std[piece] = np.sqrt(variance)
        warn_if_mostly_dead(np.isnan(readings[:, self.usable]))
        return result, std

    def _decode(self, readings: Array, return_std: bool) -> tuple[Array, Array]:
        """Return tensors and their variances, which are empty unless asked for."""
        readings = readings.copy()
        usable = np.flatnonzero(self.usable)
        measured = self.entries[usable]
        values = readings[:, usable] - self.mean[measured]
        values /= np.where(self.units > 0, self.units, np.inf)
        incomplete = np.flatnonzero(np.isnan(values).any(axis=1))
        reading_variance = np.zeros_like(values)
        variance = np.zeros((len(values), self.mean.size * return_std))
        for row in incomplete:
            dead = np.isnan(values[row])
            precision = self._precision[dead]
            values[row], covariance = self.imputer.fill(values[row], precision)
            reading_variance[row, dead] = covariance.diagonal()
            filled = values[row, dead] * self.units[dead]
            readings[row, usable[dead]] = filled + self.mean[measured[dead]]
            if return_std:
                gains = self._gains[dead]
                variance[row] = np.einsum("kp,kp->p", covariance @ gains, gains)

        result = self.linear.decode(readings)[0]
        for view in self.views:
            result[:, view.entries] += view.predict(values, reading_variance)
        if return_std:
            bars = self.error_bars
            view = self.views[0]
            variance += bars.variance(values @ view.metric) + self.least_variance
            # The error of a filled reading passes through the correction too.
            variance += view.share_lost(reading_variance) * bars.unknown
        return result, variance

    @cached_property
    def _precision(self) -> Array:
        """The inverse covariance of the standardised readings, by the linear model."""
        posterior = self.linear.posterior
        factors = self.units / np.sqrt(posterior.shrinkage)
        factors[factors == 0] = 1
        whitened = posterior.precision(np.arange(len(factors)))
        return whitened * np.outer(factors, factors)

    @cached_property
    def _gains(self) -> Array:
        """The linear estimate's response (m, P) to each standardised reading."""
        return centred_estimates(self.linear, np.diag(self.units))


def centred_estimates(linear: BayesDecoder, centred: Array) -> Array:
    """Return centred tensors (n, P) from centred readings (n, m); zero if unknown."""
    readings = np.full((len(centred), len(linear.entries)), np.nan)
    readings[:, linear.usable] = centred + linear.mean[linear.posterior.entries]
    estimates = linear.decode(readings)[0]
    estimates -= linear.mean
    return np.nan_to_num(estimates, copy=False)
