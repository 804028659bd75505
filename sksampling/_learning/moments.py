"""The moments of a block of tensors, and how two blocks' moments merge.

Moments are plain dicts, because fitted estimators store them.
"""

import math
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .._utils.arrays import pieces, to_float
from .._utils.typing import Array, Shape
from .gaps import GapModel, fill_gaps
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
        return self._make(map(max, self, other))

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

    n_samples : the number of tensors
    observed : how often each entry was present
    weight : how often each entry was present or could be estimated
    mean : each entry's mean; zero where the weight is zero
    squares : each entry's sum of squares
    modes : the scatter of each mode's fibres, or an empty list
    sketch : the scatter of the flattened tensors, as rows, or None
    plan : the fields of the `Plan` that these were gathered by
    positions : the sample numbers of the examples, in order
    examples : a bounded number of the tensors, with their gaps filled
    gaps : where the examples were missing
    """

    n_samples: int
    observed: Array
    weight: Array
    mean: Array
    squares: Array
    modes: list[Scatter]
    sketch: Scatter | None
    plan: dict[str, Any]
    positions: Array
    examples: Array
    gaps: Array


def plan_of(moments: Moments) -> Plan:
    return Plan(**moments["plan"])


def default_examples(shape: Shape) -> int:
    """Return how many examples are enough to measure an error on."""
    return min(max(2**20 // math.prod(shape), 32), 512)


def choose_examples(positions: Array, plan: Plan) -> Array:
    """Pick among sorted positions; picking again among picks gives the same."""
    if plan.in_order:
        return positions[max(len(positions) - plan.examples, 0) :]
    golden_ratio = (1 + math.sqrt(5)) / 2
    order = (positions * golden_ratio % 1).argsort(kind="stable")
    return np.sort(positions[order[: plan.examples]])


def summarise(
    block: Array,
    start: int,
    plan: Plan,
    examples: Array,
    offset: int = 0,
    model: GapModel | None = None,
) -> Moments:
    """Take the moments of samples ``offset + start`` and on, filling their gaps."""
    first = offset + start
    positions = examples[(examples >= first) & (examples < first + len(block))]
    gaps = np.isnan(block[positions - first])
    moments = _complete_moments(block, plan) if model is None else None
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
    moments["positions"], moments["gaps"] = positions, gaps
    moments["examples"] = to_float(block[positions - first])
    return moments


def merge(first: Moments, second: Moments) -> Moments:
    """Merge moments by the pairwise update of Chan, Golub and LeVeque."""
    weight = first["weight"] + second["weight"]
    share = second["weight"] / np.maximum(weight, 1)
    step = second["mean"] - first["mean"]
    between = step * np.sqrt(first["weight"] * share)
    sketches = [part["sketch"] for part in (first, second) if part["sketch"]]
    parts = first, second
    positions = np.concatenate([part["positions"] for part in parts])
    positions = choose_examples(positions, plan_of(first))
    kept = [np.isin(part["positions"], positions) for part in parts]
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
        plan=first["plan"],
        positions=positions,
        examples=np.concatenate([p["examples"][k] for p, k in zip(parts, kept)]),
        gaps=np.concatenate([p["gaps"][k] for p, k in zip(parts, kept)]),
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
        plan=plan._asdict(),
        positions=np.empty(0, dtype=np.intp),
        examples=np.empty((0, *shape)),
        gaps=np.empty((0, *shape), dtype=bool),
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
