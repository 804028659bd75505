"""The least-squares decoder: the tensor in the Tucker model that fits best."""

import math
import warnings
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from .._utils.arrays import pieces
from .._utils.kronecker import multiply_modes
from .._utils.typing import Array
from ..exceptions import RankDeficiencyWarning
from .base import Decoder, Solver
from .tucker import CoreSolver, SampledFactors


class LeastSquaresDecoder(Decoder):
    """Its error bars add the propagated noise to its error on training tensors.

    Parameters
    ----------
    factors : one matrix for each mode
    examples : centred training tensors
    inflation : by how much the error on new tensors exceeds that on the examples;
        None if the factors were free to fit them all
    """

    fallback = (
        "they get the minimum-norm solution. Raise min_per_mode and budget, or use "
        "reconstruction='bayes'."
    )
    is_narrow = True

    def __init__(
        self,
        factors: Sequence[Array],
        examples: Array,
        inflation: Array | None,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self.factors, self.inflation = factors, inflation
        self.examples = examples.reshape(len(examples), -1)
        self.sampled = SampledFactors(factors, self.indices)
        self.intact = CoreSolver(self.sampled, self.usable)
        # Expanding the last mode should be a matrix product, however long it is.
        self.batch_size = max(1, 32 * len(factors[-1]) // self.mean.size)

    def warn_if_deficient(self) -> None:
        for mode, (factor, basis) in enumerate(zip(self.factors, self.sampled.ranges)):
            if basis.shape[1] < factor.shape[1]:
                _warn(
                    f"The rows retained in mode {mode} have rank {basis.shape[1]}, "
                    f"below the factor's {factor.shape[1]}"
                )
        if self.intact.n_lost:
            _warn(
                f"{len(self.intact.absent)} of the {len(self.entries)} grid points "
                "are missing in every sample, and the rest do not determine the model"
            )

    def solver(self, live: Array) -> Solver:
        is_intact = (live == self.usable).all()
        core = self.intact if is_intact else CoreSolver(self.sampled, live)
        return Solver(
            estimate=partial(self._estimate, core),
            variance=lambda: self._model_error(core) + self._noise_error(core),
            starved=core.n_lost > self.intact.n_lost,
        )

    def _estimate(self, core: CoreSolver, values: Array) -> Array:
        return multiply_modes(core.solve(values), self.factors)

    def _model_error(self, core: CoreSolver) -> Array:
        measured = np.where(core.live, self.examples[:, self.entries], 0)
        error = np.square(self._estimate(core, measured) - self.examples).mean(axis=0)
        if self.inflation is None:  # nothing tells the error, so claim no skill
            return error + np.square(self.examples).mean(axis=0)
        return error * self.inflation.ravel()

    def _noise_error(self, core: CoreSolver) -> Array | float:
        if self.noise_variance == 0:
            return 0.0
        if not core.absent.size:
            gains = [
                np.einsum("ij,ij->i", factor @ (inverse @ inverse.T), factor)
                for factor, inverse in zip(self.factors, self.sampled.inverses)
            ]
            return self.noise_variance * reduce(np.kron, gains).clip(0)
        cores = core.impulse_responses()
        return self.noise_variance * sum(
            np.square(multiply_modes(cores[piece], self.factors)).sum(axis=0)
            for piece in pieces(len(cores), self.mean.size)
        )


def optimism(factors: Sequence[Array], dof: int) -> float | None:
    """Estimate the ratio of new to training error that learning the factors causes.

    This is generalised cross-validation: a mode spends its rank out of its number of
    training fibres. None means that a mode spent them all.
    """
    size = math.prod(map(len, factors))
    spent = [u.shape[1] * len(u) / (dof * size) for u in factors if u.shape[1] < len(u)]
    return (
        None if max(spent, default=0) >= 1 else math.prod((1 - s) ** -2 for s in spent)
    )


def _warn(cause: str) -> None:
    warnings.warn(
        f"{cause}, so reconstructions are minimum-norm solutions. Raise min_per_mode "
        "and budget, lower ranks, or use reconstruction='bayes'.",
        RankDeficiencyWarning,
        stacklevel=3,
    )
