import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sksampling import (
    PointSampler,
    TensorFPSampler,
    config_context,
    get_config,
    set_config,
)
from sksampling._utils import config

from ..cases import fields


@pytest.fixture(autouse=True)
def _same_refusals_on_every_machine(monkeypatch):
    """Leave the settings at their defaults here."""
    monkeypatch.delenv("SKSAMPLING_MAX_MEMORY", raising=False)


def test_a_context_is_undone_even_after_an_error():
    before = get_config()
    with pytest.raises(KeyError), config_context(max_memory=1):  # noqa: PT012
        assert get_config() == {"max_memory": 1}
        set_config(max_memory=2)
        with config_context():
            assert get_config() == {"max_memory": 2}
        raise KeyError
    assert get_config() == before


def test_other_threads_see_a_setting_but_not_a_context(monkeypatch):
    monkeypatch.setitem(config._process_wide, "max_memory", 1)
    set_config(max_memory=7)
    with config_context(max_memory=9), ThreadPoolExecutor(1) as pool:
        assert pool.submit(get_config).result() == {"max_memory": 7}


@pytest.mark.parametrize("value", [0, -1, np.nan, "4GB", True])
def test_a_bad_limit_is_refused(value):
    with pytest.raises(ValueError, match="max_memory must be a positive number"):
        set_config(max_memory=value)


@pytest.mark.parametrize(("usable", "expected"), [(2, 1.5), (6, 4), (64, 32), (0, 4)])
def test_the_default_is_a_share_of_the_usable_memory(monkeypatch, usable, expected):
    monkeypatch.setattr(config, "_usable_bytes", lambda: usable * 2**30)
    assert get_config() == {"max_memory": expected}


def test_the_environment_sets_the_default(monkeypatch):
    monkeypatch.setenv("SKSAMPLING_MAX_MEMORY", "1.5")
    assert get_config() == {"max_memory": 1.5}
    with config_context(max_memory=3):
        assert get_config() == {"max_memory": 3}
    monkeypatch.setenv("SKSAMPLING_MAX_MEMORY", "8GB")
    with pytest.raises(ValueError, match="SKSAMPLING_MAX_MEMORY must be a positive"):
        get_config()


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_a_limit_on_the_address_space_counts():
    code = (
        "import resource, runpy, sys; usable = runpy.run_path(sys.argv[1])"
        "['_usable_bytes']; resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29)); "
        "print(usable())"
    )
    output = subprocess.check_output([sys.executable, "-c", code, config.__file__])
    assert int(output) == 2**29


def test_the_limits_of_control_groups_and_their_parents_count(tmp_path):
    files = {
        "cgroup": "5:cpu:/other\n4:memory:/job\n0::/pod/container\n",
        "memory/job/memory.limit_in_bytes": "100\n",
        "pod/container/memory.max": "max\n",
        "pod/memory.max": "200\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert config._cgroup_limits(tmp_path / "cgroup", tmp_path) == [100, 200]
    assert config._cgroup_limits(tmp_path / "absent", tmp_path) == []


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (TensorFPSampler(), "entries would"),
        (PointSampler(5), "entries would"),
        (PointSampler(1000), "decoder of 1,000 measurements"),
    ],
)
def test_a_refusal_blames_the_sensors_only_if_fewer_would_help(sampler, message):
    maps = np.broadcast_to(np.float32(0), (365, 721, 1440))
    with config_context(max_memory=1), pytest.raises(ValueError, match=message):
        sampler.fit(maps)


def test_a_refusal_names_the_setting_and_leaves_nothing_fitted():
    sampler = PointSampler(5)
    with (
        config_context(max_memory=1e-5),
        pytest.raises(ValueError, match=r"set_config\(max_memory="),
    ):
        sampler.fit(fields())
    assert not hasattr(sampler, "n_features_in_")
