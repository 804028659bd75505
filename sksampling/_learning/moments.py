"""The moments of a block of tensors, and how two blocks' moments merge.

Moments are plain dicts, because fitted estimators store them.
"""

import math
from typing import NamedTuple, TypedDict

import numpy as np

from .._utils.arrays import pieces, to_float
from .._utils.typing import Array, Shape
from .gaps import GapModel, fill_gaps
from .scatter import Scatter, combine, from_rows, prefers_dense, unfold


class Plan(NamedTuple):
    """Which of the optional moments to gather."""

    modes: bool = False
    sketch: bool = False
    examples: bool = False


class Moments(TypedDict):
    """What is remembered of the training tensors. All sums are about the mean.

    n_samples : the number of tensors
    observed : how often each entry was present
    weight : how often each entry was present or could be estimated
    mean : each entry's mean; zero where the weight is zero
    squares : each entry's sum of squares
    modes : the scatter of each mode's fibres, or an empty list
    sketch : the scatter of the flattened tensors, as rows, or None
    examples : a bounded sample of the tensors, keyed by their position, or empty
    """

    n_samples: int
    observed: Array
    weight: Array
    mean: Array
    squares: Array
    modes: list[Scatter]
    sketch: Scatter | None
    examples: dict[int, Array]


def plan_of(moments: Moments) -> Plan:
    return Plan(*map(bool, [moments["modes"], moments["sketch"], moments["examples"]]))


def choose_examples(positions: Array, shape: Shape) -> Array:
    """Pick evenly spread positions; picking again among picks gives the same."""
    count = min(max(2**20 // math.prod(shape), 32), 512)
    golden_ratio = (1 + math.sqrt(5)) / 2
    order = (positions * golden_ratio % 1).argsort(kind="stable")
    return np.sort(positions[order[:count]])


def summarise(
    block: Array,
    start: int,
    plan: Plan,
    examples: Array,
    offset: int = 0,
    model: GapModel | None = None,
) -> Moments:
    """Take the moments of samples ``offset + start`` and on, filling their gaps."""
    moments = None
    if model is None and not np.ma.is_masked(block):
        block = np.ma.getdata(block)
        moments = _complete_moments(block, plan)
    if moments is None:
        block, observed = fill_gaps(block, model)
        absent = np.isnan(block[0])
        block[:, absent] = 0
        moments = _complete_moments(block, plan)
        if moments is None:
            raise ValueError(
                "X varies by more than 1e140, so its squares would overflow. Rescale "
                "it, or mark fill values as NaN."
            )
        moments["observed"] = observed
        moments["weight"] = np.where(absent, 0, len(block))
        block[:, absent] = np.nan
    first = offset + start
    for position in examples[(examples >= first) & (examples < first + len(block))]:
        moments["examples"][int(position)] = to_float(block[position - first])
    return moments


def merge(first: Moments, second: Moments) -> Moments:
    """Merge moments by the pairwise update of Chan, Golub and LeVeque."""
    weight = first["weight"] + second["weight"]
    share = second["weight"] / np.maximum(weight, 1)
    step = second["mean"] - first["mean"]
    between = step * np.sqrt(first["weight"] * share)
    sketches = [part["sketch"] for part in (first, second) if part["sketch"]]
    examples = first["examples"] | second["examples"]
    kept = choose_examples(np.array(list(examples), dtype=int), weight.shape)
    return Moments(
        n_samples=first["n_samples"] + second["n_samples"],
        observed=first["observed"] + second["observed"],
        weight=weight,
        mean=first["mean"] + share * step,
        squares=first["squares"] + second["squares"] + between**2,
        modes=[
            combine(list(pair), unfold(between, mode), True)
            for mode, pair in enumerate(zip(first["modes"], second["modes"]))
        ],
        sketch=combine(sketches, between.reshape(1, -1), False) if sketches else None,
        examples={position: examples[position] for position in kept.tolist()},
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
    counts = np.full(shape, n_samples)
    return Moments(
        n_samples=n_samples,
        observed=counts,
        weight=counts,
        mean=mean,
        squares=np.maximum(squares - excess**2, 0),
        modes=[scatters[r] for r in modes],
        sketch=sketch,
        examples={},
    )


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
