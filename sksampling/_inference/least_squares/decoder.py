"""The least-squares decoder: the tensor in the Tucker model that fits best.

With U the Kronecker product of the factors, and S the entries that are read,

    estimate = mean + U U_S^+ (y - mean_S).

An entry's error bar adds the noise that this map passes on to its mean squared error on
the training examples. All arrays but the variances may be complex.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._gaussian import patterns
from ..._utils.arrays import pieces
from ..._utils.core_solver import CoreSolver, SampledFactors
from ..._utils.kronecker import multiply_modes
from ..._utils.records import record
from ..._utils.typing import Array, Indices
from ..._utils.warning import warn
from ...exceptions import RankDeficiencyWarning
from ..decoder import Decoded, Decoder, warn_if_starved
from .damping import DampedSolver, Damper, Damping

# Tensors are expanded in pieces of about this many values. A piece should stay in the
# last-level cache until the mean is added, and be large enough for BLAS's threads.
_PIECE_ENTRIES = 2**19


@record("least_squares_decoder")
@dataclass(frozen=True, eq=False)
class LeastSquaresDecoder(Decoder):
    """Least squares in the span of the factors, for P entries and m readings.

    Attributes
    ----------
    factors, indices : for each mode, a matrix (N_r, K_r) and its measured rows
    examples : rows with the scatter of `n_examples` centred flat training tensors
    is_rotated : whether those rows are principal ones, and not the tensors themselves
    inflation : of shape (P,): the ratio of each entry's squared error on new tensors to
        that on the examples; None if the factors were free to fit them all
    noise_variance : of shape (m,): that of each reading
    damping : of the solves that dead sensors make unstable, or None
    scale : the unit of each entry, in which all but `mean` are; None is the data's own
    """

    factors: tuple[Array, ...]
    indices: Indices
    examples: Array
    n_examples: int
    is_rotated: bool
    inflation: Array | None
    noise_variance: Array
    damping: Damping | None
    scale: Array | None

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        """Return flat tensors (n, P), and their error bars if those are asked for."""
        values = readings[n_past:] - self.mean[self.entries]
        if self.scale is not None:
            values /= self.scale[self.entries]
        result = np.empty((len(values), self.mean.size), dtype=dtype)
        std = np.empty_like(result.real, order="C") if return_std else None
        n_starved = 0
        for live, samples in patterns(~np.isnan(values)):
            has_dead = (live != self.usable).any()
            solver: CoreSolver | DampedSolver = self._intact
            if has_dead:
                undamped = CoreSolver(self._sampled, live)
                if undamped.n_lost > self._intact.n_lost:
                    n_starved += len(samples)
                solver = self._damper(undamped)
            known = np.where(live, values[samples], 0)
            if len(samples) == len(values):
                self._expand(solver, known, out=result)
            else:
                part = np.empty((len(samples), self.mean.size), dtype=dtype)
                result[samples] = self._expand(solver, known, out=part)
            if std is not None:
                std[samples] = self.std
                if has_dead:
                    # Both are estimates, and losing a sensor must not narrow the bars.
                    std[samples] = np.maximum(self.std, self._std(solver))
        warn_if_starved(
            n_starved,
            len(values),
            "they get the minimum-norm solution, damped if it is unstable. Raise "
            "min_per_mode and budget, or use reconstruction='bayes'.",
        )
        return result, std

    @cached_property
    def std(self) -> Array:
        """Each entry's root mean squared error when no sensor is dead."""
        return np.where(np.isnan(self.mean), np.nan, self._std(self._intact))

    def compact(self) -> "LeastSquaresDecoder":
        """Return one that decodes the same, but holds no training tensor."""
        if self.is_rotated:
            return self
        return replace(self, examples=_rotate(self.examples.copy()), is_rotated=True)

    def warn_if_deficient(self) -> None:
        """Warn if the grid does not determine the core."""
        for mode, (factor, lift) in enumerate(zip(self.factors, self._sampled.lifts)):
            rank = int(lift.any(axis=0).sum())
            if rank < factor.shape[1]:
                _warn(
                    f"The rows retained in mode {mode} have rank {rank}, below the "
                    f"factor's {factor.shape[1]}"
                )
        if self._intact.n_lost:
            _warn(
                f"{self._intact.n_absent} of the {len(self.entries)} grid points "
                "are missing in every sample, and the rest do not determine the model"
            )

    @cached_property
    def _sampled(self) -> SampledFactors:
        """The factors on the grid."""
        return SampledFactors(self.factors, self.indices)

    @cached_property
    def _intact(self) -> CoreSolver:
        """The solver for when no sensor is dead."""
        return CoreSolver(self._sampled, self.usable)

    @cached_property
    def _damper(self) -> Callable[[CoreSolver], CoreSolver | DampedSolver]:
        """A function that replaces a solver if it is unstable."""
        if self.damping is None:
            return lambda solver: solver
        return Damper(
            self.factors,
            self.indices,
            self.examples,
            self.n_examples,
            self.entries,
            self.damping,
        )

    def _expand(
        self, solver: CoreSolver | DampedSolver, values: Array, out: Array
    ) -> Array:
        """Write the estimates for centred readings (n, m) to `out` (n, P)."""
        last_length = len(self.factors[-1])
        # Expanding the last mode should be a matrix product, however long it is.
        step = max(_PIECE_ENTRIES, 32 * last_length) // self.mean.size or 1
        # An `out` of single precision gets sums that were rounded only once.
        is_direct = out.dtype == np.result_type(values, self.mean, *self.factors)
        for start in range(0, len(values), step):
            piece = slice(start, start + step)
            cores = solver.solve(values[piece])
            centred = multiply_modes(
                cores, self.factors, out=out[piece] if is_direct else None
            )
            if self.scale is not None:
                centred *= self.scale
            np.add(centred, self.mean, out=out[piece])
        return out

    def _std(self, solver: CoreSolver | DampedSolver) -> Array:
        """Return each entry's root mean squared error under a solver: shape (P,)."""
        error = np.zeros(self.mean.size)
        for piece in pieces(len(self.examples), self.mean.size, least=8):
            cores = solver.solve(self.examples[piece, self.entries] * solver.live)
            residuals = multiply_modes(cores, self.factors)
            residuals -= self.examples[piece]
            error += _column_energy(residuals) / self.n_examples
        if self.inflation is None:
            # The training error says nothing of new tensors, so assume the mean's.
            error += _column_energy(self.examples) / self.n_examples
        else:
            error *= self.inflation
        std = np.sqrt(error + self._noise_error(solver))
        return std if self.scale is None else std * self.scale

    def _noise_error(self, solver: CoreSolver | DampedSolver) -> Array | float:
        """Return the variance that the readings' noise gives each entry: (P,)."""
        if not self.noise_variance.any():
            return 0.0
        if solver.live.all():
            gains = [
                np.abs(factor @ inverse) ** 2
                for factor, inverse in zip(self.factors, self._sampled.inverses)
            ]
            return multiply_modes(self.noise_variance[None], gains)[0]
        responses = solver.impulse_responses(self.noise_variance**0.5, self.mean.size)
        return sum(
            _column_energy(multiply_modes(cores, self.factors)) for cores in responses
        )


def _column_energy(rows: Array) -> Array:
    """Return the sum of the squared moduli in each column."""
    return np.einsum("np,np->p", rows.conj(), rows).real


def _rotate(rows: Array) -> Array:
    """Overwrite rows with principal ones of the same scatter, and return those."""
    axes = np.linalg.eigh(rows @ rows.conj().T)[1].conj().T
    if len(rows) > rows.shape[1]:
        return axes[-rows.shape[1] :] @ rows
    for piece in pieces(rows.shape[1], len(rows)):
        rows[:, piece] = axes @ rows[:, piece]
    return rows


def _warn(cause: str) -> None:
    """Warn that the grid does not determine the core, for this cause."""
    warn(
        f"{cause}, so reconstructions are minimum-norm solutions. Raise min_per_mode "
        "and budget, lower ranks, or use reconstruction='bayes'.",
        RankDeficiencyWarning,
    )
