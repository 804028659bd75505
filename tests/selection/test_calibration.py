"""The calibration, on errors whose true variance is known."""

import numpy as np
import pytest

from sksampling._selection.calibration import calibrate
from sksampling._selection.residuals import Residuals


def table(errors, variance, lengths=None):
    rows, entries = map(np.arange, errors.shape)
    return Residuals(rows, entries, errors, errors, errors, variance, lengths)


@pytest.mark.parametrize("cause", ["entry", "variance", "length", "surprise"])
def test_bars_are_corrected_where_the_model_is_wrong_about_them(cause):
    rng = np.random.default_rng(0)
    shape = 1000, 4
    is_worse = rng.random(shape) < 0.4
    surprise = None
    if cause == "entry":
        is_worse[:] = np.arange(4) % 2
    if cause == "surprise":
        is_worse[:] = is_worse[:, :1]
        surprise = np.where(is_worse[:, 0], 4.0, 1.0)
    variance = np.where(is_worse & (cause == "variance"), 9, 1) + rng.random(shape) / 10
    lengths = np.where(is_worse, 30, 1) if cause == "length" else None
    errors = np.where(is_worse, 2, 1) * np.sqrt(variance) * rng.normal(size=shape)
    held_out = table(
        np.where(rng.random(shape) < 0.1, np.nan, errors), variance, lengths
    )

    calibration = calibrate(held_out, 4, surprise, by_variance=True)
    covered = errors**2 < 1.96**2 * calibration.apply(variance, surprise, lengths)
    for part in is_worse, ~is_worse:
        assert covered[part].mean() == pytest.approx(0.95, abs=0.025)


def test_factors_from_a_few_errors_each_still_cover_later_errors():
    errors, later = np.random.default_rng(0).normal(size=(2, 3, 20_000))
    variance = np.ones(errors.shape)
    calibration = calibrate(table(errors, variance), 20_000, by_variance=True)
    covered = later**2 < 1.96**2 * calibration.apply(variance)
    assert covered.mean() == pytest.approx(0.95, abs=0.005)


def test_a_surprise_of_zero_in_every_row_is_left_out():
    errors = np.random.default_rng(0).normal(size=(50, 4))
    held_out = table(errors, np.ones(errors.shape))
    calibration = calibrate(held_out, 4, np.zeros(50))
    assert np.array_equal(calibration.factor, calibrate(held_out, 4).factor)
