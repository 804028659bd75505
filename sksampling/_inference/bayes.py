"""The Bayes decoder: the posterior mean, solved once for a support.

For readings y of the entries S, with noise of covariance N, it is

    mean + K[:, S] (K[S, S] + N)^-1 (y - mean[S]),

where K is the prior's covariance with its nugget. See Rasmussen and Williams, "Gaussian
Processes for Machine Learning", section 2.2.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._covariance.model import Model, model_plan
from .._covariance.prior import Prior
from .._gaussian import patterns
from .._selection.residuals import Residuals
from .._utils.records import record
from .._utils.sampling import MAX_ENTRIES, sample_entries
from .._utils.seeds import simulated_noise
from .._utils.support import Support
from .._utils.typing import Array
from .decoder import Decoded, Decoder, DecoderSettings, warn_if_starved
from .posterior import Downdated, Posterior, Resolved

plan = model_plan


def fit_bayes(
    model: Model, support: Support, settings: DecoderSettings
) -> "BayesDecoder":
    """Return the Bayes decoder of a support, under the model's prior."""
    statistics = model.statistics
    statistics.check_varies()
    statistics.check_memory(len(support.entries))
    noise = settings.noise_at(support.entries)
    inflation = statistics.gap_inflation.ravel() * (model.prior.diagonal > 0)
    if inflation.max() > 1:
        return BayesDecoder.of(model.prior, support.entries, noise, inflation.clip(1))
    return BayesDecoder.of(model.prior, support.entries, noise)


def bayes_residuals(
    model: Model, decoder: "BayesDecoder", targets: Array | None = None
) -> Residuals | None:
    """Decode each fold's examples by the prior that has not seen them.

    Returns the held-out errors, or None if there are no examples. If the entries are
    many, the errors are those at a sample of them and at any flat `targets`.
    """
    if not model.folds:
        return None
    sensors = decoder.posterior.entries
    noise = decoder.noise_variance
    entries = _scored_entries(model.prior, sensors, targets)
    sensor_columns = entries.searchsorted(sensors)

    rows = np.sort(np.concatenate([held_out for held_out, _ in model.folds]))
    truth = model.statistics.observed(rows, entries)  # (n, q)
    readings = truth[:, sensor_columns] + simulated_noise(len(rows), noise)
    errors = np.empty(truth.shape)
    baseline = np.empty(truth.shape)
    for held_out, prior in model.folds:
        part = rows.searchsorted(held_out)
        fold_decoder = BayesDecoder.of(prior.at(entries), sensor_columns, noise)
        errors[part] = truth[part] - fold_decoder.estimate(readings[part])
        baseline[part] = truth[part] - fold_decoder.mean

    centred = np.full((len(rows), len(decoder.entries)), np.nan)
    centred[:, decoder.usable] = readings - decoder.mean[sensors]

    std = decoder.std[entries]
    is_dead = np.isnan(readings)
    if is_dead.any():
        std = np.tile(std, (len(rows), 1))
        for live, group in patterns(~is_dead):
            std[group] = decoder.std_given(live)[entries]
    # Where the whole fit is exact, a fold errs only because its rank is lower. Such
    # entries get a variance of zero, which keeps them out of the calibration.
    variance = np.where(std**2 > 1e-10 * model.prior.diagonal[entries], std**2, 0)
    return Residuals(rows, entries, centred, errors, baseline, variance)


def _scored_entries(prior: Prior, sensors: Array, targets: Array | None) -> Array:
    """Return the sorted flat entries at which held-out errors are kept."""
    if len(prior.mean) <= MAX_ENTRIES:
        return np.arange(len(prior.mean))
    entries = np.union1d(sensors, sample_entries(prior.diagonal > 0))
    return entries if targets is None else np.union1d(entries, targets)


def warn_if_mostly_dead(dead: Array) -> None:
    """Warn of the rows of the mask `dead`, (n, m), that have lost most sensors."""
    is_starved = 2 * dead.sum(axis=1) > dead.shape[1]
    warn_if_starved(
        int(is_starved.sum()),
        len(dead),
        "fewer than half remain, so the result leans on the training mean. "
        "return_std=True shows how far.",
    )


@record("bayes_decoder")
@dataclass(frozen=True, eq=False)
class BayesDecoder(Decoder):
    """The posterior mean of every entry, given the measured ones.

    Attributes
    ----------
    posterior : given the usable readings
    noise_variance : that of each usable reading
    inflation, excess : an entry that is not read has the variance
        ``(posterior's + excess) * inflation``. The inflation allows for gaps in the
        training data. Only fits from an older stored format have an excess.
    """

    posterior: Posterior
    noise_variance: Array
    inflation: Array | float = 1.0
    excess: Array | float = 0.0

    @classmethod
    def of(
        cls, prior: Prior, entries: Array, noise: Array, inflation: Array | float = 1.0
    ) -> "BayesDecoder":
        """Solve for readings of the flat `entries`, (m,), of variance `noise`, (m,)."""
        usable = ~np.isnan(prior.mean[entries])
        posterior = Posterior.of(prior, entries[usable], noise[usable])
        return cls(prior.mean, entries, posterior, noise[usable], inflation)

    @cached_property
    def std(self) -> Array:
        """Each entry's root mean squared error when no sensor is dead."""
        std = self._std(self.posterior, np.ones(len(self.noise_variance), dtype=bool))
        std[np.isnan(self.mean)] = np.nan
        return std

    def std_given(self, live: Array) -> Array:
        """Return `std`, (P,), given the usable readings that the mask `live` keeps."""
        if live.all():
            return self.std
        return self._wider(self.posterior.without(live), live)

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return the posterior means and any error bars, as `Decoder.decode` does."""
        readings = readings[n_past:]
        std = None
        if return_std:
            std = np.empty((len(readings), self.mean.size), dtype=dtype)
            std[:] = self.std
        result = self.estimate(readings, std)
        if np.isnan(readings).any():
            warn_if_mostly_dead(np.isnan(readings[:, self.usable]))
        return result.astype(dtype, copy=False), std

    def estimate(self, readings: Array, std: Array | None = None) -> Array:
        """Return the posterior means, (n, P), given `readings` of shape (n, m).

        Any `std`, of shape (n, P), is widened in place in the rows that lack readings.
        """
        whole = self.posterior
        measured = whole.entries
        if len(measured) < len(self.entries):
            readings = readings[:, self.usable]
        values = readings - self.mean[measured]
        dead = np.isnan(readings)
        scores = whole.scores(values)
        if dead.any():
            damaged = np.flatnonzero(dead.any(axis=1))
            for live, group in patterns(~dead[damaged]):
                samples = damaged[group]
                posterior = whole.without(live)
                scores[samples] = posterior.scores(values[samples])
                if std is not None:
                    std[samples] = self._wider(posterior, live)
        result = scores @ whole.loadings
        result += self.mean
        # At a measured entry the nugget is signal, and only the noise is taken out.
        estimate = result[:, measured]
        denoised = readings - self._noise_share * (readings - estimate)
        result[:, measured] = np.where(dead, estimate, denoised)
        return result

    @cached_property
    def _noise_share(self) -> Array:
        """For each usable reading, its noise variance over that and the nugget."""
        return self.noise_variance / self.posterior.shrinkage

    def _wider(self, posterior: Downdated | Resolved, live: Array) -> Array:
        """Return the error bars after a loss of sensors, never below those before."""
        return np.maximum(self.std, self._std(posterior, live))

    def _std(self, posterior: Posterior | Downdated | Resolved, live: Array) -> Array:
        """Return each entry's root mean squared error under a posterior."""
        variance = (posterior.error_variance() + self.excess) * self.inflation
        # A measured entry errs only by the noise that smoothing does not remove.
        removed = self._noise_share * (1 - posterior.leverage)
        measured = self.posterior.entries[live]
        variance[measured] = (self.noise_variance * (1 - removed))[live]
        return np.sqrt(np.maximum(variance, 0))
