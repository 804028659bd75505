"""The choice of a prior, by forward selection on hidden values.

It starts from a factor model. Each step keeps what there is, unless the new candidate,
or its blend with that, clearly gains.
"""

from dataclasses import replace
from functools import partial, reduce
from itertools import product

import numpy as np
from scipy.optimize import nnls

from ..._covariance import dense
from ..._covariance.gappy import Estimate, spaced_rows
from ..._covariance.prior import Prior
from ..._utils.progress import announce
from ..._utils.typing import Array
from .blend import Blend, mix
from .hiding import Pattern
from .neighbours import Neighbours
from .scaling import Scaling
from .structure import ExamplePrior, tune_structure
from .training import Grid, Training
from .validation import Candidate, Recipe, Validation

# The blend's two numbers are found on a grid, from about this many hidden values.
_OFFSETS = np.arange(-4, 4.1, 0.5)
_SLOPES = (0, 1, 2, 4, 8)
_BLEND_VALUES = 10_000
# The bases of wide rows are chosen in a window of so many rows and entries.
_WINDOW_ROWS = 48
_WINDOW_ENTRIES = 1600
# With more rows than this for each entry, the sample covariance needs no structure.
_AMPLE_ROWS = 2


def search(validation: Validation) -> Candidate:
    """Return the best way to fill a row's gaps from its own readings."""
    separable = _separable(validation)
    announce("Learning the covariance")
    if separable and validation.grid.is_wide:
        # Many factors of wide rows take long, and add little to smooth maps.
        rough = validation.run(lambda training: training.rough_factor)
        if _halves_the_error(validation, separable, rough):
            return _combined(validation, rough, separable)

    best = _unstructured(validation)
    if separable is None:
        return best
    best = _combined(validation, best, separable)
    structured = _structured(validation, best)
    return _combined(validation, best, structured) if structured else best


def _unstructured(validation: Validation) -> Candidate:
    """Choose among the priors that know nothing of a tensor's modes."""
    factor = validation.run(lambda training: training.factor)
    best = factor
    if validation.rows.shape[1] <= dense.MAX_ENTRIES:
        best = _better(validation, best, validation.run(lambda t: t.dense))
    with_neighbours = _with_neighbours(validation, is_dense=best is not factor)
    return _better(validation, best, with_neighbours)


def _with_neighbours(validation: Validation, is_dense: bool) -> Candidate:
    """Regress the errors on the neighbours' corrections, for each pattern of gaps."""

    def corrections(prior: Neighbours, rows: Array, noise: Array) -> list[Array]:
        estimate, steps = prior.corrections(rows, noise)
        return [estimate.mean, estimate.variance, *steps]

    priors = [fold.neighbours(is_dense) for fold in validation.folds]
    mean, variance, *steps = validation.collect(
        [partial(corrections, prior) for prior in priors]
    )
    root_weights = np.sqrt(validation.weights(Estimate(mean, variance)))
    design = np.transpose(steps * root_weights)
    target = (validation.truth - mean) * root_weights

    share_read = validation.share_read
    knots = [(0.0, 0.0, 0.0)]  # a row without a reading has no neighbours
    for pattern in np.unique(validation.pattern[share_read > 0]):
        used = (validation.pattern == pattern) & (share_read > 0)
        knots.append((share_read[used].mean(), *nnls(design[used], target[used])[0]))
    table = np.transpose(sorted(knots))
    shares = table[0]
    coefficients = table[1:]
    for step, curve in zip(steps, coefficients):
        mean = mean + np.interp(share_read, shares, curve) * step

    def recipe(training: Training) -> Neighbours:
        prior = training.neighbours(is_dense)
        return replace(prior, shares=shares, coefficients=coefficients)

    return Candidate(recipe, Estimate(mean, variance))


def _separable(validation: Validation) -> Candidate | None:
    """Return the best separable prior, or None if the rows have no modes."""
    options = validation.folds[0].smoothness_options()
    if not options:
        return None
    announce("Learning the modes")
    # From the fewest parameters to the most, as each has to gain on those before it.
    recipes: list[Recipe] = [partial(Training.separable, smooth=s) for s in options]
    if all(options[0]):
        recipes.insert(0, lambda training: training.stationary)
    if len(recipes) > 1 and validation.grid.is_wide:
        window = _window(validation)
        if window is not None:
            recipes = [_best(window, recipes).recipe]
    return _best(validation, recipes)


def _best(validation: Validation, recipes: list[Recipe]) -> Candidate:
    """Try the recipes in turn, and return the last that clearly gained."""
    return reduce(partial(_better, validation), map(validation.run, recipes))


def _window(validation: Validation) -> Validation | None:
    """Return the validation of a few rows, in a window that has all their modes."""
    columns = validation.grid.window(_WINDOW_ENTRIES)
    grid = Grid(validation.grid.shape, validation.grid.cells[columns])
    if len(grid.sizes) < len(validation.grid.sizes):
        return None
    rows = spaced_rows(validation.rows[:, columns], _WINDOW_ROWS)
    scaling = Scaling.learn(rows, validation.scaling.rooted[columns])
    noise = validation.noise[columns]
    return Validation.of(rows, noise, scaling, grid, validation.seed)


def _structured(validation: Validation, best: Candidate) -> Candidate | None:
    """Try the samplers' structured prior, on rows whose gaps `best` has filled.

    A row costs the cube of its entries, so wide rows are left out.
    """
    n_rows, n_entries = validation.rows.shape
    if validation.grid.is_wide or n_rows > _AMPLE_ROWS * n_entries:
        return None
    announce("Tuning the covariance")

    def filler(training: Training) -> Prior | None:
        is_gap = np.isnan(training.rows)
        has_gaps = is_gap[~is_gap.all(axis=1)].any()
        return best.recipe(training) if has_gaps else None

    first_fold = validation.folds[0]
    noise = validation.scaling.forward_noise(validation.noise)
    mixture = tune_structure(first_fold, filler(first_fold), noise)
    if mixture is None:
        return None
    return validation.run(lambda t: ExamplePrior.learn(t, filler(t), mixture))


def _halves_the_error(
    validation: Validation, challenger: Candidate, incumbent: Candidate
) -> bool:
    """Tell whether it does so in rows that have more than a few readings."""
    weights = validation.weights(incumbent.estimate)
    weights[validation.pattern == Pattern.FEW_SENSORS] = 0
    after = weights @ (challenger.estimate.mean - validation.truth) ** 2
    before = weights @ (incumbent.estimate.mean - validation.truth) ** 2
    return bool(after < before / 2)


def _better(
    validation: Validation, incumbent: Candidate, challenger: Candidate
) -> Candidate:
    """Return the challenger if it clearly gains, and else the incumbent."""
    gains = validation.gains(challenger.estimate, incumbent.estimate)
    return challenger if gains else incumbent


def _combined(validation: Validation, first: Candidate, second: Candidate) -> Candidate:
    """Return one of the two, or their blend if that gains on both."""
    single = _better(validation, first, second)
    is_empty = validation.share_read == 0
    sample = slice(None, None, len(validation.truth) // _BLEND_VALUES + 1)
    weights = validation.weights(single.estimate)[sample]
    one = Estimate(first.estimate.mean[sample], first.estimate.variance[sample])
    other = Estimate(second.estimate.mean[sample], second.estimate.variance[sample])

    def loss(setting: tuple[float, float]) -> float:
        mean = mix(one, other, is_empty[sample], *setting).mean
        return float(weights @ (mean - validation.truth[sample]) ** 2)

    offset, slope = min(product(_OFFSETS.tolist(), _SLOPES), key=loss)

    def recipe(training: Training) -> Blend:
        return Blend(first.recipe(training), second.recipe(training), offset, slope)

    blended = mix(first.estimate, second.estimate, is_empty, offset, slope)
    return _better(validation, single, Candidate(recipe, blended))
