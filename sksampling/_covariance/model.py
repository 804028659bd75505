"""The one prior of a sampler's fit, and its like for each fold of the training tensors.

The prior is ``N(mean, C + ridge * diag(scale))``. C is the structured covariance if
that predicts held-out tensors better from the sensors, and otherwise the sample
covariance. `mixture` and `nugget` have the cross-validations that choose its numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from .._statistics.folds import Fold
from .._statistics.moments import Plan, default_examples
from .._statistics.statistics import Statistics
from .._utils.progress import track
from .._utils.records import record
from .._utils.sampling import sample_entries
from .._utils.seeds import simulated_noise
from .._utils.typing import Array, Shape
from .._utils.warning import warn
from .estimates import Estimates
from .mixture import Mixture, MixtureFold, tune_mixture, tune_ridge
from .nugget import SampleRidge, nugget_scale
from .prior import Prior
from .spatial.extension import Extension
from .structured import StructuredPrior

#: The sample covariance's error exceeds the least possible by about sensors / samples,
#: so with this many samples for each sensor no structure can save much.
AMPLE_SAMPLES = 50
#: The work on a structured prior is cubic in the number of sensors. With more than this
#: it takes tens of seconds, and has to save `_LEAST_GAIN_OF_MANY` of the error.
MANY_SENSORS = 1024
_LEAST_GAIN_OF_MANY = 1 / 3
_MAX_STRUCTURED = 2048
# The most sensors, and the most targets, that its few numbers are tuned on.
_MAX_TUNED = 256


def model_plan(shape: Shape) -> Plan:
    """Return the moments that a model of tensors of this shape needs."""
    return Plan(sketch=True, examples=default_examples(shape))


@record("prior_tuning")
@dataclass(frozen=True, eq=False)
class Tuning:
    """What cross-validation chose for a prior. The moments give the rest of it.

    Attributes
    ----------
    mixture : the weights of the structured prior's terms, or None for the sample
        covariance
    ridge : the nugget, as a multiple of `nugget_scale`
    """

    mixture: Array | None
    ridge: float


@dataclass(eq=False)
class Model:
    """Learns a prior of P flat entries, when first asked, that suits some sensors.

    Attributes
    ----------
    sensors : the sorted entries that are measured, or `pilot_sensors` in their place
    noise : the variance of each entry's readings, of shape (P,)
    weights : on each entry's squared error, if the prior is to be tuned for those
    tuned : a model of more data, whose settings this one takes over
    extension : carries the prior over to the places without a record, if any
    stored : the tuning that a fit has kept, which is then not learned again
    pilot : the model of the same data that placed the sensors, if any
    """

    statistics: Statistics
    sensors: Array
    noise: Array
    weights: Array | None = None
    tuned: "Model | None" = None
    extension: Extension | None = None
    stored: Tuning | None = None
    pilot: "Model | None" = None

    @cached_property
    def prior(self) -> Prior:
        """The prior that is learned from all the training tensors."""
        return self._prior(self.statistics.whole())

    @cached_property
    def folds(self) -> list[tuple[Array, Prior]]:
        """Groups of the examples, each with the prior learned without it."""
        return [(fold.rows, self._prior(fold)) for fold in self.statistics.folds]

    @property
    def tuning(self) -> Tuning | None:
        """What to store with a fit, or None if nothing has asked for the prior."""
        if "nugget" not in vars(self):
            return self.stored
        weights = self.mixture.weights if self.mixture else None
        return Tuning(weights, self._ridge)

    def refit(self, statistics: Statistics) -> "Model":
        """Return the model of other data, with the same settings."""
        return replace(self, statistics=statistics, tuned=self, pilot=None)

    def for_sensors(self, entries: Array) -> "Model":
        """Return the model for the sorted `entries` that this one has placed.

        Sensors that are well placed call for another mixture than the pilot's do. A
        sample covariance is only tuned again if the sensors outnumber the samples: with
        fewer, that gains nothing.
        """
        sensors = entries[self.statistics.valid.ravel()[entries]]
        if self.extension or not len(sensors) or np.array_equal(sensors, self.sensors):
            return self
        if self.tuning is None:  # the search had no use for the prior
            return replace(self, sensors=sensors)
        if self.mixture is None and not self._sample_ridge.can_interpolate:
            return self
        return replace(self, sensors=sensors, pilot=self)

    @cached_property
    def mixture(self) -> Mixture | None:
        """The weights of the structured prior, if that is the better one."""
        if self.tuned:
            return self.tuned.mixture
        if self.stored:
            weights = self.stored.mixture
            return None if weights is None else Mixture(weights, self.stored.ridge)
        if self.pilot and len(self.sensors) > _MAX_TUNED:
            return self._confirmed(self.pilot.mixture) if self.pilot.mixture else None
        if not self._may_use_structure():
            return None
        sensors, targets = _tuning_entries(self.statistics, self.sensors)
        if not len(targets):
            return None
        folds = list(self._mixture_folds(sensors, targets))
        if len(self.sensors) > MANY_SENSORS:
            return tune_mixture(folds, _LEAST_GAIN_OF_MANY)
        return tune_mixture(folds)

    @cached_property
    def scale(self) -> Array:
        """A positive variance for each entry, of shape (P,): the unit of its nugget."""
        source = self.tuned or self.pilot
        return source.scale if source else nugget_scale(self.statistics)

    @cached_property
    def nugget(self) -> Array:
        """The variance that each entry shares with no other, of shape (P,)."""
        if self.tuned:
            return self.tuned.nugget
        return self._ridge * self.scale

    @cached_property
    def _ridge(self) -> float:
        """The nugget as a multiple of `scale`."""
        if self.stored:
            return self.stored.ridge
        return self.mixture.ridge if self.mixture else self._sample_ridge.value

    @cached_property
    def _sample_ridge(self) -> SampleRidge:
        """The ridge that suits the sample covariance."""
        return SampleRidge(self._estimates, self.sensors, self.noise)

    @cached_property
    def _estimates(self) -> Estimates:
        """The covariances to choose among, which do not depend on the sensors."""
        if self.pilot:
            return self.pilot._estimates
        return Estimates(self.statistics, self.scale)

    def _prior(self, fold: Fold) -> Prior:
        """Return the prior of a fold's moments."""
        if self.mixture is None:
            return self._estimates.sample(fold, self.nugget)
        structure = self._estimates.structure(fold)
        return StructuredPrior(structure, self.mixture.weights, self.nugget)

    def _may_use_structure(self) -> bool:
        """Tell whether a structured prior could gain, and is quick enough to try."""
        if self.pilot and self.pilot.mixture:
            return True
        statistics = self.statistics
        n_sensors = len(self.sensors)
        if (
            sum(size > 1 for size in statistics.mean.shape) < 2
            or statistics.n_samples > AMPLE_SAMPLES * n_sensors
            or self._sample_ridge.is_exact
            or not statistics.folds
        ):
            return False
        if n_sensors > _MAX_STRUCTURED:
            warn(
                f"The structured covariance is not used with {n_sensors:,} "
                "measurements, as it would take too long. The sample covariance is, "
                f"which needs more samples. Take at most {_MAX_STRUCTURED:,} "
                "measurements, or pass flat tensors to accept this."
            )
            return False
        return True

    def _confirmed(self, mixture: Mixture) -> Mixture | None:
        """Tune the ridge of a pilot's mixture on all the sensors, or else reject it.

        A window of the pilot's sensors interpolates. Adjacent lines have to
        extrapolate, and the same mixture can then do worse than the mean.
        """
        targets = sample_entries(_is_target(self.statistics, self.sensors), _MAX_TUNED)
        if not len(targets):
            return mixture
        n_folds = 2 if len(self.sensors) > MANY_SENSORS // 2 else None  # to save time
        folds = islice(self._mixture_folds(self.sensors, targets), n_folds)
        return tune_ridge(folds, mixture, self._sample_ridge.value)

    def _mixture_folds(self, sensors: Array, targets: Array) -> Iterator[MixtureFold]:
        """Set each fold the task of predicting the `targets` from the `sensors`."""
        estimates = self._estimates
        entries = np.append(sensors, targets)
        noise = self.noise[sensors]
        values = estimates.examples[entries].T  # (n_examples, n_entries)
        values[:, : len(sensors)] += simulated_noise(len(values), noise)
        is_observed = ~self.statistics.gaps()[np.ix_(estimates.example_rows, entries)]
        weights = is_observed * self._tuning_weights(entries)

        folds = self.statistics.folds
        for fold in track(folds, len(folds), "Tuning the covariance"):
            structure = estimates.structure(fold)
            rows = estimates.is_held_out(fold)
            held_out = values[rows] - structure.centre[entries]
            yield MixtureFold.of(
                structure, entries, held_out, weights[rows], self.scale, noise
            )

    def _tuning_weights(self, entries: Array) -> Array:
        """Return how much the squared error of each of some entries counts in tuning.

        Each counts in its own scale, so that none is neglected for its units. Given
        `weights` count four times as much: on hyperspectral data that tells grids apart
        whose errors differ by 6%.
        """
        variance = self.statistics.variance.ravel()[entries]
        equalising = 1 / self.scale[entries]
        if self.weights is None:
            return equalising
        total = self.weights[entries] @ variance
        if not total:
            return equalising
        given = self.weights[entries] / total
        return equalising + 4 * (equalising @ variance) * given


def _is_target(statistics: Statistics, sensors: Array) -> Array:
    """Mark the flat entries that vary and are not measured, in shape (P,)."""
    is_target = statistics.variance.ravel() > 0
    is_target[sensors] = False
    return is_target


def _tuning_entries(statistics: Statistics, sensors: Array) -> tuple[Array, Array]:
    """Return the sensors to tune a mixture on, and the entries that they predict.

    Of many sensors it takes a window in flat order, which keeps them as dense as they
    are. The targets then lie within that window, and there may be none.
    """
    is_target = _is_target(statistics, sensors)
    if len(sensors) > _MAX_TUNED:
        first = (len(sensors) - _MAX_TUNED) // 2
        sensors = sensors[first : first + _MAX_TUNED]
        is_target[: sensors[0]] = False
        is_target[sensors[-1] :] = False
    return sensors, sample_entries(is_target, _MAX_TUNED)


def pilot_sensors(
    statistics: Statistics, count: int, allowed: Array, included: Array
) -> Array:
    """Return `count` sorted entries that stand in for sensors not yet placed.

    They are the flat entries `included`, and a random choice of those that the mask
    `allowed`, of shape (P,), marks.
    """
    is_free = allowed & (statistics.variance.ravel() > 0)
    is_free[included] = False
    n_free = max(count - len(included), 0)
    return np.union1d(included, sample_entries(is_free, n_free))
