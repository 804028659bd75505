import dask.array as da
import numpy as np
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksampling import BayesRiskSampler, TensorFPSampler
from sksampling.metrics import NoisyScorer, nmse

from .cases import fields
from .data.cases import maps, stations, weather


def test_nmse_averages_over_samples_and_skips_missing_entries():
    true = [[3, 1, np.nan], [1, 5, 2], [1, 1, 1]]
    predicted = [[2, 1, 9], [3, 5, 2], [7, 7, 7]]
    assert nmse(true, predicted, 1) == pytest.approx((1 / 4 + 4 / 17) / 2)
    assert nmse(true, predicted, [1, 1, np.nan]) == pytest.approx(1 / 4)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_mean_scores_one(scale):
    X = fields() * scale
    mean = X.mean(axis=0)
    assert nmse(X, np.broadcast_to(mean, X.shape), mean) == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2]], [[1, 2, 3]], 0), "shape"),
        (([[1, 2]], [[1, 2]], [0, 0, 0]), "shape"),
        (([[1, 2]], [[1, np.nan]], 0), "reconstructions contain NaN"),
        (([[1, np.inf]], [[1, 2]], 0), "infinity"),
        (([[1, 1]], [[1, 2]], 1), "undefined"),
    ],
)
def test_nmse_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        nmse(*arguments)


def test_nmse_takes_complex_data_as_they_are():
    true, predicted = np.array([[3 + 4j, 1j]]), np.array([[3 + 2j, 0]])
    assert nmse(true, predicted, 0) == pytest.approx(5 / 26)
    assert nmse(true, predicted, [3, 1j]) == pytest.approx(5 / 16)
    assert nmse(true, true.real, 0) == pytest.approx(17 / 26)
    assert nmse(true.real, true, 0) == pytest.approx(17 / 9)
    assert nmse(true.real, [[0, 0]], 1j) == pytest.approx(9 / 11)


def test_nmse_matches_labels():
    X = maps()[:, :, :5]
    mean = X.mean("time")
    half = (X + mean) / 2
    assert nmse(X, half.sortby("lat")[::-1].T, mean.T) == pytest.approx(0.25)
    assert nmse(X.T, half.chunk(3), mean) == pytest.approx(0.25)
    assert nmse(X.T, half, mean.values.T, sample_dim="time") == pytest.approx(0.25)
    with pytest.raises(ValueError, match="different samples"):
        nmse(X[1:], half[:-1], mean)
    table = stations().to_pandas()
    half = (table + table.mean()) / 2
    assert nmse(table, half.iloc[::-1, ::-1], table.mean()[::-1]) == pytest.approx(0.25)
    assert nmse(table, half.to_numpy(), table.mean()) == pytest.approx(0.25)


def test_nmse_keeps_the_mask_of_a_dask_array():
    true = np.ma.masked_equal([[2.0, 4, -999]], -999)
    assert nmse(da.from_array(true), [[1, 2, 0]], 0) == pytest.approx(0.25)


def test_nmse_counts_each_variable_in_its_own_units():
    data = weather()[["heat"]]
    data["pressure"] = 1e4 * data.heat
    predicted = data.assign(heat=0 * data.heat)
    assert nmse(data, predicted[["pressure", "heat"]], 0) == pytest.approx(0.5)


def test_the_scorer_adds_seeded_noise_at_the_given_ratio():
    X = np.random.default_rng(0).normal(5, 3, (400, 20, 20))
    sampler = TensorFPSampler(ranks=20).fit(X)  # measures everything
    score = NoisyScorer(snr_db=20)(sampler, X)
    assert score == pytest.approx(-0.01, rel=0.02)
    assert score == NoisyScorer(20)(make_pipeline(FunctionTransformer(), sampler), X)
    assert score != NoisyScorer(20, random_state=1)(sampler, X)


def test_a_search_under_noise_finds_the_noise_level():
    X = fields(100, (4, 5))
    level = X.var(axis=0).mean()
    search = GridSearchCV(
        BayesRiskSampler(budget=6),
        {"noise_variance": [0, level, 100 * level]},
        scoring=NoisyScorer(snr_db=0),
        cv=2,
    )
    assert search.fit(X).best_params_ == {"noise_variance": level}

    scorer = NoisyScorer(snr_db=0)
    for wrapped in search, FrozenEstimator(search), make_pipeline(search):
        assert scorer(wrapped, X) == scorer(search.best_estimator_, X)
