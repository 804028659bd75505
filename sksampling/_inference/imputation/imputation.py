"""The imputer's gap model, extended to places without a record and kept within bounds.

The model fills the recorded places, and `Interpolation` carries its estimate and its
draws over to the new ones, as it does for a sampler.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._covariance.spatial.extension import Extension
from ..._covariance.spatial.places import Places
from ..._covariance.spatial.prior import KernelPrior
from ..._covariance.spatial.records import Records
from ..._covariance.spatial.training import learn_extension
from ..._covariance.spatial.update import RowUpdate
from ..._utils.records import record
from ..._utils.typing import Array
from ..draws import LEAST_DRAWS, check_draws
from ..interpolation import Interpolation
from ..saturation import clip, confine_draws
from .model import GapModel


@record("imputation")
@dataclass(frozen=True, eq=False)
class Imputation:
    """Fills flat rows of P entries. A reading stays as it is.

    Attributes
    ----------
    extension : to the places without a record, if any are wanted
    noise : (P,), the variance of a reading, which is also its squared error
    bounds : the least and the greatest fill, which broadcast to (2, P); or None
    causal : whether a row's result must not depend on later rows
    """

    model: GapModel
    extension: Extension | None
    noise: Array
    bounds: Array | None
    causal: bool = False

    @property
    def mean(self) -> Array:
        """(P,), NaN at the entries that are never filled."""
        return (self.extension or self.model).mean

    def fill(
        self, rows: Array, dtype: Any, times: Array | None = None
    ) -> tuple[Array, Array]:
        """Return (n, P) rows with their gaps filled, and their error bars.

        `times` are the rows' (n,) times in steps, if they are in order.
        """
        values, variance = self._estimate_recorded(rows)
        if self.extension:
            self._interpolation(self.extension, rows, times).estimate(values, variance)
        np.copyto(variance, self.noise, where=~np.isnan(rows))
        return self._finish(values, rows, dtype), np.sqrt(variance.clip(0))

    def draw(
        self,
        rows: Array,
        count: int,
        rng: np.random.Generator,
        dtype: Any,
        times: Array | None = None,
    ) -> Array:
        """Return (count, n, P) draws of rows that are as for `fill`."""
        n_simulated = max(count, LEAST_DRAWS)
        # A series mixes the draws of a row with those of its dynamics.
        n_copies = 6 if times is None else 10
        check_draws(n_simulated, len(rows), rows.shape[1], n_copies)
        if self.extension is None and self.bounds is None:
            draws = self.model.draw(rows, count, rng)
        else:
            draws = self._draw_within_bounds(rows, n_simulated, rng, times)[:count]
        readings = np.broadcast_to(rows, draws.shape)
        if self.noise.any():
            readings = rows + np.sqrt(self.noise) * rng.standard_normal(draws.shape)
        return self._finish(draws, readings, dtype)

    def _draw_within_bounds(
        self, rows: Array, count: int, rng: np.random.Generator, times: Array | None
    ) -> Array:
        """Return (count, n, P) draws of the gaps, at the new places too."""
        values, variance = self._estimate_recorded(rows)
        if self.extension is None:
            draws = self.model.draw(rows, count, rng)
        else:
            recorded = self._recorded(rows)
            is_noisy = ~np.isnan(recorded) & (self.noise > 0)
            denoised = values[is_noisy]
            denoised_std = np.sqrt(variance[is_noisy])

            def draw_recorded(count: int) -> Array:
                draws = self.model.draw(recorded, count, rng)
                white = rng.standard_normal((count, len(denoised)))
                draws[:, is_noisy] = denoised + denoised_std * white
                return draws

            interpolation = self._interpolation(self.extension, rows, times)
            draws = interpolation.draw(values, variance, draw_recorded, count, rng)
        gap_std = np.sqrt(variance) * np.isnan(rows)
        return confine_draws(draws, values, gap_std, self.bounds)

    def _estimate_recorded(self, rows: Array) -> tuple[Array, Array]:
        """Return the (n, P) estimate of the recorded places, and its variance."""
        rows = self._recorded(rows)
        values, variance = self.model.estimate(rows)
        if self.extension and self.noise.any():
            # The map is kriged from the stations' values, and not from their noise.
            denoised = self.model.denoise(rows, self.noise)
            is_denoised = ~np.isnan(denoised.mean)
            np.copyto(values, denoised.mean, where=is_denoised)
            np.copyto(variance, denoised.variance, where=is_denoised)
        return values, variance

    def _recorded(self, rows: Array) -> Array:
        """Hide the readings at new places from the model, or they would count twice."""
        if self.extension is None:
            return rows
        return np.where(self.extension.is_new, np.nan, rows)

    def _interpolation(
        self, extension: Extension, rows: Array, times: Array | None
    ) -> Interpolation:
        """Return the extension of these (n, P) rows."""
        update = RowUpdate(extension, self.noise)
        return Interpolation(extension, update, rows, times, self.causal)

    def _finish(self, values: Array, readings: Array, dtype: Any) -> Array:
        """Round, clip, and put the readings back. Rounding last could pass a bound."""
        values = clip(values.astype(dtype, copy=False), self.bounds)
        np.copyto(values, readings, where=~np.isnan(readings))
        return values


def extend(
    model: GapModel,
    rows: Array,
    places: Places,
    noise: Array,
    times: Array | None = None,
) -> tuple[GapModel, Extension | None]:
    """Learn to krige from (n, P) training rows, at (n,) `times` in steps if known.

    Returns the extension, or None if no place is new, and the model. That is another
    only if the records never vary, as one row cannot: the kernel then gives it one.
    """
    gaps = np.isnan(rows)
    present = np.flatnonzero(~gaps.all(axis=1))
    filled = model.estimate(rows).mean[present]
    present_times = present.astype(float) if times is None else times[present]
    records = Records.of_rows(filled, gaps[present], present_times)
    extension = learn_extension(places, records)
    if extension and model.prior is None:
        prior = KernelPrior(extension)
        entries = np.flatnonzero(prior.diagonal > 0)
        if len(entries):
            model = GapModel.of(prior, entries, model.mean, noise)
    return model, extension
