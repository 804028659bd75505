"""The samplers' structured prior, as the imputer learns and stores it.

A sampler derives it from its moments. Here it comes from a bounded number of training
rows, whose gaps another prior has filled, and those rows are what is stored.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._covariance.empirical import EmpiricalPrior
from ..._covariance.gappy import Estimate, spaced_rows
from ..._covariance.mixture import Mixture, MixtureFold, tune_mixture
from ..._covariance.prior import DerivedPrior, Prior
from ..._covariance.structured import Structure, StructuredPrior, ordered_modes
from ..._selection.splitter import block_folds, held_out_rows
from ..._utils.records import record
from ..._utils.seeds import fixed_generator
from ..._utils.typing import Array, Shape
from .training import Grid, Training

# The covariance takes time in proportion to its examples.
_MAX_EXAMPLES = 256
# The weights are tuned in a window of so many entries, of which half are read.
_WINDOW = 256
_N_FOLDS = 4


@record("imputer_structured")
@dataclass(frozen=True, eq=False)
class ExamplePrior(DerivedPrior):
    """The structured prior of some complete, standardised examples.

    Attributes
    ----------
    examples : (n, P), whose columns are the flat `cells` of a tensor of `shape`
    ordered : the modes along which neighbours are alike
    weights, ridge : those of the structure's terms, and the nugget of every entry
    """

    examples: Array
    shape: Shape
    cells: Array
    ordered: list[int]
    weights: Array
    ridge: float

    @classmethod
    def learn(
        cls, training: Training, filler: Prior | None, mixture: Mixture
    ) -> "ExamplePrior":
        """Return the prior of training rows, whose gaps `filler` fills."""
        examples = _examples(training, filler)[0].astype(np.float32)
        shape, cells = _box(training.grid)
        ordered = _ordered_modes(examples, shape, cells)
        return cls(examples, shape, cells, ordered, mixture.weights, mixture.ridge)

    @cached_property
    def base(self) -> Prior:
        """The structured prior, which is derived from the examples when first used."""
        structure = _structure(self.examples, self.shape, self.cells, self.ordered)
        nugget = np.full(len(structure.std), self.ridge)
        return StructuredPrior(structure, self.weights, nugget).at(self.cells)

    def condition(self, rows: Array, noise: Array) -> Estimate:
        """Return the (n, P) posterior of the gaps."""
        return self.base.condition(rows, noise)


def tune_structure(
    training: Training, filler: Prior | None, noise: Array
) -> Mixture | None:
    """Return the weights that best predict half of a window from its other half.

    `filler` fills the gaps of the training rows, and `noise` is the (P,) variance of
    later readings. The result is None if the sample covariance does as well.
    """
    examples, seen = _examples(training, filler)
    if len(examples) < 2 * _N_FOLDS:
        return None
    shape, cells = _box(training.grid)
    ordered = _ordered_modes(examples, shape, cells)
    columns = fixed_generator().permutation(training.grid.window(_WINDOW))
    sensor_noise = noise[columns[: len(columns) // 2]]
    rng = fixed_generator()
    folds = []
    for rows in held_out_rows(block_folds(len(examples), _N_FOLDS)):
        structure = _structure(np.delete(examples, rows, axis=0), shape, cells, ordered)
        entries = cells[columns]
        held_out = examples[np.ix_(rows, columns)] - structure.sample.mean[entries]
        disturbance = rng.standard_normal((len(rows), len(sensor_noise)))
        held_out[:, : len(sensor_noise)] += np.sqrt(sensor_noise) * disturbance
        counted = seen[np.ix_(rows, columns)].astype(float)
        scale = np.ones(len(structure.std))
        folds.append(
            MixtureFold.of(structure, entries, held_out, counted, scale, sensor_noise)
        )
    return tune_mixture(folds)


def _examples(training: Training, filler: Prior | None) -> tuple[Array, Array]:
    """Return some training rows with their gaps filled, and a mask of what was read."""
    rows = spaced_rows(training.rows, _MAX_EXAMPLES)
    seen = ~np.isnan(rows)
    if filler is not None and not seen.all():
        rows = np.where(
            seen, rows, filler.condition(rows, np.zeros(seen.shape[1])).mean
        )
    return rows, seen


def _box(grid: Grid) -> tuple[Shape, Array]:
    """Return the shape of the smallest box around a grid's cells, and them in it."""
    return grid.sizes, np.ravel_multi_index(grid.indices, grid.sizes)


def _centred_tensors(examples: Array, shape: Shape, cells: Array) -> Array:
    """Return the examples as centred flat tensors, which are zero at other cells."""
    tensors = np.zeros((len(examples), int(np.prod(shape))))
    tensors[:, cells] = examples - examples.mean(axis=0, dtype=np.float64)
    return tensors


def _ordered_modes(examples: Array, shape: Shape, cells: Array) -> list[int]:
    """Return the modes along which the examples' neighbours are alike."""
    tensors = _centred_tensors(examples, shape, cells)
    return ordered_modes(tensors, tensors.std(axis=0).reshape(shape))


def _structure(
    examples: Array, shape: Shape, cells: Array, ordered: list[int]
) -> Structure:
    """Return the correlations of some examples, over the whole box."""
    tensors = _centred_tensors(examples, shape, cells)
    zeros = np.zeros(tensors.shape[1])
    mean = zeros.copy()
    mean[cells] = examples.mean(axis=0, dtype=np.float64)
    sketch = tensors / np.sqrt(len(tensors))
    variance = np.square(sketch).sum(axis=0)
    sample = EmpiricalPrior(mean, variance, sketch, np.array(1.0), zeros)
    columns = np.ascontiguousarray(tensors.T)
    return Structure(sample, shape, columns, zeros, np.arange(len(tensors)), ordered)
