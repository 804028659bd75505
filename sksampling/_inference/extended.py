"""Any decoder of the recorded places, carried over to those without a record."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._covariance.spatial.extension import Extension
from .._covariance.spatial.prior import SpatialPrior
from .._covariance.spatial.update import Update
from .._gaussian import Gaussian, patterns
from .._utils.records import record
from .._utils.seeds import simulated_noise
from .._utils.support import Support
from .._utils.typing import Array
from .._utils.warning import silenced
from .calibration import CalibratedDecoder
from .decoder import Decoded, DecoderSettings, UserDecoder
from .saturation import Saturation, confine


def extend_decoder(
    base: CalibratedDecoder, model: Model, support: Support, settings: DecoderSettings
) -> UserDecoder:
    """Carry the decoder of the recorded sensors over to any places without a record."""
    extension = model.extension
    if extension is None:
        return base
    is_new = extension.is_new[support.entries]
    old, new = support.entries[~is_new], support.entries[is_new]
    update = None
    if len(new):
        prior = SpatialPrior(model.prior, extension, old, settings.noise_at(old))
        update = Update.solve(prior, new, settings.noise_at(new))
    parts = base, extension, update, settings.bounds
    return ExtendedDecoder(extension.mean, support.entries, *parts)


@record("extended_decoder")
@dataclass(frozen=True, eq=False)
class ExtendedDecoder(UserDecoder):
    """Kriges the results of `base`, and corrects them by the readings at new places.

    Attributes
    ----------
    base : the decoder of the sensors that have a record
    update : for the other sensors, if there are any
    bounds : the least and the greatest result, which broadcast to (2, P); or None
    """

    base: CalibratedDecoder
    extension: Extension
    update: Update | None
    bounds: Array | None

    @property
    def memory(self) -> int:
        return self.base.memory

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        recorded = readings[:, ~self._is_new]
        values, std = self.base.decode(recorded, return_std, np.float64, n_past)
        self.extension.extend(values)
        variance = None if std is None else np.square(std, out=std)
        if variance is not None:
            self.extension.extend_variance(variance)
        if self.update:
            self.update.apply(values, variance, readings[n_past:, self._is_new])
        if variance is not None:
            std = np.sqrt(variance, out=variance).astype(dtype, copy=False)
        return self._confine(values.astype(dtype, copy=False), readings[n_past:]), std

    def stand_ins(self, examples: Array) -> Array:
        """Return the readings of flat examples, simulated at the new places."""
        readings, new = examples[:, self.entries], self.entries[self._is_new]
        anomalies = np.nan_to_num(examples - self.mean)
        kriged = self.mean[new] + (self.extension.weights(new) @ anomalies.T).T
        residual = Gaussian.of(self.extension.residual_block(new, new))
        noise = simulated_noise(len(examples), np.ones(len(new))) @ residual.root.T
        readings[:, self._is_new] = kriged + noise
        return readings

    def for_draws(self, model: Model) -> "ExtendedDecoder":
        return replace(self, base=self.base.for_draws(model))

    def draw(
        self,
        readings: Array,
        n_past: int,
        n_draws: int,
        rng: np.random.Generator,
        dtype: Any = np.float64,
    ) -> Array:
        draws = self._simulate(readings, n_past, n_draws, rng)
        groups = [rows for _, rows in patterns(~np.isnan(readings[n_past:]))]
        count = int(np.clip(2**24 // (len(groups) * self.mean.size), 64, 4096))
        with silenced():  # of dead sensors, which the draws have just warned of
            result = self.decode(readings, n_past=n_past)[0]
            for rows in groups:
                widening = self._widening(readings[: n_past + rows[-1] + 1], count, rng)
                draws[:, rows] += (widening - 1) * (draws[:, rows] - result[rows])
        return self._confine(draws.astype(dtype, copy=False), readings[n_past:])

    def _simulate(
        self, readings: Array, n_past: int, n_draws: int, rng: np.random.Generator
    ) -> Array:
        draws = self.base.draw(readings[:, ~self._is_new], n_past, n_draws, rng)
        fields = draws.reshape(-1, self.mean.size)
        self.extension.extend_draws(fields.reshape(draws.shape), rng)
        if self.update:  # Matheron's rule: condition each draw on noisy readings
            own = np.tile(readings[n_past:, self._is_new], (n_draws, 1))
            own += np.sqrt(self.update.noise) * rng.standard_normal(own.shape)
            self.update.apply(fields, None, own)
        return fields.reshape(draws.shape)

    def _widening(self, readings: Array, count: int, rng: np.random.Generator) -> Array:
        """Return the last row's error bars over the spread of `count` simulations.

        The bars can only guess how the errors of neighbouring stations are correlated.
        """
        free = replace(self, base=self.base.unbounded(), bounds=None)
        std = free.decode(readings, True, n_past=len(readings) - 1)[1]
        spread = free._simulate(readings, len(readings) - 1, count, rng).std(axis=0)
        assert std is not None
        # Three standard errors of a deviation are chance.
        is_off = np.abs(std - spread) > 3 * spread / np.sqrt(2 * count)
        return np.divide(
            std, spread, out=np.ones_like(std), where=is_off & (spread > 0)
        )

    def _confine(self, values: Array, readings: Array) -> Array:
        return confine(values, readings, self.entries, self._saturation, self.bounds)

    @cached_property
    def _saturation(self) -> Saturation | None:
        """A new place saturates where most stations of its map do."""
        if self.base.saturation is None:
            return None
        bounds = self.base.saturation.bounds.copy()
        for layer in self.extension.layers:
            for side in bounds:
                values, counts = np.unique(side[layer.recorded], return_counts=True)
                if 2 * counts.max() > counts.sum():
                    side[layer.new] = values[counts.argmax()]
        exact = np.empty(len(self.entries), dtype=bool)
        exact[~self._is_new] = self.base.saturation.exact
        exact[self._is_new] = self.update.noise == 0 if self.update else False
        return Saturation(bounds, exact)

    def compact(self) -> "ExtendedDecoder":
        return replace(self, base=self.base.compact())

    @cached_property
    def _is_new(self) -> Array:
        return self.extension.is_new[self.entries]
