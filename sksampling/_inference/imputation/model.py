"""The fitted model of the entries that have a record, in the data's own units."""

from dataclasses import dataclass, replace

import numpy as np

from ..._covariance.factor import MAX_RANK, FactorPrior
from ..._covariance.gappy import Estimate, column_means
from ..._covariance.prior import Prior
from ..._utils.progress import announce
from ..._utils.records import record
from ..._utils.typing import Array, Shape
from .calibration import GapCalibration, Gauge
from .scaling import Scaling, worth_rooting
from .search import search, with_dynamics
from .training import Settings, Training
from .trial import Trial

# Draws are scaled by their own spread, which takes at least this many of them.
LEAST_DRAWS = 24
# An entry that has shown one value this often, or in all rows, is a constant.
_CONSTANT_AFTER = 10
_N_FOLDS = 5


@record("gap_model")
@dataclass(frozen=True, eq=False)
class GapModel:
    """Fills flat rows.

    Attributes
    ----------
    mean : the training mean of all entries; NaN at those without a record
    entries : those that vary, which are all that the other fields know of
    noise : the variance of their readings, as the filler sees them
    filler : None if no entry varies
    gauge : tells how unusual a row is, if the bars depend on that
    """

    mean: Array
    entries: Array
    noise: Array
    scaling: Scaling
    filler: Prior | None
    gauge: Gauge | None
    calibration: GapCalibration

    @classmethod
    def of(cls, prior: Prior, entries: Array, mean: Array, noise: Array) -> "GapModel":
        """Take some entries' covariance from a prior, where no rows can teach it."""
        scale, size = np.sqrt(prior.diagonal[entries]), len(entries)
        loadings = prior.at(entries).root(MAX_RANK).T / scale[:, None]
        nugget = (1 - np.square(loadings).sum(axis=1)).clip(1e-6)
        filler = FactorPrior(np.zeros(size), loadings, nugget)
        scaling = Scaling(np.zeros(size, dtype=bool), mean[entries], scale)
        noise = scaling.forward_noise(noise[entries])
        return cls(
            mean, entries, noise, scaling, filler, None, GapCalibration.none(size)
        )

    def estimate(self, rows: Array) -> Estimate:
        """Return the filled rows, and their squared errors: zero at the readings."""
        mean, variance = (
            np.tile(v, (len(rows), 1)) for v in (self.mean, 0 * self.mean)
        )
        if self.filler and np.isnan(rows[:, self.entries]).any():
            own = self.scaling.back(self._condition(self.filler, rows)[1])
            mean[:, self.entries], variance[:, self.entries] = own
        seen = ~np.isnan(rows)
        return Estimate(np.where(seen, rows, mean), np.where(seen, 0, variance))

    def denoise(self, rows: Array, noise: Array) -> Estimate:
        """Return the posterior of the values that were read with `noise`, or else NaN.

        Each reading is weighed against an estimate from most of the others.
        """
        mean, variance = np.full((2, *rows.shape), np.nan)
        noisy = np.flatnonzero((noise > 0) & ~np.isnan(self.mean))
        for fold in range(min(_N_FOLDS, len(noisy))):
            own, rest = noisy[fold::_N_FOLDS], rows.copy()
            rest[:, own] = np.nan
            guess, doubt = (part[:, own] for part in self.estimate(rest))
            gain = np.where(
                np.isnan(rows[:, own]), np.nan, doubt / (doubt + noise[own])
            )
            mean[:, own] = guess + gain * (rows[:, own] - guess)
            variance[:, own] = gain * noise[own]
        return Estimate(mean, variance)

    def draw(self, rows: Array, count: int, rng: np.random.Generator) -> Array:
        """Return draws with the posterior's correlations, and its calibrated spread."""
        draws = np.tile(self.mean, (count, len(rows), 1))
        if self.filler:
            scaled, (mean, variance) = self._condition(self.filler, rows)
            errors = self.filler.draw_errors(
                scaled, self.noise, max(count, LEAST_DRAWS), rng
            )
            spread = np.einsum("knp,knp->np", errors, errors) / len(errors)
            errors = errors[:count] * np.sqrt(variance / (spread + 1e-300))
            draws[:, :, self.entries] = self.scaling.back_draws(mean, errors)
        np.copyto(draws, rows, where=~np.isnan(rows))
        return draws

    def _condition(self, filler: Prior, rows: Array) -> tuple[Array, Estimate]:
        scaled = self.scaling.forward(rows[:, self.entries])
        mean, variance = filler.condition(scaled, self.noise)
        surprise = self.gauge.surprise(scaled, self.noise) if self.gauge else 1.0
        return scaled, Estimate(mean, self.calibration.apply(variance, surprise))


def fit_gap_model(
    rows: Array,
    shape: Shape,
    noise: Array,
    *,
    history: int,
    causal: bool,
    seed: int,
) -> GapModel:
    """Choose a scaling and the priors on hidden values, and fit them to all rows."""
    seen = ~np.isnan(rows)
    counts, n_present = seen.sum(axis=0), seen.any(axis=1).sum()
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    is_constant = (low == high) & (counts >= min(_CONSTANT_AFTER, n_present))
    mean = np.where(low < high, column_means(rows), low)
    entries = np.flatnonzero((counts > 0) & ~is_constant)
    rows, noise = rows[:, entries], noise[entries]
    scaling = Scaling.learn(rows, np.zeros(len(entries), dtype=bool))
    calibration = GapCalibration.none(len(entries))
    if not len(entries):
        return GapModel(mean, entries, noise, scaling, None, None, calibration)

    rooted = Scaling.learn(rows, worth_rooting(rows, together=len(shape) > 1))
    settings = Settings(shape, entries, 0, causal, seed)
    trial = Trial.of(rows, noise, rooted, settings)
    if trial is None:
        prior = FactorPrior.learn(scaling.forward(rows))
        noise = scaling.forward_noise(noise)
        return GapModel(mean, entries, noise, scaling, prior, None, calibration)

    # What fills a row is chosen without regard to `history`. Dynamics that gain nothing
    # then leave the very same model, and not another outcome of a noisy choice.
    best = search(trial)
    if history:
        in_time = Trial.of(rows, noise, rooted, replace(settings, history=history))
        if in_time and (dynamic := with_dynamics(in_time, best.recipe)):
            trial, best = in_time, dynamic
    if rooted.rooted.any():
        plain = replace(trial, scaling=scaling)
        other = plain.run(best.recipe)
        # The root also fits the bars to the level, so it stays at a tie.
        if np.mean(trial.losses(best.estimate) / plain.losses(other.estimate)) > 1.01:
            trial, best = plain, other

    announce("Fitting all samples")
    scaling = trial.scaling
    training = Training(
        scaling.forward(rows), scaling.scale, trial.settings, is_final=True
    )
    filler = best.recipe(training)
    # More data shrink a model's own variances faster than its errors, so the held-out
    # errors are set against the variances that will really be used.
    variance = trial.collect([filler.condition] * len(trial.folds))[1]
    calibration = trial.calibrate(Estimate(best.estimate.mean, variance))
    gauge = training.gauge if calibration.growth else None
    noise = scaling.forward_noise(noise)
    return GapModel(mean, entries, noise, scaling, filler, gauge, calibration)
