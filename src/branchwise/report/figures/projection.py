"""What may happen to the fund: its wealth or funding ratio, its contributions, and its mix over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from branchwise.evaluation.goal import funding_ratios
from branchwise.report.figures.finished import Run
from branchwise.report.figures.style import INK, MONEY, MUTED, PERCENT, canvas, colour, money_axis, stacked

SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]
_PANELS_ACROSS, _MOST_DECISIONS = 4, 12


def policy_nodes(run: Run) -> pd.DataFrame:
    """What the policy does: along out-of-sample paths if there are any, else on the tree."""
    if not run.result["out_of_sample"]:
        return run.table("holdings")
    paths = run.table("fresh_paths")
    return paths[paths.strategy == "policy"].assign(probability=1.0)


def is_pension(nodes: pd.DataFrame) -> bool:
    return funding_ratios(nodes) is not None


def standing(nodes: pd.DataFrame) -> pd.Series:
    """The funding ratio, or else wealth."""
    ratios = funding_ratios(nodes)
    return nodes.wealth if ratios is None else pd.Series(ratios, nodes.index)


def quantiles(times: Sequence[float], nodes: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """A row per date, by its years, and a column for each of `SHARES`."""
    known = nodes.assign(value=values)[np.isfinite(values)]
    by_date = {
        times[t]: np.quantile(at.value, SHARES, weights=at.probability, method="inverted_cdf")
        for t, at in known.groupby("stage")
    }
    return pd.DataFrame.from_dict(by_date, orient="index", columns=SHARES)


def fan(axes: Any, bands: pd.DataFrame, shade: str) -> None:
    low, lower, median, upper, high = bands.to_numpy(float).T
    axes.fill_between(bands.index, low, high, color=shade, alpha=0.15, linewidth=0, label="9 in 10 outcomes")
    axes.fill_between(bands.index, lower, upper, color=shade, alpha=0.3, linewidth=0, label="half of outcomes")
    axes.plot(bands.index, median, "o-", color=shade, markersize=3 if len(bands) < 12 else 0, label="median")
    in_years(axes)


def in_years(axes: Any) -> None:
    axes.set_xlabel("years from now")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def wealth_figure(run: Run) -> Figure:
    figure, [axes] = canvas(3)
    nodes, times = policy_nodes(run), run.result["times"]
    fan(axes, quantiles(times, nodes, standing(nodes)), colour(0))
    if is_pension(nodes):
        axes.axhline(1, color=INK, linestyle="--", linewidth=1, label="fully funded")
        if (target := (run.result.get("goal") or {}).get("funding_ratio") or 1) != 1:
            axes.axhline(target, color=colour(5), linestyle=":", linewidth=1.2, label="target")
    elif run.result["target"]:
        axes.plot(times, run.result["target"], "--", color=INK, linewidth=1, label="target")
    axes.yaxis.set_major_formatter(PERCENT if is_pension(nodes) else MONEY)
    axes.set_ylabel("funding ratio" if is_pension(nodes) else "wealth")
    axes.legend(loc="upper left")
    return figure


def contributions(run: Run) -> pd.DataFrame | None:
    """The regular contributions after each date, and the sponsor's extra ones with their chance."""
    nodes, times = policy_nodes(run), run.result["times"]
    regular = (run.study or {})["portfolio"].get("contributions") if "liability" in nodes else None
    if not (isinstance(regular, list) and any(regular)) and "contribution" not in nodes:
        return None
    paid = np.interp(np.floor(times), np.arange(len(regular or []) + 1), np.cumsum([0, *(regular or [])]))
    table = pd.DataFrame({"regular": np.diff(paid)}, index=times[:-1])
    if "contribution" in nodes:
        extra = nodes[nodes.stage < len(table)].groupby("stage").contribution
        dust = 1e-6 * sum(run.result["first_stage"].values())
        table["extra"], table["high"] = extra.mean().to_numpy(), extra.quantile(SHARES[-1]).to_numpy()
        table["chance"] = extra.apply(lambda amounts: (amounts > dust).mean()).to_numpy()
    return table


def _range_of_contributions(paid: Mapping[str, Any]) -> Figure:
    units = [unit for unit in ("money", "share_of_payroll") if unit in paid]
    figure, panels = canvas(2.6, columns=len(units))
    for axes, unit in zip(panels, units, strict=True):
        low, median, high = np.transpose(paid[unit]["range"])
        axes.fill_between(paid["years"], low, high, color=colour(1), alpha=0.2, linewidth=0, label="9 in 10 outcomes")
        axes.plot(paid["years"], median, "o-", color=colour(1), markersize=3, label="median")
        axes.plot(paid["years"], paid[unit]["mean"], "--", color=INK, linewidth=1, label="mean")
        axes.set_title(unit.replace("_", " "))
        axes.yaxis.set_major_formatter(PERCENT)
        in_years(axes)
    money_axis(panels[0].yaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def contributions_figure(run: Run) -> Figure:
    if paid := run.result.get("contributions"):
        return _range_of_contributions(paid)
    figure, [axes] = canvas(2.6)
    table, widths = contributions(run), 0.85 * np.diff(run.result["times"])
    assert table is not None
    bars = {"align": "edge", "width": widths}
    axes.bar(table.index, table.regular, color=MUTED, alpha=0.6, label="regular", **bars)
    if "extra" in table:
        axes.bar(table.index, table.extra, bottom=table.regular, color=colour(1), label="extra, on average", **bars)
        axes.hlines(table.regular + table.high, table.index, table.index + widths, color=INK, label="in 1 future of 20")
    money_axis(axes.yaxis)
    in_years(axes)
    figure.legend(loc="outside upper right", ncols=3, columnspacing=1, handlelength=1.2)
    return figure


def _weights(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    nodes, assets = policy_nodes(run), list(run.result["first_stage"])
    held = nodes[[f"hold_{asset}" for asset in assets]].set_axis(assets, axis=1)
    return nodes, held.div(held.sum(axis=1, skipna=False).where(lambda total: total > 0), axis=0)


def glide_path(run: Run) -> pd.DataFrame:
    """The policy's mean weights, with a row per decision date."""
    nodes, weights = _weights(run)
    known = weights.notna().all(axis=1)
    if not known.any():  # nothing is ever held
        return pd.DataFrame(0.0, [0.0], weights.columns)
    totals = weights[known].mul(nodes.probability[known], axis=0).groupby(nodes.stage[known]).sum()
    return totals.div(totals.sum(axis=1), axis=0).rename(index=dict(enumerate(run.result["times"])))


def glide_path_figure(run: Run) -> Figure:
    weights, times = glide_path(run), run.result["times"]
    figure, axes = stacked(weights, times[: len(weights) + 1])
    in_years(axes)
    return figure


def _fans(run: Run, nodes: pd.DataFrame, values: pd.DataFrame, are_weights: bool) -> Figure:
    """A panel for each column of `values`, which has a row for each of `nodes`."""
    rows = -(-values.shape[1] // _PANELS_ACROSS)
    figure, panels = canvas(0.8 + 1.5 * rows, rows, -(-values.shape[1] // rows), sharey=are_weights)
    for number, name in enumerate(values):
        fan(panels[number], quantiles(run.result["times"], nodes, values[name]), colour(number))
        panels[number].set(title=name, xlabel="")
        panels[number].yaxis.set_major_formatter(PERCENT if are_weights else MONEY)
    for spare in panels[values.shape[1] :]:
        spare.remove()
    figure.supxlabel("years from now", fontsize=9)
    return figure


def decisions_figure(run: Run) -> Figure:
    nodes, names = policy_nodes(run), list(run.result["decisions"])[:_MOST_DECISIONS]
    return _fans(run, nodes, pd.DataFrame({name: nodes[f"decision_{name}"] for name in names}), are_weights=False)


def mix_figure(run: Run) -> Figure:
    figure = _fans(run, *_weights(run), are_weights=True)
    height = figure.get_figheight()  # in inches. Measuring every label of so many panels would take a second.
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.06, 0.5 / height, 0.99, 1 - 0.3 / height, wspace=0.08, hspace=0.45)
    return figure
