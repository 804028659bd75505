"""The error of a fit on held-out tensors, a block at a time.

It is the mean over the samples of

    sum_p w_p (x_p - estimate_p)**2 / sum_p w_p (x_p - mean_p)**2,

for the training mean and the weights w of the search.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.blocks import finite
from .._data.dtypes import to_double
from .._data.rows import map_rows
from .._statistics.screening import Fault, Fences
from .._statistics.units import variable_weights
from .._utils.scoring import mean_nmse, nmse_sums
from .._utils.typing import Array
from .faults import Guard, warn_of_fault
from .fit import Fit
from .weights import scaled_weights


def held_out_error(
    fit: Fit,
    guard: Guard,
    fences: Fences | None,
    X: Any,
    noise_share: float,
    seed: int,
) -> float:
    """Return the mean NMSE of the tensors X, rebuilt from their readings.

    Parameters
    ----------
    guard : decodes the readings, and drops the faulty ones if it has a detector
    fences : a blatant fault by these, measured or not, is dropped or else warned of
    noise_share : the variance of the noise to add to the readings, as a share of the
        training data's
    seed : seeds that noise
    """
    layout = fit.layout
    variance = fit.solution.variance
    error_scale = None
    if fit.weights is not None or layout.variables is not None:
        flat = scaled_weights(variance, fit.weights, layout.variables)
        error_scale = np.sqrt(np.nan_to_num(flat))

    has_history = fit.solution.decoder.memory > 0
    scorer = _BlockScorer(
        guard,
        fences,
        restarts=layout.restarts(X) if has_history else np.empty(0, np.intp),
        mean=fit.totals.mean,
        error_scale=error_scale,
        noise_std=_noise_std(variance, layout.variables, noise_share),
        seed=seed,
    )
    tensors = layout.blocks(X)
    if guard.memory:
        # A block's first rows need the readings before it.
        scorer.all_readings = tensors.reduce(scorer.measure, _stack)
    sums, fault = tensors.reduce(scorer.errors, _add)
    warn_of_fault(fault, layout, "X")
    return mean_nmse(sums)


def _noise_std(variance: Array, variables: Array | None, share: float) -> Array:
    """Return the flat deviations of noise that has a share of each variable's power."""
    scale = np.sqrt(variable_weights(variance, variables))
    power = np.nanmean(variance.ravel() * scale**2)
    return np.sqrt(share * power) / np.where(scale > 0, scale, np.inf)


@dataclass
class _BlockScorer:
    """Measures, rebuilds and scores blocks of tensors with P flat entries.

    Attributes
    ----------
    restarts : the samples that start a run in time, and so have no history
    mean : the training mean, of shape (P,)
    error_scale : the square roots of the weights, of shape (P,); None if all are one
    noise_std : of the noise that is added to each entry, of shape (P,)
    all_readings : those of every sample, if the decoder looks back
    """

    guard: Guard
    fences: Fences | None
    restarts: Array
    mean: Array
    error_scale: Array | None
    noise_std: Array
    seed: int
    all_readings: Array | None = None

    def measure(self, block: Array, start: int) -> Array:
        """Return the noisy readings of a block that begins at sample `start`."""
        entries = self.guard.decoder.entries
        flat = block.reshape(len(block), -1)
        readings = finite(to_double(flat[:, entries]), "X")
        self.guard.watch(readings, start)
        if self.noise_std.any():
            # Drawn for all entries, so that each gets the same from every design.
            rng = np.random.default_rng([self.seed, start])
            draws: Array = rng.normal(size=flat.shape)
            if np.iscomplexobj(readings):
                draws = (draws + 1j * rng.normal(size=flat.shape)) / np.sqrt(2)
            readings += self.noise_std[entries] * draws[:, entries]
        return readings

    def errors(self, block: Array, start: int) -> tuple[Array, Fault | None]:
        """Return a block's `nmse_sums`, and its first fault that was not dropped."""
        truth = to_double(block).reshape(len(block), -1)
        fault = None
        if self.fences:
            flags = self.fences.blatant(truth)
            if flags.any() and self.guard.detector:
                truth = np.where(flags, np.nan, truth)
            elif flags.any():
                fault = Fault.first(flags, truth, start)
        estimate = self._rebuild(block, start)
        scale = self.error_scale
        if scale is None:
            return nmse_sums(truth, estimate, self.mean), fault
        return nmse_sums(truth * scale, estimate * scale, self.mean * scale), fault

    def _rebuild(self, block: Array, start: int) -> Array:
        """Return the flat reconstructions of a block."""
        if self.all_readings is None:
            readings = self.measure(block, start)
            return self.guard.decode(readings, dtype=readings.dtype)[0]
        restarts = self.restarts
        stop = start + len(block)
        run_start = restarts[restarts <= start].max(initial=0)
        return map_rows(
            lambda rows, n_past: self.guard.decode(rows, n_past=n_past)[:1],
            self.all_readings[start:stop],
            past=self.all_readings[max(run_start, start - self.guard.memory) : start],
            restarts=restarts[(start < restarts) & (restarts < stop)] - start,
        )[0]


def _add(
    first: tuple[Array, Fault | None], second: tuple[Array, Fault | None]
) -> tuple[Array, Fault | None]:
    """Merge two blocks' results of `_BlockScorer.errors`."""
    return first[0] + second[0], Fault.merge(first[1], second[1])


def _stack(first: Array, second: Array) -> Array:
    """Merge two blocks' readings."""
    return np.concatenate([first, second])
