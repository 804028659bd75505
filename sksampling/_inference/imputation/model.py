"""The imputer's fitted model of a row, in the data's own units.

A row is scaled, its gaps take the posterior of a prior, the posterior variance is
calibrated, and both go back to the data's units.
"""

from dataclasses import dataclass

import numpy as np

from ..._covariance.factor import MAX_RANK, FactorPrior
from ..._covariance.gappy import Estimate
from ..._covariance.prior import Prior
from ..._selection.calibration import Calibration
from ..._utils.records import record
from ..._utils.typing import Array
from ..draws import LEAST_DRAWS, unit_errors
from .gauge import Gauge
from .scaling import Scaling

# A noisy reading is estimated from the others, with one in so many left out.
_N_FOLDS = 5
# Rows are filled so many values at a time, which bounds the working memory.
_VALUES_AT_ONCE = 2**19


@record("gap_model")
@dataclass(frozen=True, eq=False)
class GapModel:
    """Fills flat rows of P entries, of which q vary.

    Attributes
    ----------
    mean : (P,), the training mean; NaN at the entries without a record
    entries : (q,), those that vary
    noise : (q,), the variance of their readings, once scaled
    scaling, prior, calibration : of those entries. The prior is None if there are none.
    gauge : tells how unusual a row is, if the bars depend on that
    least_variance : (P,), a floor where the training readings were all equal
    is_serial : whether the prior links the rows, as in fits from older releases
    """

    mean: Array
    entries: Array
    noise: Array
    scaling: Scaling
    prior: Prior | None
    gauge: Gauge | None
    calibration: Calibration
    least_variance: Array
    is_serial: bool = False

    @classmethod
    def of(cls, prior: Prior, entries: Array, mean: Array, noise: Array) -> "GapModel":
        """Take some entries' covariance from a prior, where no rows can teach it."""
        size = len(entries)
        scale = np.sqrt(prior.diagonal[entries])
        loadings = prior.at(entries).root(MAX_RANK).T / scale[:, None]
        nugget = (1 - np.square(loadings).sum(axis=1)).clip(1e-6)
        scaling = Scaling(np.zeros(size, dtype=bool), mean[entries], scale)
        return cls(
            mean=mean,
            entries=entries,
            noise=scaling.forward_noise(noise[entries]),
            scaling=scaling,
            prior=FactorPrior(np.zeros(size), loadings, nugget),
            gauge=None,
            calibration=Calibration.none(size),
            least_variance=np.zeros(len(mean)),
        )

    def estimate(self, rows: Array) -> Estimate:
        """Return (n, P) rows filled, and their squared errors: zero at the readings."""
        mean = np.tile(self.mean, (len(rows), 1))
        variance = np.zeros(rows.shape)
        step = len(rows) if self.is_serial else _VALUES_AT_ONCE // rows.shape[1]
        step = max(step, 1)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            scaled = self.scaling.forward(rows[part].take(self.entries, axis=1))
            if self.prior and np.isnan(scaled).any():
                posterior = self.scaling.back(self._condition(self.prior, scaled))
                mean[part, self.entries] = posterior.mean
                variance[part, self.entries] = posterior.variance
        np.maximum(variance, self.least_variance, out=variance)
        variance[:, np.isnan(self.mean)] = np.nan
        seen = ~np.isnan(rows)
        np.copyto(mean, rows, where=seen)
        np.copyto(variance, 0, where=seen)
        return Estimate(mean, variance)

    def denoise(self, rows: Array, noise: Array) -> Estimate:
        """Return the (n, P) posterior of the values read with (P,) `noise`, else NaN.

        Each reading is weighed against an estimate from most of the others.
        """
        mean = np.full(rows.shape, np.nan)
        variance = np.full(rows.shape, np.nan)
        noisy = np.flatnonzero((noise > 0) & ~np.isnan(self.mean))
        for fold in range(min(_N_FOLDS, len(noisy))):
            left_out = noisy[fold::_N_FOLDS]
            others = rows.copy()
            others[:, left_out] = np.nan
            from_others = self.estimate(others)
            prediction = from_others.mean[:, left_out]
            prediction_variance = from_others.variance[:, left_out]
            gain = prediction_variance / (prediction_variance + noise[left_out])
            gain[np.isnan(rows[:, left_out])] = np.nan
            mean[:, left_out] = prediction + gain * (rows[:, left_out] - prediction)
            variance[:, left_out] = gain * noise[left_out]
        return Estimate(mean, variance)

    def draw(self, rows: Array, count: int, rng: np.random.Generator) -> Array:
        """Return (count, n, P) draws: correlated as the posterior, and calibrated."""
        draws = np.tile(self.mean, (count, len(rows), 1))
        missing_variance = np.tile(self.least_variance, (len(rows), 1))
        if self.prior:
            scaled = self.scaling.forward(rows.take(self.entries, axis=1))
            posterior = self._condition(self.prior, scaled)
            n_simulated = max(count, LEAST_DRAWS)
            errors = self.prior.draw_errors(scaled, self.noise, n_simulated, rng)
            errors = unit_errors(errors, count)
            errors *= np.sqrt(posterior.variance)
            draws[:, :, self.entries] = self.scaling.back_draws(posterior.mean, errors)
            missing_variance[:, self.entries] -= self.scaling.back(posterior).variance
        floored = np.flatnonzero(self.least_variance)
        white = rng.standard_normal((count, len(rows), len(floored)))
        draws[:, :, floored] += white * np.sqrt(missing_variance[:, floored].clip(0))
        np.copyto(draws, rows, where=~np.isnan(rows))
        return draws

    def _condition(self, prior: Prior, scaled: Array) -> Estimate:
        """Return the posterior of scaled (n, q) rows, with a calibrated variance."""
        mean, variance = prior.condition(scaled, self.noise)
        surprise = self.gauge.surprise(scaled, self.noise) if self.gauge else None
        return Estimate(mean, self.calibration.apply(variance, surprise))
