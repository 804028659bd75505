"""How a sampler fits complex tensors: as real ones, with a last mode of two parts.

Both parts of an entry are always measured together. If the data are circular, their
moments are those of the Hermitian covariance (see `_statistics/circular.py`). The rule
then runs as for real data, and its solution is put back into complex form.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inference import DecoderSettings
from .._inference.complex import ComplexDecoder
from .._placement.points.network import Ranking
from .._statistics.circular import statistics_of_parts
from .._statistics.moments import Moments
from .._statistics.passes import TrainingData
from .._utils.parts import part_entries, split_parts, sum_parts
from .._utils.support import Support
from .._utils.typing import Array
from .solve import Request, Solution, solve_statistics

#: The options that need real data, each with the values that leave it unused.
_REAL_ONLY: dict[str, tuple[Any, ...]] = {
    "reconstruction": ("lstsq", "bayes"),
    "history": (0,),
    "bounds": (None,),
    "valid_range": (None,),
    "on_fault": ("warn", "ignore"),
    "interpolate": (False,),
    "objective": ("reconstruction",),
    "max_rmse": (None,),
}


def check_complex_options(sampler: Any) -> None:
    """Refuse by name any parameter of a sampler that complex data cannot have."""
    for name, allowed in _REAL_ONLY.items():
        value = getattr(sampler, name, allowed[0])
        is_plain = value is None or np.isscalar(value)
        if is_plain and value in allowed:
            continue
        given = f"{name}={value!r}" if is_plain else name
        choices = " or ".join(map(repr, allowed))
        raise ValueError(
            f"{given} does not work with complex data. Set {name} to {choices}, or fit "
            "the real array np.stack([X.real, X.imag], axis=-1), and name its last "
            "mode in read_whole."
        )


def watch_parts(watch: Any, readings: Array, first_row: int = 0) -> None:
    """Show complex readings, of shape (n, m), to a `Watch` of their real parts."""
    watch(split_parts(readings), first_row)


def noise_of_parts(noise_variance: Array) -> Array:
    """Share the variance of circular noise, 0-d or (P,), between the two parts."""
    if noise_variance.ndim:
        return np.repeat(noise_variance, 2) / 2
    return np.array(noise_variance / 2)


def settings_of_parts(settings: DecoderSettings) -> DecoderSettings:
    """Return the decoder's settings for the 2 P real entries."""
    variables = settings.variables
    return replace(
        settings,
        noise_variance=noise_of_parts(settings.noise_variance),
        variables=None if variables is None else np.repeat(variables, 2),
    )


def solve_complex(
    request: Request,
    moments: Moments,
    targets: Any,
    data: TrainingData | None = None,
) -> Solution:
    """Do `solve` for a request and moments in parts, and return a complex solution."""
    has_one_unit = request.settings.variables is None
    statistics = statistics_of_parts(moments, request.center, data, has_one_unit)
    parts = solve_statistics(request, statistics, moments, targets)

    shape = parts.support.shape[:-1]
    decoder = ComplexDecoder.of(parts.decoder)
    indices = parts.support.indices and parts.support.indices[:-1]
    report = parts.report
    if isinstance(report, Ranking):
        report = _complex_ranking(report)
    return replace(
        parts,
        support=Support(shape, decoder.entries, indices),
        decoder=decoder,
        variance=parts.variance.sum(axis=-1),
        report=report,
        prior=None,  # it is that of the circular moments, which are not stored
    )


def solution_in_parts(solution: Solution) -> Solution:
    """Undo the last step of `solve_complex`, for what judges and draws real values."""
    decoder = solution.decoder
    assert isinstance(decoder, ComplexDecoder)
    shape = (*solution.support.shape, 2)
    return replace(
        solution,
        support=Support(shape, part_entries(decoder.entries)),
        decoder=decoder.parts,
        variance=np.stack([solution.variance / 2] * 2, axis=-1),
        report=None,
    )


def _complex_ranking(ranking: Ranking) -> Ranking:
    """Keep the row of each imaginary part, which completes its entry."""
    optimism = ranking.optimism
    if isinstance(optimism, np.ndarray) and optimism.ndim:
        optimism = sum_parts(optimism) / 2
    return replace(
        ranking,
        entries=ranking.entries[1::2] // 2,
        ranks=ranking.ranks[1::2],
        errors=ranking.errors[1::2],
        optimism=optimism,
    )
