"""Error bars that agree with a decoder's held-out residuals, and bounds on results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._selection.gain import is_gain
from .._selection.residuals import Residuals
from .._utils.records import record
from .._utils.typing import Array
from .decoder import Decoded, Decoder, UserDecoder
from .draws import ErrorSample, draw_fields
from .novelty import Novelty, fit_novelty
from .saturation import Saturation, confine

# The ratio over all entries counts as this many of an entry's own residuals.
_POOLED_COUNT = 8


@record("calibration")
@dataclass(frozen=True, eq=False)
class Calibration:
    """Turns the variance that a decoder expects into the one that was seen.

    Attributes
    ----------
    factor : on each entry's variance
    usual : the part of that which the factor applies to. What dead sensors add to it
        was not seen in the residuals, and is left as it is.
    novelty : a further factor for each sample, or None
    spared : which readings keep their own entry's variance, as long as they are live
    """

    factor: Array
    usual: Array
    novelty: Novelty | None
    spared: Array

    def apply(self, std: Array, readings: Array, entries: Array) -> None:
        """Overwrite `std`, given the centred readings of `entries`."""
        own = std[:, entries]
        # In these units no square leaves the range of float32.
        share = np.minimum(self.usual / std.clip(np.finfo(std.dtype).tiny), 1) ** 2
        share *= self.factor - 1
        share += 1
        if self.novelty is not None:
            share *= self.novelty.factor(readings)[:, None]
        std *= np.sqrt(share)
        is_kept = self.spared & ~np.isnan(readings)
        std[:, entries] = np.where(is_kept, own, std[:, entries])


def calibrate(decoder: Decoder, residuals: Residuals, spared: Array) -> Calibration:
    """Compare a decoder's held-out errors with its own error bars."""
    expected = np.broadcast_to(residuals.variance, residuals.errors.shape)
    counted = ~np.isnan(residuals.errors) & (expected > 0)
    ratios = np.zeros(counted.shape)
    np.divide(np.square(residuals.errors), expected, out=ratios, where=counted)
    counts = counted.sum(axis=0)

    def factors() -> tuple[Array, float]:
        sums = ratios.sum(axis=0)
        pooled = float(np.median(sums[counts > 0] / counts[counts > 0]))
        return (sums + _POOLED_COUNT * pooled) / (counts + _POOLED_COUNT), pooled

    std = decoder.decode(decoder.mean[None, decoder.entries], return_std=True)[1]
    assert std is not None
    factor, usual, novelty = np.ones(decoder.mean.size), np.nan_to_num(std[0]), None
    if counts.any():
        sizes = ratios @ (1 / factors()[0].clip(1e-30)) / counted.sum(axis=1).clip(1)
        novelty, growth = fit_novelty(residuals.readings, sizes)
        ratios /= growth[:, None]
        if residuals.rows[0] < len(residuals.rows):  # a backtest extrapolates anyway
            ratios *= _extrapolation(sizes / growth)
        own, factor[:] = factors()
        # A dead sensor's entry, whose errors were not seen, gets no narrower bars.
        factor[residuals.entries] = np.where(counts > 0, own, own.clip(1))
        seen = np.where(counted, expected, 0).sum(axis=0) / counts.clip(1)
        usual[residuals.entries] = np.where(counts > 0, np.sqrt(seen), np.inf)
    return Calibration(factor.astype(np.float32), usual, novelty, spared)


def _extrapolation(sizes: Array) -> float:
    """Return by how much the errors of the first and last rows clearly exceed the mean.

    Under drift only those two blocks were extrapolated to, as later data will be.
    """
    count = len(sizes) // 5
    ends = np.append(sizes[:count], sizes[len(sizes) - count :])
    if count < 10 or not is_gain(np.full(len(ends), sizes.mean()), ends):
        return 1.0
    return float(ends.mean() / sizes.mean())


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
    calibration: Calibration | None
    bounds: Array | None
    sample: ErrorSample | None
    saturation: Saturation | None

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
        result, std = self.base.decode(readings, return_std, dtype, n_past)
        if std is not None and self.calibration is not None:
            centred = readings[n_past:] - self._centre
            self.calibration.apply(std, centred, self.entries)
        return self._confine(result, readings[n_past:]), std

    def _confine(self, values: Array, readings: Array) -> Array:
        return confine(values, readings, self.entries, self.saturation, self.bounds)

    def for_draws(self, model: Model) -> "CalibratedDecoder":
        return replace(self, sample=self.sample or ErrorSample.anew(self.base, model))

    def draw(
        self,
        readings: Array,
        n_past: int,
        n_draws: int,
        rng: np.random.Generator,
        dtype: Any = np.float64,
    ) -> Array:
        assert self.sample is not None
        draws = draw_fields(
            self.unbounded(), self.sample, readings, n_past, n_draws, rng
        )
        return self._confine(draws.astype(dtype, copy=False), readings[n_past:])

    def unbounded(self) -> "CalibratedDecoder":
        return replace(self, bounds=None, saturation=None)

    def compact(self) -> "CalibratedDecoder":
        return replace(self, base=self.base.compact(), sample=None)

    @cached_property
    def _centre(self) -> Array:
        return self.mean[self.entries]
