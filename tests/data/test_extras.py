"""What works without pandas, and what scikit-learn's splitters cannot cut."""

import configparser
import importlib
import re
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sksampling
from sksampling import PointSampler, TensorImputer
from sksampling._data.splitting import check_can_split
from sksampling._utils import extras
from sksampling.plotting import ErrorCurveDisplay

from .cases import NAMES, maps, quick, stations, weather

TABLE = pl.DataFrame(stations().values, NAMES)


def test_polars_does_without_pandas(monkeypatch):
    def import_module(name):
        if name.startswith("pandas"):
            raise ImportError(name)
        return importlib.import_module(name)

    monkeypatch.setattr(extras, "import_module", import_module)
    sampler = PointSampler(3, history=1).set_output(transform="polars").fit(TABLE)
    assert sampler.reconstruct(sampler.sample(TABLE)).columns == NAMES
    chosen = np.array(NAMES)[sampler.ranking_].tolist()
    assert sampler.sensor_table()["column"].to_list() == chosen
    assert sampler.place_table()["sensor"].to_list() == list(sampler.get_support())

    faulty = TABLE.clone()
    faulty[5, "e"] = 1e6
    faults = TensorImputer(on_fault="drop").fit(TABLE).fault_table(faulty)
    assert ("e", 5) in faults["place", "start"].rows()


def test_a_missing_library_without_an_extra_is_named_alone(monkeypatch):
    sampler = quick().set_output(transform="polars").fit(stations().values)
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match=r"`pip install polars`\.$"):
        sampler.transform(stations().values)


def test_every_extra_that_a_message_advises_exists():
    package = Path(sksampling.__file__).parent
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[2] / "setup.cfg")
    source = "".join(path.read_text("utf-8") for path in package.rglob("*.py"))
    advised = set(re.findall(r'require\("[\w.]+", "(\w+)"\)', source))
    assert "pandas" in advised
    assert advised <= set(setup["options.extras_require"])


def test_input_that_splitters_would_cut_wrongly_is_refused():
    with pytest.raises(ValueError, match=r"Dataset.*isel\(\{'time': rows\}\)"):
        ErrorCurveDisplay.from_estimator(quick(), weather(), param_range=[8])
    with pytest.raises(ValueError, match=r"X.transpose\('time', ...\)"):
        check_can_split(maps().T, "time")
    check_can_split(maps(), "time")
