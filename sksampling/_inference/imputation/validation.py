"""How well a prior rebuilds values that were hidden from it.

The loss is the squared error at the hidden values, weighted so that each pattern of
gaps counts alike, and each entry about alike whatever its units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._covariance.gappy import Estimate, column_means
from ..._covariance.prior import Prior
from ..._selection.calibration import Calibration, calibrate
from ..._selection.gain import is_gain
from ..._selection.residuals import Residuals
from ..._utils.typing import Array
from .held_out_errors import report_errors
from .hiding import Case, Pattern, hold_out
from .scaling import Scaling
from .training import Grid, Training

#: How to learn a prior from any training rows.
Recipe = Callable[[Training], Prior]
#: From (n, P) rows and their noise, to some (n, P) arrays.
Method = Callable[[Array, Array], Sequence[Array]]

# The test of gain counts so many stretches of the hidden values as independent.
_N_GROUPS = 24


class Candidate(NamedTuple):
    """How to learn a prior, and what it made of the hidden values."""

    recipe: Recipe
    estimate: Estimate


@dataclass(eq=False)
class Validation:
    """The cases, in the units of one scaling. Results have an item a hidden value.

    Attributes
    ----------
    rows, noise : (n, P) and (P,), in the data's units
    removed, cases : as `hold_out` gives them
    seed : of the noise that is added to the readings
    folds : the training set of each fold
    truth, entry, pattern : each hidden value, its column and its kind of gap
    share_read : the share of its row that is left to read
    """

    rows: Array
    noise: Array
    scaling: Scaling
    grid: Grid
    removed: list[Array]
    cases: list[Case]
    seed: int

    @classmethod
    def of(
        cls, rows: Array, noise: Array, scaling: Scaling, grid: Grid, seed: int
    ) -> "Validation | None":
        """Hide some values, or return None if the rows are too few for that."""
        if (~np.isnan(rows)).any(axis=1).sum() < 3:
            return None
        # The seed is mixed, lest the hiding repeat the numbers of the user's gaps.
        rng = np.random.default_rng([seed, 0x5EED])
        noise_seed = int(rng.integers(2**63))
        standard = Scaling.learn(rows, np.zeros_like(scaling.rooted)).forward(rows)
        removed, cases = hold_out(standard, grid.shape, grid.cells, rng)
        if not cases:
            return None
        return cls(rows, noise, scaling, grid, removed, cases, noise_seed)

    def __post_init__(self) -> None:
        scaled = self.scaling.forward(self.rows)
        self.folds = [
            Training(np.where(removed, np.nan, scaled), self.scaling, self.grid)
            for removed in self.removed
        ]

        # The cases, one below the other, are a table of rows with hidden values.
        cases = self.cases
        sizes = [len(case.rows) for case in cases]
        self._source_row = np.concatenate([case.rows for case in cases])
        self._hidden = np.vstack([case.hidden for case in cases])
        self._fold = np.repeat([case.fold for case in cases], sizes)
        self._sets_bars = np.repeat([case.sets_bars for case in cases], sizes)
        readings = self.rows[self._source_row]
        if self.noise.any():
            rng = np.random.default_rng(self.seed)
            readings += np.sqrt(self.noise) * rng.standard_normal(readings.shape)
        self._readings = np.where(self._hidden, np.nan, self.scaling.forward(readings))
        self._scaled_noise = self.scaling.forward_noise(self.noise)

        self._table_row, self.entry = self._hidden.nonzero()
        source = self._source_row[self._table_row]
        self.truth = scaled[source, self.entry]
        self._raw_truth = self.rows[source, self.entry]
        row_pattern = np.repeat([case.pattern for case in cases], sizes)
        self.pattern = row_pattern[self._table_row]
        self.share_read = (~np.isnan(self._readings)).mean(axis=1)[self._table_row]
        position = source * self.rows.shape[1] + self.entry
        rank = np.unique(position, return_inverse=True)[1]
        self._groups = rank * _N_GROUPS // (rank.max() + 1)

        # Entries count alike whatever their units, but for those that hardly vary.
        variance = column_means(np.square(self.rows - column_means(self.rows)))
        typical = np.median(variance[variance > 0]) if variance.any() else 1.0
        self._entry_weight = 1 / (variance + typical)[self.entry]

    def collect(self, methods: Sequence[Method]) -> list[Array]:
        """Return what each fold's ``method(rows, noise)`` gives for hidden values."""
        results = []
        for fold in np.unique(self._fold):
            in_fold = self._fold == fold
            arrays = methods[fold](self._readings[in_fold], self._scaled_noise)
            results.append([array[self._hidden[in_fold]] for array in arrays])
        return [np.concatenate(parts) for parts in zip(*results)]

    def run(self, recipe: Recipe) -> Candidate:
        """Learn a prior on each fold, and estimate that fold's hidden values."""
        methods = [recipe(fold).condition for fold in self.folds]
        return Candidate(recipe, Estimate(*self.collect(methods)))

    def weights(self, baseline: Estimate) -> Array:
        """Return each squared error's weight, such that the patterns count alike."""
        weights = self._entry_weight / self.scaling.forward_noise(1.0)[self.entry]
        totals = np.bincount(self.pattern, weights * (baseline.mean - self.truth) ** 2)
        return weights / (totals[self.pattern] + 1e-12)

    def gains(self, estimate: Estimate, baseline: Estimate) -> bool:
        """Tell whether an estimate's loss is clearly below the baseline's."""
        weights = self.weights(baseline)
        after = weights * (estimate.mean - self.truth) ** 2
        before = weights * (baseline.mean - self.truth) ** 2
        return is_gain(after, before, self._groups)

    def calibrate(self, estimate: Estimate) -> Calibration:
        """Return the calibration of an estimate's variances, by its errors."""
        used = self._sets_bars | (not self._sets_bars.any())
        n_entries = self.rows.shape[1]
        held_out = Residuals(
            rows=self._source_row[used],
            entries=np.arange(n_entries),
            readings=self._readings[used],
            errors=self._as_table(self.truth - estimate.mean)[used],
            baseline=self._as_table(self.truth)[used],
            variance=self._as_table(estimate.variance)[used],
        )
        return calibrate(held_out, n_entries, self._surprise[used], by_variance=True)

    def calibrated(self, estimate: Estimate, calibration: Calibration) -> Estimate:
        """Return an estimate of the hidden values with its variances calibrated."""
        table = calibration.apply(self._as_table(estimate.variance), self._surprise)
        return Estimate(estimate.mean, table[self._hidden])

    def unbiased_scaling(self, calibrated: Estimate) -> Scaling:
        """Return the scaling under which an estimate has the hidden values' total."""
        return self.scaling.unbiased(calibrated, self._raw_truth, self.entry)

    def raw_losses(self, estimate: Estimate) -> Array:
        """Return each pattern's error in the data's units, to compare scalings by."""
        calibrated = self.calibrated(estimate, self.calibrate(estimate))
        mean = self.unbiased_scaling(calibrated).back(calibrated, self.entry).mean
        losses = self._entry_weight * (mean - self._raw_truth) ** 2
        return np.bincount(self.pattern, losses)[np.unique(self.pattern)] + 1e-300

    def report(self, estimate: Estimate) -> None:
        """Report an estimate's errors in the data's units, beside the mean's."""
        used = self.pattern != Pattern.FEW_SENSORS
        errors = self.scaling.back(estimate, self.entry).mean - self._raw_truth
        mean_errors = column_means(self.rows)[self.entry] - self._raw_truth
        report_errors(errors[used], {"the mean": mean_errors[used]})

    @cached_property
    def _surprise(self) -> Array:
        """How unusual each row of the table is to its fold."""
        surprise = np.empty(len(self._readings))
        for fold in np.unique(self._fold):
            in_fold = self._fold == fold
            gauge = self.folds[fold].gauge()
            readings = self._readings[in_fold]
            surprise[in_fold] = gauge.surprise(readings, self._scaled_noise)
        return surprise

    def _as_table(self, values: Array) -> Array:
        """Put one item for each hidden value in its place, with NaN elsewhere."""
        table = np.full(self._hidden.shape, np.nan)
        table[self._hidden] = values
        return table
