"""Kernel regressions that each see the readings from some entries' point of view.

Two tensors can be alike in one region and differ in another. So beside one regression
for all entries, each group of entries that depend on the same sensors has another,
with a distance in which those sensors count most. Every entry blends its two:

    correction_p = a_p * overall regression + b_p * its group's regression,

with a_p and b_p from least squares on the held-out predictions.
"""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.cluster import KMeans
from sklearn.utils.extmath import randomized_svd

from ..._statistics.moments import spread_rows
from ..._utils.records import record
from ..._utils.typing import Array
from .kernel import KernelRegression, fit_kernel, matern

# A reading's time grows with the dimensions, the groups and the landmarks.
_MOST_DIMENSIONS = 128
_MOST_GROUPS = 8
_LANDMARKS = 2048
_GROUP_LANDMARKS = 512
# With fewer sensors for each group, the groups' distances would hardly differ.
_SENSORS_PER_GROUP = 4
# An entry's blend is shrunk toward its group's, by a prior worth this many rows.
_PRIOR_ROWS = 12


@record("view")
@dataclass(frozen=True, eq=False)
class View:
    """A correction to some flat entries.

    Attributes
    ----------
    entries : their positions
    metric : maps standardised readings to the regression's inputs; (m, d)
    """

    entries: Array
    metric: Array
    regression: KernelRegression

    def predict(self, values: Array, variance: Array) -> Array:
        """Return corrections (n, n_entries) from readings (n, m) of this `variance`."""
        return self.regression.predict(
            values @ self.metric, self._input_error(variance)
        )

    def share_lost(self, variance: Array) -> Array:
        """Return the share (n, 1) of a correction that uncertain readings lose."""
        return 1 - matern(self._input_error(variance), self.regression.length) ** 2

    def _input_error(self, variance: Array) -> Array:
        """Return the expected squared error (n, 1) of the regression's inputs."""
        return variance @ np.einsum("md,md->m", self.metric, self.metric)[:, None]

    def scaled(self, factors: Array) -> "View":
        """Return the view with each entry's correction times a factor."""
        return replace(self, regression=self.regression.scaled(factors))


def fit_views(
    values: Array, residuals: Array, gains: Array, folds: Array
) -> tuple[list[View], Array]:
    """Learn what a linear decoder leaves.

    Parameters
    ----------
    values : standardised readings, of shape (n, m)
    residuals : what it leaves of the standardised entries, of shape (n, P)
    gains : its weights, of shape (m, P)
    folds : the label of each row

    Returns
    -------
    The views, if any help, and their summed corrections (n, P) of held-out rows.
    """

    def fit(entries: Array, n_landmarks: int) -> tuple[View, Array] | None:
        """Return a view of some entries with its held-out predictions, if it helps."""
        metric = _metric(gains[:, entries])
        found = fit_kernel(values @ metric, residuals[:, entries], folds, n_landmarks)
        if found is None:
            return None
        regression, held_out = found
        return View(entries, metric, regression), held_out

    energy = np.einsum("np,np->p", residuals, residuals)
    active = np.flatnonzero(energy)
    corrections = np.zeros_like(residuals)
    views = []
    overall = fit(active, _LANDMARKS)
    if overall:
        corrections[:, active] = overall[1]
    shares = np.zeros(len(energy))
    groups = _groups(gains[:, active], energy[active])
    for entries in (active[group] for group in groups):
        local = fit(entries, _GROUP_LANDMARKS) if len(groups) > 1 else None
        predictions = [corrections[:, entries]]
        if local:
            predictions.append(local[1])
        blend = _blend(np.stack(predictions), residuals[:, entries])
        corrections[:, entries] = sum(map(np.multiply, predictions, blend))
        shares[entries] = blend[0]
        if local:
            views.append(local[0].scaled(blend[1]))
    if overall:
        views.insert(0, overall[0].scaled(shares[active]))
    return views, corrections


def _metric(gains: Array) -> Array:
    """Return the map (m, d) of readings to inputs, for gains G of shape (m, q).

    It is (G G^T)^(1/4), so distances are halfway between those of the readings and
    those of the linear estimates.
    """
    if len(gains) > 4 * _MOST_DIMENSIONS:
        vectors, values, _ = randomized_svd(
            gains, _MOST_DIMENSIONS, n_iter=2, random_state=0
        )
        return vectors * np.sqrt(values)
    values, vectors = np.linalg.eigh(gains @ gains.T)
    kept = np.flatnonzero(values > 1e-12 * values[-1])[-_MOST_DIMENSIONS:]
    return vectors[:, kept] * values[kept] ** 0.25


def _groups(gains: Array, energy: Array) -> list[Array]:
    """Return groups of entries whose linear estimates rest on the same sensors."""
    profiles = np.abs(gains.T)
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True).clip(1e-100)
    some = spread_rows(len(profiles), 4096)
    n_distinct = len(np.unique(profiles[some].round(3), axis=0))
    count = min(_MOST_GROUPS, len(gains) // _SENSORS_PER_GROUP, n_distinct)
    if count < 2:
        return [np.arange(len(profiles))]
    clusters = KMeans(count, n_init=3, random_state=0)
    labels = clusters.fit(profiles[some], sample_weight=energy[some]).predict(profiles)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _blend(predictions: Array, targets: Array) -> Array:
    """Return each entry's least-squares weights (k, q) on predictions (k, n, q)."""
    gram = np.einsum("knq,lnq->qkl", predictions, predictions)
    cross = np.einsum("knq,nq->qk", predictions, targets)[..., None]
    identity = np.eye(len(predictions))
    pooled = np.linalg.pinv(gram.sum(axis=0)) @ cross.sum(axis=0)
    strength = np.einsum("qkk->q", gram).clip(1e-100) * _PRIOR_ROWS / len(targets)
    strength = strength[:, None, None]
    blend = np.linalg.solve(gram + strength * identity, cross + strength * pooled)
    return blend[..., 0].T
