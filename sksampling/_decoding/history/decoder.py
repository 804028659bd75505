"""A decoder that adds what earlier readings tell to another decoder's estimate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array
from ..base import Decoded, Decoder, warn_if_starved
from ..error_bars import ErrorBars
from .kernels import WindowKernel
from .window import Window

# A kernel has lost half its use once its inputs' expected squared error is this large.
_HALF_BLUR = 0.05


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
    weights, intercept : map the window's taps to scores
    kernels : add to those scores
    modes : rows that map the scores to a flat correction
    error_left : each entry's validated squared error over that of `base`, with the
        kernels and without them, of shape (2, P)
    validated_ratio : its held-out squared error over the Bayes decoder's
    volatility : a factor on the error of a row, from the first kernel's inputs
    """

    base: Decoder
    window: Window
    weights: Array
    intercept: Array
    kernels: tuple[WindowKernel, ...]
    modes: Array
    error_left: Array
    validated_ratio: float
    volatility: ErrorBars | None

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
            validated_ratio=base.error_ratio,
            volatility=None,
        )

    @property
    def memory(self) -> int:
        return self.window.memory

    @property
    def error_ratio(self) -> float:
        return self.validated_ratio

    @cached_property
    def responses(self) -> Array:
        """How `base` answers a unit step in each standardised present reading."""
        sensors = self.window.sensors
        readings = np.tile(self.mean[self.entries], (1 + len(sensors), 1))
        readings[1 + np.arange(len(sensors)), sensors] += self.window.scale
        estimates = self.base.decode(readings)[0]
        return estimates[1:] - estimates[0]

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        dead = np.isnan(readings[n_past:, self.usable])
        warn_if_starved(
            int((2 * dead.sum(axis=1) > dead.shape[1]).sum()),
            len(dead),
            "fewer than half remain, so the result leans on earlier readings. "
            "return_std=True shows how far.",
        )
        result = np.empty((len(dead), self.mean.size), dtype=dtype)
        std = np.empty_like(result) if return_std else None
        for piece in pieces(len(dead), max(self.mean.size, 1024), least=64):
            start, stop = n_past + piece.start, n_past + piece.stop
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
        window = self.window
        variance = np.zeros((len(taps), self.mean.size if return_std else 0))
        blurs = np.zeros((len(self.kernels), len(taps), 1))
        for rows, absent, spread in window.complete(taps):
            for blur, kernel in zip(blurs, self.kernels):
                blur[rows] = np.square(spread @ kernel.projection[absent]).sum()
            if return_std:
                variance[rows] = self._doubt(absent, spread)

        present, known = present.copy(), present[:, window.sensors]
        inferred = taps[:, : len(window.sensors)] * window.scale + window.centre
        present[:, window.sensors] = np.where(np.isnan(known), inferred, known)
        estimate, std = self.base.decode(present, return_std)
        scores = taps @ self.weights + self.intercept
        for blur, kernel in zip(blurs, self.kernels):
            scores += kernel.regression.predict(kernel.inputs(taps), blur)
        estimate += scores @ self.modes
        if std is not None:
            left, linear_left = self.error_left
            if self.volatility is not None:
                left = left * self.volatility.variance(self.kernels[0].inputs(taps))
                left += (linear_left - left) * blurs[0] / (blurs[0] + _HALF_BLUR)
            variance += np.square(std) * left
        return estimate, variance

    def _doubt(self, absent: Array, spread: Array) -> Array:
        """Return the variance that inferring the `absent` taps adds to each entry."""
        dead = absent[absent < len(self.window.sensors)]
        scores = np.hstack([spread @ self.weights[absent], spread[:, : len(dead)]])
        lift = np.vstack([self.modes, self.responses[dead]])
        if len(scores) < 2 * len(lift):
            return np.square(scores @ lift).sum(axis=0)
        return np.einsum("kp,kp->p", scores.T @ scores @ lift, lift).clip(0)
