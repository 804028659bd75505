"""Reproduce the experiments of the paper.

Run with ``python benchmarks/paper.py``. The paper is Li, Xu and Xie,
"Spectral-Residual Continuous Greedy for Tensor Sampling".
"""

import numpy as np
import pandas as pd
import paper_figures
import paper_trials
from harness import RESULTS, describe_machine, save, show
from scipy.stats import bootstrap

EXPERIMENTS = "generic", "ablation", "scaling", "stress", "digits"


def paired(values: pd.Series, tie: float) -> pd.Series:
    """Summarise paired ratios or differences, with a 95% bootstrap interval."""
    interval = bootstrap(
        (values,), np.mean, method="percentile", random_state=0
    ).confidence_interval
    return pd.Series(
        {
            "mean": values.mean(),
            "low": interval.low,
            "high": interval.high,
            "wins": (values < tie - 1e-9).sum(),
            "losses": (values > tie + 1e-9).sum(),
        }
    )


def means(trials: pd.DataFrame, *keys: str) -> pd.DataFrame:
    return trials.drop(columns="seed").groupby(list(keys), sort=False).mean()


def report(tables: dict[str, pd.DataFrame]) -> None:
    generic, stress, digits = tables["generic"], tables["stress"], tables["digits"]
    show("Generic family, against Greedy-FP", means(generic, "method"))
    show("SR-CG / Greedy-FP", paired(generic[generic.method == "SR-CG"].fp_ratio, 1))
    show("Residual threshold, rounded", means(tables["ablation"], "eta"))
    show("Scaling", means(tables["scaling"], "rows"))
    summary = dict.fromkeys(["fp_ratio", "mse"], "median")
    summary |= dict.fromkeys(["wins", "best_split"], "mean")
    show(
        "Stress, against the optimum", stress.groupby(["method", "sigma"]).agg(summary)
    )
    show("Digits, NMSE", digits.pivot_table("nmse", "method", ["basis", "snr_db"]))
    errors = digits.pivot_table("nmse", ["basis", "snr_db", "seed"], "method")
    differences = (errors["SR-CG"] - errors["Greedy-FP"]).groupby(["basis", "snr_db"])
    show("Digits, SR-CG - Greedy-FP", differences.apply(paired, tie=0).unstack())


if __name__ == "__main__":
    describe_machine()
    tables = {
        name: save(f"paper_{name}", list(getattr(paper_trials, name)()))
        for name in EXPERIMENTS
    }
    report(tables)
    paper_figures.draw(tables).savefig(RESULTS / "paper.png", dpi=100)
    print(f"\nThe trials and the figures are in {RESULTS}")
