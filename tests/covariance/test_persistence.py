"""The correlation of errors in time, against its dense matrix."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sksampling._covariance.persistence import Persistence


def test_draws_are_multiplied_by_the_cholesky_factor_at_uneven_times():
    persistence = Persistence(np.array([1.0, 9.0]), np.array([0.3, 0.5]))
    times = np.cumsum(np.random.default_rng(0).exponential(size=12))
    white = np.eye(12)[None].copy()
    persistence.correlate(white, times)
    assert_allclose(white[0], np.linalg.cholesky(persistence.matrix(times)), atol=1e-12)


def test_a_slow_part_is_found_beside_white_noise_and_gaps():
    rng = np.random.default_rng(0)
    slow = lfilter(
        [np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(2000, 30)), axis=0
    )
    errors = slow + rng.normal(size=slow.shape)
    errors[rng.random(errors.shape) < 0.2] = np.nan
    lags = np.array([1, 3, 10, 40])
    found = Persistence.learn(errors, np.arange(2000.0)).correlation(lags)
    assert_allclose(found, 0.5 * 0.9**lags, atol=0.03)
