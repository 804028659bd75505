"""What the decoders share: centring, dead sensors, and the layout of the result."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import pieces, to_float
from .._utils.threads import borrowed_threads
from .._utils.typing import Array, Indices
from ..exceptions import RankDeficiencyWarning

# A thread decodes this many pieces at a time.
_TASK_PIECES = 16


class Solver(NamedTuple):
    """A linear decoder for one pattern of live sensors.

    estimate : maps centred measurements (n, m), zero where not live, to (n, P)
    variance : computes the mean squared error of each of the P entries
    starved : whether too few sensors are live
    """

    estimate: Callable[[Array], Array]
    variance: Callable[[], Array]
    starved: bool


class Decoder(ABC):
    """Rebuilds tensors from the values on a grid.

    Estimators store a decoder's keyword arguments, which are arrays and builtins,
    and make the decoder anew when they need it.
    """

    #: Completes the sentence that warns of too few live sensors.
    fallback: str
    #: The least number of samples worth decoding at once.
    batch_size = 1
    #: Whether its matrix products are too narrow for BLAS to share between threads.
    is_narrow = False

    def __init__(self, mean: Array, indices: Indices, noise_variance: float) -> None:
        self.shape, self.mean = mean.shape, mean.ravel()
        self.indices, self.noise_variance = indices, noise_variance
        self.entries = grid_entries(indices, self.shape)
        #: The grid points that are not always missing.
        self.usable = ~np.isnan(self.mean[self.entries])

    @abstractmethod
    def solver(self, live: Array) -> Solver:
        """Make the decoder that reads only the `live` grid points."""

    def reconstruct(self, measurements: Array, dtype: Any) -> Array:
        values = self._centre(measurements)
        result = np.empty((len(values), self.mean.size), dtype=dtype)
        n_starved = 0
        for live, samples in _patterns(values):
            solver = self.solver(live)
            n_starved += len(samples) * solver.starved
            known = np.where(live, values[samples], 0)
            if len(samples) == len(values):
                self._decode(solver, known, out=result)
            else:
                part = np.empty((len(samples), self.mean.size), dtype=dtype)
                result[samples] = self._decode(solver, known, out=part)
        if n_starved:
            warnings.warn(
                f"Too few measurements are left in {n_starved} of {len(values)} "
                f"samples once their NaN are dropped; {self.fallback}",
                RankDeficiencyWarning,
                stacklevel=2,
            )
        return result.reshape(-1, *self.shape)

    def standard_deviation(self, measurements: Array, dtype: Any) -> Array:
        values = self._centre(measurements)
        result = np.empty((len(values), self.mean.size), dtype=dtype)
        intact = np.where(
            np.isnan(self.mean), np.nan, self.solver(self.usable).variance()
        )
        for live, samples in _patterns(values):
            variance = intact
            if (live != self.usable).any():
                # Both are estimates, and losing a sensor is no reason for confidence.
                variance = np.maximum(intact, self.solver(live).variance())
            result[samples] = np.sqrt(variance)
        return result.reshape(-1, *self.shape)

    def _decode(self, solver: Solver, values: Array, out: Array) -> Array:
        """Decode a cache-sized piece at a time, so that `out` is written only once."""

        def decode(task: list[slice]) -> None:
            for piece in task:
                np.add(solver.estimate(values[piece]), self.mean, out=out[piece])

        runs = list(pieces(len(values), self.mean.size, self.batch_size))
        tasks = [runs[i : i + _TASK_PIECES] for i in range(0, len(runs), _TASK_PIECES)]
        with borrowed_threads(len(tasks) if self.is_narrow else 1) as apply:
            list(apply(decode, tasks))
        return out

    def _centre(self, measurements: Array) -> Array:
        values = to_float(measurements).reshape(len(measurements), len(self.entries))
        values -= self.mean[self.entries]
        if np.isinf(values).any():
            raise ValueError(
                "The measurements contain infinity. Replace it by NaN to mark the "
                "sensor as dead."
            )
        return values


def grid_entries(indices: Indices, shape: tuple[int, ...]) -> Array:
    """Return the flat positions of the grid's points, in C order."""
    entries = np.zeros(1, dtype=np.intp)
    for mode, rows in enumerate(indices):
        entries = np.add.outer(entries, rows * math.prod(shape[mode + 1 :])).ravel()
    return entries


def _patterns(values: Array) -> Iterator[tuple[Array, Array]]:
    """Group samples by which of their measurements are present."""
    live = ~np.isnan(values)
    if len(live) and (live == live[0]).all():
        yield live[0], np.arange(len(values))
        return
    groups: dict[bytes, list[int]] = {}
    for sample, pattern in enumerate(live):
        groups.setdefault(pattern.tobytes(), []).append(sample)
    for samples in groups.values():
        yield live[samples[0]], np.array(samples)
