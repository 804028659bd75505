"""The choice of a sampler's prior when the sensors outnumber the samples."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from sksampling import PointSampler
from sksampling._covariance.mixture import Mixture
from sksampling._covariance.model import Model
from sksampling._covariance.structured import N_TERMS

from ..inference.test_bayes import fixed
from .test_structured import model_of, smooth


@pytest.mark.parametrize("n_repeats", [1, 30])
def test_repeated_tensors_do_not_pass_for_a_low_rank(n_repeats):
    X = smooth(130, width=1).reshape(130, -1)
    sensors = range(0, 288, 8)
    plain = fixed(X[:30], sensors)
    repeated = fixed(np.vstack([X[:30], X[:n_repeats]]), sensors)
    assert -repeated.score(X[30:]) < -1.05 * plain.score(X[30:])


def test_the_prior_is_tuned_again_for_the_sensors_that_it_placed(monkeypatch):
    rng = np.random.default_rng(0)
    factors = [
        np.linalg.qr(gaussian_filter(rng.normal(size=(size, 4)), (2, 0)))[0]
        * 0.7 ** np.arange(4)
        for size in (8, 8, 8)
    ]
    cores = rng.normal(size=(150, 4, 4, 4))
    X = np.einsum("nabc,ia,jb,kc->nijk", cores, *factors, optimize=True)
    X += 0.05 * X.std() * rng.normal(size=X.shape)
    error = -PointSampler(64).fit(X[:50]).score(X[50:])
    monkeypatch.setattr(Model, "for_sensors", lambda model, _: model)
    assert error < -0.97 * PointSampler(64).fit(X[:50]).score(X[50:])


def test_adjacent_lines_get_the_ridge_that_extrapolation_needs():
    """No target lies among the sensors, so only all of them can judge the mixture."""
    X = smooth(20, (24, 24), width=1)
    pilot = model_of(X, np.arange(0, 576, 2))
    pilot.mixture = Mixture(np.full(N_TERMS, 1 / N_TERMS), 1e-6)
    assert pilot.nugget.any()
    placed = pilot.for_sensors(np.arange(288))
    assert placed.nugget.mean() > 1000 * pilot.nugget.mean()
