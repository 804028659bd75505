"""A decoder that adds what earlier readings tell to another decoder's estimate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.arrays import pieces
from .._utils.records import record
from .._utils.typing import Array
from .base import Decoded, Decoder, warn_if_starved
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
    weights, intercept : map the window's taps to scores
    modes : rows that map those scores to a flat correction
    error_left : each entry's validated squared error, over that of `base`
    total_left : the same for the sum over entries
    """

    base: Decoder
    window: Window
    weights: Array
    intercept: Array
    modes: Array
    error_left: Array
    total_left: float

    @property
    def memory(self) -> int:
        return self.window.memory

    @property
    def error_ratio(self) -> float:
        return self.total_left * self.base.error_ratio

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        window, present = self.window, readings[n_past:].copy()
        n_live = np.count_nonzero(~np.isnan(present[:, self.usable]), axis=1)
        warn_if_starved(
            int((2 * n_live < self.usable.sum()).sum()),
            len(present),
            "fewer than half remain, so the result leans on earlier readings. "
            "return_std=True shows how far.",
        )
        result = np.empty((len(present), self.mean.size), dtype=dtype)
        std = np.empty_like(result) if return_std else None
        width = max(len(window.taps), self.mean.size)
        for piece in pieces(len(present), width, least=256):
            taps = window.read(readings, n_past + piece.start, n_past + piece.stop)
            gaps = window.complete(taps)
            doubt = self._doubt(gaps, len(taps), return_std)
            known = present[piece, window.sensors]
            inferred = taps[:, : known.shape[1]] * window.scale + window.centre
            present[piece, window.sensors] = np.where(np.isnan(known), inferred, known)
            estimate, spread = self.base.decode(present[piece], return_std)
            estimate += (taps @ self.weights + self.intercept) @ self.modes
            result[piece] = estimate
            if std is not None and spread is not None:
                std[piece] = np.sqrt(np.square(spread) * self.error_left + doubt)
        return result, std

    def _doubt(self, gaps: Any, n_rows: int, return_std: bool) -> Array:
        """Return the variance that inferred readings add to each entry of each row."""
        doubt = np.zeros((n_rows, self.mean.size if return_std else 0))
        for rows, absent, spread in gaps:
            if return_std:
                dead = absent[absent < len(self.window.sensors)]
                scores = np.hstack(
                    [spread @ self.weights[absent], spread[:, : len(dead)]]
                )
                lift = np.vstack([self.modes, self._responses[dead]])
                doubt[rows] = np.square(np.linalg.qr(scores, "r") @ lift).sum(axis=0)
        return doubt

    @cached_property
    def _responses(self) -> Array:
        """How `base` answers a unit step in each standardised present reading."""
        sensors = self.window.sensors
        readings = np.tile(self.mean[self.entries], (1 + len(sensors), 1))
        readings[1 + np.arange(len(sensors)), sensors] += self.window.scale
        estimates = self.base.decode(readings)[0]
        return estimates[1:] - estimates[0]
