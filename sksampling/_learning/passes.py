"""Passes over the training data."""

import operator
from functools import partial

import numpy as np

from .._utils.arrays import to_float
from .._utils.limits import check_size
from .._utils.typing import Array, Blocks
from .gaps import GapModel, fill_gaps, fit_gap_model
from .moments import Moments, Plan, choose_examples, merge, summarise

_N_GAP_PASSES = 4
# Up to this size, a mode's scatter gains little from BLAS's own threads.
_NARROW_MODE = 256


class TrainingData:
    """Tensors that can be read more than once, with the model that fills their gaps."""

    def __init__(self, tensors: Blocks) -> None:
        check_size(
            (32, *tensors.shape[1:]),
            "The moments of tensors this large",
            "Cut the tensors into patches, or coarsen them.",
        )
        self.tensors = tensors
        self.gap_model: GapModel | None = None

    def moments(self, plan: Plan, offset: int = 0) -> Moments:
        """Gather moments: in one pass, or in a few if there are scattered gaps.

        `offset` is the number of samples that came before these.
        """
        moments = self._gather(plan, offset, "Reading tensors")
        observed = moments["observed"]
        if np.isin(observed, [0, moments["n_samples"]]).all():
            return moments
        # Means leave this much error in each entry's gaps. Its squared spectral norm
        # is roughly that of the worst entry plus that of a sample.
        errors = moments["squares"] * (moments["n_samples"] / observed.clip(1) - 1)
        gap_noise = errors.max() + errors.sum() / moments["n_samples"]
        for _ in range(_N_GAP_PASSES):
            moments = self._gather(Plan(sketch=True), offset, "Estimating gaps")
            assert moments["sketch"] is not None
            mean = np.where(observed > 0, moments["mean"], np.nan)
            self.gap_model = fit_gap_model(mean, moments["sketch"], gap_noise)
            gap_noise /= 4
        return self._gather(plan, offset, "Reading filled tensors")

    def cross_scatter(self, mean: Array, entries: Array) -> Array:
        """Sum the products of some centred entries with all centred entries."""
        return self.tensors.reduce(
            partial(_cross_scatter, mean=mean, entries=entries, model=self.gap_model),
            operator.add,
            "Fitting the decoder",
        )

    def _gather(self, plan: Plan, offset: int, stage: str) -> Moments:
        n_samples, *shape = self.tensors.shape
        candidates = offset + np.arange(n_samples if plan.examples else 0)
        summarise_block = partial(
            summarise,
            plan=plan,
            examples=choose_examples(candidates, plan),
            offset=offset,
            model=self.gap_model,
        )
        narrow = max(shape) <= _NARROW_MODE and not plan.sketch
        return self.tensors.reduce(summarise_block, merge, stage, threaded=narrow)


def _cross_scatter(
    block: Array, start: int, mean: Array, entries: Array, model: GapModel | None
) -> Array:
    centred = to_float(block) if model is None else fill_gaps(block, model)[0]
    centred -= mean
    centred[:, np.isnan(mean)] = 0
    centred = centred.reshape(len(block), -1)
    return centred[:, entries].T @ centred
