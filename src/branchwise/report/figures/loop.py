"""The sampling loop's figures: its history, its trees, EVPI by stage, and the paper's Figure 3."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from branchwise.numerics.arrays import Floats
from branchwise.report.figures.finished import Run
from branchwise.report.figures.style import INK, MONEY, PERCENT, canvas, colour, styled
from branchwise.report.figures.tree_figure import tree_figure

_MOST_LINES = 12


def history_figure(iterations: Sequence[Mapping[str, Any]], is_fund: bool = True) -> Figure:
    """Objective, EVPI, tree size and allocation, by iteration."""
    with styled():
        figure, panels = canvas(4.2, 2, 2, sharex=True)
        numbers = [row["number"] for row in iterations]
        for axes, key, title in zip(
            panels, ("objective", "evpi", "scenarios"), ("Objective", "EVPI today", "Scenarios"), strict=False
        ):
            axes.plot(numbers, np.array([row[key] for row in iterations], dtype=float), "o-", color=INK, markersize=4)
            axes.set_title(title)
            axes.yaxis.set_major_formatter(MONEY)
        if any(row.get("first_period_evpi") is not None for row in iterations):
            deciding = np.array([row.get("first_period_evpi") for row in iterations], dtype=float)
            panels[1].plot(numbers, deciding, "o--", color=INK, markersize=4, markerfacecolor="white")
            panels[1].legend(panels[1].lines, ["in all", "first period, which decides the stop"], fontsize="small")
        held = pd.DataFrame([row["first_stage"] for row in iterations])
        held = held.div(held.sum(axis=1), axis=0) if is_fund else held[held.abs().max().nlargest(_MOST_LINES).index]
        lines = [panels[3].plot(numbers, held[a], "o-", color=colour(i), markersize=4)[0] for i, a in enumerate(held)]
        if lines:
            figure.legend(lines, list(held), loc="outside right center")
        panels[3].set_title("Allocation" if is_fund else "First decisions")
        panels[3].yaxis.set_major_formatter(PERCENT if is_fund else MONEY)
        for axes in panels[1:]:
            axes.set_ylim(
                bottom=min(0, axes.dataLim.y0), top=1.1 * axes.dataLim.y1 if 0 < axes.dataLim.y1 < np.inf else 1
            )
        for axes in panels[2:]:
            axes.set_xlabel("iteration")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return figure


def _dates(run: Run) -> list[str]:
    if run.study is None:
        return [f"stage {t}" for t in range(run.result["stages"])]
    return [f"year {years:g}" if years else "today" for years in run.result["times"]]


def tree(run: Run, iteration: int | None = None) -> Figure:
    """The tree of an `iteration`, by default the last. Its marks show what was then done to it, for the next."""
    evpi = run.table("evpi", iteration)
    is_followed = iteration is not None and iteration < len(run.result["iterations"])
    return tree_figure(
        run.table("tree", iteration), evpi.evpi.to_numpy(), _dates(run), evpi.action if is_followed else None
    )


def mean_evpi(run: Run, iteration: int | None) -> pd.Series:
    """EVPI at each stage but the last, as the mean over its nodes by probability."""
    nodes = run.table("evpi", iteration)
    return (nodes.probability * nodes.evpi).groupby(nodes.stage).sum().iloc[:-1]


def evpi_by_stage(run: Run, iteration: int | None = None) -> Figure:
    """A bar for each stage of one `iteration`, or by default of every one."""
    figure, [axes] = canvas(2.6)
    numbers = [iteration] if iteration else [row["number"] for row in run.result.get("iterations", [])] or [None]
    by_iteration, width = [mean_evpi(run, number).replace(np.inf, np.nan) for number in numbers], 0.8 / len(numbers)
    for place, (number, evpi) in enumerate(zip(numbers, by_iteration, strict=True)):
        shade = 0.25 + 0.75 * (place + 1) / len(numbers)
        axes.bar(
            evpi.index - 0.4 + width * place, evpi, width, align="edge", color=colour(0), alpha=shade, label=number
        )
    stages = max(map(len, by_iteration))
    axes.set_xticks(range(stages), _dates(run)[:stages])
    axes.set(ylabel="mean EVPI", xlim=(-0.6, max(stages, 3) - 0.4))
    axes.yaxis.set_major_formatter(MONEY)
    if numbers != [None]:
        figure.legend(loc="outside right upper", title="iteration", ncols=1 + len(numbers) // 9)
    return figure


def horizon_growth(run: Run) -> tuple[Floats, Floats, float]:
    """What 1, spread equally over the assets and then left alone, grows to; the probabilities; and in how many years.

    It is drawn from the market. A run of 0.2.0 or before has only its tree, as far as that reaches.
    """
    if run.result.get("has_horizon_growth"):
        growth = run.table("horizon_growth").growth.to_numpy()
        return growth, np.full(len(growth), 1 / len(growth)), run.result["times"][-1]
    nodes, growth = run.table("tree"), run.table("paths").filter(regex="^growth_").to_numpy().copy()
    for _, stage in list(nodes.groupby("stage"))[1:]:
        growth[stage.node] *= growth[stage.parent]
    return growth[stage.node].mean(axis=1), stage.probability.to_numpy(), run.result["times"][nodes.stage.max()]


def density(run: Run) -> Figure:
    figure, [axes] = canvas(2.8)
    growth, probability, years = horizon_growth(run)
    logarithm = np.log(np.maximum(growth, 1e-300))
    mean = probability @ logarithm
    deviation = np.sqrt(probability @ (logarithm - mean) ** 2)
    low, high = np.quantile(growth, [0.0005, 0.995], weights=probability, method="inverted_cdf")
    edges = np.linspace(0.95 * low, 1.05 * high, int(np.clip(np.sqrt(len(growth)), 8, 60)))
    heights = np.histogram(growth, edges, weights=probability)[0] / np.diff(edges)
    source = "the market" if run.result.get("has_horizon_growth") else "the tree's scenarios"
    axes.stairs(heights, edges, fill=True, color=colour(0), alpha=0.45, label=source)
    if deviation > 1e-9:
        x = np.linspace(max(edges[0], 1e-9), edges[-1], 300)
        curve = np.exp(-(((np.log(x) - mean) / deviation) ** 2) / 2) / (x * deviation * np.sqrt(2 * np.pi))
        axes.plot(x, curve, color=INK, label=f"lognormal, with a deviation of {deviation:.3f}")
    axes.set(xlabel=f"what 1 grows to in {years:g} years", ylabel="density")
    axes.legend()
    return figure
