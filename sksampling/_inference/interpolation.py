"""Carry results at the recorded places over to the new ones, for either estimator.

A sampler's decoder and the imputer's model know only the recorded places. Their
estimate is kriged, and readings at new places then correct it. A draw takes the same
two steps with a simulated residual and simulated noise, which is Matheron's rule
(Wilson and others, "Pathwise Conditioning of Gaussian Processes", 2021).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._covariance.spatial.bridge import Bridge, bridge_gaps
from .._covariance.spatial.extension import Extension
from .._covariance.spatial.update import RowUpdate, Update
from .._utils.typing import Array
from .draws import draw_to_bars


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The extension of n rows of P flat entries, with their readings.

    Attributes
    ----------
    update : uses the readings at new places; None if there can be none
    readings : (n, k), at the update's entries, with NaN where there is none
    times : (n,), in steps, if the rows are in order
    causal : whether a row must not depend on later ones
    """

    extension: Extension
    update: Update | RowUpdate | None
    readings: Array
    times: Array | None = None
    causal: bool = False

    def estimate(self, values: Array, variance: Array | None) -> list[Bridge]:
        """Extend an (n, P) estimate and any squared errors, in place.

        Returns the bridges in time that it took, which draws need again.
        """
        self.extension.extend(values)
        bridges = []
        if variance is not None:
            self.extension.extend_variance(variance)
            bridges = self._bridges(variance)
        self._use_readings(values[None], variance, self.readings[None], bridges)
        return bridges

    def draw(
        self,
        values: Array,
        variance: Array,
        draw_recorded: Callable[[int], Array],
        n_draws: int,
        rng: np.random.Generator,
    ) -> Array:
        """Extend an estimate as `estimate` does, and return (n_draws, n, P) draws.

        ``draw_recorded(count)`` gives that many draws of the recorded places.
        """
        bridges = self.estimate(values, variance)

        def simulate(count: int) -> Array:
            draws = draw_recorded(count)
            self.extension.extend_draws(draws, rng, self.times)
            self._use_readings(draws, None, self._noisy_readings(count, rng), bridges)
            return draws

        # The bars have to assume how the errors of neighbouring stations are
        # correlated, so the simulations' spread differs from them wherever a value was
        # changed here.
        is_changed = self.extension.is_new | self._has_new_reading()[:, None]
        return draw_to_bars(simulate, values, np.sqrt(variance), n_draws, is_changed)

    def _use_readings(
        self,
        values: Array,
        variance: Array | None,
        readings: Array,
        bridges: list[Bridge],
    ) -> None:
        """Correct (count, n, P) values in place, by (count, n, k) readings."""
        if self.update is None:
            return
        kriged = [values[:, bridge.rows, bridge.entries] for bridge in bridges]
        corrections = [bridge.correction(values, readings) for bridge in bridges]
        self.update.apply(values, variance, readings)
        for bridge, before, correction in zip(bridges, kriged, corrections):
            # The same row's readings can only tell of the error that the bridge leaves.
            gaps = ..., bridge.rows, bridge.entries
            left = 1 - bridge.explained
            values[gaps] = before + correction + left * (values[gaps] - before)
            if variance is not None:
                variance[gaps] *= left

    def _bridges(self, variance: Array) -> list[Bridge]:
        """Return each layer's bridge. Fixed sensors are used row by row instead."""
        if self.times is None or not isinstance(self.update, RowUpdate):
            return []
        is_read = ~np.isnan(self.readings)
        noise = self.update.noise
        bridges = (
            bridge_gaps(layer, is_read, variance, noise, self.times, self.causal)
            for layer in self.extension.layers
        )
        return [bridge for bridge in bridges if bridge is not None]

    def _noisy_readings(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, n, k) versions of the readings, each with noise of its own."""
        shape = count, *self.readings.shape
        if self.update is None or not self.update.noise.any():
            return np.broadcast_to(self.readings, shape)
        return self.readings + np.sqrt(self.update.noise) * rng.standard_normal(shape)

    def _has_new_reading(self) -> Array:
        """Mark the (n,) rows that have a reading at a new place."""
        if self.update is None:
            return np.zeros(len(self.readings), dtype=bool)
        at_new_places = self.readings[:, self.extension.is_new[self.update.entries]]
        return np.asarray(~np.isnan(at_new_places).all(axis=1))
