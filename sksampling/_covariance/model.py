"""The one prior of a fit, and its like for each fold of the training tensors."""

from dataclasses import dataclass, replace
from functools import cached_property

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
from .empirical import EmpiricalPrior
from .mixture import Mixture, Trial, tune_mixture
from .nugget import choose_ridge, nugget_scale
from .prior import Prior
from .spatial.extension import Extension
from .structured import Structure, StructuredPrior, ordered_modes

# The sample covariance's error exceeds the least possible by about sensors / samples,
# so with this many samples for each sensor no structure can save much.
AMPLE_SAMPLES = 50
# The work on a structured prior is cubic in the number of sensors.
_MAX_STRUCTURED = 2048
# The most sensors and targets that its few numbers are tuned on.
_MAX_TUNED = 256


def model_plan(shape: Shape) -> Plan:
    """Tell which moments a model needs."""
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
    """Learns a prior, when it is first asked for, that suits sensors like `sensors`.

    The prior is structured if that predicts held-out examples better, and is otherwise
    the sample covariance. Placement, the error curve and the decoder all use it.

    Attributes
    ----------
    sensors : the sorted flat entries that are measured, or a guess at them
    noise : the variance of each flat entry's readings
    weights : on each flat entry's squared error, if the prior is to be tuned for those
    tuned : a model of more data, whose settings this one takes over
    extension : carries the prior over to the places without a record, if any
    stored : the tuning that a fit has kept, which is then not learned again
    """

    statistics: Statistics
    sensors: Array
    noise: Array
    weights: Array | None = None
    tuned: "Model | None" = None
    extension: Extension | None = None
    stored: Tuning | None = None

    @property
    def tuning(self) -> Tuning | None:
        """What to store with a fit, or None if nothing has asked for the prior."""
        if "nugget" not in vars(self):
            return self.stored
        weights = self.mixture.weights if self.mixture else None
        return Tuning(weights, self._ridge)

    @cached_property
    def prior(self) -> Prior:
        return self._prior(self.statistics.whole())

    @cached_property
    def folds(self) -> list[tuple[Array, Prior]]:
        """Groups of the examples, each with the prior learned without it."""
        return [(fold.rows, self._prior(fold)) for fold in self.statistics.folds]

    def refit(self, statistics: Statistics) -> "Model":
        """Return the model of other data, with the same settings."""
        return replace(self, statistics=statistics, tuned=self)

    @cached_property
    def mixture(self) -> Mixture | None:
        """The weights of the structured prior, if that is the better one."""
        if self.tuned:
            return self.tuned.mixture
        if self.stored and self.stored.mixture is None:
            return None
        if self.stored and self.stored.mixture is not None:
            return Mixture(self.stored.mixture, self.stored.ridge)
        statistics, sensors = self.statistics, self.sensors
        if (
            sum(size > 1 for size in statistics.mean.shape) < 2
            or statistics.n_samples > AMPLE_SAMPLES * len(sensors)
            or self._sample_ridge < 1e-9  # the sample covariance is exact
            or not statistics.folds
        ):
            return None
        if len(sensors) > _MAX_STRUCTURED:
            warn(
                f"The structured covariance is not used with {len(sensors):,} "
                "measurements, as it would take too long. The sample covariance is, "
                f"which needs more samples. Take at most {_MAX_STRUCTURED:,} "
                "measurements, or pass flat tensors to accept this."
            )
            return None
        is_target = statistics.variance.ravel() > 0
        is_target[sensors] = False
        if len(sensors) > _MAX_TUNED:  # a window keeps the sensors as dense as they are
            sensors = sensors[(len(sensors) - _MAX_TUNED) // 2 :][:_MAX_TUNED]
            is_target[: sensors[0]] = is_target[sensors[-1] :] = False
        if not is_target.any():
            return None
        entries = np.append(sensors, sample_entries(is_target, _MAX_TUNED))
        noise, used, folds = self.noise[sensors], self._used, statistics.folds
        values = self._examples[entries].T
        values[:, : len(sensors)] += simulated_noise(len(values), noise)
        counted = ~statistics.gaps()[:, entries][used] * self._stakes(entries)
        trials = []
        for fold in track(folds, len(folds), "Tuning the covariance"):
            structure, rows = self._structure(fold), np.isin(used, fold.rows)
            held_out = values[rows] - structure.centre[entries]
            trials.append(
                Trial.of(structure, entries, held_out, counted[rows], self.scale, noise)
            )
        return tune_mixture(trials)

    @cached_property
    def scale(self) -> Array:
        """A positive variance for each flat entry: the unit of its nugget."""
        return self.tuned.scale if self.tuned else nugget_scale(self.statistics)

    @cached_property
    def nugget(self) -> Array:
        if self.tuned:
            return self.tuned.nugget
        return self._ridge * self.scale

    @property
    def _ridge(self) -> float:
        if self.stored:
            return self.stored.ridge
        return self.mixture.ridge if self.mixture else self._sample_ridge

    @cached_property
    def _sample_ridge(self) -> float:
        sample = self._sample(self.statistics.whole(), self.scale)
        return choose_ridge(sample, self.sensors, self.noise)

    def _stakes(self, entries: Array) -> Array:
        """Return how much each entry's squared error counts in tuning.

        Each counts in its own scale, so that none is neglected for its units. Given
        `weights` count four times as much: on hyperspectral data that tells grids apart
        whose errors differ by 6%.
        """
        variance, stakes = (
            self.statistics.variance.ravel()[entries],
            1 / self.scale[entries],
        )
        if self.weights is not None and (total := self.weights[entries] @ variance):
            return stakes + 4 * (stakes @ variance) * (self.weights[entries] / total)
        return stakes

    def _prior(self, fold: Fold) -> Prior:
        if self.mixture is None:
            return self._sample(fold, self.nugget)
        return StructuredPrior(self._structure(fold), self.mixture.weights, self.nugget)

    def _sample(self, fold: Fold, nugget: Array) -> EmpiricalPrior:
        statistics = self.statistics
        if len(fold.rows):
            return EmpiricalPrior(*fold[1:], nugget, statistics.n_samples)
        sizes = statistics.n_samples, statistics.dof
        return EmpiricalPrior(*fold[1:], nugget, *sizes, statistics.reread)

    def _structure(self, fold: Fold) -> Structure:
        if (key := fold.rows.tobytes()) not in self._structures:
            mean = self.statistics.mean
            self._structures[key] = Structure(
                self._sample(fold, self.scale),
                mean.shape,
                self._examples,
                np.nan_to_num(fold.mean - mean.ravel()),
                np.flatnonzero(~np.isin(self._used, fold.rows)),
                self._ordered,
            )
        return self._structures[key]

    @cached_property
    def _structures(self) -> dict[bytes, Structure]:
        return {}

    @cached_property
    def _used(self) -> Array:
        """Which examples the structure is learned from."""
        return self.statistics.spread_examples()

    @cached_property
    def _examples(self) -> Array:
        return np.ascontiguousarray(self.statistics.examples(len(self._used)).T)

    @cached_property
    def _ordered(self) -> list[int]:
        return ordered_modes(self._examples.T, np.sqrt(self.statistics.variance))


def pilot_sensors(
    statistics: Statistics, count: int, allowed: Array, included: Array
) -> Array:
    """Guess where `count` sensors will go, to tune the prior that will place them.

    They are the `included` entries, and `allowed` ones at random. Tuning it again for
    the sensors that it places changes the error by under 1%.
    """
    varies = statistics.variance.ravel() > 0
    free = allowed & varies
    free[included] = False
    count -= len(included)
    return np.union1d(included, sample_entries(free, max(count, 0)))
