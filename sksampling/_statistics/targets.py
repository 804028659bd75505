"""The covariance of the training tensors with continuous targets.

For each entry p and target t it keeps ``sum_i (x_ip - mean_p) * (y_it - mean_pt)``,
where the sum and both means are over the samples that have entry p. Batches merge by
the pairwise update of Chan, Golub and LeVeque (1979).
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._utils.arrays import eigenpairs_of, pieces, to_float
from .._utils.limits import check_size
from .._utils.records import record
from .._utils.typing import Array, Blocks
from .classes import ClassSums, Effects


@record("target_sums")
@dataclass(frozen=True, eq=False)
class TargetSums:
    """The moments of T targets, alone and with each of the P flat entries.

    Attributes
    ----------
    n_samples : the number of samples
    mean, scatter : the targets' mean, of shape (T,), and their sum of outer products
        about it, of shape (T, T)
    counts, entry_mean : each entry's number of readings and their mean, of shape (P,)
    paired_mean : the targets' mean over the samples that have each entry, (T, P)
    products : the sum of centred products over those samples, of shape (T, P)
    """

    n_samples: int
    mean: Array
    scatter: Array
    counts: Array
    entry_mean: Array
    paired_mean: Array
    products: Array

    @classmethod
    def gather(cls, tensors: Blocks, y: Any) -> "TargetSums":
        """Check y, of shape (n,) or (n, T), and sum it with the n `tensors`."""
        targets = _check_targets(y, tensors.shape[0])
        n_targets = targets.shape[1]
        check_size(
            (8 * n_targets, *tensors.shape[1:]),
            f"The covariance with {n_targets:,} targets",
            "Pass fewer targets, or coarsen the tensors.",
        )
        sum_block = partial(_sum_block, targets=targets)
        return tensors.reduce(sum_block, cls.merge, "Reading targets")

    def merge(self, other: "TargetSums") -> "TargetSums":
        """Return the sums of the samples of both."""
        if len(other.mean) != len(self.mean):
            raise ValueError(
                f"y has {len(other.mean)} targets, but earlier batches had "
                f"{len(self.mean)}. Pass the same targets with every batch."
            )
        n_samples = self.n_samples + other.n_samples
        share = other.n_samples / n_samples
        step = other.mean - self.mean
        between = self.n_samples * share * np.outer(step, step)

        counts = self.counts + other.counts
        entry_share = other.counts / counts.clip(1)
        entry_step = other.entry_mean - self.entry_mean
        paired_step = other.paired_mean - self.paired_mean
        products_between = self.counts * entry_share * entry_step * paired_step
        return TargetSums(
            n_samples=n_samples,
            mean=self.mean + share * step,
            scatter=self.scatter + other.scatter + between,
            counts=counts,
            entry_mean=self.entry_mean + entry_share * entry_step,
            paired_mean=self.paired_mean + entry_share * paired_step,
            products=self.products + other.products + products_between,
        )

    def effects(self) -> Effects:
        """Regress each entry on the principal components of the standardised targets.

        A component counts by its eigenvalue, so every target counts alike, whatever
        its units. A target that never varies is left out.
        """
        norms = np.sqrt(self.scatter.diagonal())
        varies = norms > 0
        if not varies.any():
            raise ValueError(
                f"y is the same in all {self.n_samples} sample(s), so there is nothing "
                "to predict. Pass a target that varies."
            )
        norms = norms[varies]
        correlation = self.scatter[np.ix_(varies, varies)] / np.outer(norms, norms)
        values, components = eigenpairs_of(correlation)
        is_kept = values > 1e-10 * values[0]
        values = values[is_kept]
        whitener = components[is_kept] / np.sqrt(values)[:, None]

        std = norms / np.sqrt(self.n_samples)
        covariance = self.products[varies] / self.counts.clip(1)
        rows = whitener @ (covariance / std[:, None])
        return Effects(rows, values / values.sum(), self.entry_mean)


#: What a sampler keeps of y.
Targets = ClassSums | TargetSums


def _check_targets(y: Any, n_samples: int) -> Array:
    """Return y as finite floats of shape (n_samples, T)."""
    if y is None:
        raise ValueError(
            "objective='regression' requires y to be passed, but the target y is None. "
            "Pass a number, or a row of numbers, for each sample."
        )
    try:
        targets = check_array(
            y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            "objective='regression' needs y to be real numbers of shape (n_samples,) "
            "or (n_samples, n_targets). For labels, use objective='classification'. "
            f"{error}"
        ) from error
    if len(targets) != n_samples:
        raise ValueError(f"X has {n_samples} samples, but y has {len(targets)}.")
    if np.ma.is_masked(y) or not np.isfinite(targets).all():
        raise ValueError(
            "y contains NaN, infinity or masked values. Drop the samples that lack a "
            "target."
        )
    if np.abs(targets).max() > 1e140:
        raise ValueError("y is so large that its squares would overflow. Rescale it.")
    return targets.reshape(n_samples, -1)


def _sum_block(block: Array, start: int, targets: Array) -> TargetSums:
    """Sum a block of tensors, the first of which is sample number `start`."""
    tensors = block.reshape(len(block), -1)
    n_samples, n_entries = tensors.shape
    targets = targets[start : start + n_samples]
    # A mean taken about the first row is exact for a target that is constant.
    mean = targets[0] + (targets - targets[0]).mean(axis=0)
    centred = targets - mean

    counts = np.empty(n_entries)
    entry_mean = np.empty(n_entries)
    paired_mean = np.empty((len(mean), n_entries))
    products = np.empty((len(mean), n_entries))
    for piece in pieces(n_entries, n_samples):
        values = to_float(tensors[:, piece])
        present = np.isfinite(values)
        counts[piece] = present.sum(axis=0)
        divisor = counts[piece].clip(1)
        entry_mean[piece] = values.sum(axis=0, where=present) / divisor
        paired_mean[:, piece] = mean[:, None] + centred.T @ present / divisor
        deviations = np.where(present, values - entry_mean[piece], 0)
        products[:, piece] = centred.T @ deviations
    scatter = centred.T @ centred
    return TargetSums(
        n_samples, mean, scatter, counts, entry_mean, paired_mean, products
    )
