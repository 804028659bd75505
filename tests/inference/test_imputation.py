"""The parts of the imputer, each on a case that it is there for."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from sksampling._covariance import separable_fit, spectrum
from sksampling._inference.imputation.scaling import Scaling


def test_the_spreads_of_a_few_rows_are_pooled_as_far_as_they_agree():
    rows, rooted = np.random.default_rng(0).normal(size=(4, 200)), np.zeros(200, bool)
    assert np.log(Scaling.learn(rows, rooted).scale).std() < 0.2
    units = np.logspace(-3, 3, 200)
    assert np.log(Scaling.learn(rows * units, rooted).scale / units).std() < 0.6


def separable_error(X, hidden, is_smooth):
    """Return the squared error at the hidden values, in each entry's own spread."""
    rows, hidden = X.reshape(len(X), -1), hidden.reshape(len(X), -1)
    scale, indices = rows.std(axis=0), np.indices(X.shape[1:]).reshape(X.ndim - 1, -1)
    gappy = np.where(hidden, np.nan, rows / scale)
    prior = separable_fit.learn_separable(gappy, scale, tuple(indices), is_smooth)
    return np.square(prior.condition(gappy, 0 * scale).mean - rows / scale)[
        hidden
    ].mean()


def test_a_mode_of_variables_may_mix_units():
    rng = np.random.default_rng(0)
    X = gaussian_filter(rng.normal(size=(12, 2, 16, 16)), (0, 0, 2, 2))
    X[:, 1] *= 1000
    assert separable_error(X, rng.random(X.shape) < 0.5, (False, True, True)) < 0.1


def test_learned_bases_are_not_trusted_as_far_as_they_fit(monkeypatch):
    rng = np.random.default_rng(0)
    rows, columns = rng.normal(size=(2, 24, 5))
    X = rows * rng.normal(size=(6, 1, 5)) @ columns.T + rng.normal(size=(6, 24, 24))
    hidden = rng.random(X.shape) < 0.3
    error = separable_error(X, hidden, (False, False))
    monkeypatch.setattr(separable_fit, "_NUGGET_FACTOR", 1)
    assert separable_error(X, hidden, (False, False)) > 1.05 * error


def test_the_spectrum_keeps_a_peak_and_pools_the_noise():
    fields = np.random.default_rng(0).normal(size=(2, 20, 20))
    fields[:, 7, 11] = 10
    fields = fft.idctn(fields, axes=(1, 2), norm="ortho").reshape(2, -1)
    power = spectrum.estimate_spectrum(fields, (20, 20), (True, True))[1]
    assert power[7, 11] > 40
    assert np.log(power).std() < 0.8
