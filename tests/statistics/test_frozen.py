import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from sksampling._statistics.screening.frozen import fit_run_test
from sksampling._statistics.screening.runs import Runs, run_positions, whole_runs

N_ROWS = 2000
HOURS = np.arange(N_ROWS)[:, None]


def weather(lag_one=0.9, size=6, seed=0):
    """Draw correlated series of unit variance."""
    rng = np.random.default_rng(seed)
    steps = 0.87 * rng.normal(size=(N_ROWS, 1)) + 0.5 * rng.normal(size=(N_ROWS, size))
    return lfilter([np.sqrt(1 - lag_one**2)], [1, -lag_one], steps, axis=0)


SOUND = {
    "continuous": lambda: 20 + weather(),
    "rounded": lambda: (20 + 3 * weather(0.98)).round(),
    "staircase": lambda: (20 + 3 * np.sin(HOURS / 150 + np.arange(6) / 9)).round(),
    "rain": lambda: (3 * (weather() - 1).clip(0) ** 2).round(1),
    "monsoon": lambda: (weather(0.5) - 1.5 + 2.5 * np.sin(HOURS / 58)).clip(0).round(1),
    "radiation": lambda: np.sin(HOURS * np.pi / 72).clip(0) * (500 + 100 * weather()),
    "saturation": lambda: (50 + 30 * np.sin(HOURS / 400) + 0 * weather()).clip(max=79),
    "closing days": lambda: (900 + 50 * weather()) * (HOURS % 7 > 0),
    "counts": lambda: np.random.default_rng(0).poisson(4 * np.exp(weather())) * 1.0,
    "switches": lambda: (weather(0.99) > 0) * 1.0,
}


def frozen(rows):
    found = fit_run_test(rows).judge(rows)
    return found.in_hindsight(found.flags, rows)


@pytest.mark.parametrize("window", [None, 3])
def test_positions_are_those_of_a_count_backwards(window):
    rng = np.random.default_rng(0)
    rows = rng.choice([1.0, 2.0, np.nan], (60, 4), p=[0.65, 0.1, 0.25])
    expected = np.zeros(rows.shape, dtype=int)
    for row, column in np.argwhere(~np.isnan(rows)):
        for value in rows[row::-1, column][: window and window + 1]:
            if abs(value - rows[row, column]) > 0:
                break
            expected[row, column] += not np.isnan(value)
    assert_array_equal(run_positions(rows, window), expected)


def test_a_gap_does_not_end_a_run():
    rows = np.array([[1, 2, np.nan, 2, 3, 2]]).T
    assert Runs.of(rows).length.tolist() == [1, 2, 1, 1]
    flags = whole_runs(np.arange(6)[:, None] == 3, run_positions(rows))
    assert np.flatnonzero(flags).tolist() == [1, 3]


@pytest.mark.parametrize("kind", SOUND)
def test_sound_sensors_may_stand_still(kind):
    assert not frozen(SOUND[kind]()).any()


@pytest.mark.parametrize("kind", ["continuous", "rounded", "radiation", "counts"])
@pytest.mark.parametrize("stop", [300, 1900])
def test_a_frozen_run_is_found_though_it_is_most_of_the_record(kind, stop):
    rows = SOUND[kind]()
    rows[180:stop, 2] = 17.5
    expected = np.zeros(rows.shape, dtype=bool)
    expected[181:stop, 2] = True
    assert_array_equal(frozen(rows), expected)


def test_a_sensor_that_freezes_near_its_peak_does_not_rest_there():
    rows = weather(0.995)
    start = np.argsort(rows[:1700, 0])[-15]
    rows[start : start + 100, 0] = rows[start, 0]
    assert frozen(rows)[:, 0].sum() == 99


def test_a_network_may_freeze_for_less_long_than_one_sensor():
    rows = (5 * weather(0.95, size=12) + 30).round()
    rows[700:714, 0] = rows[700, 0]
    assert not frozen(rows).any()
    rows[700:714] = rows[700]
    assert frozen(rows)[701:714].all()


@pytest.mark.parametrize("level", [20, 0])
@pytest.mark.parametrize("outage", [slice(400, 403), slice(400, 800), "scattered"])
def test_rows_of_zeros_are_an_outage(level, outage):
    rows = level + weather()
    if outage == "scattered":
        outage = np.random.default_rng(0).choice(N_ROWS, 80)
    rows[outage] = 0
    assert_array_equal(frozen(rows), rows == 0)


def test_counts_that_are_often_zero_are_not_all_zero_for_long():
    rows = np.random.default_rng(0).poisson(7 * np.exp(weather())) * 1.0
    rows[500:600] = 0
    assert frozen(rows)[500:600].mean() > 0.7


def test_an_outage_shows_at_thermometers_among_many_rain_gauges():
    rain = (weather(size=24, seed=1) - 1).clip(0).round(1)
    rows = np.column_stack([5 + 4 * weather(size=48), rain])
    rows[500:600] = 0
    flags = frozen(rows)
    assert flags[500:600].all()
    assert flags.sum() == 100 * 72


def test_a_dry_spell_is_false_only_during_an_outage():
    rows = np.column_stack([SOUND["continuous"](), SOUND["rain"]()[:, 0]])
    rows[480:530, -1] = 0
    rows[500:510] = 0
    flags = frozen(rows)
    assert flags[500:510].all()
    assert flags.sum() == 70


def test_a_night_does_not_last_for_days():
    rows = np.sin(HOURS * np.pi / 12 + 0.1).clip(0) * (500 + 100 * weather())
    rows[1000:1200, 1] = 0
    assert frozen(rows)[1000:1200, 1].all()


def test_a_pixel_may_stay_in_the_background():
    rng = np.random.default_rng(0)
    rows = rng.uniform(1, 2, (200, 80)) * (np.arange(80) < 50)
    rows[60:, 7] = 0
    assert not frozen(rows).any()
    assert frozen(rows[:, :50])[60:, 7].all()
