"""A sampler's decoder of the recorded places, carried over to those without a record.

The statistics are in `interpolation.py`. This gives them the interface of a decoder.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._covariance.spatial.extension import Extension
from .._covariance.spatial.prior import SpatialPrior
from .._covariance.spatial.update import Update
from .._gaussian import Gaussian
from .._utils.records import record
from .._utils.seeds import simulated_noise
from .._utils.support import Support
from .._utils.typing import Array
from .._utils.warning import silenced
from .calibration import CalibratedDecoder
from .decoder import Decoded, DecoderSettings, UserDecoder
from .draws import check_draws
from .interpolation import Interpolation
from .saturation import Saturation, confine, confine_draws, tightest_bounds


def extend_decoder(
    base: CalibratedDecoder, model: Model, support: Support, settings: DecoderSettings
) -> UserDecoder:
    """Return the decoder of all sensors, from that of those with a record."""
    extension = model.extension
    if extension is None:
        return base
    is_new = extension.is_new[support.entries]
    update = None
    if is_new.any():
        new = support.entries[is_new]
        given = np.setdiff1d(support.entries[~is_new], extension.stopped)
        prior = SpatialPrior(model.prior, extension, given, settings.noise_at(given))
        update = Update.solve(prior, new, settings.noise_at(new))
    return ExtendedDecoder(
        mean=extension.mean,
        entries=support.entries,
        base=base,
        extension=extension,
        update=update,
        bounds=settings.bounds,
        in_order=settings.history > 0,
    )


@record("extended_decoder")
@dataclass(frozen=True, eq=False)
class ExtendedDecoder(UserDecoder):
    """Kriges the results of `base`, and corrects them by the readings at new places.

    Attributes
    ----------
    base : the decoder of the sensors that have a record
    update : for the other sensors, if there are any
    bounds : the least and the greatest result, which broadcast to (2, P); or None
    in_order : whether the samples are consecutive, so that errors persist in draws
    """

    base: CalibratedDecoder
    extension: Extension
    update: Update | None
    bounds: Array | None
    in_order: bool

    @property
    def memory(self) -> int:
        """How many earlier rows of readings a row's result depends on."""
        return self.base.memory

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return (n, P) tensors and any error bars, from (n_past + n, m) readings."""
        recorded = readings[:, ~self._is_new]
        values, std = self.base.decode(recorded, return_std, np.float64, n_past)
        variance = None if std is None else np.square(std, out=std)
        self._interpolation(readings[n_past:]).estimate(values, variance)
        if variance is not None:
            std = np.sqrt(variance, out=variance).astype(dtype, copy=False)
        return self._confine(values.astype(dtype, copy=False), readings[n_past:]), std

    def draw(
        self,
        readings: Array,
        n_past: int,
        n_draws: int,
        rng: np.random.Generator,
        dtype: Any = np.float64,
    ) -> Array:
        """Return flat draws of shape (n_draws, n, P) for the rows after the past."""
        check_draws(n_draws, len(readings) - n_past, self.mean.size, n_copies=4)
        base = self.base.unbounded()
        recorded = readings[:, ~self._is_new]
        values, std = base.decode(recorded, True, np.float64, n_past)
        assert std is not None
        variance = np.square(std)

        def draw_recorded(count: int) -> Array:
            with silenced():  # of dead sensors, which decoding has just warned of
                return base.draw(recorded, n_past, count, rng)

        interpolation = self._interpolation(readings[n_past:])
        draws = interpolation.draw(values, variance, draw_recorded, n_draws, rng)
        bounds = tightest_bounds(self._saturation, self.bounds)
        draws = confine_draws(draws, values, np.sqrt(variance), bounds)
        return self._confine(draws.astype(dtype, copy=False), readings[n_past:])

    def for_draws(self, model: Model) -> "ExtendedDecoder":
        """Return one that can draw, from the fit's `model` if it kept no residuals."""
        return replace(self, base=self.base.for_draws(model))

    def compact(self) -> "ExtendedDecoder":
        """Return one that decodes the same, without what only draws need."""
        return replace(self, base=self.base.compact())

    def stand_ins(self, examples: Array) -> Array:
        """Return the (n, m) readings of (n, P) examples, simulated at new places."""
        new = self.entries[self._is_new]
        anomalies = np.nan_to_num(examples - self.mean)
        kriged = self.mean[new] + (self.extension.weights(new) @ anomalies.T).T
        residual = Gaussian.of(self.extension.residual_block(new, new))
        white = simulated_noise(len(examples), np.ones(len(new)))
        readings = examples[:, self.entries]
        readings[:, self._is_new] = kriged + white @ residual.root.T
        return readings

    def _interpolation(self, readings: Array) -> Interpolation:
        """Return the extension of the rows that have these (n, m) readings."""
        times = np.arange(len(readings)) if self.in_order else None
        at_new_places = readings[:, self._is_new]
        return Interpolation(self.extension, self.update, at_new_places, times)

    def _confine(self, values: Array, readings: Array) -> Array:
        """Clip values to the learned bounds and to the user's, in place."""
        return confine(values, readings, self.entries, self._saturation, self.bounds)

    @cached_property
    def _saturation(self) -> Saturation | None:
        """The learned bounds. A new place saturates where most of its map's do."""
        if self.base.saturation is None:
            return None
        bounds = self.base.saturation.bounds.copy()
        for layer in self.extension.layers:
            for side, unbounded in zip(bounds, (-np.inf, np.inf)):
                values, counts = np.unique(side[layer.recorded], return_counts=True)
                is_usual = 2 * counts.max() > counts.sum()
                side[layer.new] = values[counts.argmax()] if is_usual else unbounded
        exact = np.empty(len(self.entries), dtype=bool)
        exact[~self._is_new] = self.base.saturation.exact
        exact[self._is_new] = self.update.noise == 0 if self.update else False
        return Saturation(bounds, exact)

    @cached_property
    def _is_new(self) -> Array:
        """(m,), which sensors are at new places."""
        return self.extension.is_new[self.entries]
