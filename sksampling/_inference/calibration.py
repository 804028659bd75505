"""A decoder with error bars that agree with its held-out residuals, and with bounds.

`_selection/calibration.py` has the formula. A row's surprise is here the `Novelty` of
its readings.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._selection.calibration import Calibration, calibrate
from .._selection.residuals import Residuals
from .._utils.records import record
from .._utils.typing import Array
from .decoder import Decoded, Decoder, UserDecoder
from .draws import draw_fields
from .error_sample import ErrorSample
from .novelty import Novelty, fit_novelty
from .saturation import Saturation, confine, tightest_bounds


@record("decoder_bars")
@dataclass(frozen=True, eq=False)
class DecoderBars:
    """Applies a calibration to the bars of a decoder with m sensors.

    Attributes
    ----------
    novelty : measures the surprise, if the bars depend on it
    is_kept : (m,), which readings keep their own entry's bar as long as they are live
    """

    calibration: Calibration
    novelty: Novelty | None
    is_kept: Array

    @classmethod
    def learn(
        cls, decoder: Decoder, held_out: Residuals, is_kept: Array
    ) -> "DecoderBars":
        """Compare a decoder's held-out errors with its own error bars."""
        novelty, surprise = fit_novelty(held_out.readings)
        is_backtest = held_out.rows[0] >= len(held_out.rows)  # it extrapolates already
        calibration = calibrate(
            held_out, decoder.mean.size, surprise, for_later_rows=not is_backtest
        )

        std = decoder.decode(decoder.mean[None, decoder.entries], return_std=True)[1]
        assert std is not None
        usual_std = np.nan_to_num(std[0])
        variance = np.broadcast_to(held_out.variance, held_out.errors.shape)
        counted = ~np.isnan(held_out.errors) & (variance > 0)
        counts = counted.sum(axis=0)
        factor = calibration.factor.astype(np.float32)
        if counts.any():
            usual_variance = variance.sum(axis=0, where=counted) / counts.clip(1)
            usual_std[held_out.entries] = np.sqrt(usual_variance)
            # A dead sensor's entry, whose errors were not seen, gets no narrower bars.
            unseen = held_out.entries[counts == 0]
            usual_std[unseen] = np.inf
            factor[unseen] = factor[unseen].clip(1)
        calibration = replace(calibration, factor=factor, usual_std=usual_std)
        return cls(calibration, novelty if calibration.slope else None, is_kept)

    def apply(self, std: Array, readings: Array, entries: Array) -> None:
        """Overwrite (n, P) `std`, given the (n, m) centred readings of `entries`."""
        at_sensors = std[:, entries]
        surprise = self.novelty.surprise(readings) if self.novelty else None
        std *= np.sqrt(self.calibration.multiplier(std, surprise))
        is_kept = self.is_kept & ~np.isnan(readings)
        std[:, entries] = np.where(is_kept, at_sensors, std[:, entries])


@record("calibrated_decoder")
@dataclass(frozen=True, eq=False)
class CalibratedDecoder(UserDecoder):
    """Any decoder, with its error bars calibrated and its results bounded.

    Attributes
    ----------
    calibration : of the error bars of `base`, or None to keep them
    bounds : the least and the greatest result, which broadcast to (2, P); or None
    sample : the held-out errors that draws are made from, if they were kept
    saturation : bounds that were learned, or None
    """

    base: Decoder
    calibration: DecoderBars | None
    bounds: Array | None
    sample: ErrorSample | None
    saturation: Saturation | None

    @property
    def memory(self) -> int:
        """The number of earlier rows that a result depends on."""
        return self.base.memory

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return the base's (n, P) result bounded, and its bars calibrated or None."""
        result, std = self.base.decode(readings, return_std, dtype, n_past)
        if std is not None and self.calibration is not None:
            centred = readings[n_past:] - self._centre
            self.calibration.apply(std, centred, self.entries)
        return self._confine(result, readings[n_past:]), std

    def _confine(self, values: Array, readings: Array) -> Array:
        return confine(values, readings, self.entries, self.saturation, self.bounds)

    def for_draws(self, model: Model) -> "CalibratedDecoder":
        """Return this decoder with held-out errors, which are found if it kept none."""
        return replace(self, sample=self.sample or ErrorSample.anew(self.base, model))

    def draw(
        self,
        readings: Array,
        n_past: int,
        n_draws: int,
        rng: np.random.Generator,
        dtype: Any = np.float64,
    ) -> Array:
        """Return (n_draws, n, P) draws within the bounds."""
        assert self.sample is not None
        bounds = tightest_bounds(self.saturation, self.bounds)
        draws = draw_fields(
            self.unbounded(), self.sample, readings, n_past, n_draws, rng, bounds
        )
        return self._confine(draws.astype(dtype, copy=False), readings[n_past:])

    def unbounded(self) -> "CalibratedDecoder":
        """Return this decoder without any bounds."""
        return replace(self, bounds=None, saturation=None)

    def compact(self) -> "CalibratedDecoder":
        """Return this decoder without what only draws need."""
        return replace(self, base=self.base.compact(), sample=None)

    @cached_property
    def _centre(self) -> Array:
        return self.mean[self.entries]
