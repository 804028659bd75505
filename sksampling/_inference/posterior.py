"""The posterior of every entry given the measured ones, and its loss of sensors.

With m sensors S, P entries and a rank r, the centred tensor is

    x = z @ L + u,    z ~ N(0, I),

for loadings L of shape (r, P), and a part u that the sensors cannot see. A reading is
its part of ``z @ L`` plus an independent error, whose variance `shrinkage` is nugget
plus noise. *Whitened* readings y are divided by the root of that. The basis of z is
chosen so that the whitened loadings of the sensors are ``diag(s) @ V`` for orthonormal
rows V. Then

    E[z | y] = diag(s / (1 + s^2)) V y,    Var[z | y] = diag(1 / (1 + s^2)),

and no formula subtracts nearly equal terms when the nugget is tiny. This is the
weight-space view of Rasmussen and Williams, "Gaussian Processes for Machine Learning",
section 2.1.1, in the singular vectors of its design matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._covariance.prior import Prior
from .._utils.arrays import multiply_in_place, pieces
from .._utils.records import record
from .._utils.typing import Array

# A low-rank change that is worse conditioned than this gives way to a new solve.
_MAX_CONDITION = 1e6
# Up to this many pairs of a sensor and an entry, all their responses are kept.
_MAX_KEPT = 2**21


@record("posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior given m sensors, of rank r.

    Attributes
    ----------
    entries : the flat position of each sensor
    shrinkage : what is added to each sensor's variance: nugget plus disturbance
    disturbance : the noise of future readings, and any variance that a sketch dropped
    variance : the variance of each entry
    n_samples, dof : the size and the degrees of freedom of the sample that the
        covariance is of. With `dof` None, errors are not corrected for that.
    loadings : of shape (r, P)
    strengths, directions : s of shape (r,) and V of shape (r, m): the singular values
        and right singular vectors of the sensors' whitened loadings
    """

    entries: Array
    shrinkage: Array
    disturbance: Array
    variance: Array
    n_samples: int
    dof: int | None
    loadings: Array
    strengths: Array
    directions: Array

    @classmethod
    def of(cls, prior: Prior, entries: Array, noise: Array) -> "Posterior":
        """Condition a prior on readings.

        Parameters
        ----------
        prior : of P entries
        entries : of shape (m,), the flat positions that are read
        noise : of shape (m,), the variance of each reading
        """
        root = prior.explained_by(entries)  # (at most m, P)
        variance = prior.diagonal

        # Variance of the measured entries that a sketch has dropped acts like noise.
        dropped = variance[entries] - np.square(root[:, entries]).sum(axis=0)
        dropped = np.where(dropped > 1e-10 * variance[entries], dropped, 0)
        disturbance = noise + dropped
        shrinkage = prior.nugget[entries] + disturbance

        rotation, strengths, directions = _decompose(
            root[:, entries], shrinkage, prior.dof
        )
        return cls(
            entries=entries,
            shrinkage=shrinkage,
            disturbance=disturbance,
            variance=variance,
            n_samples=prior.n_samples,
            dof=prior.dof,
            loadings=multiply_in_place(rotation, root),
            strengths=strengths,
            directions=directions,
        )

    @cached_property
    def damping(self) -> Array:
        """The posterior variance of each z, ``1 / (1 + s^2)``, of shape (r,)."""
        return 1 / (1 + self.strengths**2)

    @cached_property
    def gains(self) -> Array:
        """The map from whitened readings to the estimate of z, of shape (r, m)."""
        return (self.strengths * self.damping)[:, None] * self.directions

    @cached_property
    def noise_share(self) -> Array:
        """The variance of the disturbance in each whitened reading."""
        return self.disturbance / self.shrinkage

    @cached_property
    def residual(self) -> Array:
        """Each entry's squared error under the covariance, from exact readings."""
        unseen = self.variance - np.einsum("rp,rp->p", self.loadings, self.loadings)
        unseen[unseen <= 1e-12 * self.variance] = 0
        shrunk_away = np.einsum(
            "r,rp,rp->p", self.damping**2, self.loadings, self.loadings
        )
        return unseen + shrunk_away

    @cached_property
    def propagated(self) -> Array:
        """The variance that the disturbance adds to each entry's estimate."""
        if not self.disturbance.any():
            return np.zeros(len(self.variance))
        score_covariance = (self.gains * self.noise_share) @ self.gains.T  # (r, r)
        variance = np.empty(len(self.variance))
        for piece in pieces(len(variance), len(score_covariance) or 1, least=4096):
            loadings = self.loadings[:, piece]
            variance[piece] = (score_covariance @ loadings * loadings).sum(axis=0)
        return variance.clip(0)

    @cached_property
    def leverage(self) -> Array:
        """The weight of each sensor in the estimate of its own entry."""
        return (1 - self.damping) @ self.directions**2

    def optimism(self, freed: float = 0.0) -> float:
        """Return the error on new tensors over that on the training tensors.

        This is generalised cross-validation's factor (n / residual dof)^2, once lost
        sensors have given back `freed` degrees of freedom.
        """
        if self.dof is None:
            return 1.0
        residual_dof = self.dof - len(self.damping) + self.damping.sum() + freed
        return float(self.n_samples / residual_dof) ** 2

    def scores(self, values: Array) -> Array:
        """Estimate z, of shape (n, r), from centred readings of shape (n, m)."""
        return (values / np.sqrt(self.shrinkage)) @ self.gains.T

    def error_variance(self) -> Array:
        """Estimate each entry's squared error on new tensors, of shape (P,)."""
        return self.optimism() * self.residual + self.propagated

    def precision(self, sensors: Array) -> Array:
        """Return k rows of the whitened readings' inverse covariance, as (k, m)."""
        directions = self.directions[:, sensors].T
        rows = (directions * self.damping) @ self.directions
        if len(self.directions) < len(self.entries):
            # Outside the span of the directions, the covariance is the identity.
            rows -= directions @ self.directions
            rows[np.arange(len(sensors)), sensors] += 1
        return rows

    def without(self, live: Array) -> "Downdated | Resolved":
        """Return the posterior given the `live` sensors, (m,). Some must be dead."""
        dead = np.flatnonzero(~live)
        rank = len(self.strengths)
        if len(dead) <= min(rank, len(live) // 2):
            rows = self.precision(dead)
            values, vectors = np.linalg.eigh(rows[:, dead])
            largest = self.damping[-1] if rank == len(live) else 1
            if values[0] * _MAX_CONDITION > largest:
                inverse_root = (vectors / np.sqrt(values)).T
                return Downdated(self, dead, inverse_root, rows)
        return Resolved(self, live)

    def responses(self, sensors: Array) -> Array:
        """Return what errors depend on when k sensors are lost, of shape (3, k, P).

        These are rows of W, A W and A N W, for the whitened weights W, precision A
        and disturbance N.
        """
        if len(self.entries) * len(self.variance) <= _MAX_KEPT:
            return self._kept_responses[:, sensors]
        return self._responses(sensors)

    @cached_property
    def _kept_responses(self) -> Array:
        """The `responses` of all sensors."""
        return self._responses(np.arange(len(self.entries)))

    def _responses(self, sensors: Array) -> Array:
        """Compute the `responses` of some sensors."""
        gains = self.gains.T[sensors]  # (k, r)
        noisy = (self.precision(sensors) * self.noise_share) @ self.gains.T
        return np.array([gains, gains * self.damping, noisy]) @ self.loadings


class Downdated:
    """A posterior less k sensors, by Woodbury's identity.

    ``root.T @ root`` inverts the dead sensors' block of the precision, and `rows` are
    their rows of it. The precision loses ``lost.T @ lost``, and the posterior
    covariance of z gains ``gained.T @ gained``. Its methods are those of `Posterior`.
    """

    def __init__(self, whole: Posterior, dead: Array, root: Array, rows: Array) -> None:
        self.whole = whole
        self.dead = dead  # (k,)
        self.root = root  # (k, k)
        self.lost = root @ rows  # (k, m)
        self.gained = root @ whole.gains.T[dead]  # (k, r)

    @property
    def leverage(self) -> Array:
        """The weight of each sensor in the estimate of its own entry, if live."""
        return self.whole.leverage + np.square(self.lost).sum(axis=0)

    def scores(self, values: Array) -> Array:
        """Estimate z, of shape (n, r), from centred readings of shape (n, m)."""
        whitened = values / np.sqrt(self.whole.shrinkage)
        whitened[:, self.dead] = 0
        return whitened @ self.whole.gains.T - (whitened @ self.lost.T) @ self.gained

    def error_variance(self) -> Array:
        """Estimate each entry's squared error on new tensors, of shape (P,)."""
        whole = self.whole
        lost = self.lost
        overlap = self.gained @ self.gained.T  # (k, k)
        optimism = whole.optimism(overlap.trace())
        # The error is quadratic in the weights, which change by -lost.T @ step.
        step, exact, noisy = self.root @ whole.responses(self.dead)
        curvature = optimism * overlap + (lost * whole.noise_share) @ lost.T
        slope = curvature @ step + 2 * (optimism * exact - noisy)
        growth = np.einsum("kp,kp->p", step, slope)
        return optimism * whole.residual + whole.propagated + growth


class Resolved:
    """A posterior solved again for its live sensors.

    Its methods are those of `Posterior`, and its scores are in the whole one's basis.
    """

    def __init__(self, whole: Posterior, live: Array) -> None:
        self.live = live
        shrinkage = whole.shrinkage[live]
        entries = whole.entries[live]
        self.rotation, strengths, directions = _decompose(
            whole.loadings[:, entries], shrinkage, whole.dof
        )
        # Its loadings are left unrotated, which is most of the work, until needed.
        self.part = replace(
            whole,
            entries=entries,
            shrinkage=shrinkage,
            disturbance=whole.disturbance[live],
            strengths=strengths,
            directions=directions,
        )

    @property
    def leverage(self) -> Array:
        """The weight of each sensor in the estimate of its own entry, if live."""
        leverage = np.zeros(len(self.live))
        leverage[self.live] = self.part.leverage
        return leverage

    def scores(self, values: Array) -> Array:
        """Estimate z, of shape (n, r), from centred readings of shape (n, m)."""
        return self.part.scores(values[:, self.live]) @ self.rotation

    def error_variance(self) -> Array:
        """Estimate each entry's squared error on new tensors, of shape (P,)."""
        loadings = self.rotation @ self.part.loadings
        return replace(self.part, loadings=loadings).error_variance()


def _decompose(
    seen: Array, shrinkage: Array, max_rank: int | None
) -> tuple[Array, Array, Array]:
    """Return the SVD of the sensors' loadings `seen`, (k, m), once they are whitened.

    That is the left vectors (r, k), the values (r,) and the right vectors (r, m).
    """
    left, values, right = np.linalg.svd(seen / np.sqrt(shrinkage), full_matrices=False)
    kept = np.flatnonzero(values > 1e-11 * values.max(initial=0))[:max_rank]
    return left.T[kept], values[kept], right[kept]
