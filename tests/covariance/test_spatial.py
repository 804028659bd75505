"""Kriging and the extended prior, against dense textbook formulas."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import Matern

from sksampling._covariance.prior import Prior
from sksampling._covariance.spatial.kernel import SMOOTHNESSES, Kernel
from sksampling._covariance.spatial.kriging import Kriging
from sksampling._covariance.spatial.likelihood import Fields, Objective, fit_kernel
from sksampling._covariance.spatial.places import Places
from sksampling._covariance.spatial.prior import SpatialPrior
from sksampling._covariance.spatial.records import Records
from sksampling._covariance.spatial.training import learn_extension
from sksampling._covariance.spatial.update import RowUpdate, Update
from sksampling._covariance.spatial.validation import fit_kriging

SHEAR = np.array([[0, 0.4], [0, 0]])
KERNEL = Kernel(2.0, 1.5, np.array([0.5, 1.5]), 0.05, np.array([0.3, 0.1, 0.2]), SHEAR)


def dense(kernel, points):
    """Return the whole covariance, with the nugget, from scikit-learn's Matérn."""
    design = np.c_[np.ones(len(points)), points]
    mapping = np.diag(1 / kernel.length_scales) @ (np.eye(2) + kernel.shear)
    matrix = Matern(nu=kernel.smoothness)(points @ mapping)
    matrix += design @ np.diag(kernel.trend) @ design.T
    return kernel.variance * (matrix + kernel.nugget * np.eye(len(points)))


def fields(kernel, n_points, count, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1.2, 1.2, (n_points, 2))
    root = np.linalg.cholesky(dense(kernel, points))
    return points, rng.normal(size=(count, n_points)) @ root.T


def conditioned(covariance, given, noise=0.0):
    """Return the weights on some entries' readings, and the covariance that is left."""
    gram = covariance[np.ix_(given, given)] + noise * np.eye(len(given))
    weights = covariance[:, given] @ np.linalg.inv(gram)
    return weights, covariance - weights @ covariance[given]


@pytest.mark.parametrize("smoothness", SMOOTHNESSES)
def test_the_likelihood_and_its_gradient(smoothness):
    kernel = replace(KERNEL, variance=1.0, smoothness=smoothness)
    points, rows = fields(kernel, 20, 3)
    rows /= np.sqrt(np.mean(rows**2))
    objective = Objective(points, Fields(rows / np.sqrt(3), 3), 2, sheared=True)
    value, gradient, variance = objective.deviance(kernel)
    density = multivariate_normal(cov=variance * dense(kernel, points)).logpdf(rows)
    assert value == pytest.approx(-2 * density.mean() / 20 - 1 - np.log(2 * np.pi))
    slopes = approx_fprime(
        objective.pack(kernel),
        lambda x: objective.deviance(objective.unpack(x, smoothness))[0],
        1e-6,
    )
    assert_allclose(gradient, slopes, atol=1e-5)


@pytest.mark.parametrize("n_points", [60, 200])
def test_the_fit_finds_the_kernel(n_points):
    points, rows = fields(KERNEL, n_points, 200)
    found = fit_kernel(points, Fields(rows / np.sqrt(200), 200), 2)
    assert found.smoothness == KERNEL.smoothness
    assert_allclose(found.length_scales, KERNEL.length_scales, rtol=0.15)
    assert_allclose(found.shear, SHEAR, atol=0.05)
    assert found.variance * found.nugget == pytest.approx(0.1, rel=0.15)


def test_leaving_stations_out_mends_the_bars_of_one_field_at_few_stations():
    ratios = np.zeros((8, 2))
    for seed, row in enumerate(ratios):
        points, values = fields(KERNEL, 112, 1, seed)
        known, ends = Fields(values[:, :12], 1), (points[:12], points[12:])
        plain = Kriging(fit_kernel(points[:12], known, 2), *ends)
        calibrated = fit_kriging(*ends, known, 2, np.arange(12))[0]
        for k, kriging in enumerate([plain, calibrated]):
            errors = kriging.weights @ values[0, :12] - values[0, 12:]
            row[k] = np.mean(errors**2 / kriging.variance)
    plain, calibrated = ratios.mean(axis=0)
    assert 0.5 < calibrated < min(1.4, plain / 1.3)


@pytest.mark.parametrize("n_neighbours", [32, 6])
def test_kriging_reports_its_own_errors_and_nearly_the_least(n_neighbours):
    points = fields(KERNEL, 150, 0)[0]
    covariance, everywhere = dense(KERNEL, points), np.arange(90)
    kriging = Kriging(KERNEL, points[:60], points[60:], None, n_neighbours)
    contrasts = np.c_[-kriging.weights.toarray(), np.eye(90)]
    errors = contrasts @ covariance @ contrasts.T
    assert_allclose(kriging.variance, errors.diagonal())
    assert_allclose(
        kriging.covariance(everywhere[::7], everywhere), errors[::7], atol=1e-10
    )
    least = conditioned(covariance, np.arange(60))[1].diagonal()[60:]
    assert_allclose(kriging.variance, least, rtol=1e-8 if n_neighbours == 32 else 0.25)
    assert (kriging.weights.nnz < 60 * 90) == (n_neighbours == 6)


def test_draws_of_the_error_have_its_covariance():
    points = fields(KERNEL, 130, 0)[0]
    kernel = replace(KERNEL, shear=0 * SHEAR)
    kriging, everywhere = Kriging(kernel, points[:10], points[10:]), np.arange(120)
    draws = kriging.draw(4000, np.random.default_rng(0))
    expected = kriging.covariance(everywhere, everywhere)
    assert_allclose(draws.var(axis=0), kriging.variance, rtol=0.12)
    assert np.linalg.norm(np.cov(draws.T) - expected) < 0.12 * np.linalg.norm(expected)


class DensePrior(Prior):
    def __init__(self, mean, covariance):
        self.mean, self.covariance = mean, covariance
        self.diagonal = covariance.diagonal()
        self.nugget = 0.01 * self.diagonal + (self.diagonal == 0)

    def block(self, rows, columns):
        return self.covariance[np.ix_(rows, columns)]


@cache
def network():
    """Return an extension, a prior of the records, and the dense joint covariance.

    There are two layers of 30 places. Every other place is new, and the last unwanted.
    """
    points, rows = fields(KERNEL, 30, 80)
    rows = np.c_[rows[:40] + rows[0], 5 * rows[40:] + 3 * rows[1]]
    is_recorded, wanted = np.arange(60) % 2 == 0, np.arange(60) < 59
    mean = np.where(is_recorded, rows.mean(axis=0), np.nan)
    root = np.nan_to_num(rows - mean) / np.sqrt(40)
    positions, layers = np.vstack([points, points]), np.arange(60) // 30
    places = Places(wanted, positions, False, np.empty((60, 0)), layers)
    rows[:, ~is_recorded] = np.nan
    records = Records.of_rows(rows, np.isnan(rows), np.arange(40.0))
    extension = learn_extension(places, records)
    weights, residual = np.diag(is_recorded * 1.0), np.zeros((60, 60))
    for layer in extension.layers:
        for kriging in layer.krigings:  # the anomalies' comes last, and stays
            whole = dense(
                kriging.kernel, np.vstack([kriging.stations, kriging.targets])
            )
            own, left = conditioned(whole, np.arange(15))
            logs = np.log(np.ones(15) if kriging.spread is None else kriging.spread)
            logs -= logs.mean()
            scales = np.exp(np.clip(own[15:] @ logs, logs.min(), logs.max()))
            weights[np.ix_(layer.new, layer.recorded)] = own[15:]
            residual[np.ix_(layer.new, layer.new)] += left[15:, 15:] * np.outer(
                scales, scales
            )
    recorded = DensePrior(mean, root.T @ root)
    among = recorded.covariance + np.diag(0.01 * recorded.diagonal)
    joint = weights @ (among / 1.01) @ weights.T
    return extension, recorded, joint + residual


@pytest.mark.parametrize("given", [[], [0, 4, 10, 32]])
def test_the_prior_is_the_records_and_their_kriging_plus_a_residual(given):
    extension, recorded, joint = network()
    given, entries = np.array(given, dtype=int), np.arange(60)
    prior = SpatialPrior(recorded, extension, given, 0.3)
    expected = conditioned(joint, given, 0.3)[1]
    assert_allclose(prior.block(entries, entries), expected, atol=1e-6)
    assert_allclose(prior.block(entries, entries[5:9]), expected[:, 5:9], atol=1e-6)
    assert_allclose(prior.diagonal, expected.diagonal(), atol=1e-6)
    root, values = prior.root(30), np.linalg.eigvalsh(expected)[::-1]
    assert_allclose(np.square(root).sum(axis=1), values[:30], rtol=1e-4)
    assert np.isnan(prior.mean).nonzero()[0].tolist() == [59]


def test_two_steps_of_conditioning_are_one():
    extension, recorded, joint = network()
    given, new, mean = np.array([0, 4, 10, 32]), np.array([3, 7, 41]), extension.mean
    readings = np.random.default_rng(0).normal(size=(5, 7)) + mean[np.r_[given, new]]
    # The rows read three, two, one, another one, and none of the new places.
    readings[1, 5] = readings[2, 5:] = readings[3, 4:6] = readings[4, 4:] = np.nan
    first, left = conditioned(joint, given, 0.3)
    values = mean + (readings[:, :4] - mean[given]) @ first.T
    values[:, extension.is_new] = np.nan
    extension.extend(values)
    variance = np.tile(left.diagonal(), (5, 1))
    prior = SpatialPrior(recorded, extension, given, 0.3)
    update = Update.solve(prior, new, np.full(3, 0.3))
    update.apply(values[None], variance, readings[None, :, 4:])
    for row, read in enumerate(readings):
        entries = np.r_[given, new][~np.isnan(read)]
        weights, left = conditioned(joint, entries, 0.3)
        expected = mean + weights @ (read[~np.isnan(read)] - mean[entries])
        assert_allclose(values[row], expected, atol=1e-6)
        assert_allclose(variance[row], left.diagonal(), atol=1e-6)


@pytest.mark.parametrize("step", [4, 8, 30])
def test_extended_variances_are_close_to_the_exact_ones(step):
    extension, _, joint = network()
    exact = conditioned(joint, np.arange(0, 60, step))[1].diagonal().clip(0)
    variance = np.where(extension.is_new, np.nan, exact)[None]
    extension.extend_variance(variance)
    ratios = (variance[0] / exact.clip(1e-9))[extension.is_new]
    assert 0.9 < ratios.mean() < 1.2
    assert ratios.min() > 0.7


def test_a_moving_sensor_at_a_new_place_informs_its_own_row_and_layer():
    extension, _, joint = network()
    rows, values = np.full((2, 60), np.nan), np.tile(extension.mean, (2, 1))
    rows[1, [0, 3]] = extension.mean[[0, 3]] + [0, 2]
    variance = np.tile(joint.diagonal(), (2, 1))
    RowUpdate(extension, np.zeros(60)).apply(values[None], variance, rows[None])
    change = np.nan_to_num(values - extension.mean)
    assert_allclose(change[1, [0, 3]], [0, 2], atol=1e-6)
    expected = 2 * conditioned(joint, [0, 3])[0][:30, 1]
    assert np.corrcoef(change[1, :30], expected)[0, 1] > 0.9
    assert not change[0].any()
    assert not change[1, 30:].any()
    assert variance[1, 3] == 0
