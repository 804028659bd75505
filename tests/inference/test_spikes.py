import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sksampling._inference.faults.quantiles import column_quantiles
from sksampling._inference.faults.spikes import fit_spike_test


def walk(n_rows=3000):
    """Draw one series whose steps have unit variance."""
    return np.random.default_rng(1).normal(size=(n_rows, 1)).cumsum(axis=0)


def spikes(rows, looks_ahead=True):
    return sorted(fit_spike_test(rows).find(rows, looks_ahead).row.tolist())


def test_quantiles_leave_out_the_gaps():
    values = np.random.default_rng(0).normal(size=(50, 4))
    values[values > 1] = np.nan
    expected = np.nanquantile(values, [0.25, 0.9], axis=0, method="nearest")
    assert_allclose(column_quantiles(values, [0.25, 0.9]), expected)


def test_the_threshold_is_four_standard_deviations_of_gaussian_steps():
    rows = walk()
    assert fit_spike_test(rows).thresholds == pytest.approx(4.1, abs=0.2)
    rows[::60] += 50
    assert fit_spike_test(rows).thresholds < 5.2


def test_spikes_are_found_up_to_three_readings_wide_and_beside_gaps():
    rows = walk()
    rows[[100, 500, 501, 900, 901, 902, 1300]] += 15
    rows[[1299, 1301]] = np.nan
    assert spikes(rows) == [100, 500, 501, 900, 901, 902, 1300]


def test_the_readings_between_two_spikes_are_sound():
    rows = walk()
    rows[[100, 102, 104, 500, 503, 900]] += 30
    rows[901] -= 30
    assert spikes(rows) == [100, 102, 104, 500, 503, 900, 901]


@pytest.mark.parametrize("looks_ahead", [True, False])
def test_a_sensor_that_is_seldom_read_has_spikes_too(looks_ahead):
    rows = walk()
    rows[np.arange(3000) % 4 > 0] = np.nan
    rows[1000] += 40
    assert spikes(rows, looks_ahead) == [1000]


def test_a_shift_is_no_spike_in_hindsight_and_a_return_never_is():
    rows = walk()
    rows[1000:] += 20
    rows[2000] -= 20
    assert spikes(rows) == [2000]
    assert spikes(rows, looks_ahead=False) == [1000, 2000]


@pytest.mark.parametrize("looks_ahead", [True, False])
def test_a_rough_spell_raises_the_threshold(looks_ahead):
    rows = walk()
    rows[1000:1100] += 4 * np.random.default_rng(0).normal(size=(100, 1))
    assert len(spikes(rows, looks_ahead)) <= 4


def test_a_river_s_floods_are_no_spikes():
    rng = np.random.default_rng(0)
    rain = rng.uniform(5, 10, (3000, 1)) * (rng.random((3000, 1)) < 0.02)
    flow = lfilter([1], [1, -0.97], rain, axis=0)
    assert len(spikes(flow, looks_ahead=False)) <= 2


def test_the_steps_of_rounding_are_no_spikes():
    assert not spikes((walk() / 20).round())


def test_a_few_steps_set_no_threshold():
    assert np.isinf(fit_spike_test(walk(15)).thresholds)
