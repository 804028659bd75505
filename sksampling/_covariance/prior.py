"""The interface of every kind of prior: a Gaussian over the flat entries of a tensor.

    x ~ N(mean, K),    K = C + diag(nugget)

A kind must give blocks of C. All else has a general way here, which a kind overrides
only where its structure gives a faster one. Given readings y of the entries S, with
noise variances N, the posterior of the gaps G is

    mean_G + K_GS (K_SS + N)^-1 (y - mean_S),    K_GG - K_GS (K_SS + N)^-1 K_SG

(Rasmussen and Williams, "Gaussian Processes for Machine Learning", section 2.2).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._gaussian import Gaussian
from .._statistics.scatter import Scatter
from .._utils.arrays import eigenpairs_of, pieces, weighted_gram
from .._utils.limits import check_size
from .._utils.progress import track
from .._utils.sampling import MAX_ENTRIES, sample_entries, weighted_sample
from .._utils.typing import Array
from .conditioning import JITTER, MAX_DENSE, DenseCovariance, condition_by_blocks
from .gappy import Estimate

# A covariance too large to factor is simulated from so many leading directions.
_SIMULATED_RANK = 256
# Forming and inverting a whole covariance holds so many matrices of its size.
_DENSE_COPIES = 9


class Prior(ABC):
    """A Gaussian over the P flat entries.

    Attributes
    ----------
    mean : (P,), NaN at the entries that nothing is known of
    diagonal : (P,), each entry's variance without the nugget; zero at those entries
    nugget : (P,), a positive variance that each entry has besides, and shares with no
        other. It stands for what a finite training set has not seen.
    n_samples, dof : for a sample covariance, the number of tensors and their degrees
        of freedom. They tell how far it understates the errors on new tensors.
    """

    mean: Array
    diagonal: Array
    nugget: Array
    n_samples: int = 0
    dof: int | None = None
    # Nystrom's method takes so many landmarks beyond twice the wanted rank.
    _spare_landmarks = 384

    @abstractmethod
    def block(self, rows: Array, columns: Array) -> Array:
        """Return the (len(rows), len(columns)) covariance, without the nugget.

        Where that of an entry with itself falls short of `diagonal`, as in a sketch,
        the rest is shared with no other entry.
        """

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the posterior mean and variance of every gap, each (n, P).

        Parameters
        ----------
        rows : (n, P) readings, with NaN at the gaps
        noise : (P,) the variance of each entry's readings, on top of the nugget
        """
        centred = rows - self.mean
        if len(self.mean) <= MAX_DENSE:
            shift, variance = self._dense.condition(centred, noise)
        else:
            shift, variance = condition_by_blocks(self, centred, noise)
        return Estimate(self.mean + shift, variance)

    def gap_variance(self, rows: Array, noise: Array) -> Array:
        """Return the (n, P) variance of `condition` alone, which may cost far less."""
        return self.condition(rows, noise).variance

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return (count, n, P) draws of the truth less the mean of `condition`.

        This is conditioning by kriging: simulate a field, read it where the row was
        read, and take from it what those readings tell of it.
        """
        fields = self.simulate(count * len(rows), rng)
        readings = fields + np.sqrt(noise) * rng.standard_normal(fields.shape)
        readings[np.tile(np.isnan(rows), (count, 1))] = np.nan
        estimate = self.condition(self.mean + readings, noise).mean - self.mean
        return (fields - estimate).reshape(count, *rows.shape)

    def simulate(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, P) centred draws from the prior, with the nugget."""
        white = rng.standard_normal((count, len(self.mean)))
        if len(self.mean) <= MAX_DENSE:
            return white @ Gaussian.of(self._dense.matrix).root.T
        root = self.root(_SIMULATED_RANK)
        unique_variance = (self.diagonal - np.square(root).sum(axis=0)).clip(0)
        shared = rng.standard_normal((count, len(root))) @ root
        return shared + white * np.sqrt(unique_variance + self.nugget)

    def root(self, rank: int, weights: Array | None = None) -> Array:
        """Return up to `rank` rows L, of length P, whose ``L.T @ L`` is most of C.

        They are its leading directions, strongest first, once each entry's variance is
        multiplied by `weights`. What they leave of `diagonal` may be taken for noise.
        This finds them from random landmark entries, by Nystrom's method.
        """
        weights = np.ones(len(self.mean)) if weights is None else weights
        # Sample landmarks in proportion to weighted variance. The added constant keeps
        # quiet entries in the sample.
        weighted_variance = self.diagonal * weights
        probability = weighted_variance + weighted_variance.mean() / 2
        probability[self.diagonal == 0] = 0
        landmarks = sample_entries(probability, 2 * rank + self._spare_landmarks)
        whitener = self._whitener(landmarks)
        entries = np.arange(len(weights))
        if len(entries) <= 2 * MAX_ENTRIES:
            rows = self._combine_blocks(whitener, landmarks, entries)
            return leading_mix(rows, weights, rank) @ rows
        # A sample of the entries tells which directions lead. Only those are formed.
        sampled, multiplicity = weighted_sample(probability, 2 * MAX_ENTRIES)
        rows = self._combine_blocks(whitener, landmarks, sampled)
        mixing = leading_mix(rows, weights[sampled] * multiplicity, rank) @ whitener
        return self._combine_blocks(mixing, landmarks, entries)

    def explained_by(self, entries: Array) -> Array:
        """Factor the part of the covariance that some entries explain.

        Returns (r, P) rows G whose ``G[:, entries].T @ G`` is their block with all
        entries.
        """
        columns = np.arange(len(self.mean))
        if len(entries) == 0:  # all sensors may stand at places without a record
            return np.empty((0, len(columns)))
        return self._combine_blocks(self._whitener(entries), entries, columns)

    def readings(self, entries: Array, noise: Array) -> Gaussian:
        """Return the Gaussian of m entries' centred readings, with (m,) `noise`."""
        return Gaussian.of(self._covariance(entries), noise)

    def at(self, entries: Array, rough: bool = True) -> "Prior":
        """Return the prior of some entries alone.

        A `rough` one has a cheaper root, which does for trials but would cost a network
        about 4%.
        """
        return Marginal(self, entries, 0 if rough else self._spare_landmarks)

    def _covariance(self, entries: Array) -> Array:
        """Return K among some entries: their block, with the whole of each variance."""
        matrix = np.array(self.block(entries, entries), dtype=np.float64)
        variance = self.diagonal[entries]
        unique_variance = (variance - matrix.diagonal()).clip(0) + self.nugget[entries]
        matrix.flat[:: len(matrix) + 1] += unique_variance + JITTER * variance
        return matrix

    @cached_property
    def _dense(self) -> DenseCovariance:
        """The whole of K, which is formed only if the entries are few."""
        size = len(self.mean)
        check_size(
            (_DENSE_COPIES * size, size),
            f"The covariance of {size:,} entries",
            "Use fewer entries.",
        )
        return DenseCovariance(self._covariance(np.arange(size)))

    def _whitener(self, entries: Array) -> Array:
        """Return W with ``W @ block @ W.T = I``, over the range of the block."""
        gram = self.block(entries, entries)
        std = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
        gram /= std * std[:, None]
        values, vectors = Scatter(gram, dense=True).eigenpairs()
        return vectors / np.sqrt(values)[:, None] / std

    def _combine_blocks(self, mixing: Array, rows: Array, columns: Array) -> Array:
        """Return ``mixing @ block(rows, columns)``, a few columns at a time."""
        result = np.empty((len(mixing), len(columns)))
        parts = list(pieces(len(columns), len(rows), least=1024))
        stage = "Forming the covariance" if len(columns) > 2 * MAX_ENTRIES else ""
        for piece in track(parts, len(parts), stage):
            result[:, piece] = mixing @ self.block(rows, columns[piece])
        return result


class DerivedPrior(Prior):
    """A prior that has the mean and covariance of `base`, and conditions its own way.

    It suits one that looks beyond a row's own readings: at similar rows, or in time.
    """

    @property
    @abstractmethod
    def base(self) -> Prior:
        """The Gaussian of a single row."""

    @property
    def mean(self) -> Array:  # type: ignore[override]
        return self.base.mean

    @property
    def diagonal(self) -> Array:  # type: ignore[override]
        return self.base.diagonal

    @property
    def nugget(self) -> Array:  # type: ignore[override]
        return self.base.nugget

    def block(self, rows: Array, columns: Array) -> Array:
        return self.base.block(rows, columns)

    def draw_errors(
        self, rows: Array, noise: Array, count: int, rng: np.random.Generator
    ) -> Array:
        return self.base.draw_errors(rows, noise, count, rng)


@dataclass(frozen=True, eq=False)
class Marginal(Prior):
    """Some `entries` of a prior, whose root takes so many `spare_landmarks`."""

    whole: Prior
    entries: Array
    spare_landmarks: int

    @property
    def _spare_landmarks(self) -> int:  # type: ignore[override]
        return self.spare_landmarks

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.whole.mean[self.entries]

    @cached_property
    def diagonal(self) -> Array:  # type: ignore[override]
        return self.whole.diagonal[self.entries]

    @cached_property
    def nugget(self) -> Array:  # type: ignore[override]
        return self.whole.nugget[self.entries]

    def block(self, rows: Array, columns: Array) -> Array:
        return self.whole.block(self.entries[rows], self.entries[columns])


def leading_mix(
    rows: Array, weights: Array, rank: int, mixing: Array | float = 1.0
) -> Array:
    """Return the (rank, r) matrix that maps (r, P) `rows` to leading directions.

    They are those of ``mixing @ rows``, once each column's variance is multiplied by
    `weights`.
    """
    gram = np.dot(mixing, np.dot(mixing, weighted_gram(rows, weights)).T)
    return np.dot(eigenpairs_of(gram, rank)[1], mixing)
