"""A decoder that adds what earlier readings tell to another decoder's estimate.

    scores = taps @ weights + intercept + the kernels' predictions,
    estimate = base(present readings) + scores @ modes.

The variance is that of `base` times the share of it that validation left, plus what the
uncertainty of any absent taps adds through the linear part.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array
from ..decoder import Decoded, Decoder, warn_if_starved
from ..least_squares.decoder import LeastSquaresDecoder
from ..nonlinear.error_bars import ErrorBars
from .kernels import WindowKernel
from .window import Window


@record("history_decoder")
@dataclass(frozen=True, eq=False)
class HistoryDecoder(Decoder):
    """Corrects `base` by a regression on a window of readings.

    Readings that are absent, from a dead sensor or from before the first row, are
    inferred from the rest of the window, and their uncertainty widens the error bars.

    Attributes
    ----------
    base : the decoder of the present readings
    window : the readings that the correction uses
    weights, intercept : of shapes (n_taps, q) and (q,): map the taps to scores
    kernels : add to those scores
    modes : of shape (q, P): rows that map the scores to a flat correction
    error_left : each entry's validated squared error over that of `base`, with the
        kernels and without them, of shape (2, P)
    volatility : a factor on the error of a row, from the first kernel's inputs
    halfway_error : the expected squared error of those inputs at which the variance is
        halfway between that with the kernels and that without
    """

    base: Decoder
    window: Window
    weights: Array
    intercept: Array
    kernels: tuple[WindowKernel, ...]
    modes: Array
    error_left: Array
    volatility: ErrorBars | None
    halfway_error: float = field(default=0.05, metadata={"stored_as": "half_blur"})

    @classmethod
    def around(cls, base: Decoder, window: Window) -> "HistoryDecoder":
        """Return one that corrects nothing, and only stands in for dead sensors."""
        return cls(
            mean=base.mean,
            entries=base.entries,
            base=base,
            window=window,
            weights=np.empty((len(window.taps), 0)),
            intercept=np.empty(0),
            kernels=(),
            modes=np.empty((0, base.mean.size)),
            error_left=np.ones((2, base.mean.size)),
            volatility=None,
        )

    @property
    def memory(self) -> int:
        """How many earlier rows an estimate depends on."""
        return self.window.memory

    def compact(self) -> "HistoryDecoder":
        """Return the same decoder around a compact `base`."""
        return replace(self, base=self.base.compact())

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return the estimates (n - n_past, P) from readings (n, m), and any std."""
        n_rows = len(readings) - n_past
        warn_if_starved(
            int(self._is_mostly_dead(readings[n_past:]).sum()),
            n_rows,
            "fewer than half remain, so the result leans on earlier readings. "
            "return_std=True shows how far.",
        )
        result = np.empty((n_rows, self.mean.size), dtype=dtype)
        std = np.empty_like(result) if return_std else None
        for piece in pieces(n_rows, max(self.mean.size, 1024), least=64):
            start = n_past + piece.start
            stop = n_past + piece.stop
            result[piece], variance = self._decode(
                readings[start:stop],
                self.window.read(readings, start, stop),
                return_std,
            )
            if std is not None:
                std[piece] = np.sqrt(variance)
        return result, std

    def _decode(
        self, present: Array, taps: Array, return_std: bool
    ) -> tuple[Array, Array]:
        """Return the estimates (n, P), and their variances if those are asked for.

        `present` is of shape (n, m), and `taps` of shape (n, n_taps).
        """
        window = self.window
        n_sensors = len(window.sensors)
        dead_variance = np.zeros((len(taps), n_sensors))
        variance = np.zeros((len(taps), self.mean.size if return_std else 0))
        # The expected squared error of each kernel's inputs, in each row.
        input_errors = np.zeros((len(self.kernels), len(taps), 1))
        for rows, absent, root in window.complete(taps):
            for input_error, kernel in zip(input_errors, self.kernels):
                input_error[rows] = np.square(root @ kernel.projection[absent]).sum()
            dead = absent[absent < n_sensors]
            dead_root = root[:, : len(dead)]
            dead_variance[rows[:, None], dead] = np.square(dead_root).sum(axis=0)
            if return_std:
                variance[rows] = self._added_variance(absent, dead, root)

        if dead_variance.any():
            inferred = taps[:, :n_sensors] * window.scale + window.centre
            present = self._stand_in(present, inferred, dead_variance * window.scale**2)
        estimate, std = self.base.decode(present, return_std)
        scores = taps @ self.weights + self.intercept
        for input_error, kernel in zip(input_errors, self.kernels):
            scores += kernel.regression.predict(kernel.inputs(taps), input_error)
        estimate += scores @ self.modes
        if std is not None:
            share, linear_share = self.error_left
            if self.volatility is not None:
                share = share * self.volatility.variance(self.kernels[0].inputs(taps))
                # Kernels with uncertain inputs fade, and leave the linear fit's error.
                error = input_errors[0]
                share += (linear_share - share) * error / (error + self.halfway_error)
            variance += np.square(std) * share
        return estimate, variance

    def _stand_in(self, present: Array, inferred: Array, variance: Array) -> Array:
        """Return the readings (n, m), with estimates in place of the dead ones.

        `inferred` and its `variance` are the window's estimates of its sensors. They
        are moved toward what `base` makes of the live sensors, which is more robust,
        unless they are much surer. Least squares has no such estimate, and nor have
        rows in which most sensors are dead.
        """
        sensors = self.window.sensors
        entries = self.entries[sensors]
        dead = np.isnan(present[:, sensors])
        rows = dead.any(axis=1) & ~self._is_mostly_dead(present)
        if rows.any() and not isinstance(self.base, LeastSquaresDecoder):
            estimate, std = self.base.decode(present[rows], return_std=True)
            assert std is not None
            base_variance = np.maximum(np.square(std[:, entries]), variance[rows])
            base_variance = np.where(base_variance > 0, base_variance, 1)
            share = np.square(variance[rows] / base_variance)
            inferred[rows] += share * (estimate[:, entries] - inferred[rows])
        present = present.copy()
        present[:, sensors] = np.where(dead, inferred, present[:, sensors])
        return present

    def _is_mostly_dead(self, readings: Array) -> Array:
        """Tell in which rows of readings (n, m) most usable sensors are dead."""
        dead = np.isnan(readings[:, self.usable])
        return 2 * dead.sum(axis=1) > dead.shape[1]

    def _added_variance(self, absent: Array, dead: Array, root: Array) -> Array:
        """Return the variance (P,) that inferring the `absent` taps adds.

        Their covariance is ``root.T @ root``, and the first of them are the present
        readings of the `dead` sensors, which also pass through `base`.
        """
        errors = np.hstack([root @ self.weights[absent], root[:, : len(dead)]])
        effects = np.vstack([self.modes, self._responses[dead]])
        # The two forms are equal, and the cheaper one is taken.
        if len(errors) < 2 * len(effects):
            return np.square(errors @ effects).sum(axis=0)
        return np.einsum("kp,kp->p", errors.T @ errors @ effects, effects).clip(0)

    @cached_property
    def _responses(self) -> Array:
        """The response of `base` to one standard deviation of each followed sensor."""
        return responses(self.base, self.window.sensors, self.window.scale)


def responses(decoder: Decoder, sensors: Array, steps: Array) -> Array:
    """Return the change (k, P) of an estimate for a step in each of k readings."""
    readings = np.tile(decoder.mean[decoder.entries], (1 + len(sensors), 1))
    readings[1 + np.arange(len(sensors)), sensors] += steps
    estimates = decoder.decode(readings)[0]
    return estimates[1:] - estimates[0]
