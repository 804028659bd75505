"""The latest training tensors in time order, as future sensors would read them."""

from typing import NamedTuple

import numpy as np

from ..._statistics.statistics import Statistics
from ..._utils.seeds import simulated_noise
from ..._utils.typing import Array
from ..decoder import DecoderSettings


class TrainingSeries(NamedTuple):
    """Flat tensors in time order.

    Attributes
    ----------
    tensors : of shape (n, P), with their gaps filled, and NaN where always missing
    observed : of shape (n, P): which of their entries were not filled in
    readings : of shape (n, m): the measured entries, with simulated noise
    age : of shape (n,): how many rows precede each since time last started
    spread : of shape (P,): each entry's standard deviation; zero if it is rounding
    """

    tensors: Array
    observed: Array
    readings: Array
    age: Array
    spread: Array

    @classmethod
    def of(
        cls, statistics: Statistics, entries: Array, settings: DecoderSettings
    ) -> "TrainingSeries":
        """Return the stored examples, as they are read at m flat `entries`."""
        tensors = statistics.examples()
        spread = tensors.std(axis=0)
        tensors += statistics.mean.ravel()
        size = np.maximum(np.abs(tensors[0]), np.abs(statistics.mean.ravel()))
        spread = np.where(spread > 1e-12 * size, spread, 0)
        readings = simulated_noise(len(tensors), settings.noise_at(entries))
        readings += tensors[:, entries]
        times = np.arange(statistics.n_samples - len(tensors), statistics.n_samples)
        starts = np.where(np.isin(times, settings.restarts), times, times[0])
        age = times - np.maximum.accumulate(starts)
        return cls(tensors, ~statistics.gaps(), readings, age, spread)

    def head(self, n_rows: int) -> "TrainingSeries":
        """Return the first rows, with the spread of all."""
        return self._replace(
            tensors=self.tensors[:n_rows],
            observed=self.observed[:n_rows],
            readings=self.readings[:n_rows],
            age=self.age[:n_rows],
        )

    def standardise(self, deviations: Array) -> Array:
        """Return deviations (k, P) over the spread, or zero where there is none."""
        result = np.zeros_like(deviations)
        return np.divide(deviations, self.spread, out=result, where=self.spread > 0)
