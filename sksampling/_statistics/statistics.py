"""The training covariance, as the design rules and the decoders read it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._selection.splitter import block_folds, held_out_rows, make_folds
from .._utils.arrays import multiply_in_place, weighted_gram
from .._utils.sampling import sample_entries
from .._utils.typing import Array
from .folds import Fold, downdate
from .memory import can_reread, check_memory
from .moments import (
    Moments,
    Plan,
    choose_examples,
    default_examples,
)
from .passes import Chain, TrainingData
from .scatter import Scatter, unit_columns
from .summary import summarise

_N_FOLDS = 5


class Statistics:
    """Moments about the point that the model is centred on.

    Attributes
    ----------
    mean : that point, with NaN for the entries that were never observed
    valid : which entries were ever observed
    variance : each entry's mean square about that point
    spread : that about its own mean, which differs unless the model is centred
    n_samples, dof : the number of tensors, and that less one if a mean was fitted
    availability : the share of the tensors that had each entry
    hidden_variance : the part of `variance` that is the uncertainty of filled gaps
    gap_inflation : a factor on each entry's squared error, for the chance that its few
        readings understate its spread
    has_one_unit : whether all entries are known to share a unit and a noise floor, as
        the values of a radio channel do
    """

    def __init__(
        self,
        moments: Moments,
        center: bool,
        data: TrainingData | None,
        has_one_unit: bool = False,
    ) -> None:
        self.has_one_unit = has_one_unit
        self.valid = moments.observed > 0
        if not self.valid.any():
            raise ValueError("Every entry of X is NaN or masked: there is no data.")
        self.moments = moments if center else moments.about_zero()
        self.center, self.data = center, data
        self.n_samples = moments.n_samples
        self.dof = self.n_samples - int(center)
        self.mean = np.where(self.valid, self.moments.mean, np.nan)
        self.variance = self.moments.squares / self.n_samples
        self.spread = self.variance if center else moments.squares / self.n_samples
        self.availability = moments.observed / self.n_samples
        self.hidden_variance = moments.hidden / self.n_samples
        counts = moments.observed.clip(1)
        # Stored format 1 filled gaps without counting their variance.
        self.gap_inflation = np.where(
            moments.hidden > 0,
            1 + (1 - self.availability) * 4 / (counts + 3),
            self.n_samples / counts,
        )

    def check_varies(self) -> None:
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

    def mode_scatters(self) -> tuple[Scatter, ...]:
        """Return each mode's scatter. That of a single mode may be the sketch."""
        return self.moments.modes or (Scatter(self._sketch()),)

    def root(self, entries: Array | slice = slice(None)) -> Array:
        """Return rows F whose ``F.T @ F`` is the sketched covariance.

        Each column is accurate in its own units. What its squares lack of `variance`
        is best taken for noise.
        """
        return self._sketch()[:, entries] / np.sqrt(self.n_samples)

    def gram(self, weights: Array) -> Array:
        """Return ``(F * weights) @ F.T`` for that root, without forming it."""
        return weighted_gram(self._sketch(), weights) / self.n_samples

    def spectrum(self, scale: Array | None = None) -> tuple[Array, Array]:
        """Return the eigenvalues and eigenvectors (rows) of the sketched covariance.

        With a flat `scale`, they are those of the entries divided by it.
        """
        rows = self._sketch() if scale is None else self._sketch() / scale
        values, vectors = Scatter(rows).eigenpairs()
        return values / self.n_samples, vectors

    def sketch_error(self) -> float:
        """Return the share of the variance that the sketch has dropped."""
        rows, total = self._sketch(), self.moments.squares.sum()
        error = 1 - np.einsum("ij,ij", rows, rows) / total if total else 0.0
        return float(error) if error > 1e-10 else 0.0

    def check_memory(self, n_sensors: int) -> None:
        """Refuse a Bayes decoder of so many measurements if it would not fit."""
        plan = replace(self.moments.plan, sketch=True, sensors=n_sensors)
        check_memory((self.n_samples, *self.mean.shape), plan)

    def reread(self, entries: Array) -> Array | None:
        """Factor the part of the covariance that `entries` explain, by another pass.

        Returns rows G whose ``G[:, entries].T @ G`` is the covariance of those entries
        with all entries. None means that the sketch is exact, or has to do.
        """
        rows, squares = self._sketch(), self.moments.squares.ravel()
        is_exact = (np.einsum("ij,ij->j", rows, rows) >= (1 - 1e-9) * squares).all()
        if self.data is None or is_exact or not can_reread(len(squares), len(entries)):
            return None
        cross = self.data.cross_scatter(self.mean, entries)
        root, units = unit_columns(Scatter(cross[:, entries], dense=True).rows())
        # The rows of this root are orthogonal, so their norms invert it.
        inverse = root / np.square(root).sum(axis=1, keepdims=True) / units
        return multiply_in_place(inverse / np.sqrt(self.n_samples), cross)

    def examples(self, count: int | None = None, noisy: bool = False) -> Array:
        """Return stored training tensors: flat, centred, and zero where unknown.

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
        """Pick at most `count` examples; by default, enough to measure an error on."""
        positions = self.moments.positions
        plan = Plan(examples=count or default_examples(self.mean.shape))
        return positions.searchsorted(choose_examples(positions, plan))

    def observed(self, rows: Array, entries: Array) -> Array:
        """Return some flat entries of some examples as they came, with NaN in gaps."""
        where = np.ix_(rows, entries)
        values = self.moments.examples.reshape(-1, self.mean.size)[where]
        return np.where(self.gaps()[where], np.nan, values)

    def gaps(self) -> Array:
        """Tell which entries of the flat examples were filled in, not observed."""
        return self.moments.gaps.reshape(-1, self.mean.size)

    def subset(self, rows: Array | slice) -> "Statistics":
        """Return the covariance of some of the examples alone, filled as they are."""
        examples = self.moments.examples[rows]
        plan = Plan(sketch=True, examples=len(examples))
        moments = summarise(examples, 0, plan, np.arange(len(examples)))
        return Statistics(moments, self.center, None, self.has_one_unit)

    def whole(self) -> Fold:
        """Return the flat moments, with nothing held out."""
        mixing = np.array(1 / np.sqrt(self.n_samples))
        moments = self.mean.ravel(), self.variance.ravel(), self._sketch(), mixing
        return Fold(np.empty(0, dtype=np.intp), *moments)

    @cached_property
    def folds(self) -> list[Fold]:
        """The moments without each block of the examples; none if those are too few."""
        n_examples, variance = len(self.gaps()), self.variance.ravel()
        if n_examples < 3 or not variance.any():
            return []
        examples, some = self.examples(), sample_entries(variance > 0, 512)
        rows = examples[:, some] / np.sqrt(variance[some])
        counts = self.moments.observed[self.valid]
        # Does one reading sway an entry's filled gaps? Then they are filled anew, and
        # each fold takes several blocks, so that it meets every period's entries.
        is_swayed = bool(np.mean(1 / counts - 1 / self.n_samples) > 1e-3)
        labels = make_folds(rows, _N_FOLDS)
        if is_swayed or labels.max() == 0:
            labels = block_folds(n_examples, _N_FOLDS, 8 if is_swayed else 1)
        groups = held_out_rows(labels)
        if n_examples == self.n_samples:
            is_alone = is_swayed
        else:
            # The tensors between the examples would give away those that are held out.
            is_alone = n_examples >= 128 and _differ(rows, groups)
        if is_alone:
            return [fold for own in groups if (fold := self._relearn(own, is_swayed))]
        whole = self.whole()
        return list(downdate(whole, self.n_samples, self.center, examples, groups))

    def _relearn(self, rows: Array, refill: bool) -> Fold | None:
        """Take the moments of the other examples alone."""
        rest = np.delete(np.arange(len(self.gaps())), rows)
        if not refill:
            return self.subset(rest).whole()._replace(rows=rows)
        values = self.observed(rest, np.arange(self.mean.size))
        if np.isnan(values).all():
            return None
        moments = TrainingData(Chain([values])).moments(Plan(sketch=True))
        return (
            Statistics(moments, self.center, None, self.has_one_unit)
            .whole()
            ._replace(rows=rows)
        )

    def _sketch(self) -> Array:
        assert self.moments.sketch is not None
        return self.moments.sketch


def _differ(rows: Array, groups: list[Array]) -> bool:
    """Tell by Fisher's F whether blocks of rows differ more than by chance."""
    rows = rows - rows.mean(axis=0)
    between = sum(np.square(rows[own].sum(axis=0)).sum() / len(own) for own in groups)
    return bool(between / (len(groups) - 1) > 4 * np.vdot(rows, rows) / len(rows))
