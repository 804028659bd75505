"""The moments of a block of tensors, and how two blocks' moments merge.

Moments are plain dicts, because fitted estimators store them.
"""

import math
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .._utils.arrays import pieces, to_float
from .._utils.typing import Array, Shape
from .gaps import SMALL, Errors, GapModel, golden_fractions
from .scatter import Scatter, combine, from_rows, prefers_dense, unfold


class Plan(NamedTuple):
    """Which of the optional moments to gather.

    examples : how many whole tensors to keep
    in_order : whether they are the latest ones, and not spread over all
    """

    modes: bool = False
    sketch: bool = False
    examples: int = 0
    in_order: bool = False

    def __or__(self, other: "Plan") -> "Plan":
        return Plan._make(map(max, self, other))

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


class Moments(TypedDict):
    """What is remembered of the training tensors. All sums are about the mean.

    n_samples : the number of tensors, the pending ones included
    observed : how often each entry was present
    weight : how often each entry was present or could be estimated
    mean : each entry's mean; zero where the weight is zero
    squares : each entry's sum of squares
    hidden : the part of that which is the variance of its gaps about their estimates
    modes : the scatter of each mode's fibres, or an empty list
    sketch : the scatter of the flattened tensors, as rows, or None
    plan : the fields of the `Plan` that these were gathered by
    positions : the sample numbers of the examples, in order
    examples : a bounded number of the tensors, with their gaps filled
    gaps : where the examples were missing
    pending : a stream's latest batches, which are in none of the sums yet
    """

    n_samples: int
    observed: Array
    weight: Array
    mean: Array
    squares: Array
    hidden: Array
    modes: list[Scatter]
    sketch: Scatter | None
    plan: dict[str, Any]
    positions: Array
    examples: Array
    gaps: Array
    pending: list[Array]


def plan_of(moments: Moments) -> Plan:
    return Plan(**moments["plan"])


def default_examples(shape: Shape) -> int:
    """Return how many examples are enough to measure an error on."""
    return min(max(2**20 // math.prod(shape), 32), 512)


def choose_examples(positions: Array, plan: Plan) -> Array:
    """Pick among sorted positions; picking again among picks gives the same."""
    if plan.in_order:
        return positions[max(len(positions) - plan.examples, 0) :]
    order = golden_fractions(positions).argsort(kind="stable")
    return np.sort(positions[order[: plan.examples]])


def raw_examples(moments: Moments) -> Array:
    """Return the examples as they came, with NaN in their gaps."""
    return np.where(moments["gaps"], np.nan, moments["examples"])


def noisy_examples(moments: Moments, rows: Array) -> Array:
    """Return examples whose filled gaps are off by as much as they are uncertain."""
    examples, gaps = moments["examples"][rows], moments["gaps"][rows]
    n_filled = (moments["weight"] - moments["observed"]).clip(1)
    spread, rng = np.sqrt(moments["hidden"] / n_filled), np.random.default_rng(0)
    for example, gap in zip(examples, gaps) if spread.any() else ():
        example[gap] += spread[gap] * rng.choice([-1, 1], np.count_nonzero(gap))
    return examples


def summarise(
    block: Array,
    start: int,
    plan: Plan,
    examples: Array,
    offset: int = 0,
    model: GapModel | None = None,
) -> Moments:
    """Take the moments of samples ``offset + start`` and on, filling their gaps.

    Without a model, a block with gaps gets only the moments of each entry's readings.
    """
    first = offset + start
    positions = examples[slice(*examples.searchsorted([first, first + len(block)]))]
    gaps = np.isnan(block[positions - first])
    moments = _complete_moments(block, plan) if model is None else None
    if moments is None:
        observed, errors = len(block) - np.isnan(block).sum(axis=0), None
        if model is not None:
            block, errors = model.fill(block, first)
        elif not np.isin(observed, [0, len(block)]).all():
            return entry_moments(block, plan)
        absent = np.isnan(block[0])
        moments = _complete_moments(np.where(absent, 0, block), plan)
        if moments is None:
            raise _out_of_range(block)
        moments["observed"] = observed
        moments["weight"] = np.where(absent, 0, len(block))
        if errors is not None:
            moments = with_errors(moments, errors)
    moments["positions"], moments["gaps"] = positions, gaps
    moments["examples"] = block[positions - first].astype(np.float64, copy=False)
    return moments


def entry_moments(block: Array, plan: Plan) -> Moments:
    """Take each entry's count, mean and squares over its readings, and no more."""
    values = to_float(block)
    gaps = np.isnan(values)
    counts = len(values) - gaps.sum(axis=0)
    # Sums about one of the readings keep the mean of a constant entry exact.
    origin = np.where(counts > 0, np.fmax.reduce(values), 0)
    with np.errstate(invalid="ignore", over="ignore"):
        values -= origin
        values[gaps] = 0
        shift = values.sum(axis=0) / counts.clip(1)
        values -= shift
        values[gaps] = 0
        squares = np.einsum("i...,i...->...", values, values)
    if not squares.max() < 1e280:
        raise _out_of_range(block)
    return _bare_moments(len(block), counts, origin + shift, squares, plan)


def with_errors(moments: Moments, errors: Errors) -> Moments:
    """Add to the scatter of filled tensors the covariance of the estimates in them.

    Each entry's own noise stays out of the modes' scatters, where it would earn a
    rarely seen entry a direction to itself, and out of the sketch of a large tensor,
    which has no room for it.
    """
    shape, (rows, noise) = moments["mean"].shape, errors
    hidden = (np.einsum("ij,ij->j", rows, rows) + noise).reshape(shape)
    result = moments.copy()
    result["hidden"] = moments["hidden"] + hidden
    result["squares"] = moments["squares"] + hidden
    result["modes"] = [
        combine([scatter], unfold(rows.reshape(-1, *shape), mode + 1), True)
        for mode, scatter in enumerate(moments["modes"])
    ]
    if moments["sketch"]:
        if len(noise) <= SMALL:
            rows = np.vstack([rows, np.diag(np.sqrt(noise))[noise > 0]])
        result["sketch"] = combine([moments["sketch"]], rows, False)
    return result


def merge(first: Moments, second: Moments) -> Moments:
    """Merge moments by the pairwise update of Chan, Golub and LeVeque."""
    weight = first["weight"] + second["weight"]
    share = second["weight"] / np.maximum(weight, 1)
    step = second["mean"] - first["mean"]
    between = step * np.sqrt(first["weight"] * share)
    parts, sketch = (first, second), None
    if first["sketch"] and second["sketch"]:
        sketches = [first["sketch"], second["sketch"]]
        sketch = combine(sketches, between.reshape(1, -1), False)
    positions = np.concatenate([part["positions"] for part in parts])
    positions = choose_examples(positions, plan_of(first))
    kept = [np.flatnonzero(np.isin(part["positions"], positions)) for part in parts]
    return Moments(
        n_samples=first["n_samples"] + second["n_samples"],
        observed=first["observed"] + second["observed"],
        weight=weight,
        mean=first["mean"] + share * step,
        squares=first["squares"] + second["squares"] + between**2,
        hidden=first["hidden"] + second["hidden"],
        modes=[
            combine(list(pair), unfold(between, mode), True)
            for mode, pair in enumerate(zip(first["modes"], second["modes"]))
        ],
        sketch=sketch,
        plan=first["plan"],
        positions=positions,
        examples=_join([part["examples"] for part in parts], kept),
        gaps=_join([part["gaps"] for part in parts], kept),
        pending=[],
    )


def about_zero(moments: Moments) -> Moments:
    """Turn sums about the mean into sums about zero."""
    shift = moments["mean"] * np.sqrt(moments["weight"])
    if np.abs(shift).max() > 1e140:
        raise ValueError("X is so large that its squares would overflow. Rescale it.")
    result = moments.copy()
    result["mean"] = np.zeros_like(shift)
    result["squares"] = moments["squares"] + shift**2
    result["modes"] = [
        combine([scatter], unfold(shift, mode), True)
        for mode, scatter in enumerate(moments["modes"])
    ]
    if moments["sketch"]:
        result["sketch"] = combine([moments["sketch"]], shift.reshape(1, -1), False)
    return result


def _complete_moments(block: Array, plan: Plan) -> Moments | None:
    """Take the moments in float64, or return None if an entry is not finite."""
    n_samples, shape = len(block), block.shape[1:]
    modes = range(len(shape)) if plan.modes else range(0)
    dense = [r for r in modes if prefers_dense(shape[r], block.size // shape[r])]
    # Sums about the first sample lose nothing to an offset, and are exactly zero
    # for an entry that is constant.
    origin = to_float(block[0])
    if not np.isfinite(origin).all():
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        total, squares, matrices = _sums_about(origin, block, dense)
    if not squares.max() < 1e280:
        return None

    mean, excess = origin + total / n_samples, total / math.sqrt(n_samples)
    scatters = {}
    for r, matrix in zip(dense, matrices):
        fibres = unfold(excess, r)
        scatters[r] = Scatter(array=matrix - fibres.T @ fibres, dense=True)
    sketch = None
    if plan.sketch or len(dense) < len(modes):
        centred = np.subtract(block, mean, dtype=np.float64, order="C")
        for r in set(modes) - set(dense):
            scatters[r] = from_rows(unfold(centred, r + 1), True)
        if plan.sketch:
            sketch = from_rows(centred.reshape(n_samples, -1), False)
    squares = np.maximum(squares - excess**2, 0)
    moments = _bare_moments(n_samples, np.full(shape, n_samples), mean, squares, plan)
    moments["modes"], moments["sketch"] = [scatters[r] for r in modes], sketch
    return moments


def _bare_moments(
    n_samples: int, counts: Array, mean: Array, squares: Array, plan: Plan
) -> Moments:
    return Moments(
        n_samples=n_samples,
        observed=counts,
        weight=counts,
        mean=mean,
        squares=squares,
        hidden=np.zeros(mean.shape),
        modes=[],
        sketch=None,
        plan=plan._asdict(),
        positions=np.empty(0, dtype=np.intp),
        examples=np.empty((0, *mean.shape)),
        gaps=np.empty((0, *mean.shape), dtype=bool),
        pending=[],
    )


def _out_of_range(block: Array) -> ValueError:
    if np.isinf(block).any():
        return ValueError(
            "X contains infinity. Replace it by NaN to mark it as missing."
        )
    return ValueError(
        "X varies by more than 1e140, so its squares would overflow. Rescale it, or "
        "mark fill values as NaN."
    )


def _join(parts: list[Array], kept: list[Array]) -> Array:
    """Concatenate some rows of two arrays, copying them only once."""
    result = np.empty((sum(map(len, kept)), *parts[0].shape[1:]), parts[0].dtype)
    for part, rows, out in zip(parts, kept, np.split(result, [len(kept[0])])):
        part.take(rows, axis=0, out=out, mode="clip")
    return result


def _sums_about(
    origin: Array, block: Array, modes: list[int]
) -> tuple[Array, Array, list[Array]]:
    """Sum deviations, their squares and some modes' outer products, in one read."""
    shape = origin.shape
    total, squares = np.zeros(shape), np.zeros(shape)
    matrices = [np.zeros((shape[r], shape[r])) for r in modes]
    least = max((math.ceil(shape[r] ** 2 / origin.size) for r in modes), default=1)
    for piece in pieces(len(block), origin.size, least):
        # With the samples second, the first and the last mode unfold without a copy.
        deviations = np.subtract(
            block[piece].swapaxes(0, 1), origin[:, None], dtype=np.float64, order="C"
        )
        stacks = deviations.reshape(*deviations.shape[:2], -1)
        total += (np.ones(stacks.shape[1]) @ stacks).reshape(shape)
        squares += np.einsum("ij...,ij...->i...", deviations, deviations)
        for r, matrix in zip(modes, matrices):
            fibres = unfold(deviations, r + 1 if r else 0)
            matrix += fibres.T @ fibres
    return total, squares, matrices
