"""The gaps that an imputer is tried on."""

import numpy as np
from scipy.ndimage import label

from sksampling._inference.imputation.series.interpolation import runs_of_gaps
from sksampling._inference.imputation.trial_gaps import hide_trial_gaps


def hide(X, lengths):
    run_lengths = runs_of_gaps(X.reshape(len(X), -1))
    rng = np.random.default_rng(0)
    return hide_trial_gaps(run_lengths, X.shape[1:], lengths, rng).reshape(X.shape)


def test_runs_have_the_lengths_asked_for_and_leave_most_of_each_row():
    hidden = hide(np.zeros((400, 30)), [2, 9])
    assert set(runs_of_gaps(np.where(hidden, np.nan, 0)).ravel()) == {0, 2, 9}
    assert hidden.sum(axis=1).max() == 2


def test_scattered_gaps_are_not_taken_for_outages_and_runs_seldom_join_them():
    is_gap = np.random.default_rng(1).random((400, 20)) < 0.5
    hidden = hide(np.where(is_gap, np.nan, 0), [1])
    assert not (hidden & is_gap).any()
    assert hidden.sum() < 1.2 * hidden.any(axis=1).sum()
    lengths = runs_of_gaps(np.where(hidden | is_gap, np.nan, 0))[hidden]
    assert (lengths == 1).mean() > 0.5


def test_a_cloud_is_tried_whole_and_all_over_the_map():
    X = np.zeros((200, 12, 12))
    X[::40, 2:6, 2:6] = np.nan
    X[1::40, 2:4, 2:6] = X[2::40, 2:4, 2:6] = np.nan  # a half that stays longer
    hidden = hide(X, [1])
    sizes = hidden.sum(axis=(1, 2))
    assert np.median(sizes[sizes > 0]) == 16
    assert np.median([label(frame)[1] for frame in hidden[sizes > 0]]) <= 2
    assert hidden.any(axis=0).mean() > 0.95


def test_no_place_loses_its_whole_record():
    X = np.full((9, 2), np.nan)
    X[4] = 0
    assert not hide(X, [8]).any()
