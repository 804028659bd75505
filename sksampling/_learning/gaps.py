"""Estimates of the entries that a training tensor lacks."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import to_float
from .._utils.typing import Array
from .scatter import Scatter, eigenpairs

_MAX_COMPONENTS = 64
_N_ITERATIONS = 10


class GapModel(NamedTuple):
    """Probabilistic PCA: ``components.T @ components`` denoises a centred tensor."""

    mean: Array
    components: Array


def fit_gap_model(mean: Array, sketch: Scatter, gap_noise: float) -> GapModel:
    """Keep the directions that stand out from the weaker half and from `gap_noise`.

    `gap_noise` is the scatter that badly filled gaps may put in one direction.
    """
    values, vectors = eigenpairs(sketch)
    count = min(min(sketch["array"].shape) // 2, _MAX_COMPONENTS)
    noise = values[count:].max(initial=gap_noise)
    strong = values > noise
    return GapModel(mean, np.sqrt(1 - noise / values[strong, None]) * vectors[strong])


def fill_gaps(block: Array, model: GapModel | None) -> tuple[Array, Array]:
    """Return a float copy with gaps filled, and how often each entry was present.

    A gap gets its conditional mean under `model`, or else the block's mean. Entries
    that nothing is known about stay NaN.
    """
    values = to_float(block)
    if np.isinf(values).any():
        raise ValueError(
            "X contains infinity. Replace it by NaN to mark it as missing."
        )
    gaps = np.isnan(values)
    observed = len(values) - gaps.sum(axis=0)
    if model is None:
        origin = np.fmax.reduce(values)  # keeps the mean of a constant entry exact
        estimates = origin + np.nansum(values - origin, axis=0) / observed.clip(1)
    else:
        centred = np.where(gaps, 0, values - model.mean).reshape(len(values), -1)
        unknown = (gaps & ~np.isnan(model.mean)).reshape(centred.shape)
        for _ in range(_N_ITERATIONS if unknown.any() else 0):
            denoised = (centred @ model.components.T) @ model.components
            np.copyto(centred, denoised, where=unknown)
        estimates = model.mean + centred.reshape(values.shape)
    np.copyto(values, estimates, where=gaps)
    return values, observed
