"""The training mean and covariance, as the design rules and the decoders read them.

With the sketch F of n tensors' scatter, the covariance is

    C = F^T F / n,

which is never formed. `Statistics` gives its root, its spectrum and the stored
examples, and the same moments without each block of those examples, for
cross-validation.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._selection.splitter import block_folds, held_out_rows, make_folds
from .._utils.arrays import multiply_in_place, weighted_gram
from .._utils.sampling import sample_entries
from .._utils.typing import Array
from .folds import Fold, downdate
from .memory import can_reread, check_memory
from .moments import Moments, Plan, choose_examples, default_examples
from .passes import Chain, TrainingData
from .scatter import Scatter, unit_columns
from .summary import summarise

_N_FOLDS = 5
# Above this mean weight of one reading in its entry's filled gaps, those gaps would
# give away a reading that is held out.
_MAX_LEVERAGE = 1e-3
# Fewer examples than this are too few for folds that learn from the examples alone.
_LEAST_EXAMPLES_TO_RELEARN = 128


class Statistics:
    """Moments about the point that the model is centred on: the mean, or zero.

    The arrays among the attributes have the shape of one tensor, of P entries.

    Attributes
    ----------
    moments : the sums about that point
    center : whether it is the mean
    data : the tensors, if they can be read again
    has_one_unit : whether all entries are known to share a unit and a noise floor, as
        the values of a radio channel do
    n_samples, dof : the number of tensors, and that less one if a mean was fitted
    valid : which entries were ever observed
    mean : that point, with NaN for the entries that were never observed
    variance : each entry's mean square about that point
    spread : each entry's variance about its mean, whatever that point is
    availability : the share of the tensors that had each entry
    hidden_variance : the part of `variance` that is the uncertainty of filled gaps
    gap_inflation : a factor on each entry's squared error, for the chance that its few
        readings understate its spread
    """

    def __init__(
        self,
        moments: Moments,
        center: bool,
        data: TrainingData | None,
        has_one_unit: bool = False,
    ) -> None:
        self.valid = moments.observed > 0
        if not self.valid.any():
            raise ValueError("Every entry of X is NaN or masked: there is no data.")
        self.moments = moments if center else moments.about_zero()
        self.center = center
        self.data = data
        self.has_one_unit = has_one_unit
        self.n_samples = moments.n_samples
        self.dof = self.n_samples - int(center)
        self.mean = np.where(self.valid, self.moments.mean, np.nan)
        self.variance = self.moments.squares / self.n_samples
        self.spread = self.variance if center else moments.squares / self.n_samples
        self.availability = moments.observed / self.n_samples
        self.hidden_variance = moments.hidden / self.n_samples
        self.gap_inflation = _gap_inflation(moments)

    def check_varies(self) -> None:
        """Raise a ValueError if the tensors have no variance to learn from."""
        if self.dof == 0:
            raise ValueError(
                "X has 1 sample, and nothing is left of it once the mean is taken "
                "away. Pass more samples, or center=False."
            )
        if self.variance.max() < 1e-280:
            raise ValueError(
                "X is constant: its samples are all the same (or differ by less than "
                "1e-140), so there is nothing to learn. Pass samples that vary."
            )

    def check_memory(self, n_sensors: int) -> None:
        """Refuse a Bayes decoder of so many measurements if it would not fit."""
        plan = replace(self.moments.plan, sketch=True, sensors=n_sensors)
        check_memory((self.n_samples, *self.mean.shape), plan)

    def mode_scatters(self) -> tuple[Scatter, ...]:
        """Return each mode's scatter. That of a single mode may be the sketch."""
        return self.moments.modes or (Scatter(self._sketch()),)

    def root(self, entries: Array | slice = slice(None)) -> Array:
        """Return rows G (r, n_entries) whose ``G.T @ G`` is the sketched covariance.

        Each column is accurate in its entry's units. What its squares lack of
        `variance` is best taken for noise.
        """
        return self._sketch()[:, entries] / np.sqrt(self.n_samples)

    def gram(self, weights: Array) -> Array:
        """Return ``(G * weights) @ G.T`` (r, r) for that root, without forming it."""
        return weighted_gram(self._sketch(), weights) / self.n_samples

    def spectrum(self, scale: Array | None = None) -> tuple[Array, Array]:
        """Return the sketched covariance's eigenvalues (r,) and eigenvectors (r, P).

        With a `scale` of shape (P,), they are those of the entries divided by it.
        """
        rows = self._sketch() if scale is None else self._sketch() / scale
        values, vectors = Scatter(rows).eigenpairs()
        return values / self.n_samples, vectors

    def sketch_error(self) -> float:
        """Return the share of the variance that the sketch has dropped."""
        total = self.moments.squares.sum()
        if not total:
            return 0.0
        sketch = self._sketch()
        dropped = 1 - np.einsum("ij,ij", sketch, sketch) / total
        return float(dropped) if dropped > 1e-10 else 0.0

    def reread(self, entries: Array) -> Array | None:
        """Factor the part of the covariance that m `entries` explain, by another pass.

        Returns rows G (r, P) whose ``G[:, entries].T @ G`` is the covariance of those
        entries with all entries. None means that the sketch is exact, or has to do.
        """
        sketch = self._sketch()
        squares = self.moments.squares.ravel()
        is_exact = (np.einsum("ij,ij->j", sketch, sketch) >= (1 - 1e-9) * squares).all()
        if self.data is None or is_exact or not can_reread(len(squares), len(entries)):
            return None
        cross = self.data.cross_scatter(self.mean, entries)  # (m, P)
        root, units = unit_columns(Scatter(cross[:, entries], dense=True).rows())
        # The rows of this root are orthogonal, so their norms invert it.
        whitener = root / np.square(root).sum(axis=1, keepdims=True) / units
        return multiply_in_place(whitener / np.sqrt(self.n_samples), cross)

    def examples(self, count: int | None = None, noisy: bool = False) -> Array:
        """Return stored training tensors (k, P): flat, centred, and zero where unknown.

        They are in the order of the data. `count` picks fewer, evenly spread. A gap
        holds its best estimate, or with `noisy` one that varies as a reading would.
        """
        rows = self.spread_examples(count or len(self.gaps()))
        if noisy:
            examples = self.moments.noisy_examples(rows)
        else:
            examples = self.moments.examples[rows]
        examples -= self.mean
        centred = examples.reshape(len(rows), self.mean.size)
        centred[np.isnan(centred)] = 0
        return centred

    def spread_examples(self, count: int | None = None) -> Array:
        """Return the sorted rows of at most `count` examples, evenly spread.

        By default they are enough to measure an error on.
        """
        positions = self.moments.positions
        plan = Plan(examples=count or default_examples(self.mean.shape))
        return positions.searchsorted(choose_examples(positions, plan))

    def observed(self, rows: Array, entries: Array) -> Array:
        """Return examples as they came, with NaN in gaps: (n_rows, n_entries)."""
        selection = np.ix_(rows, entries)
        values = self.moments.examples.reshape(-1, self.mean.size)[selection]
        return np.where(self.gaps()[selection], np.nan, values)

    def gaps(self) -> Array:
        """Return a mask (k, P) of the examples' entries that were not observed."""
        return self.moments.gaps.reshape(-1, self.mean.size)

    def subset(self, rows: Array | slice) -> "Statistics":
        """Return the statistics of some of the examples alone, filled as they are."""
        examples = self.moments.examples[rows]
        plan = Plan(sketch=True, examples=len(examples))
        moments = summarise(examples, 0, plan, np.arange(len(examples)))
        return Statistics(moments, self.center, None, self.has_one_unit)

    def whole(self) -> Fold:
        """Return the flat moments, as a fold that holds nothing out."""
        return Fold(
            rows=np.empty(0, dtype=np.intp),
            mean=self.mean.ravel(),
            variance=self.variance.ravel(),
            sketch=self._sketch(),
            mixing=np.array(1 / np.sqrt(self.n_samples)),
        )

    @cached_property
    def folds(self) -> list[Fold]:
        """The moments without each block of the examples; none if those are too few.

        They are downdated from those of all tensors, unless that would leave a trace of
        the held-out block in them. Then they are learned from the other examples.
        """
        n_examples = len(self.gaps())
        variance = self.variance.ravel()
        if n_examples < 3 or not variance.any():
            return []
        examples = self.examples()
        sampled = sample_entries(variance > 0, 512)
        standardised = examples[:, sampled] / np.sqrt(variance[sampled])

        leverage = 1 / self.moments.observed[self.valid] - 1 / self.n_samples
        must_refill = bool(leverage.mean() > _MAX_LEVERAGE)
        groups = _held_out_groups(standardised, has_long_gaps=must_refill)

        must_relearn = must_refill
        if n_examples < self.n_samples:
            # In a series that drifts, the tensors between the examples would give away
            # those that are held out.
            are_enough = n_examples >= _LEAST_EXAMPLES_TO_RELEARN
            must_relearn = are_enough and _groups_differ(standardised, groups)
        if must_relearn:
            folds = (self._relearn(rows, must_refill) for rows in groups)
            return [fold for fold in folds if fold is not None]
        whole = self.whole()
        return list(downdate(whole, self.n_samples, self.center, examples, groups))

    def _relearn(self, rows: Array, refill: bool) -> Fold | None:
        """Return the moments of the examples other than `rows`; None if all are gaps.

        With `refill`, their gaps are filled by a model that has not seen `rows` either.
        """
        others = np.delete(np.arange(len(self.gaps())), rows)
        if refill:
            values = self.observed(others, np.arange(self.mean.size))
            if np.isnan(values).all():
                return None
            moments = TrainingData(Chain([values])).moments(Plan(sketch=True))
            statistics = Statistics(moments, self.center, None, self.has_one_unit)
        else:
            statistics = self.subset(others)
        return statistics.whole()._replace(rows=rows)

    def _sketch(self) -> Array:
        """Return the sketch (r, P), which the plan must have asked for."""
        assert self.moments.sketch is not None
        return self.moments.sketch


def _gap_inflation(moments: Moments) -> Array:
    """Return the factor on each entry's squared error for having few readings.

    An entry with c readings in n tensors gets ``1 + (1 - c / n) * 4 / (c + 3)``: almost
    2 for a single reading, and 1 without gaps.
    """
    counts = moments.observed.clip(1)
    missing_share = 1 - moments.observed / moments.n_samples
    inflation = 1 + missing_share * 4 / (counts + 3)
    # Stored format 1 filled gaps without counting their variance.
    return np.where(moments.hidden > 0, inflation, moments.n_samples / counts)


def _held_out_groups(rows: Array, has_long_gaps: bool) -> list[Array]:
    """Cut standardised examples into the groups of rows that are held out together."""
    if has_long_gaps:
        # With several blocks, each fold meets the entries of every period.
        return held_out_rows(block_folds(len(rows), _N_FOLDS, blocks_per_fold=8))
    labels = make_folds(rows, _N_FOLDS)
    if labels.max() == 0:  # all rows are near-duplicates of each other
        labels = block_folds(len(rows), _N_FOLDS)
    return held_out_rows(labels)


def _groups_differ(rows: Array, groups: list[Array]) -> bool:
    """Tell whether the groups' means differ more than by chance: Fisher's F above 4."""
    rows = rows - rows.mean(axis=0)
    between_squares = sum(
        np.square(rows[group].sum(axis=0)).sum() / len(group) for group in groups
    )
    between_variance = between_squares / (len(groups) - 1)
    total_variance = np.vdot(rows, rows) / len(rows)
    return bool(between_variance > 4 * total_variance)
