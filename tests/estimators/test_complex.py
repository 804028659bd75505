"""Complex tensors, against the complex formulas written out."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import BayesRiskSampler, PointSampler, SensorSelector, TensorFPSampler
from sksampling._statistics.circular import impropriety, with_quarter_turns
from sksampling._statistics.moments import Plan
from sksampling._statistics.passes import Chain, TrainingData
from sksampling.exceptions import FaultyReadingWarning
from sksampling.metrics import NoisyScorer, nmse

pytestmark = pytest.mark.usefixtures("short_search")

SHAPE = (12, 4)


def circular(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def steering():
    """Three delays along the subcarriers, and two angles along the antennas."""
    delays = np.exp(1j * np.outer(range(SHAPE[0]), [0.3, -1.1, 2.0]))
    angles = np.exp(1j * np.outer(range(SHAPE[1]), [0.5, -1.5]))
    return [delays, angles]


def channels(n_samples, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    X = np.einsum("nab,ia,jb->nij", circular(rng, n_samples, 3, 2), *steering())
    return X + (1 + 2j) + noise * circular(rng, *X.shape)


def moments_of(X):
    parts = np.stack([X.real, X.imag], axis=-1)
    return TrainingData(Chain([parts])).moments(Plan(sketch=True, examples=len(X)))


MAKERS = {
    "points": lambda **p: PointSampler(10, allow_complex=True, **p),
    "points-lstsq": lambda **p: MAKERS["points"](reconstruction="lstsq", **p),
    "risk": lambda **p: BayesRiskSampler(7, allow_complex=True, **p),
    "tucker": lambda **p: TensorFPSampler((3, 2), 8, allow_complex=True, **p),
    "tucker-bayes": lambda **p: MAKERS["tucker"](reconstruction="bayes", **p),
    "tucker-default": lambda **p: TensorFPSampler(budget=8, allow_complex=True, **p),
}
every_kind = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def test_quarter_turns_give_the_hermitian_covariance():
    X = channels(9)
    centred = (X - X.mean(axis=0)).reshape(9, -1)
    hermitian = centred.T @ centred.conj()
    sketch = with_quarter_turns(moments_of(X)).sketch
    scatter = sketch.T @ sketch
    assert_allclose(scatter[0::2, 0::2], hermitian.real, atol=1e-8)
    assert_allclose(scatter[1::2, 1::2], hermitian.real, atol=1e-8)
    assert_allclose(scatter[1::2, 0::2], hermitian.imag, atol=1e-8)


def test_impropriety_tells_channels_from_transforms_of_real_images():
    images = np.random.default_rng(0).normal(size=(60, *SHAPE))
    assert impropriety(moments_of(np.fft.fft2(images))) == pytest.approx(1)
    assert abs(impropriety(moments_of(channels(60)))) < 0.15


def test_half_of_the_transform_of_real_images_gives_the_other_half():
    X = np.fft.fft(np.random.default_rng(0).normal(size=(200, 8)))
    sampler = PointSampler(5, allow_complex=True).fit(X[:150])
    assert -sampler.score(X[150:]) < 0.01  # a circular prior would leave 3 / 8


@pytest.mark.parametrize("n_train", [8, 100])
def test_bayes_is_as_good_as_the_complex_lmmse(n_train):
    # One strong antenna and three weak ones, as on a real card.
    gains = np.array([1, 0.1, 0.1, 0.1])
    rng = np.random.default_rng(3)
    X = (channels(n_train + 300, noise=0) - (1 + 2j)) * gains
    X += 0.05 * circular(rng, *X.shape)
    train, test = X[:n_train], X[n_train:].reshape(300, -1)
    sampler = BayesRiskSampler(4, read_whole=1, allow_complex=True, noise_variance=0.01)
    sensors = sampler.fit(train).get_support(indices=True)
    readings = test[:, sensors] + 0.1 * circular(rng, 300, len(sensors))

    mean = train.mean(axis=0).ravel()
    centred = train.reshape(n_train, -1) - mean
    covariance = centred.T @ centred.conj() / n_train
    gram = covariance[np.ix_(sensors, sensors)] + 0.01 * np.eye(len(sensors))
    weights = covariance[:, sensors] @ np.linalg.inv(gram)
    plain = mean + (readings - mean[sensors]) @ weights.T
    ours = sampler.reconstruct(readings).reshape(300, -1)
    errors = [np.sum(np.abs(estimate - test) ** 2) for estimate in (ours, plain)]
    assert 10 * np.log10(errors[0] / errors[1]) < 0.5


@pytest.mark.parametrize("is_known", [True, False])
def test_least_squares_is_that_of_the_explicit_kronecker_product(is_known):
    X = channels(40)
    factors = steering() if is_known else None
    sampler = MAKERS["tucker"](factors=factors).fit(X)
    basis = np.kron(*sampler.factors_)
    sensors = sampler.get_support(indices=True)
    centred = (X - X.mean(axis=0)).reshape(40, -1)
    cores = np.linalg.lstsq(basis[sensors], centred[:, sensors].T, rcond=None)[0]
    expected = X.mean(axis=0) + (basis @ cores).T.reshape(X.shape)
    assert_allclose(sampler.transform(X), expected, atol=1e-9)
    assert -sampler.score(X) < 0.01


@every_kind
def test_results_bars_draws_and_scores_agree(make):
    train, test = channels(120), channels(150, seed=1)
    sampler = make(noise_variance=0.04).fit(train)
    assert_allclose(sampler.mean_, train.mean(axis=0))
    assert_allclose(sampler.variance_, train.var(axis=0))
    readings = sampler.sample(test)
    assert_array_equal(
        readings.reshape(150, -1), test.reshape(150, -1)[:, sampler.get_support()]
    )
    assert sampler.n_measurements_ == readings[0].size

    noisy = readings + 0.2 * circular(np.random.default_rng(2), *readings.shape)
    rebuilt, std = sampler.reconstruct(noisy, return_std=True)
    assert std.dtype == np.float64
    rmse = np.sqrt(np.mean(np.abs(rebuilt - test) ** 2))
    assert rmse < 0.45
    assert 0.75 < np.sqrt(np.mean(std**2)) / rmse < 1.35
    assert 0.7 < np.sqrt(np.mean(sampler.expected_rmse_**2)) / rmse < 1.5
    assert len(sampler.place_table()) == test[0].size

    draws = sampler.draw(noisy[:2], 600, random_state=0)
    assert_allclose(draws.std(axis=0), std[:2], rtol=0.2)
    assert_allclose(draws.mean(axis=0), rebuilt[:2], atol=0.1)

    error = nmse(test, sampler.transform(test), mean=sampler.mean_)
    assert sampler.score(test) == pytest.approx(-error)
    assert NoisyScorer(10)(sampler, test) < 2 * sampler.score(test)


@every_kind
def test_streams_and_copies(make):
    X = channels(60)
    whole = make().fit(X)
    stream = make()
    for batch in np.split(X, 3):
        stream = pickle.loads(pickle.dumps(stream.partial_fit(batch)))
    assert_allclose(stream.mean_, whole.mean_)
    assert stream.score(X) > 3 * whole.score(X)
    for copy in pickle.loads(pickle.dumps(whole)), whole.compact():
        assert_allclose(copy.transform(X), whole.transform(X))
        assert copy.score(X) == pytest.approx(whole.score(X))


@pytest.mark.parametrize("make", [MAKERS["risk"], MAKERS["tucker"]])
def test_gaps_in_the_training_data(make):
    X = channels(60)
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
    gappy[:, 0, 0] = np.nan
    rebuilt = make().fit(gappy).transform(X).reshape(60, -1)
    assert np.isnan(rebuilt[:, 0]).all()
    assert np.mean(np.abs(rebuilt - X.reshape(60, -1))[:, 1:] ** 2) < 0.3


def test_single_precision_labels_and_selectors():
    X = xr.DataArray(channels(40).astype("c8"), dims=("packet", "carrier", "antenna"))
    sampler = PointSampler(3, read_whole="antenna", allow_complex=True).fit(X)
    rebuilt, std = sampler.reconstruct(sampler.sample(X), return_std=True)
    assert (rebuilt.dims, rebuilt.dtype, std.dtype) == (X.dims, "c8", "f4")
    assert_array_equal(np.sort(sampler.ranking_), sampler.get_support(indices=True))
    assert len(sampler.sensor_table()) == 3
    selected = SensorSelector(sampler).fit_transform(X)
    assert_array_equal(selected, X.values.reshape(40, -1)[:, sampler.get_support()])


def test_weights_and_include_are_of_complex_entries():
    X = channels(80, noise=0.5)
    weights = np.zeros(SHAPE)
    weights[5, 2] = 1
    sampler = PointSampler(2, weights=weights, include=[3], allow_complex=True).fit(X)
    assert sampler.ranking_.tolist() == [3, 22]
    assert sampler.score(X) == pytest.approx(0, abs=1e-12)


def test_a_blatant_fault_is_warned_of():
    X = channels(100)
    sampler = MAKERS["points"]().fit(X)
    readings = sampler.sample(X[:3])
    readings[1, 2] = -999j
    with pytest.warns(FaultyReadingWarning, match="-999 .* row 1"):
        sampler.reconstruct(readings)


@pytest.mark.parametrize(
    "option",
    [
        {"reconstruction": "nonlinear"},
        {"history": 2},
        {"bounds": (0, None)},
        {"valid_range": (0, 1)},
        {"on_fault": "drop"},
        {"interpolate": np.ones(SHAPE, dtype=bool)},
        {"objective": "regression"},
        {"max_rmse": 1.0},
    ],
    ids=lambda option: next(iter(option)),
)
def test_other_options_are_refused_by_name(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))}.* complex data"):
        MAKERS["points"](**option).fit(channels(30), np.arange(30.0))


@pytest.mark.parametrize("method", ["flag_faults", "fault_table"])
def test_fault_reports_are_refused_by_name(method):
    X = channels(30)
    sampler = MAKERS["points"]().fit(X)
    with pytest.raises(ValueError, match=f"^{method} .* complex data"):
        getattr(sampler, method)(sampler.sample(X))


def test_complex_data_need_the_option_and_real_data_stay_real():
    X = channels(30)
    with pytest.raises(ValueError, match="allow_complex=True"):
        PointSampler(3).fit(X)
    rebuilt = PointSampler(3, allow_complex=True).fit_transform(X.real)
    assert_array_equal(rebuilt, PointSampler(3).fit_transform(X.real), strict=True)
