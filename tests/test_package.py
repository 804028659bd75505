import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sksampling
from sksampling.plotting import DesignDisplay

from .samplers.cases import fields

ROOT = Path(sksampling.__file__).parent
#: A part imports itself and lower levels only. `_utils` is on level 0.
LEVELS = {
    "_learning": 1,
    "design": 1,
    "_placement": 2,
    "_decoding": 2,
    "_data": 2,
    "_storage": 3,
    "metrics.py": 3,
    "_estimators": 4,
    "plotting": 5,
}


def test_imports_run_one_way():
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        parts = path.relative_to(ROOT).parts
        package = ".".join(["sksampling", *parts[:-1]])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = resolve_name("." * node.level + (node.module or ""), package)
                target = f"{name}.{node.names[0].name}".split(".")[1]
                if target in LEVELS and target != parts[0]:
                    assert LEVELS[target] < LEVELS.get(parts[0], 0), (path, name)


def test_importing_loads_no_extra():
    code = "import sys, sksampling; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "xarray", "dask", "tqdm"} & set(loaded)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    sampler = sksampling.FFWSampler().fit(fields())
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        DesignDisplay.from_estimator(sampler)
    with pytest.raises(ImportError, match="pip install tqdm"):
        sampler.set_params(verbose=1).fit(fields())


def test_every_import_is_declared():
    imported = set()
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names == {"numpy", "scipy", "sklearn"}
