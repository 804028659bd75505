"""The figures of the paper, drawn from our trials."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = {"SR-CG": "C0", "Rounded SR-CG": "C1", "Greedy-FP": "C2", "FFW": "C3"}


def draw(tables: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(11, 9), layout="constrained")
    axes = figure.subplots(3, 3).ravel()
    _generic(tables["generic"], axes[0])
    _ablation(tables["ablation"], *axes[1:3])
    _scaling(tables["scaling"], *axes[3:6])
    _stress(tables["stress"], axes[6])
    for basis, ax in zip(["normalised", "eigenvectors"], axes[7:]):
        _digits(tables["digits"], basis, ax)
    return figure


def _generic(trials: pd.DataFrame, ax: Axes) -> None:
    stages = ["Rounded SR-CG", "SR-CG"]
    ratios = trials.pivot_table("fp_ratio", "method", "seed").loc[stages]
    ax.plot(stages, ratios, "o-", color="C0", alpha=0.25, markersize=3)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.set(title="Generic family, by seed", ylabel="FP / Greedy-FP", xlim=(-0.4, 1.4))


def _ablation(trials: pd.DataFrame, quality: Axes, work: Axes) -> None:
    means = trials.groupby("eta").mean()
    quality.plot(means.fp_ratio, "o-", color="C1")
    quality.set(title="Residual threshold", xlabel="eta", ylabel="Rounded / Greedy-FP")
    work.plot(means.n_gradient_queries, "o-")
    work.set(title="Residual threshold", xlabel="eta", ylabel="Exact coordinates")


def _scaling(trials: pd.DataFrame, saved: Axes, steps: Axes, quality: Axes) -> None:
    means = trials.groupby("rows").mean()
    saved.plot(100 * means.saved, "o-")
    steps.plot(means.n_steps, "o-")
    quality.plot(means.fp_ratio, "o-", label="SR-CG")
    quality.plot(means.rounded_ratio, "o-", label="Rounded SR-CG")
    quality.axhline(1, color="black", linewidth=0.8)
    quality.legend()
    labels = {saved: "Coordinates saved (%)", steps: "Steps", quality: "FP / Greedy-FP"}
    for ax, label in labels.items():
        ax.set(title="Scaling", xlabel="Rows", ylabel=label)


def _stress(trials: pd.DataFrame, ax: Axes) -> None:
    for method in "SR-CG", "Rounded SR-CG", "Greedy-FP":
        ratios = trials[trials.method == method].groupby("sigma").fp_ratio
        low, high, colour = (
            ratios.quantile(0.25),
            ratios.quantile(0.75),
            COLOURS[method],
        )
        ax.plot(ratios.median(), "o-", color=colour, label=method)
        ax.fill_between(low.index, low, high, color=colour, alpha=0.2)
    ax.set(title="Stress: median, quartiles", xlabel="sigma", ylabel="FP / optimum")
    ax.legend()


def _digits(trials: pd.DataFrame, basis: str, ax: Axes) -> None:
    for method, colour in COLOURS.items():
        own = trials[(trials.method == method) & (trials.basis == basis)]
        errors = own.groupby("snr_db").nmse.agg(["mean", "sem"])
        ax.errorbar(
            errors.index, errors["mean"], errors["sem"], color=colour, label=method
        )
    ax.set(title=f"Digits, basis: {basis}", xlabel="SNR (dB)", ylabel="NMSE")
    ax.set(xticks=[20, 30, 40], ylim=(0, 1.7))
    ax.legend()
