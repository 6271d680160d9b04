"""The figures by name, each from a finished run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from branchwise.errors import InputError
from branchwise.evaluation.statistics import BASELINES, NAMES
from branchwise.numerics.arrays import Floats
from branchwise.report.figures import answers, projection
from branchwise.report.figures.finished import Run
from branchwise.report.figures.policy_figure import policy_figure
from branchwise.report.figures.style import INK, MONEY, MUTED, PERCENT, canvas, colour, styled
from branchwise.report.figures.tree_figure import tree_figure


def _figures(run: Run) -> dict[str, Callable[[Run], Figure]]:
    if run.kind in answers.FIGURES:
        return answers.FIGURES[run.kind]
    if run.study is None:
        return {"tree": _tree} if "evpi" in run.result else {}
    tested = bool(run.result["out_of_sample"])
    has = {"comparison": tested, "policy": tested and "closed" in run.result and len(run.result["times"]) > 2}
    has["contributions"] = projection.contributions(run) is not None
    return {name: figure for name, figure in _FIGURES.items() if has.get(name, True)}


def available(run: Run) -> list[str]:
    return list(_figures(run))


def draw(run: Run, name: str) -> Figure:
    if name not in (figures := _figures(run)):
        raise InputError(f"This run has no figure {name}. It has: {', '.join(figures) or 'none'}.")
    with styled():
        return figures[name](run)


def _allocation(run: Run) -> Figure:
    table = run.allocation
    figure, [axes] = canvas(0.9 + (0.42 if len(table) < 8 else 0.26) * len(table))
    rows, total = np.arange(len(table)), table.hold.sum() or 1
    axes.barh(rows, table.hold / total, 0.62, color=[colour(row) for row in range(len(table))])
    if "trade" in table:
        before = table.hold - table.trade
        axes.scatter(
            before / (before.sum() or 1), rows, 200, marker="|", color=INK, label="held now", clip_on=False, zorder=3
        )
    if repeats := run.result["replications"]:
        least, most = ([repeats["first_stage"][a][end] / total for a in table.index] for end in ("least", "most"))
        axes.hlines(rows, least, most, color=MUTED, linewidth=4, label="range over seeds")
    axes.set_yticks(rows, list(table.index), fontsize=10)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PERCENT)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper right", ncols=2, markerscale=0.6)
    return figure


def _comparison(run: Run) -> Figure:
    tested, paths = run.result["out_of_sample"], run.table("fresh_paths")
    figure, [left, right] = canvas(2.9, columns=2)
    for row, key in enumerate(BASELINES):
        advantage = tested[key]["advantage"]
        left.errorbar(
            advantage["mean"],
            row,
            xerr=advantage["high"] - advantage["mean"],
            fmt="o",
            color=colour(row + 1),
            capsize=4,
        )
    left.axvline(0, color=MUTED)
    left.set_yticks(range(len(BASELINES)), [f"over {NAMES[key].removeprefix('the ')}" for key in BASELINES])
    left.set(title="The policy's advantage", xlabel="objective, with 95% interval", ylim=(len(BASELINES) - 0.4, -0.6))
    ends, shares = paths[paths.stage == paths.stage.max()], np.linspace(0.005, 0.98, 196)
    for number, (key, name) in enumerate(NAMES.items()):
        wealth = np.quantile(ends.wealth[ends.strategy == key], shares)
        right.plot(wealth, shares, color=colour(number), label=name.removeprefix("the "))
    right.axvline(tested["shortfall_below"], color=MUTED, linestyle=":", label="shortfall line")
    right.set(title="The chance of ending with less than", xlabel="terminal wealth")
    right.yaxis.set_major_formatter(PERCENT)
    for axes in (left, right):
        axes.xaxis.set_major_formatter(MONEY)
    right.legend()
    return figure


def history_figure(iterations: Sequence[Mapping[str, Any]]) -> Figure:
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
        lines = [
            panels[3].plot(numbers, held[a] / held.sum(axis=1), "o-", color=colour(i), markersize=4)[0]
            for i, a in enumerate(held)
        ]
        figure.legend(lines, list(held), loc="outside right center")
        panels[3].set_title("Allocation")
        panels[3].yaxis.set_major_formatter(PERCENT)
        for axes in panels[1:]:
            axes.set_ylim(
                bottom=min(0, axes.dataLim.y0), top=1.1 * axes.dataLim.y1 if 0 < axes.dataLim.y1 < np.inf else 1
            )
        for axes in panels[2:]:
            axes.set_xlabel("iteration")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return figure


def _tree(run: Run) -> Figure:
    nodes = run.table("tree")
    if run.study is None:
        labels = [f"stage {t}" for t in range(run.result["stages"])]
    else:
        labels = [f"year {years:g}" if years else "today" for years in run.result["times"]]
    return tree_figure(nodes, run.table("evpi").evpi.to_numpy(), labels)


def horizon_growth(run: Run) -> tuple[Floats, Floats]:
    """What 1, spread equally over the assets and then left alone, grows to in each scenario; and its probability."""
    nodes, growth = run.table("tree"), run.table("paths").filter(regex="^growth_").to_numpy().copy()
    for _, stage in list(nodes.groupby("stage"))[1:]:
        growth[stage.node] *= growth[stage.parent]
    return growth[stage.node].mean(axis=1), stage.probability.to_numpy()


def _density(run: Run) -> Figure:
    figure, [axes] = canvas(2.8)
    growth, probability = horizon_growth(run)
    mean = probability @ np.log(growth)
    deviation = np.sqrt(probability @ (np.log(growth) - mean) ** 2)
    low, high = np.quantile(growth, [0.0005, 0.995], weights=probability, method="inverted_cdf")
    edges = np.linspace(0.95 * low, 1.05 * high, int(np.clip(np.sqrt(len(growth)), 8, 60)))
    heights = np.histogram(growth, edges, weights=probability)[0] / np.diff(edges)
    axes.stairs(heights, edges, fill=True, color=colour(0), alpha=0.45, label="the tree's scenarios")
    if deviation > 1e-9:
        x = np.linspace(edges[0], edges[-1], 300)
        density = np.exp(-(((np.log(x) - mean) / deviation) ** 2) / 2) / (x * deviation * np.sqrt(2 * np.pi))
        axes.plot(x, density, color=INK, label="lognormal")
    axes.set(
        xlabel=f"what 1 grows to in {run.result['times'][run.table('tree').stage.max()]:g} years", ylabel="density"
    )
    axes.legend()
    return figure


_FIGURES: dict[str, Callable[[Run], Figure]] = {
    "allocation": _allocation,
    "comparison": _comparison,
    "wealth": projection.wealth_figure,
    "contributions": projection.contributions_figure,
    "glide_path": projection.glide_path_figure,
    "mix": projection.mix_figure,
    "policy": lambda run: policy_figure(run.table("policy")),
    "iterations": lambda run: history_figure(run.result["iterations"]),
    "tree": _tree,
    "density": _density,
}
