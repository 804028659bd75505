import io
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import TensorFPSampler, _storage
from sksampling._utils.records import RECORDS
from sksampling.design import frame_potential_bound

from ..cases import MAKERS, every_sampler, fields
from ..stored.write import CONTAINERS, answers, as_series, imputer_answers

pytestmark = pytest.mark.usefixtures("short_search")

STORED = Path(__file__).parents[1] / "stored"


class PublicUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module in ("sksampling", "sksampling.design") or "numpy" in module
        return super().find_class(module, name)


def expected_gap(sampler):
    """Work the gap out from public attributes."""
    unit = [u / np.linalg.norm(u, axis=1, keepdims=True) for u in sampler.factors_]
    bound = frame_potential_bound(
        unit, sum(map(len, sampler.indices_)), min_per_mode=sampler.min_per_mode
    )
    return sampler.design_.frame_potential / bound - 1


def stored(*patterns):
    paths = sorted(path for stem in patterns for path in STORED.glob(f"*/{stem}.pkl"))
    return pytest.mark.parametrize(
        "path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}"
    )


@stored("imputer-*")
def test_stored_imputers_open_whole(path):
    record = pickle.loads(path.read_bytes())
    imputer = pickle.loads(record["sampler"])
    for name, value in imputer_answers(imputer, record["X"]).items():
        assert_allclose(value, record["answers"][name], rtol=1e-6, atol=1e-8)
    assert imputer.draw(record["X"], 2).shape == (2, *record["X"].shape)


@stored("[!i]*", "interpolate")
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.filterwarnings("ignore::sksampling.RankDeficiencyWarning")
def test_stored_samplers_open_whole(path):
    record = pickle.loads(path.read_bytes())
    is_older = path.parent.name != f"format_{_storage.FORMAT}"
    if is_older and path.stem.startswith("unfinished"):
        with pytest.warns(UserWarning, match="before it had chosen its sensors"):
            sampler = pickle.loads(record["sampler"])
    else:
        sampler = pickle.loads(record["sampler"])
    X = record["X"]
    if path.stem.startswith("unfinished") and sampler.reconstruction != "lstsq":
        # It chooses by today's methods, from all that it had learned.
        assert sampler.n_samples_seen_ == 10
        assert sampler.score(X) > min(2 * record["score"], -0.3)
        for name in {"mean_", "variance_"} & set(record.get("answers", ())):
            assert_allclose(getattr(sampler, name), record["answers"][name])
        assert sampler.partial_fit(X).n_samples_seen_ == 12
        return
    result = sampler.reconstruct(sampler.sample(X), return_std=True)
    assert_allclose(result, record["reconstruction"], rtol=1e-7, atol=1e-9)
    assert sampler.score(X) == pytest.approx(record["score"])
    assert_array_equal(sampler.get_support(), record["support"])
    given = answers(sampler, X)
    for name, value in record.get("answers", {}).items():
        assert_allclose(given[name], value, rtol=1e-7, atol=1e-9)

    container = record.get("container", "map")
    labelled = CONTAINERS[container](X)
    if container == "map":
        assert list(sampler.coords_) == ["lat", "lon"]
    if container == "series":  # the step in time is still known
        with pytest.raises(ValueError, match="step"):
            sampler.transform(labelled[::2])
        labelled = as_series(X, sampler.n_samples_seen_)
    elif container != "array":  # the labels are still known, so the order is free
        turned = (
            labelled.iloc[:, ::-1]
            if container == "table"
            else labelled.sortby("lat", False)
        )
        assert sampler.score(turned) == pytest.approx(record["score"])
    if hasattr(sampler, "certified_gap"):
        assert sampler.certified_gap() == pytest.approx(expected_gap(sampler), abs=1e-6)
    if path.stem == "compact":
        return
    draws = sampler.draw(sampler.sample(X), 2)
    assert_array_equal(np.isnan(draws[0]), np.isnan(result[0]))
    n_seen = sampler.n_samples_seen_ + len(X)
    y = X[:, 2, 3] if path.stem == "regression" else ["a"] * len(X)
    assert sampler.partial_fit(labelled, y).n_samples_seen_ == n_seen
    assert sampler.score(X) > min(1.5 * record["score"], -1)


def test_every_sampler_and_record_is_stored_in_the_current_format():
    paths = list(STORED.glob(f"format_{_storage.FORMAT}/*.pkl"))
    assert {path.stem for path in paths} >= {make.__name__ for make in MAKERS}
    pickles = [pickle.loads(path.read_bytes())["sampler"] for path in paths]
    for own in pickles:
        PublicUnpickler(io.BytesIO(own)).load()
    words = {
        word
        for own in pickles
        for _, word, _ in pickletools.genops(own)
        if isinstance(word, str)
    }
    assert RECORDS.keys() - words == set()


@every_sampler
def test_round_trips_name_only_public_classes(make, tmp_path):
    X = fields()
    sampler = make().fit(X)
    joblib.dump(sampler, tmp_path / "sampler.joblib")
    for copy in (
        PublicUnpickler(io.BytesIO(pickle.dumps(sampler))).load(),
        joblib.load(tmp_path / "sampler.joblib", mmap_mode="r"),
    ):
        assert vars(copy).keys() == vars(sampler).keys()
        assert_allclose(copy.transform(X), sampler.transform(X))


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT", _storage.FORMAT + 1)
        stored = pickle.dumps(TensorFPSampler().fit(fields()))
    with pytest.raises(ValueError, match="Upgrade sksampling"):
        pickle.loads(stored)
