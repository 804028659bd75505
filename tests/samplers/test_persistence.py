import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import TensorFPSampler, _storage
from sksampling.design import frame_potential_bound

from .cases import MAKERS, every_sampler, fields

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


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.pkl")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_stored_samplers_open_whole(path):
    record = pickle.loads(path.read_bytes())
    sampler, X = pickle.loads(record["sampler"]), record["X"]
    result = sampler.reconstruct(sampler.sample(X), return_std=True)
    assert_allclose(result, record["reconstruction"], rtol=1e-7, atol=1e-9)
    assert sampler.score(X) == pytest.approx(record["score"])
    assert_array_equal(sampler.get_support(), record["support"])
    assert list(sampler.coords_) == ["lat", "lon"]
    if hasattr(sampler, "certified_gap"):
        assert sampler.certified_gap() == pytest.approx(expected_gap(sampler), abs=1e-6)
    assert sampler.partial_fit(X).n_samples_seen_ == 12
    assert sampler.score(X) > -1


def test_every_sampler_is_stored_in_the_current_format():
    stored = {path.stem for path in STORED.glob(f"format_{_storage.FORMAT}/*.pkl")}
    assert stored >= {make.__name__ for make in MAKERS}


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
