"""The moments of tensors, and how two sets of them merge.

Two sets of n_a and n_b tensors, with means m and scatters S about those, merge as

    m = m_a + (m_b - m_a) n_b / (n_a + n_b),
    S = S_a + S_b + d d^T,    d = (m_b - m_a) sqrt(n_a n_b / (n_a + n_b)).

This is the pairwise update of Chan, Golub and LeVeque, "Updating formulae and a
pairwise algorithm for computing sample variances" (1979). It loses nothing to a large
mean.
"""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from .._utils.arrays import golden_fractions
from .._utils.records import record
from .._utils.typing import Array, Shape
from .scatter import Scatter, sketch_of, unfold


@record("plan")
@dataclass(frozen=True)
class Plan:
    """Which of the optional moments to gather.

    Attributes
    ----------
    modes : whether to gather the scatter of each mode's fibres
    sketch : whether to sketch the scatter of the flat tensors
    examples : how many whole tensors to keep
    in_order : whether they are the latest ones, and not spread over all
    sensors : the fewest that a Bayes decoder will have, to refuse too many at once
    """

    modes: bool = False
    sketch: bool = False
    examples: int = 0
    in_order: bool = False
    sensors: int = 0

    def __or__(self, other: "Plan") -> "Plan":
        """Return the plan that gathers all that either does."""
        return Plan(*map(max, astuple(self), astuple(other)))

    def serves(self, wanted: "Plan") -> bool:
        """Tell whether moments gathered by this plan will do for another.

        Fewer examples than were wanted will do, and none if there is a sketch.
        """
        return (
            self.modes >= wanted.modes
            and self.sketch >= wanted.sketch
            and self.in_order >= wanted.in_order
            and (self.examples > 0 or wanted.sketch or not wanted.examples)
        )


@record("moments")
@dataclass(frozen=True, eq=False)
class Moments:
    """What is remembered of the training tensors. All sums are about the mean.

    The arrays from `observed` to `hidden` have the shape of one tensor.

    Attributes
    ----------
    plan : which of the optional moments were gathered
    n_samples : the number of tensors, the pending ones included
    observed : how often each entry was present
    weight : how often each entry was present or could be estimated
    mean : each entry's mean; zero where the weight is zero
    squares : each entry's sum of squares
    hidden : the part of that which is the variance of its gaps about their estimates
    positions : of shape (k,): the sample numbers of the examples, in order
    examples : of shape (k, N_1, ..., N_R): some of the tensors, with their gaps filled
    gaps : of that shape: true where the examples were missing
    modes : the scatter of each mode's fibres, if planned
    sketch : of shape (r, P): rows with the scatter of the flat tensors, if planned
    pending : a stream's latest batches, which are in none of the sums yet
    """

    plan: Plan
    n_samples: int
    observed: Array
    weight: Array
    mean: Array
    squares: Array
    hidden: Array
    positions: Array
    examples: Array
    gaps: Array
    modes: tuple[Scatter, ...] = ()
    sketch: Array | None = None
    pending: tuple[Array, ...] = ()

    @property
    def has_gaps(self) -> bool:
        """Whether some entry was present in some tensors and not in others."""
        return bool(((self.observed > 0) & (self.observed < self.n_samples)).any())

    def raw_examples(self) -> Array:
        """Return the examples (k, N_1, ..., N_R) as they came, with NaN in gaps."""
        return np.where(self.gaps, np.nan, self.examples)

    def noisy_examples(self, rows: Array) -> Array:
        """Return copies of some examples, with random errors added to the filled gaps.

        The errors have the variance of the estimates, so the gaps vary as readings do.
        """
        examples = self.examples[rows]
        n_filled = self.weight - self.observed
        error_std = np.sqrt(self.hidden / n_filled.clip(1))
        if error_std.any():
            rng = np.random.default_rng(0)
            for example, is_gap in zip(examples, self.gaps[rows]):
                signs = rng.choice([-1, 1], np.count_nonzero(is_gap))
                example[is_gap] += error_std[is_gap] * signs
        return examples

    def between(self, later: "Moments") -> Array:
        """Return the tensor d, whose outer product is the scatter of the two means."""
        later_share = later.weight / (self.weight + later.weight).clip(1)
        return (later.mean - self.mean) * np.sqrt(self.weight * later_share)

    def merge(self, later: "Moments") -> "Moments":
        """Return the moments of these tensors and the `later` ones together."""
        weight = self.weight + later.weight
        later_share = later.weight / weight.clip(1)
        between = self.between(later)
        modes = tuple(
            first.plus(unfold(between, mode), second)
            for mode, (first, second) in enumerate(zip(self.modes, later.modes))
        )
        sketch = None
        if self.sketch is not None and later.sketch is not None:
            sketch = sketch_of(self.sketch, later.sketch, between.reshape(1, -1))

        candidates = np.concatenate([self.positions, later.positions])
        positions = choose_examples(candidates, self.plan)
        kept = np.flatnonzero(np.isin(self.positions, positions))
        kept_later = np.flatnonzero(np.isin(later.positions, positions))
        return Moments(
            plan=self.plan,
            n_samples=self.n_samples + later.n_samples,
            observed=self.observed + later.observed,
            weight=weight,
            mean=self.mean + later_share * (later.mean - self.mean),
            squares=self.squares + later.squares + between**2,
            hidden=self.hidden + later.hidden,
            positions=positions,
            examples=_join_rows(self.examples, kept, later.examples, kept_later),
            gaps=_join_rows(self.gaps, kept, later.gaps, kept_later),
            modes=modes,
            sketch=sketch,
        )

    def plus(self, rows: Array) -> "Moments":
        """Return the moments with the scatter of `rows` (k, P) added to their sums."""
        tensors = rows.reshape(-1, *self.mean.shape)
        return replace(
            self,
            squares=self.squares + np.einsum("i...,i...->...", tensors, tensors),
            modes=tuple(
                scatter.plus(unfold(tensors, mode + 1))
                for mode, scatter in enumerate(self.modes)
            ),
            sketch=None if self.sketch is None else sketch_of(self.sketch, rows),
        )

    def about_zero(self) -> "Moments":
        """Return the moments with a mean of zero, and with their sums about that."""
        shift = self.mean * np.sqrt(self.weight)
        if np.abs(shift).max() > 1e140:
            raise ValueError(
                "X is so large that its squares would overflow. Rescale it."
            )
        return replace(self.plus(shift.reshape(1, -1)), mean=np.zeros_like(shift))


def default_examples(shape: Shape) -> int:
    """Return how many examples measure an error: 8 MB of them, from 32 to 512."""
    return min(max(2**20 // math.prod(shape), 32), 512)


def choose_examples(positions: Array, plan: Plan) -> Array:
    """Return those of some sorted sample numbers that a plan keeps, sorted.

    Choosing among the choices of several blocks gives the choice among all their
    tensors, so the examples do not depend on how the data were cut.
    """
    if plan.in_order:
        return positions[max(len(positions) - plan.examples, 0) :]
    order = golden_fractions(positions).argsort(kind="stable")
    return np.sort(positions[order[: plan.examples]])


def spread_rows(n_rows: int, count: int) -> Array:
    """Return up to `count` row numbers, evenly spread but in step with no period."""
    return choose_examples(np.arange(n_rows), Plan(examples=count))


def _join_rows(first: Array, rows: Array, second: Array, second_rows: Array) -> Array:
    """Concatenate ``first[rows]`` and ``second[second_rows]``, with only one copy."""
    joined = np.empty((len(rows) + len(second_rows), *first.shape[1:]), first.dtype)
    # In its default mode, `take` would write to a buffer first.
    first.take(rows, axis=0, out=joined[: len(rows)], mode="clip")
    second.take(second_rows, axis=0, out=joined[len(rows) :], mode="clip")
    return joined
