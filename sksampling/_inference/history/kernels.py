"""Kernel regressions on a window of readings, for what the linear one leaves.

    scores = linear fit + a * wide kernel + b * narrow kernel,    0 <= a, b <= 1.

The wide kernel compares rows by their linear reconstructions and their earlier
readings. The narrow one compares the latest readings, and learns sharp bends. The
shares a and b minimise the held-out error.

Both are fitted by `stack_ridges`, which first removes from their features what is
linear in the present readings. That part differs between blocks of time, and would
spoil the held-out errors.
"""

from dataclasses import dataclass

import numpy as np

from ..._selection.stacking import best_shares
from ..._utils.records import record
from ..._utils.typing import Array
from ..nonlinear.kernel import KernelRegression, Landmarks
from .lags import LagFit
from .stacking import LagProblem, stack_ridges

# The work of each fold is cubic in the landmarks.
_N_LANDMARKS = 384
# The length scales, over the root mean square spread of the inputs.
_WIDE_LENGTH = 1.5
_NARROW_LENGTH = 0.5


@record("window_kernel")
@dataclass(frozen=True, eq=False)
class WindowKernel:
    """A `regression` on ``taps @ projection + offset``, which has unit spread."""

    projection: Array
    offset: Array
    regression: KernelRegression

    def inputs(self, taps: Array) -> Array:
        """Return the regression's inputs (n, d) for the taps (n, n_taps)."""
        return taps @ self.projection + self.offset


def add_kernels(
    fit: LagFit, values: Array, metric: Array
) -> tuple[tuple[WindowKernel, ...], LagFit]:
    """Return the kernels that help, and the linear fit that goes with them.

    `values` (n, n_taps) are those of the taps. `metric` maps the present readings and
    the scores to points that are as far apart as their reconstructions. The new fit's
    held-out estimates include those of the kernels.
    """
    problem = fit.problem
    n_present = problem.present.shape[1]
    lags = fit.taps // (n_present - 1)
    # This picks the intercept and the present readings from the linear fit's inputs.
    pick_present = np.eye(len(fit.weights), n_present)

    latest_map = _principal_map(values, np.diag(1 / (1 + lags)))
    past_map = _principal_map(values, np.diag((lags > 0) / np.sqrt(lags.clip(1))))
    # Fitted scores have seen their targets, so the kernel learns from held-out ones.
    state = np.hstack([problem.present[:, 1:], fit.held_out])
    state_map = _principal_map(state, metric)
    wide_inputs = np.hstack([state @ state_map, values @ past_map]) / np.sqrt(2)
    fits = [
        _fit_kernel(problem, wide_inputs, _WIDE_LENGTH),
        _fit_kernel(problem, values @ latest_map, _NARROW_LENGTH),
    ]
    regressions, trends, held_out = zip(*fits)

    # The same inputs as affine maps of the taps, with a first row for the offset.
    state_affine = np.hstack([pick_present[:, 1:], fit.weights]) @ state_map
    past_affine = np.pad(past_map, [(1, 0), (0, 0)])
    wide_affine = np.hstack([state_affine, past_affine]) / np.sqrt(2)
    narrow_affine = np.pad(latest_map, [(1, 0), (0, 0)])
    affine_maps = wide_affine, narrow_affine

    # The candidates are neither kernel, either, and their sum.
    subsets = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    errors = np.tensordot(subsets, held_out, 1) - problem.targets
    errors = (np.sqrt(problem.importance)[:, None] * errors).reshape(len(subsets), -1)
    shares = best_shares(errors @ errors.T) @ subsets
    kernels = tuple(
        WindowKernel(affine[1:], affine[0], regression.scaled(share))
        for affine, regression, share in zip(affine_maps, regressions, shares)
        if share and regression.coefficients.any()
    )
    return kernels, fit._replace(
        weights=fit.weights + pick_present @ np.tensordot(shares, trends, 1),
        held_out=fit.held_out + np.tensordot(shares, held_out, 1),
    )


def _fit_kernel(
    problem: LagProblem, inputs: Array, length: float
) -> tuple[KernelRegression, Array, Array]:
    """Return a regression, the weights on `present` beside it, and held-out scores.

    The `inputs` are of shape (n, d), and the scores (n, q) are the sum of both parts.
    """
    landmarks = Landmarks(inputs, _N_LANDMARKS, length)
    features = landmarks.features(inputs).T
    weights, held_out = stack_ridges(problem, lambda _: features)
    trend, weights = np.vsplit(weights, [problem.present.shape[1]])
    return landmarks.regression(weights), trend, held_out


def _principal_map(values: Array, metric: Array, rank: int = 32) -> Array:
    """Return the map of rows to the leading components of ``values @ metric``.

    The components' variances sum to one.
    """
    centred = values - values.mean(axis=0)
    variances, vectors = np.linalg.eigh(metric.T @ (centred.T @ centred) @ metric)
    spread = np.sqrt(variances[-rank:].clip(0).sum() / len(values))
    return metric @ vectors[:, -rank:] / max(spread, 1e-6)
