import pickle
import threading
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sksampling import GreedyFPSampler, PointSampler, SensorSelector, TensorImputer
from sksampling._estimators.faults import sampler_check as faults
from sksampling._statistics.screening import Fault, training
from sksampling._utils import arrays
from sksampling.exceptions import FaultyReadingWarning

from ..cases import fields, stations

pytestmark = pytest.mark.filterwarnings(
    "error::sksampling.exceptions.FaultyReadingWarning"
)

X = stations(300, 24) + 20
TRAIN, TEST = X[:200], X[200:]
TABLE = pd.DataFrame(X, columns=[f"s{k}" for k in range(24)])


def only_warning(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    (warning,) = (w for w in caught if w.category is FaultyReadingWarning)
    return result, warning


def spoiled(values, *places, value=-999):
    values = values.copy()
    for place in places:
        values[place] = value
    return values


def with_faults(Y):
    Y = spoiled(Y, (3, 1), (60, 7))
    Y[10, 4] += 15
    Y[30:, 9] = Y[30, 9]
    return Y


@pytest.fixture(scope="module")
def sampler():
    return PointSampler(12).fit(TRAIN)


@pytest.fixture(scope="module")
def dropping():
    return PointSampler(12, on_fault="drop").fit(TRAIN)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(arrays, "_BLOCK_ENTRIES", 24 * 25)


def test_a_training_fault_is_named_and_changes_no_result():
    table = TABLE.copy()
    table.iloc[[41, 90], 5] = -9999
    fitted, warning = only_warning(lambda: PointSampler(6).fit(table))
    assert warning.filename == __file__
    for part in "-9999", "'s5'", "row 41", "1 more", "on_fault='drop'":
        assert part in str(warning.message)
    ignoring = PointSampler(6, on_fault="ignore").fit(table)
    assert_array_equal(fitted.transform(TABLE), ignoring.transform(TABLE))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    "method", ["reconstruct", "draw", "transform", "score", "fit", "fit_transform"]
)
def test_every_call_warns_once_of_the_place_and_the_row(sampler, method, is_lazy):
    entry = sampler.get_support(indices=True)[2]
    data = spoiled(TEST, (57, entry))
    data = sampler.sample(data) if method in ("reconstruct", "draw") else data
    data = da.from_array(data, (13, 5)) if is_lazy else data
    call = getattr(pickle.loads(pickle.dumps(sampler)), method)
    _, warning = only_warning(lambda: da.compute(call(data)))
    assert f"-999 at entry {entry} in row 57" in str(warning.message)


@pytest.mark.parametrize("estimator", [PointSampler(12), TensorImputer()], ids=repr)
def test_chunks_that_meet_faults_at_once_give_one_warning(estimator, monkeypatch):
    estimator, n_chunks = clone(estimator).fit(TRAIN[:40]), 4
    everyone, first = threading.Barrier(n_chunks, timeout=60), Fault.first

    def first_at_once(*arguments):
        everyone.wait()
        return first(*arguments)

    monkeypatch.setattr(Fault, "first", first_at_once)
    chunks = len(TEST) // n_chunks, -1
    result = estimator.transform(da.full(TEST.shape, -999.0, chunks=chunks))
    only_warning(lambda: result.compute(num_workers=n_chunks))


def test_entries_that_are_not_used_are_not_judged():
    land = spoiled(fields(), (slice(None), 0, 0), value=np.nan)
    sampler = GreedyFPSampler(2, 8, min_per_mode=4, include={0: [0], 1: [0]}).fit(land)
    filled = np.nan_to_num(land, nan=-999)
    assert sampler.score(filled) == sampler.score(land)
    unread = np.where(sampler.get_support().reshape(7, 9), land, -999)
    assert_array_equal(sampler.transform(unread), sampler.transform(land))
    assert not sampler.flag_faults(sampler.sample(filled)).any()


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"reconstruction": "lstsq"},
        {"reconstruction": "nonlinear"},
        {"history": 2},
        {"center": False},
    ],
    ids=str,
)
def test_dropping_is_the_same_as_nan_at_the_flags(parameters):
    sampler = PointSampler(12, on_fault="drop", **parameters).fit(TRAIN)
    Y = with_faults(sampler.sample(TEST))
    flags, dropped = sampler.flag_faults(Y), sampler.reconstruct(Y, return_std=True)
    assert flags[[3, 60, 10], [1, 7, 4]].all()
    assert flags[32:, 9].all()
    assert flags.sum() <= 73
    live = [sampler.reconstruct(Y[[row]], past=Y[:row])[0] for row in range(29, 70)]
    assert_allclose(live, dropped[0][29:70])
    draws = sampler.draw(Y, 2, random_state=0)
    missing = np.where(flags, np.nan, Y)
    sampler.set_params(on_fault="ignore")
    assert_array_equal(dropped, sampler.reconstruct(missing, return_std=True))
    assert_array_equal(draws, sampler.draw(missing, 2, random_state=0))


@pytest.mark.usefixtures("small_blocks")
def test_labelled_and_lazy_readings_are_flagged_and_dropped_alike():
    hours = pd.date_range("2020", periods=300, freq="h")
    field = xr.DataArray(X, {"time": hours, "station": list(TABLE)})
    sampler = PointSampler(12, on_fault="drop").fit(field[:200])
    Y = sampler.sample(field[200:])
    Y = Y.copy(data=with_faults(Y.values))
    expected = Y.copy(data=sampler.flag_faults(Y.values))
    turned = Y[:, ::-1].T.chunk(time=7)
    flags = sampler.flag_faults(turned)
    assert flags.chunks
    xr.testing.assert_equal(flags.compute(), expected[:, ::-1].T)
    assert_array_equal(sampler.flag_faults(Y[50:51], past=Y[:50]), expected[50:51])
    assert_allclose(sampler.reconstruct(turned), sampler.reconstruct(Y.values))
    # Without history the samples may come in any order.
    shuffled = field[np.random.default_rng(0).permutation(300)]
    assert_allclose(sampler.transform(shuffled), sampler.transform(shuffled.values))
    assert sampler.score(shuffled) > -0.1


@pytest.mark.usefixtures("small_blocks")
def test_the_score_leaves_out_dropped_values_measured_or_not(dropping):
    wrong = np.random.default_rng(0).random(TEST.shape) < 0.03
    expected = dropping.score(np.where(wrong, np.nan, TEST))
    assert dropping.score(np.where(wrong, -999, TEST)) == pytest.approx(expected)


def test_the_selector_warns_once_or_drops():
    faulty = spoiled(TRAIN, (slice(5, None, 40), slice(None)))
    only_warning(lambda: SensorSelector(PointSampler(6)).fit_transform(faulty))
    selector = SensorSelector(PointSampler(6, on_fault="drop"))
    readings = selector.fit_transform(faulty)
    assert_array_equal(np.isnan(readings), faulty[:, selector.get_support()] == -999)


@pytest.mark.parametrize(
    ("batch", "reconstruction"),
    [(200, "bayes"), (200, "lstsq"), (50, "lstsq"), (1, "bayes")],
)
def test_dropped_training_values_are_the_same_as_nan(batch, reconstruction):
    places = (0, 3), (77, 3), (199, 20)
    results = []
    for value, on_fault in (-9999, "drop"), (np.nan, "ignore"):
        sampler = PointSampler(8, reconstruction=reconstruction, on_fault=on_fault)
        fit = sampler.fit if batch == 200 else sampler.partial_fit
        data = spoiled(spoiled(TRAIN, *places, value=value), (120, 0), value=value**2)
        for start in range(0, 200, batch):
            fit(data[start : start + batch])
        results.append(sampler.set_params(on_fault="ignore").transform(TEST))
    assert_array_equal(*results)


def test_classes_are_learned_without_the_dropped_values():
    y = TRAIN[:, 7] > 20
    sampler = PointSampler(1, objective="classification", on_fault="drop")
    assert sampler.fit(spoiled(TRAIN, (0, 7)), y).ranking_ == [7]


def test_a_stream_warns_of_the_batch_and_follows_a_trend():
    sampler = PointSampler(4)
    for row in TRAIN + 0.01 * np.arange(200)[:, None] ** 2:
        sampler.partial_fit(row[None])
    with pytest.raises(FaultyReadingWarning, match="entry 3 in row 1 "):
        sampler.partial_fit(spoiled(TEST[:2], (1, 3), value=1e9))
    assert sampler.n_samples_seen_ == 200


def test_a_stream_renews_its_fences_before_it_judges_by_them():
    sampler, rng = PointSampler(4).partial_fit(TRAIN[:130]), np.random.default_rng(0)
    sampler.partial_fit(TRAIN[130:] + 1e3 * rng.random((70, 24)) * np.eye(24)[3])


def test_a_later_batch_s_total_is_warned_of():
    sampler = PointSampler(4).partial_fit(TRAIN[:130] - 20)
    batch = np.abs(TRAIN[130:134] - 20)
    with pytest.raises(FaultyReadingWarning, match=r"row 4 .* is a total"):
        sampler.partial_fit(np.vstack([batch, batch.sum(axis=0)]))


def test_the_detector_knows_more_than_the_few_examples_of_a_large_field(monkeypatch):
    monkeypatch.setattr(faults, "default_examples", lambda shape: 10)
    sampler = PointSampler(12).fit(TRAIN)
    Y = sampler.sample(TEST)
    Y[::5, 2] += 3 * Y[:, 2].std()
    flags = sampler.flag_faults(Y)
    assert flags[::5, 2].mean() > 0.5
    assert flags.sum() == flags[::5, 2].sum()


def test_a_table_s_total_is_warned_of_or_dropped():
    table = TABLE[:12] - 20
    table.loc["Total"] = table.sum()
    with pytest.raises(FaultyReadingWarning, match=r"row 12 .* is a total"):
        PointSampler(3).fit(table)
    sampler = PointSampler(3, on_fault="drop").fit(table)
    assert_allclose(sampler.mean_, table[:12].mean(), atol=0.05)


@pytest.mark.parametrize("most_surveyed", [0, 2**23])
def test_clean_data_are_not_read_again(monkeypatch, most_surveyed):
    monkeypatch.setattr(training, "_MOST_SURVEYED", most_surveyed)
    season = 50 * np.sin(np.arange(3000) * 2 * np.pi * 23 / 3000)
    reads, data = [], fields(3000) + season[:, None, None]

    def count_reads(data, on_fault):
        reads.clear()
        lazy = da.from_array(data, -1).map_blocks(
            lambda block: reads.append(0) or block, meta=np.empty((0, 0, 0))
        )
        GreedyFPSampler(2, 8, on_fault=on_fault).fit(lazy)
        return len(reads)

    assert count_reads(data, "warn") == count_reads(data, "ignore")
    for places in [(1001, 2, 3)], [(slice(1001, 2000), 2, 3)]:
        with pytest.raises(FaultyReadingWarning, match=r"\(2, 3\) in row 1001"):
            count_reads(spoiled(data, *places, value=-77777), "warn")


def test_copies_flag_alike(sampler, dropping):
    Y = with_faults(sampler.sample(TEST))
    for copy in dropping, sampler.compact(), pickle.loads(pickle.dumps(dropping)):
        assert_array_equal(copy.flag_faults(Y), sampler.flag_faults(Y))
    faulty = spoiled(TEST, (0, sampler.get_support()))
    only_warning(lambda: sampler.compact().score(faulty))


STORED = sorted((Path(__file__).parents[1] / "stored").glob("format_[12]/*.pkl"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_older_stored_samplers_can_flag_and_drop(path):
    sampler = pickle.loads(pickle.loads(path.read_bytes())["sampler"])
    usual = sampler.mean_.reshape(1, -1)[:, sampler.get_support()]
    Y = spoiled(usual, (0, 1), value=1e12)
    assert np.flatnonzero(sampler.flag_faults(Y)).tolist() == [1]
    dropped = sampler.set_params(on_fault="drop").reconstruct(Y)
    assert_array_equal(dropped, sampler.reconstruct(spoiled(Y, (0, 1), value=np.nan)))


def test_an_unknown_option_is_refused():
    with pytest.raises(ValueError, match="on_fault must be one of 'warn', 'drop'"):
        PointSampler(3, on_fault="raise").fit(TRAIN)
