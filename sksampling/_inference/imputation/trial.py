"""How well a way of filling gaps rebuilds values that were hidden from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._covariance.gappy import Estimate, column_means
from ..._covariance.prior import Prior
from ..._selection.gain import is_gain
from ..._utils.typing import Array
from .calibration import GapCalibration, Gauge
from .hiding import Case, hold_out
from .scaling import Scaling
from .training import Settings, Training

Recipe = Callable[[Training], Prior]

# The test of gain counts so many stretches of the hidden values as independent.
_N_GROUPS = 24


class Candidate(NamedTuple):
    """How to learn a filler, and what it made of the hidden values."""

    recipe: Recipe
    estimate: Estimate


@dataclass(eq=False)
class Trial:
    """The cases in the units of one scaling. Results have one item a hidden value.

    Attributes
    ----------
    held, cases : as `hold_out` gives them
    folds : the training set of each fold
    truth, entry, pattern : each hidden value, its column and its kind of gap
    share : the share of its row that is left to read
    """

    rows: Array
    noise: Array
    scaling: Scaling
    settings: Settings
    held: list[Array]
    cases: list[Case]

    @classmethod
    def of(
        cls, rows: Array, noise: Array, scaling: Scaling, settings: Settings
    ) -> "Trial | None":
        """Hide some values, or return None if the rows are too few for that."""
        # The seed is mixed, lest the hiding repeat the numbers of the user's gaps.
        rng = np.random.default_rng([settings.seed, 0x5EED])
        settings = replace(settings, seed=int(rng.integers(2**63)))
        standard = Scaling.learn(rows, np.zeros_like(scaling.rooted)).forward(rows)
        held, cases = hold_out(
            standard, settings.shape, settings.cells, settings.history > 0, rng
        )
        if not cases or (~np.isnan(rows)).any(axis=1).sum() < 3:
            return None
        return cls(rows, noise, scaling, settings, held, cases)

    def __post_init__(self) -> None:
        rows, noise, scaling = self.rows, self.noise, self.scaling
        scaled, rng = scaling.forward(rows), np.random.default_rng(self.settings.seed)
        self.folds = [
            Training(np.where(removed, np.nan, scaled), scaling.scale, self.settings)
            for removed in self.held
        ]
        self._noise = scaling.forward_noise(noise)
        self._readings, columns = [], []
        for _, pattern, own, hidden, _ in self.cases:
            read = rows[own] + np.sqrt(noise) * rng.standard_normal(hidden.shape)
            self._readings.append(np.where(hidden, np.nan, scaling.forward(read)))
            row, entry = hidden.nonzero()
            share = (~np.isnan(self._readings[-1])).mean(axis=1)[row]
            columns.append((own[row], entry, np.full(len(row), pattern), share))
        row, self.entry, self.pattern, self.share = map(np.concatenate, zip(*columns))
        self.truth, self._raw = scaled[row, self.entry], rows[row, self.entry]
        ranks = np.unique(row * rows.shape[1] + self.entry, return_inverse=True)[1]
        self._groups = ranks * _N_GROUPS // (ranks.max() + 1)
        # Entries count alike whatever their units, but for those that hardly vary.
        variance = column_means(np.square(rows - column_means(rows)))
        typical = np.median(variance[variance > 0]) if variance.any() else 1.0
        self._stakes = 1 / (variance + typical)[self.entry]

    def collect(
        self, methods: Sequence[Callable[[Array, Array], Sequence[Array]]]
    ) -> list[Array]:
        """Return what each fold's ``method(rows, noise)`` gives for hidden values."""
        results = [
            [values[case.hidden] for values in methods[case.fold](rows, self._noise)]
            for case, rows in zip(self.cases, self._readings)
        ]
        return [np.concatenate(values) for values in zip(*results)]

    def run(self, recipe: Recipe) -> Candidate:
        methods = [recipe(fold).condition for fold in self.folds]
        return Candidate(recipe, Estimate(*self.collect(methods)))

    def weights(self, baseline: Estimate) -> Array:
        """Return each squared error's weight, such that the patterns count alike."""
        weights = self._stakes / self.scaling.forward_noise(1.0)[self.entry]
        return weights / self._totals(weights * (baseline.mean - self.truth) ** 2)

    def gains(
        self, estimate: Estimate, baseline: Estimate, least: float = 0.01
    ) -> bool:
        weights = self.weights(baseline)
        errors, before = (
            weights * (e.mean - self.truth) ** 2 for e in (estimate, baseline)
        )
        return is_gain(errors, before, self._groups, least)

    def calibrate(self, estimate: Estimate) -> GapCalibration:
        counts = [case.hidden.sum() for case in self.cases]
        used = np.repeat([case.calibrate for case in self.cases], counts)
        used |= not used.any()
        columns = (
            estimate.mean - self.truth,
            estimate.variance,
            self._surprise,
            self.entry,
        )
        errors, variance, surprise, entry = (column[used] for column in columns)
        return GapCalibration.learn(errors, variance, surprise, entry, len(self._noise))

    def losses(self, estimate: Estimate) -> Array:
        """Return each pattern's error in the data's units, to compare scalings by."""
        variance = self.calibrate(estimate).apply(
            estimate.variance, self._surprise, self.entry
        )
        mean = self.scaling.back(Estimate(estimate.mean, variance), self.entry).mean
        totals = np.bincount(self.pattern, self._stakes * (mean - self._raw) ** 2)
        return totals[np.unique(self.pattern)] + 1e-300

    @cached_property
    def _surprise(self) -> Array:
        def of_values(gauge: Gauge, rows: Array, noise: Array) -> list[Array]:
            return [np.broadcast_to(gauge.surprise(rows, noise), rows.shape)]

        return self.collect([partial(of_values, f.gauge) for f in self.folds])[0]

    def _totals(self, losses: Array) -> Array:
        return np.bincount(self.pattern, losses)[self.pattern] + 1e-12
