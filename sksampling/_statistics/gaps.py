"""Estimates of the entries that a training tensor lacks, and of their errors.

Under the factor model x = mean + W z + e, the missing entries m of a tensor have

    E[x_m | observed] = mean_m + W_m E[z],
    Cov[x_m | observed] = W_m Cov[z] W_m^T + diag(noise_m),

where the scores z are inferred from the observed entries (Bishop, "Pattern Recognition
and Machine Learning", section 12.2.4). `gap_learning` fits the model.

Least-squares samplers that were stored unfinished must answer as they did, and their
pending batches are filled here. So a change to these estimates needs a stored switch.
"""

from typing import NamedTuple

import numpy as np

from .._gaussian import Scores, infer_scores
from .._utils.arrays import pieces, to_float
from .._utils.typing import Array
from .factor_analysis import FactorModel, pooled_roots
from .scatter import principal_rows

#: Up to this many entries, the errors' covariance is worked out in full.
MAX_EXACT_ENTRIES = 512
# A row of errors with less than this share of its gaps' noise is counted as noise, as
# it is not worth a place in the sketch.
_FAINT_SHARE = 0.1


class FillErrors(NamedTuple):
    """The covariance of filled values, summed over tensors.

    It is ``rows.T @ rows + diag(noise)``, for `rows` (k, P) and `noise` (P,).
    """

    rows: Array
    noise: Array


class GapFactors(NamedTuple):
    """Factor analysis of flat tensors of P entries.

    Attributes
    ----------
    mean : of shape (P,); NaN for the entries that nothing is known about
    scale : of shape (P,): the unit of each entry in `factors`; zero if it is constant
    factors : the model of the standardised entries
    core : the entries that a tensor's scores are inferred from
    """

    mean: Array
    scale: Array
    factors: FactorModel
    core: Array

    def fill(self, block: Array, seed: int = 0) -> tuple[Array, FillErrors]:
        """Return a copy of tensors with conditional means for NaN, and their errors."""
        values = to_float(block).reshape(len(block), -1)
        estimates, errors = self.estimate(values - self.mean, seed)
        np.copyto(values, estimates + self.mean, where=np.isnan(values))
        return values.reshape(block.shape), errors

    def estimate(self, deviations: Array, seed: int = 0) -> tuple[Array, FillErrors]:
        """Estimate the NaN in flat deviations from the mean, of shape (n, P).

        Returns an array of that shape with the estimates at the NaN, and their errors.
        """
        gaps = np.isnan(deviations)
        noise = gaps.sum(axis=0) * self.factors.noise * self.scale**2
        gaps &= noise > 0  # a constant entry is filled without error
        incomplete = np.flatnonzero(gaps.any(axis=1))

        core_loadings = self.factors.loadings[self.core]
        core_noise = self.factors.noise[self.core]
        rank = core_loadings.shape[1]
        rng = np.random.default_rng(seed)
        estimates = np.zeros(gaps.shape)
        error_rows = [np.empty((0, len(noise)))]
        for piece in pieces(len(incomplete), 1 + rank**2, least=512):
            rows = incomplete[piece]
            standardised = deviations[np.ix_(rows, self.core)] / self.scale[self.core]
            scores = infer_scores(core_loadings, core_noise, standardised)
            estimates[rows] = scores.means @ self.factors.loadings.T
            errors = self._score_errors(scores, gaps[rows], rng)
            error_rows.append(errors.rows)
            noise += errors.noise
        estimates *= self.scale
        return estimates, FillErrors(np.vstack(error_rows), noise)

    def _score_errors(
        self, scores: Scores, gaps: Array, rng: np.random.Generator
    ) -> FillErrors:
        """Return the sum of ``W_m Cov[z] W_m^T`` over tensors with `gaps` (n, P).

        Where that is too large to work out, one draw for each tensor samples it without
        bias.
        """
        n_patterns, rank, _ = scores.roots.shape
        size = len(self.scale)
        is_small = size <= MAX_EXACT_ENTRIES
        max_rows = max(len(gaps), 2**20 // size if is_small else 0)
        # Tensors with the same gaps in the core may still differ outside it.
        _, first_of_pattern = np.unique(scores.pattern, return_index=True)
        pattern_gaps = gaps[first_of_pattern]
        do_patterns_hold = (pattern_gaps[scores.pattern] == gaps).all()

        if n_patterns * rank <= max_rows and do_patterns_hold:
            score_errors = pooled_roots(scores)
            gaps = pattern_gaps.repeat(rank, axis=0)
        else:
            signs = rng.choice([-1.0, 1.0], (len(gaps), 1, rank))
            score_errors = (signs @ scores.roots[scores.pattern])[:, 0]
        rows = score_errors @ self.factors.loadings.T
        rows *= gaps

        if is_small:
            if len(rows) > size:
                rows = principal_rows(rows, size)
            return FillErrors(rows * self.scale, np.zeros(size))
        energy = np.einsum("ij,ij->i", rows, rows)
        is_faint = energy < _FAINT_SHARE * (gaps @ self.factors.noise)
        noise = np.einsum("i,ij,ij->j", is_faint, rows, rows)
        return FillErrors(rows[~is_faint] * self.scale, noise * self.scale**2)
