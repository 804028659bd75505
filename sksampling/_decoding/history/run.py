"""The latest run of training tensors, as future sensors would have read it."""

from typing import NamedTuple

import numpy as np

from ..._learning.model import Model
from ..._utils.typing import Array
from ..base import DecoderSettings


class Run(NamedTuple):
    """Flat tensors in time order.

    tensors : with their gaps filled, and NaN where always missing
    observed : which of their entries were not filled in
    readings : the measured `entries`, with simulated noise
    unit : the spread of each entry, or 1 where it has none
    """

    tensors: Array
    observed: Array
    entries: Array
    readings: Array
    unit: Array

    @classmethod
    def of(cls, model: Model, entries: Array, settings: DecoderSettings) -> "Run":
        covariance = model.covariance
        tensors = covariance.examples()
        spread = tensors.std(axis=0)
        tensors += covariance.mean.ravel()
        noise = np.random.default_rng(0).normal(size=(len(tensors), len(entries)))
        readings = tensors[:, entries] + noise * np.sqrt(settings.noise_at(entries))
        varies = spread > 1e-12 * np.abs(tensors[0])
        unit = np.where(varies, spread, 1.0)
        return cls(tensors, ~covariance.gaps(), entries, readings, unit)

    def measured_rows(self, sensors: Array) -> Array:
        """Return the rows in which about as many `sensors` worked as in good rows."""
        n_live = self.observed[:, self.entries[sensors]].sum(axis=1)
        return np.flatnonzero(n_live >= max(0.8 * np.quantile(n_live, 0.75), 1))
