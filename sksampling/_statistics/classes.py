"""The sums of the training tensors in each class.

They give the between-class covariance ``sum_c p_c (m_c - m)(m_c - m)'`` of linear
discriminant analysis, for the classes' shares p_c and means m_c and the grand mean m.
"""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._utils.arrays import pieces, to_float
from .._utils.limits import check_size
from .._utils.records import record
from .._utils.typing import Array, Blocks


class Effects(NamedTuple):
    """The part of the tensors that y explains: ``mean + u @ rows``.

    The T scores u are functions of y, uncorrelated and of unit variance.

    Attributes
    ----------
    rows : of shape (T, P), for P flat entries
    weights : how much the squared error of each score counts; they sum to one
    mean : each entry's mean over its readings, of shape (P,)
    """

    rows: Array
    weights: Array
    mean: Array


@record("class_sums")
@dataclass(frozen=True, eq=False)
class ClassSums:
    """The sums of P flat entries in each of C classes.

    Attributes
    ----------
    labels : the sorted labels, of shape (C,)
    sums, counts : each entry's sum and number of readings, of shape (C, P)
    """

    labels: Array
    sums: Array
    counts: Array

    @classmethod
    def gather(cls, tensors: Blocks, y: Any) -> "ClassSums":
        """Check the labels y, of shape (n,), and sum the n `tensors` by them."""
        labels, codes = np.unique(
            _check_labels(y, tensors.shape[0]), return_inverse=True
        )
        check_size(
            (8 * len(labels), *tensors.shape[1:]),
            f"The means of {len(labels):,} classes",
            "Merge some classes, or coarsen the tensors.",
        )
        sum_block = partial(_sum_block, codes=codes, n_classes=len(labels))
        sums, counts = tensors.reduce(sum_block, operator.add, "Reading classes")
        if labels.dtype == object:
            labels = labels.astype(str)
        return cls(labels, sums, counts)

    def merge(self, other: "ClassSums") -> "ClassSums":
        """Return the sums of the samples of both, whose classes may differ."""
        if (self.labels.dtype.kind == "U") != (other.labels.dtype.kind == "U"):
            raise ValueError(
                f"y has labels such as {other.labels[0]}, but earlier batches had "
                f"{self.labels[0]}. Use either strings or numbers throughout."
            )
        labels = np.union1d(self.labels, other.labels)
        sums = np.zeros((len(labels), self.sums.shape[1]))
        counts = np.zeros(sums.shape)
        for part in self, other:
            rows = labels.searchsorted(part.labels)
            sums[rows] += part.sums
            counts[rows] += part.counts
        return ClassSums(labels, sums, counts)

    def effects(self) -> Effects:
        """Return a root of the between-class covariance, with a row for each class."""
        n_classes = len(self.labels)
        if n_classes < 2:
            raise ValueError(
                f"y has only 1 class ({self.labels[0]}), and telling classes apart "
                "needs samples of at least two."
            )
        mean = self.sums.sum(axis=0) / self.counts.sum(axis=0).clip(1)
        deviations = (self.sums - self.counts * mean) / self.counts.clip(1)
        sizes = self.counts.max(axis=1, keepdims=True)
        rows = np.sqrt(sizes / sizes.sum()) * deviations
        return Effects(rows, np.full(n_classes, 1 / n_classes), mean)


def _check_labels(y: Any, n_samples: int) -> Array:
    """Return y as class labels of shape (n_samples,)."""
    if y is None:
        raise ValueError(
            "objective='classification' requires y to be passed, but the target y "
            "is None. Pass a class label for each sample."
        )
    labels = column_or_1d(y, warn=True)
    if len(labels) != n_samples:
        raise ValueError(f"X has {n_samples} samples, but y has {len(labels)} labels.")
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError("y contains NaN or infinity. Drop the unlabelled samples.")
    if labels.dtype.kind == "f" and (labels != labels.round()).any():
        raise ValueError(
            "Unknown label type: continuous. objective='classification' needs class "
            "labels in y. To predict a quantity, use objective='regression'."
        )
    check_classification_targets(labels)
    return labels


def _sum_block(block: Array, start: int, codes: Array, n_classes: int) -> Array:
    """Return a block's sums and counts by class, of shape (2, C, P).

    `codes` numbers the class of every sample, and the block begins at sample `start`.
    """
    n_entries = block[0].size
    codes = codes[start : start + len(block)]
    totals = np.zeros((2, n_classes, n_entries))
    for piece in pieces(len(block), n_entries):
        values = to_float(block[piece]).reshape(-1, n_entries)
        positions = (codes[piece], np.arange(len(values)))
        members = csr_array((np.ones(len(values)), positions), (n_classes, len(values)))
        present = np.isfinite(values)
        totals[0] += members @ np.where(present, values, 0)
        totals[1] += members @ present
    return totals
