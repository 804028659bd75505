"""The default ranks, and the steering of a design rule around a mask."""

import numpy as np
import pytest

from sksampling import FFWSampler, GreedyFPSampler
from sksampling._placement.tucker import masked, ranks
from sksampling._placement.tucker.held_out import Examples, RegressionLoss

from ..cases import fields


def coast(seed):
    X = fields(60, (12, 14), rank=3, noise=0.1, seed=seed)
    X[:, np.indices((12, 14)).sum(axis=0) < 12] = np.nan
    return np.split(X, [40])


@pytest.mark.parametrize("seed", [3, 5])  # the first needs pinning, the second rounds
def test_a_grid_is_steered_off_the_mask(seed):
    train, test = coast(seed)
    assert FFWSampler(3, 8).fit(train).score(test) > -0.2


def test_a_rule_keeps_its_own_grid_unless_another_is_far_better(monkeypatch):
    designs, describe = [], masked._describe
    monkeypatch.setattr(
        masked, "_describe", lambda *a: designs.append(a[:2]) or describe(*a)
    )
    train, _ = coast(0)
    sampler = FFWSampler(3, 8).fit(train)
    ((runs, winner),) = designs
    own, pinned = (
        masked._noise_gain(runs[k].indices, sampler.factors_, ~np.isnan(train[0]))
        for k in (winner, -1)
    )
    assert pinned < own < 10 * pinned


@pytest.mark.parametrize(
    ("shares", "expected"),
    [([0.5, 0.3, 0.14, 0.03, 0.03], 6), ([0.96, 0.04], 2), ([0.002] * 500, 100)],
)
def test_the_default_count_oversamples_95_percent(shares, expected):
    assert ranks.default_measurements(np.array(shares), 1000) == expected


def test_default_ranks_stay_small_on_white_noise():
    X = np.random.default_rng(0).normal(size=(200, 150))
    assert GreedyFPSampler().fit(X).ranks_[0] <= 32
    shares = [np.full(150, 1 / 150)]
    assert ranks.default_ranks(shares, [150], [200], [150], [1], None, 150) == (32,)


def test_a_regression_on_blank_readings_loses_what_the_held_out_mean_does():
    tensors = np.random.default_rng(0).normal(size=(20, 3, 4)).cumsum(axis=0)
    tensors -= tensors.mean(axis=0)
    tensors[:, 0, 0] = 0
    variance = tensors.var(axis=0)
    examples = Examples(
        tensors, np.ones((3, 4), bool), variance, 0 * variance, 20, True
    )
    losses = RegressionLoss(examples)((1, 1), (np.array([0]), np.array([0])))
    np.testing.assert_allclose(losses, 1)
