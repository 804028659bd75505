"""The times of an imputer's samples as plain numbers, which may be uneven."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._utils.typing import Array
from .reading import Times


@dataclass(frozen=True, eq=False)
class SampleTimes:
    """When each sample was taken.

    Attributes
    ----------
    values : (n,) the times, which rise within each run
    restarts : the samples, after the first, at which a run starts
    clock : what the times can be compared with; empty if they only count from zero
    """

    values: Array
    restarts: Array
    clock: str

    @classmethod
    def even(cls, n_samples: int, step: float = 1.0) -> "SampleTimes":
        """Return the times of samples that have none."""
        return cls(step * np.arange(n_samples), np.zeros(0, dtype=np.intp), "")

    @classmethod
    def of(cls, times: Times, restarts: Array) -> "SampleTimes":
        """Return times whose order has been checked."""
        return cls(times.start + times.offsets, restarts, times.clock)

    @cached_property
    def step(self) -> float:
        """The median time from one sample to the next; one for a single sample."""
        return float(np.quantile(self._steps, 0.5, method="lower"))

    @property
    def mean_step(self) -> float:
        """The mean time between samples; exactly `step` if it is near that."""
        mean = float(self._steps.mean())
        return self.step if abs(mean / self.step - 1) < 1e-3 else mean

    @property
    def _steps(self) -> Array:
        """The times between the samples of each run, or a unit step if none."""
        steps = np.delete(np.diff(self.values), self.restarts - 1)
        return steps if len(steps) else np.ones(1)

    @cached_property
    def elapsed(self) -> Array:
        """The time since the first sample, with a long pause before each later run.

        The pause is longer than any run, so that one says little about the next.
        """
        steps = np.diff(self.values, prepend=self.values[0])
        steps[self.restarts] = 0
        steps[self.restarts] = 4 * steps.sum() + 100 * self.step
        return np.cumsum(steps)

    @property
    def runs(self) -> list[slice]:
        """The samples of each run."""
        edges = [0, *self.restarts, len(self.values)]
        return [slice(start, stop) for start, stop in pairwise(edges)]
