"""The errors of least squares on examples that it has not learned from.

The examples are cut into blocks of consecutive rows. For a tensor x of block B,

    error = x - mean_B - U_B U_BS^+ (y - mean_BS),

where y are its readings at the entries S, with simulated noise, and mean_B and U_B were
learned from the other blocks. Where the factors are not learned anew, U_B is the fit's,
and the errors are inflated by generalised cross-validation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._selection.residuals import Residuals
from ..._selection.splitter import block_folds, held_out_rows
from ..._statistics.scatter import principal_rows, unfold
from ..._statistics.statistics import Statistics
from ..._utils.arrays import pieces
from ..._utils.sampling import MAX_ENTRIES, sample_entries
from ..._utils.typing import Array
from .basis import optimism
from .decoder import LeastSquaresDecoder

N_FOLDS = 5


class _DecodingTask(NamedTuple):
    """The readings of n examples, and the values that decoders should find from them.

    Attributes
    ----------
    readings : of shape (n, m), in the data's units
    entries : of shape (q,): the flat entries that errors count on
    truth : of shape (n, q): the examples there, with NaN in their gaps
    scale : of shape (q,): the unit of each of those entries
    """

    readings: Array
    entries: Array
    truth: Array
    scale: Array

    def errors(self, decoder: LeastSquaresDecoder, rows: Array) -> Array:
        """Return the truth less a decoder's estimate, for some `rows`: (n_rows, q)."""
        errors = self.truth[rows]
        for piece in pieces(len(rows), decoder.mean.size):
            estimates = decoder.decode(self.readings[rows[piece]])[0]
            errors[piece] -= estimates[:, self.entries]
        return errors

    def expected_loss(
        self, decoder: LeastSquaresDecoder, rows: Array, n_learned: int
    ) -> float:
        """Estimate a decoder's squared error on new tensors, or zero if nothing tells.

        The `rows` are among the `n_learned` tensors that its factors were learned from.
        """
        training_loss = np.nansum(np.square(self.errors(decoder, rows) / self.scale))
        return float(training_loss * (optimism(decoder.factors, n_learned - 1) or 0))


def fold_residuals(
    statistics: Statistics,
    decoder: LeastSquaresDecoder,
    noise: Array,
    relearn: bool,
    targets: Array | None,
) -> Residuals:
    """Return the held-out residuals of the decoder's n examples.

    Parameters
    ----------
    statistics : of the training tensors
    decoder : that of the whole fit, before it is compacted
    noise : of shape (n, m): the simulated noise of the readings
    relearn : whether each fold learns its factors, and not only its mean
    targets : flat entries that must be covered if only a sample of the entries is
    """
    rows = statistics.spread_examples()
    entries = _scored_entries(statistics, targets)
    examples = decoder.examples
    sensors = decoder.entries
    scale = np.ones(decoder.mean.size) if decoder.scale is None else decoder.scale
    centred_readings = examples[:, sensors] * scale[sensors] + noise
    centred_readings[:, ~decoder.usable] = np.nan
    truth = statistics.observed(rows, entries)
    readings = centred_readings + decoder.mean[sensors]
    task = _DecodingTask(readings, entries, truth, scale[entries])

    errors = np.empty(truth.shape)
    baseline = np.empty(truth.shape)
    for held_out in held_out_rows(block_folds(len(rows), N_FOLDS)):
        is_other = np.isin(np.arange(len(rows)), held_out, invert=True)
        others = np.flatnonzero(is_other)
        shift = statistics.center * (is_other @ examples) / max(len(others), 1)
        fold = replace(decoder, mean=decoder.mean + shift * scale)
        correction = 1.0
        if relearn:
            factors = _factors_like(decoder.factors, examples[others] - shift)
            fold = replace(fold, factors=factors)
            # The same sensors can be conditioned quite differently for the fold's
            # factors and for the fit's. The rows that both have seen tell by how much.
            fold_loss = task.expected_loss(fold, others, len(others))
            fit_loss = task.expected_loss(decoder, others, statistics.n_samples)
            if min(fit_loss, fold_loss) > 1e-10 * np.vdot(examples, examples):
                correction = np.sqrt(fit_loss / fold_loss)
        baseline[held_out] = truth[held_out] - fold.mean[entries]
        errors[held_out] = correction * task.errors(fold, held_out)

    if not relearn:
        if decoder.inflation is None:
            # The factors could fit every example, so assume that they do not beat the
            # mean on new tensors.
            errors = baseline
        else:
            errors *= np.sqrt(decoder.inflation[entries])
    return Residuals(rows, entries, centred_readings, errors, baseline, np.zeros(1))


def _scored_entries(statistics: Statistics, targets: Array | None) -> Array:
    """Return all flat entries, or of many, a sample and the `targets`."""
    if statistics.mean.size <= MAX_ENTRIES:
        return np.arange(statistics.mean.size)
    sampled = sample_entries(statistics.variance.ravel() > 0)
    return sampled if targets is None else np.union1d(sampled, targets)


def _factors_like(factors: tuple[Array, ...], centred: Array) -> tuple[Array, ...]:
    """Learn factors of the same shapes as `factors` from centred tensors (n, P)."""
    tensors = centred.reshape(len(centred), *map(len, factors))
    return tuple(
        principal_rows(unfold(tensors, axis), factor.shape[1]).T
        for axis, factor in enumerate(factors, start=1)
    )
