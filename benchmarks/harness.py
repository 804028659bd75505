"""What the benchmarks share: timing, memory and the record of their results."""

import os
import platform
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

RESULTS = Path(__file__).parent / "results"
#: The budget and the quotas of the paper's generic family.
GENERIC = {"budget": 42, "min_per_mode": (10, 11, 12)}


def describe_machine() -> None:
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn")
    )
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, {packages}"
    )


def save(name: str, trials: list[dict[str, Any]]) -> pd.DataFrame:
    """Write one row for each trial to ``results/<name>.csv``."""
    RESULTS.mkdir(exist_ok=True)
    table = pd.DataFrame(trials)
    table.to_csv(RESULTS / f"{name}.csv", index=False)
    return table


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n## {title}\n{table.to_string(float_format='{:.4f}'.format)}", flush=True)


def race(contestants: dict[str, Callable[[], Any]], repeats: int = 5) -> pd.Series:
    """Return median seconds. Runs alternate, so a busy spell slows all alike."""
    laps = []
    for _ in range(repeats):
        laps.append({})
        for name, function in contestants.items():
            start = time.perf_counter()
            function()
            laps[-1][name] = time.perf_counter() - start
    return pd.DataFrame(laps).median()


def cpu_seconds(function: Callable[[], Any]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def peak_bytes(function: Callable[[], Any]) -> int:
    """Return the most that Python and NumPy held at once, beyond what they had."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
