"""How the least-squares decoder is set up."""

import numpy as np

from ..._selection.splitter import is_serial
from ..._statistics.basis import Basis
from ..._statistics.moments import Plan, default_examples
from ..._statistics.statistics import Statistics
from ..._statistics.units import variable_scale, warn_of_mixed_units
from ..._utils.sampling import MAX_ENTRIES
from ..._utils.seeds import simulated_noise
from ..._utils.support import Support
from ..._utils.typing import Array, Shape
from ..decoder import DecoderSettings, Fitted
from .basis import leading_basis, optimism
from .damping import Damping
from .decoder import LeastSquaresDecoder
from .residuals import fold_residuals

# Filled gaps fit the model too well. Damping allows for this share of their variance.
_UNFILLED_SHARE = 0.1


def plan(shape: Shape) -> Plan:
    return Plan(examples=default_examples(shape))


def fit_least_squares(
    statistics: Statistics,
    support: Support,
    settings: DecoderSettings,
    basis: Basis | None = None,
    targets: Array | None = None,
) -> Fitted:
    """Solve least squares in `basis`, or else in the leading principal directions."""
    entries, indices = support.entries, support.indices
    is_principal = basis is None or indices is None
    if basis is None or indices is None:
        units = variable_scale(statistics.variance, settings.variables)
        basis, indices = leading_basis(statistics, entries, units), (entries,)
    scale = np.ones(statistics.mean.size) if basis.scale is None else basis.scale
    variance = statistics.variance.ravel() / scale**2
    if basis.is_learned:
        warn_of_mixed_units(variance)
    ratio = optimism(basis.factors, statistics.dof) if basis.is_learned else 1.0
    noise = settings.noise_at(entries) / scale[entries] ** 2
    unseen = (1 - statistics.availability.ravel()[entries]) * variance[entries]
    damping = Damping(noise + _UNFILLED_SHARE * unseen)
    examples = statistics.examples(default_examples(support.shape), noisy=True)
    examples /= scale
    decoder = LeastSquaresDecoder(
        mean=statistics.mean.ravel(),
        entries=entries,
        factors=basis.factors,
        indices=indices,
        examples=examples,
        n_examples=len(examples),
        is_rotated=False,
        inflation=None if ratio is None else ratio * statistics.gap_inflation.ravel(),
        noise_variance=noise,
        damping=damping if settings.is_damped else None,
        scale=basis.scale,
    )
    decoder.warn_if_deficient()
    # On a grid of the paper's, with independent rows, its own error bars are right.
    is_doubted = is_principal or is_serial(examples[:, entries])
    if not (is_doubted or settings.history) and len(scale) > MAX_ENTRIES:
        return decoder, None  # residuals at a sample of the entries would serve nothing
    relearn = is_doubted and _can_relearn(basis, statistics, examples)
    draws = simulated_noise(len(examples), settings.noise_at(entries))
    residuals = fold_residuals(statistics, decoder, draws, relearn, targets)
    if is_doubted:
        expected = decoder.std[residuals.entries] ** 2
        # What the whole fit rebuilds exactly, a fold of too low a rank says nothing of.
        is_inexact = expected > 1e-10 * statistics.variance.ravel()[residuals.entries]
        residuals = residuals._replace(variance=np.where(is_inexact, expected, 0))
    # Rotated now, it and its compact copy agree to the last bit, not just to rounding.
    return decoder.compact() if settings.is_calibrated else decoder, residuals


def _can_relearn(basis: Basis, statistics: Statistics, examples: Array) -> bool:
    """Tell whether the examples give, at a small cost, factors as good as all data do.

    They do if they are most of the data, or ample for the ranks.
    """
    if not basis.is_learned or len(examples) < 5 or examples.size > 2**22:
        return False
    loss = optimism(basis.factors, len(examples)) or np.inf
    return statistics.n_samples <= 2 * len(examples) or loss < 1.1
