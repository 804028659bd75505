"""Factor analysis of standardised rows with gaps, by expectation-maximisation.

Entry p of row i is modelled as

    x_ip = mean_p + loadings_p . z_i + e_ip,    z_i ~ N(0, I),    e_ip ~ N(0, noise_p).

The E-step infers each row's scores z_i. The M-step regresses each entry on the scores
of the rows that have it, so a long gap does not slow the iteration. The loadings have a
Gaussian prior, learned from all entries, and their posterior variance counts as noise.
This is the variational scheme of Ilin and Raiko, "Practical approaches to principal
component analysis in the presence of missing values" (2010), with a noise variance for
each entry.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._gaussian import Scores, infer_scores
from .._utils.triangular import inverse_roots, outer_products, pack, unpack
from .._utils.typing import Array
from .scatter import principal_rows

# Exact data have no noise, and its logarithm and reciprocal are taken.
_LEAST_NOISE = 1e-9
# The iteration starts from this share of each entry's variance as noise.
_FIRST_NOISE = 0.2
# The prior variance of an entry's mean is almost flat for standardised values.
_MEAN_VARIANCE = 1e3
# A factor is dropped if its signal-to-noise ratio, summed over all entries, is below
# this. That changes no estimate, and saves up to two thirds of the time.
_LEAST_SIGNAL = 0.02
# A prior worth so many readings keeps a rarely seen entry from seeming free of noise.
_NOISE_PRIOR_READINGS = 2


class FactorModel(NamedTuple):
    """The parameters of P entries under r factors.

    Attributes
    ----------
    mean : of shape (P,)
    loadings : of shape (P, r)
    noise : of shape (P,): an entry's variance given the scores. It includes the mean
        error of its loadings in the rows that lack it, and also weights its readings.
    """

    mean: Array
    loadings: Array
    noise: Array


class LoadingsStep:
    """The M-step: Bayesian regression of any entries on the scores of n rows.

    Parameters
    ----------
    factors : the model that the scores were inferred with
    scores : their posterior
    counts : of shape (P,): how many of the rows have each entry

    Attributes
    ----------
    design : of shape (n, r + 1): the whitened scores, and a column of ones
    """

    def __init__(self, factors: FactorModel, scores: Scores, counts: Array) -> None:
        means = scores.means - scores.means.mean(axis=0)
        error_rows = pooled_roots(scores)
        second_moment = (means.T @ means + error_rows.T @ error_rows) / len(means)

        # Whitening the scores rescales the loadings at once, which EM does slowly.
        root = np.linalg.cholesky(second_moment)
        loadings = factors.loadings @ root
        # On the loadings' principal axes, their prior covariance is diagonal. It is
        # estimated from their posterior means alone, not their covariances.
        loadings_covariance = loadings.T * (counts / counts.sum()) @ loadings
        prior_variance, axes = np.linalg.eigh(loadings_covariance)
        signal = (1 / factors.noise) @ np.square(loadings @ axes)
        is_kept = signal >= min(_LEAST_SIGNAL, signal.max())
        whitener = np.linalg.solve(root.T, axes[:, is_kept])

        self.design = np.column_stack([means @ whitener, np.ones(len(means))])
        # Each row's E[d d^T] for its row d of the design, as a packed triangle.
        roots = scores.roots @ np.pad(whitener, [(0, 0), (0, 1)])
        self._row_grams = pack(roots.swapaxes(1, 2) @ roots)[scores.pattern]
        self._row_grams += outer_products(self.design)
        self._total_gram = unpack(self._row_grams.sum(axis=0))
        prior_variance = prior_variance[is_kept].clip(_LEAST_NOISE)
        self._prior_precision = 1 / np.append(prior_variance, _MEAN_VARIANCE)

    def solve(
        self, masks: Iterator[Array], cross: Array, squares: Array, noise: Array
    ) -> tuple[FactorModel, Array]:
        """Regress q entries on the design.

        Parameters
        ----------
        masks : for each of the entries' `chunks`, which rows have them: (n, chunk)
        cross : of shape (q, r + 1): each entry's summed products with the design
        squares : of shape (q,): each entry's sum of squares
        noise : of shape (q,): the last estimate of the noise variance

        Returns
        -------
        The entries' model, and their noise variance were the loadings known: (q,).
        """
        coefficients = np.empty_like(cross)
        residual_squares = np.empty(len(cross))
        residual_dof = np.empty(len(cross))
        gap_leverage = np.empty(len(cross))
        for part, mask in zip(self.chunks(len(cross)), masks):
            grams = unpack(mask.T @ self._row_grams)  # (chunk, r + 1, r + 1)
            ridges = noise[part, None, None] * np.diag(self._prior_precision)
            roots = inverse_roots(grams + ridges)
            inverses = roots.swapaxes(1, 2) @ roots
            solution = (inverses @ cross[part, :, None])[:, :, 0]
            coefficients[part] = solution

            explained = (solution * cross[part]).sum(axis=1)
            penalty = noise[part] * (solution**2 @ self._prior_precision)
            residual_squares[part] = squares[part] - explained - penalty

            # The leverages of the rows that have an entry sum to its fit's dof.
            counts = mask.sum(axis=0)
            fitted_dof = np.einsum("pij,pij->p", inverses, grams)
            residual_dof[part] = counts - fitted_dof
            total_leverage = np.einsum("pij,ij->p", inverses, self._total_gram)
            n_gaps = (len(mask) - counts).clip(1)
            gap_leverage[part] = (total_leverage - fitted_dof) / n_gaps

        noise = _shrunk_noise(residual_squares.clip(0), residual_dof.clip(1e-9))
        model = FactorModel(
            mean=coefficients[:, -1],
            loadings=coefficients[:, :-1],
            noise=noise * (1 + gap_leverage.clip(0)),
        )
        return model, noise

    def chunks(self, n_entries: int) -> list[slice]:
        """Cut entries into runs of bounded memory, each starting at a multiple of 8.

        That lets callers keep the masks packed, with eight entries to a byte.
        """
        values_per_entry = max(self._total_gram.size, len(self.design))
        step = 8 * max(1, 2**17 // values_per_entry)
        return [slice(start, start + step) for start in range(0, n_entries, step)]


def fit_factors(
    rows: Array, rank: int, max_iter: int = 100, tol: float = 0.007
) -> tuple[FactorModel, LoadingsStep]:
    """Fit at most `rank` factors to standardised `rows` (n, P), with NaN in their gaps.

    Returns the model, and the last M-step, which can fit other entries of those rows.
    The iteration stops when the entries' noise changes by less than the share `tol` on
    average, where an entry counts by its share of gaps. For small data, whose
    iterations are cheap, `tol` is up to 50 times smaller.
    """
    is_observed = ~np.isnan(rows)
    zero_filled = np.where(is_observed, rows, 0)
    counts = is_observed.sum(axis=0)
    squares = np.square(zero_filled).sum(axis=0)
    gap_share = (1 - counts / len(rows)).clip(0.1)

    loadings = principal_rows(zero_filled / np.sqrt(counts.clip(1)), rank).T
    # The signs of eigenvectors are arbitrary, and would steer later random draws.
    loadings = loadings * np.where(np.cbrt(loadings).sum(axis=0) < 0, -1, 1)
    noise = np.full(len(counts), _FIRST_NOISE)
    factors = FactorModel(np.zeros(len(counts)), loadings, noise)

    for _ in range(max_iter):
        scores = infer_scores(factors.loadings, factors.noise, rows - factors.mean)
        regression = LoadingsStep(factors, scores, counts)
        masks = (is_observed[:, part] for part in regression.chunks(len(counts)))
        cross = zero_filled.T @ regression.design
        earlier_noise = factors.noise
        factors, noise = regression.solve(masks, cross, squares, noise)

        change = np.mean(gap_share * np.abs(np.log(factors.noise / earlier_noise)))
        # Long gaps converge slowly, so iterations that are cheap go on for longer.
        width = regression.design.shape[1]
        n_operations = len(rows) * width**2 * (len(counts) + width)
        if change < tol * np.clip(n_operations / 1e8, 0.02, 1):
            break
    return factors, regression


def pooled_roots(scores: Scores) -> Array:
    """Return rows (n_patterns * r, r) whose scatter sums the scores' covariances."""
    rows_per_pattern = np.bincount(scores.pattern)
    roots = scores.roots * np.sqrt(rows_per_pattern)[:, None, None]
    return roots.reshape(-1, scores.means.shape[1])


def _shrunk_noise(residual_squares: Array, residual_dof: Array) -> Array:
    """Estimate each entry's noise variance, shrunk toward the entries' typical one."""
    log_noise = np.log((residual_squares / residual_dof).clip(_LEAST_NOISE, 1))
    typical = np.exp(np.average(log_noise, weights=residual_dof))
    pooled_squares = residual_squares + _NOISE_PRIOR_READINGS * typical
    pooled_dof = residual_dof + _NOISE_PRIOR_READINGS
    return (pooled_squares / pooled_dof).clip(_LEAST_NOISE)
