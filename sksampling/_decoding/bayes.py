"""The Bayes decoder: the linear estimate of least mean squared error.

The prior is the model's covariance plus a ridge on its diagonal, which stands for what
a finite training set has not seen.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._learning.mixture import Mixture, held_out_squares
from .._learning.model import Model, explained_part, model_plan
from .._learning.structure import Structure
from .._utils.limits import check_size
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array
from .base import Decoded, Decoder, DecoderSettings, patterns, warn_if_starved
from .regression import Downdated, Regression, Resolved
from .ridge import choose_ridge

plan = model_plan

# The most pairs of a sensor and an entry that held-out errors are measured for.
_MAX_CALIBRATED = 2**20
# The number of held-out errors that the model's own expectation counts as.
_PRIOR_COUNT = 8


def fit_bayes(
    model: Model, support: Support, settings: DecoderSettings
) -> "BayesDecoder":
    covariance = model.covariance
    covariance.check_varies()
    entries = support.entries[covariance.valid.ravel()[support.entries]]
    variance, noise = covariance.variance.ravel(), settings.noise_at(entries)
    check_size(
        (4 * len(entries), variance.size),
        "The Bayes decoder",
        "Take fewer measurements, or use reconstruction='lstsq'.",
    )
    explained = covariance.explained_by(entries)
    # Variance of the measured entries that the covariance lacks acts like noise.
    blur = variance[entries] - np.square(explained[:, entries]).sum(axis=0)
    disturbance = noise + np.where(blur > 1e-10 * variance[entries], blur, 0)
    regression = _plain(model, explained, entries, disturbance)
    excess = np.zeros(variance.size)
    is_exact = (regression.error_variance() <= 1e-10 * variance).all()
    if not is_exact and (mixture := model.mixture_for(entries, disturbance, explained)):
        del regression
        structure = Structure(covariance, entries, explained)
        regression = _structured(model, structure, mixture, disturbance)
        excess = _excess(model, structure, mixture, regression)
    return BayesDecoder(
        mean=covariance.mean.ravel(),
        entries=support.entries,
        regression=regression,
        noise_variance=noise,
        excess=excess,
        inflation=covariance.gap_inflation.ravel(),
    )


def _plain(
    model: Model, explained: Array, entries: Array, disturbance: Array
) -> Regression:
    covariance = model.covariance
    ridge = choose_ridge(model, explained, entries, disturbance)
    return Regression.solve(
        explained,
        entries,
        ridge * model.scale[entries] + disturbance,
        disturbance,
        covariance.variance.ravel(),
        covariance.n_samples,
        covariance.dof,
    )


def _structured(
    model: Model, structure: Structure, mixture: Mixture, disturbance: Array
) -> Regression:
    covariance, entries = model.covariance, structure.entries
    return Regression.solve(
        explained_part(structure.mix(mixture.weights), entries),
        entries,
        mixture.ridge * model.scale[entries] + disturbance,
        disturbance,
        covariance.variance.ravel(),
        covariance.n_samples,
        dof=None,
    )


def _excess(
    model: Model, structure: Structure, mixture: Mixture, regression: Regression
) -> Array:
    """Measure how far held-out errors exceed those that the model expects.

    Each entry's own errors are pooled with the ratio that holds for entries at large.
    """
    expected, entries = regression.residual, regression.entries
    targets = np.setdiff1d(np.flatnonzero(regression.variance), entries)
    most = max(_MAX_CALIBRATED // len(entries), 4096)
    targets = np.sort(np.random.default_rng(0).permutation(targets)[:most])
    squares, counts = np.zeros((2, len(expected)))
    squares[targets], counts[targets] = held_out_squares(
        structure, mixture, targets, model.shares, regression.disturbance
    )
    ratio = (squares / model.scale).sum() / (counts * expected / model.scale).sum()
    pooled = (squares + _PRIOR_COUNT * ratio * expected) / (counts + _PRIOR_COUNT)
    excess = pooled - expected
    # A dead sensor's entry is like any other.
    typical = np.median(excess[targets] / regression.variance[targets])
    excess[entries] = max(typical, 0) * regression.variance[entries]
    return excess


@record("bayes_decoder")
@dataclass(frozen=True, eq=False)
class BayesDecoder(Decoder):
    """Ridge regression of every entry on the measured ones.

    Attributes
    ----------
    regression : on the usable readings
    noise_variance : that of each usable reading
    excess : what held-out tensors add to the regression's squared error at each entry
    inflation : a factor on the squared error of each entry
    """

    regression: Regression
    noise_variance: Array
    excess: Array
    inflation: Array

    @cached_property
    def std(self) -> Array:
        """Each entry's root mean squared error when no sensor is dead."""
        std = self._std(self.regression, np.ones(len(self.noise_variance), dtype=bool))
        std[np.isnan(self.mean)] = np.nan
        return std

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        whole, measured = self.regression, self.regression.entries
        readings = readings[n_past:]
        if len(measured) < len(self.entries):
            readings = readings[:, self.usable]
        values, dead = readings - self.mean[measured], np.isnan(readings)
        scores, std = whole.scores(values), None
        if return_std:
            std = np.empty((len(values), self.mean.size), dtype=dtype)
            std[:] = self.std
        if dead.any():
            self._drop_dead(values, dead, scores, std)

        result = scores @ whole.loadings
        result += self.mean
        # At a measured entry the ridge is signal, and only the noise is taken out.
        estimate = result[:, measured]
        denoised = readings - self._noise_share * (readings - estimate)
        result[:, measured] = np.where(dead, estimate, denoised)
        return result.astype(dtype, copy=False), std

    @cached_property
    def _noise_share(self) -> Array:
        return self.noise_variance / self.regression.shrinkage

    def _drop_dead(
        self, values: Array, dead: Array, scores: Array, std: Array | None
    ) -> None:
        """Write the scores and the error bars of the samples that lack readings."""
        damaged = np.flatnonzero(dead.any(axis=1))
        for live, group in patterns(~dead[damaged]):
            samples, regression = damaged[group], self.regression.without(live)
            scores[samples] = regression.scores(values[samples])
            if std is not None:
                # Both are estimates, and losing a sensor is no reason for confidence.
                std[samples] = np.maximum(self.std, self._std(regression, live))
        warn_if_starved(
            int((2 * dead.sum(axis=1) > dead.shape[1]).sum()),
            len(values),
            "fewer than half remain, so the result leans on the training mean. "
            "return_std=True shows how far.",
        )

    def _std(self, regression: Regression | Downdated | Resolved, live: Array) -> Array:
        variance = (regression.error_variance() + self.excess) * self.inflation
        removed = self._noise_share * (1 - regression.leverage)
        measured = self.regression.entries[live]
        variance[measured] = (self.noise_variance * (1 - removed))[live]
        return np.sqrt(np.maximum(variance, 0))
