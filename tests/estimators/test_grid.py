"""The limits that all grid samplers share."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sksampling import FFWSampler, GreedyFPSampler, RandomSampler, TensorFPSampler

from ..cases import fields

X = fields(30, (9, 8, 2), rank=2, noise=0.1, seed=0)


@pytest.mark.parametrize("sampler", [TensorFPSampler, FFWSampler, RandomSampler])
def test_a_mode_that_is_read_whole_does_not_count_toward_the_budget(sampler):
    short = sampler(2, 4, read_whole=(1, 2)).fit(X)
    spelt_out = sampler(2, 14, include={1: range(8), 2: range(2)}).fit(X)
    assert short.sample(X).shape == (30, 4, 8, 2)
    assert_array_equal(short.indices_[0], spelt_out.indices_[0])


@pytest.mark.parametrize("ranks", [None, 2, 0.5])
def test_read_whole_takes_names_and_overrides_a_quota_but_not_exclude(ranks):
    labelled = xr.DataArray(X, dims=["time", "line", "readout", "coil"])
    sampler = GreedyFPSampler(
        ranks, 4, min_per_mode=3, read_whole=["coil", 1], exclude={"readout": [0]}
    )
    assert sampler.fit(labelled).sample(labelled).shape == (30, 4, 7, 2)


def test_read_whole_needs_no_budget():
    assert GreedyFPSampler(read_whole=1).fit(X).sample(X).shape[2] == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 10, "read_whole": [1, 2]}, "between 1 and 9.* not read whole"),
        ({"budget": 1, "read_whole": [1, 2], "ranks": 0.99}, "budget=1 is infeasible"),
        ({"read_whole": [0, 1, 2]}, "leaves nothing to choose"),
        ({"read_whole": 3}, "read_whole names mode 3"),
        ({"budget": (4, 5, 2)}, r"write budget=11, min_per_mode=\(4, 5, 2\)"),
        ({"budget": [4, 5], "read_whole": 2}, r"budget=9, min_per_mode=\(4, 5, 2\)"),
        ({"budget": (4, 5)}, "one integer.* min_per_mode takes a number for each"),
        ({"include": {0: slice(2, 5)}}, r"include\[0\].* write range\("),
        ({"exclude": {1: np.s_[::3]}}, r"exclude\[1\].* write range\("),
    ],
)
def test_impossible_limits_are_refused_with_a_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        GreedyFPSampler(**options).fit(X)
