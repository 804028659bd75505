"""How the least-squares decoder is set up.

The decoder needs factors, and some training tensors from which it works out its error
bars: their mean squared error, times the `optimism` of having learned from them. Those
bars are right for independent samples on a grid of the paper's samplers. Otherwise they
are handed on with held-out residuals, to be calibrated.
"""

import numpy as np

from ..._selection.splitter import is_serial
from ..._statistics.basis import Basis
from ..._statistics.moments import Plan, default_examples
from ..._statistics.statistics import Statistics
from ..._statistics.units import variable_scale, warn_of_mixed_units
from ..._utils.sampling import MAX_ENTRIES
from ..._utils.seeds import simulated_noise
from ..._utils.support import Support
from ..._utils.typing import Array, Indices, Shape
from ..decoder import DecoderSettings, Fitted
from .basis import leading_basis, optimism
from .damping import Damping
from .decoder import LeastSquaresDecoder
from .residuals import N_FOLDS, fold_residuals

# Filled gaps fit the model too well. Damping allows for this share of their variance.
_UNFILLED_SHARE = 0.1
# Learning the factors anew in each fold is too slow for examples of more values.
_MAX_VALUES_TO_RELEARN = 2**22


def plan(shape: Shape) -> Plan:
    """Return the moments that this decoder needs of tensors of a shape."""
    return Plan(examples=default_examples(shape))


def fit_least_squares(
    statistics: Statistics,
    support: Support,
    settings: DecoderSettings,
    basis: Basis | None = None,
    targets: Array | None = None,
) -> Fitted:
    """Solve least squares in `basis`, or else in the leading principal directions.

    Returns the decoder and its held-out residuals, or None where nothing would use
    them. Of many entries, the residuals cover a sample and any flat `targets`.
    """
    entries = support.entries
    indices = support.indices
    is_principal = basis is None or indices is None
    if basis is None or indices is None:
        units = variable_scale(statistics.variance, settings.variables)
        basis = leading_basis(statistics, entries, units)
        indices = (entries,)
    decoder = _decoder(statistics, entries, indices, basis, settings)
    decoder.warn_if_deficient()

    examples = decoder.examples
    needs_calibration = is_principal or is_serial(examples[:, entries])
    if not (needs_calibration or settings.history) and decoder.mean.size > MAX_ENTRIES:
        return decoder, None
    relearn = needs_calibration and _can_relearn(basis, statistics, examples)
    noise = simulated_noise(len(examples), settings.noise_at(entries))
    residuals = fold_residuals(statistics, decoder, noise, relearn, targets)
    if needs_calibration:
        expected = decoder.std[residuals.entries] ** 2
        # An entry that the whole fit rebuilds exactly is not calibrated, since a fold
        # may miss it only because the fold's rank is lower.
        is_inexact = expected > 1e-10 * statistics.variance.ravel()[residuals.entries]
        residuals = residuals._replace(variance=np.where(is_inexact, expected, 0))
    if settings.is_calibrated:
        # Compacting now makes a later compact copy agree with it to the last bit.
        decoder = decoder.compact()
    return decoder, residuals


def _decoder(
    statistics: Statistics,
    entries: Array,
    indices: Indices,
    basis: Basis,
    settings: DecoderSettings,
) -> LeastSquaresDecoder:
    """Return the decoder for the grid `indices`, whose flat positions are `entries`."""
    scale = np.ones(statistics.mean.size) if basis.scale is None else basis.scale
    variance = statistics.variance.ravel() / scale**2
    noise = settings.noise_at(entries) / scale[entries] ** 2
    examples = statistics.examples(default_examples(statistics.mean.shape), noisy=True)
    examples /= scale

    ratio: float | None = 1.0
    if basis.is_learned:
        warn_of_mixed_units(variance)
        ratio = optimism(basis.factors, statistics.dof)
    inflation = None if ratio is None else ratio * statistics.gap_inflation.ravel()

    damping = None
    if settings.is_damped:
        missing_share = 1 - statistics.availability.ravel()[entries]
        damping = Damping(noise + _UNFILLED_SHARE * missing_share * variance[entries])
    return LeastSquaresDecoder(
        mean=statistics.mean.ravel(),
        entries=entries,
        factors=basis.factors,
        indices=indices,
        examples=examples,
        n_examples=len(examples),
        is_rotated=False,
        inflation=inflation,
        noise_variance=noise,
        damping=damping,
        scale=basis.scale,
    )


def _can_relearn(basis: Basis, statistics: Statistics, examples: Array) -> bool:
    """Tell whether the examples give, at a small cost, factors as good as all data do.

    They do if they are most of the data, or ample for the ranks.
    """
    is_affordable = examples.size <= _MAX_VALUES_TO_RELEARN
    if not basis.is_learned or len(examples) < N_FOLDS or not is_affordable:
        return False
    ratio = optimism(basis.factors, len(examples))
    are_ample = ratio is not None and ratio < 1.1
    return are_ample or statistics.n_samples <= 2 * len(examples)
