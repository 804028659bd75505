"""The fit of the imputer's row-by-row model: a prior, its posterior and its bars.

These are the steps of a sampler's fit, without the placement. One table of hidden
values chooses the prior and then calibrates it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._covariance.gappy import Estimate, spaced_rows
from ..._covariance.prior import Prior
from ..._selection.calibration import Calibration
from ..._utils.progress import announce
from ..._utils.typing import Array, Shape
from .constants import find_constants
from .model import GapModel
from .scaling import Scaling, without_wild_values, worth_rooting
from .search import search
from .training import Grid, Training
from .validation import Candidate, Recipe, Validation

# The prior is chosen on about this many values, and on no fewer rows than this.
_CHOICE_VALUES = 2**21
_CHOICE_ROWS = 64


def choose_gap_model(
    rows: Array, shape: Shape, noise: Array, *, seed: int
) -> tuple[GapModel, Callable[[Array], GapModel]]:
    """Return the model of some rows, and a function that learns it again from others.

    That function makes no choice, and keeps the scaling and the calibration.

    Parameters
    ----------
    rows : (n, P) flat tensors of `shape`, with NaN at the gaps
    noise : (P,), the variance of later readings
    seed : of the values that are hidden
    """
    mean, entries, least_variance = find_constants(rows)
    rows = without_wild_values(rows.take(entries, axis=1))
    noise = noise[entries]
    grid = Grid(shape, entries)
    scaling = Scaling.learn(rows, np.zeros(len(entries), dtype=bool))
    blank = GapModel(
        mean=mean,
        entries=entries,
        noise=noise,
        scaling=scaling,
        prior=None,
        gauge=None,
        calibration=Calibration.none(len(entries)),
        least_variance=least_variance,
    )
    if not len(entries):
        return blank, lambda other_rows: blank

    choice = _choose_prior(rows, noise, scaling, grid, seed)
    recipe: Recipe = Training.default_prior
    calibration = blank.calibration
    if choice:
        validation, best = choice
        recipe = best.recipe
        scaling = validation.scaling
        validation.report(best.estimate)

    announce("Fitting all samples")
    training = Training(scaling.forward(rows), scaling, grid)
    prior = recipe(training)
    if choice:
        held_out = _with_variance_of(prior, validation, best)
        calibration = validation.calibrate(held_out)
        scaling = validation.unbiased_scaling(
            validation.calibrated(held_out, calibration)
        )
    model = replace(
        blank,
        noise=scaling.forward_noise(noise),
        scaling=scaling,
        prior=prior,
        gauge=training.gauge() if calibration.slope else None,
        calibration=calibration,
    )

    def refit(other_rows: Array) -> GapModel:
        scaled = scaling.forward(without_wild_values(other_rows.take(entries, axis=1)))
        return replace(model, prior=recipe(Training(scaled, scaling, grid)))

    return model, refit


def _choose_prior(
    rows: Array, noise: Array, plain: Scaling, grid: Grid, seed: int
) -> tuple[Validation, Candidate] | None:
    """Return the best candidate, and its validation in the better scaling.

    The result is None if the rows are too few to hide anything.
    """
    is_rooted = worth_rooting(rows, together=len(grid.shape) > 1)
    rooted = Scaling.learn(rows, is_rooted) if is_rooted.any() else plain
    sample = spaced_rows(rows, max(_CHOICE_VALUES // rows.shape[1], _CHOICE_ROWS))
    validation = Validation.of(sample, noise, rooted, grid, seed)
    if validation is None:
        return None
    best = search(validation)
    if is_rooted.any():
        unrooted = replace(validation, scaling=plain)
        rival = unrooted.run(best.recipe)
        losses = validation.raw_losses(best.estimate)
        # The root also fits the bars to the level, so it stays at a tie.
        if np.mean(losses / unrooted.raw_losses(rival.estimate)) > 1.01:
            return unrooted, rival
    return validation, best


def _with_variance_of(
    prior: Prior, validation: Validation, best: Candidate
) -> Estimate:
    """Return the held-out means of `best`, with the variances of the final prior.

    More data shrink a model's variances faster than its errors, so those of the folds'
    priors would give bars that are too narrow.
    """

    def gap_variance(rows: Array, noise: Array) -> list[Array]:
        return [prior.gap_variance(rows, noise)]

    (variance,) = validation.collect([gap_variance] * len(validation.folds))
    return Estimate(best.estimate.mean, variance)
