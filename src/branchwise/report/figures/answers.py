"""The figures of a backtest, a frontier, a stress and a comparison."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from branchwise.evaluation.baselines.names import short_title
from branchwise.report.figures.finished import Run, weights_in
from branchwise.report.figures.projection import fan, is_pension, quantiles, standing
from branchwise.report.figures.reasons import tornado
from branchwise.report.figures.style import INK, MONEY, MUTED, PERCENT, canvas, colour, stacked


def _years(dates: pd.Series) -> pd.Series:
    """The end of each month, as a year and its fraction."""
    return dates.str[:4].astype(int) + dates.str[5:].astype(int) / 12


def _through_time(table: pd.DataFrame, column: str, label: str, height: float, marker: str = "") -> Figure:
    figure, [axes] = canvas(height)
    for number, name in enumerate(table.strategy.unique()):
        rows = table[table.strategy == name].dropna(subset=column)
        look = {"linewidth": 1.1 if number else 2, "zorder": 2 if number else 3, "marker": marker, "markersize": 3}
        axes.plot(_years(rows.date), rows[column], color=colour(number), label=short_title(name), **look)
    axes.yaxis.set_major_formatter(MONEY if column == "wealth" else PERCENT)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylabel(label)
    figure.legend(loc="outside upper right", ncols=min(table.strategy.nunique(), 6))
    return figure


def _wealth(run: Run) -> Figure:
    table = run.table("wealth")
    if "funding_ratio" in table:
        return _through_time(table, "funding_ratio", "funding ratio", 3.2, "o")
    return _through_time(table, "wealth", "wealth", 3.2)


def _drawdown(run: Run) -> Figure:
    return _through_time(run.table("wealth").assign(fall=lambda table: -table.drawdown), "fall", "below its peak", 2.4)


def _held(run: Run) -> Figure:
    rows = run.table("decisions").query("strategy == 'policy'")
    figure, axes = stacked(weights_in(rows), list(_years(pd.Series([*rows.date, run.result["to"]]))))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _frontier(run: Run) -> Figure:
    figure, [axes] = canvas(4)
    table = run.table("frontier")
    policy, paths, mixes, today = (
        table[table.strategy == name].sort_values("value") for name in ("policy", "glide_path", "fixed_mix", "holdings")
    )
    axes.plot(policy.risk, policy.reward, "o-", color=colour(0), label="the policy", zorder=3)
    axes.plot(mixes.risk, mixes.reward, "s--", color=colour(2), markersize=4, linewidth=1, label="fixed mixes")
    if len(paths):
        axes.plot(paths.risk, paths.reward, "^--", color=colour(1), markersize=4, linewidth=1, label="glide paths")
    if len(today):
        axes.plot(today.risk, today.reward, "D", color=INK, label="today's holdings, rebalanced")
    for number, (name, own) in enumerate(run.result.get("baselines", {}).items(), 3):
        axes.plot(own["risk"]["mean"], own["reward"]["mean"], "P", color=colour(number), label=name)
    labelled, reach = list[np.ndarray](), np.ptp(table[["risk", "reward"]].to_numpy(), axis=0) + 1e-300
    for value, *place in policy[["value", "risk", "reward"]].to_numpy():
        if all(np.abs((place - other) / reach).max() > 0.035 for other in labelled):
            axes.annotate(f"{value:g}", place, xytext=(-4, 6), textcoords="offset points", ha="right", color=colour(0))
            labelled.append(np.array(place))
    axes.set(
        xlabel="risk: the mean less CVaR",
        ylabel=f"reward: mean terminal {'surplus' if run.result['is_pension'] else 'wealth'}",
    )
    axes.margins(0.08)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(MONEY)
    axes.legend()
    return figure


def _allocations(run: Run) -> Figure:
    rows = run.table("frontier").query("strategy in ('policy', 'holdings')")
    figure, axes = stacked(weights_in(rows), list(np.arange(len(rows) + 1) - 0.5), gap=0.2)
    axes.set_xticks(range(len(rows)), ["held now" if np.isnan(value) else f"{value:g}" for value in rows.value])
    axes.set_xlabel(run.result["key"])
    return figure


def _cases(run: Run) -> Figure:
    paths, times = run.table("paths").assign(probability=1.0), run.result["times"]
    own, *names = (case["name"] for case in run.result["cases"])
    rule = "glide_path" if "glide_path" in run.result["cases"][0] else "fixed_mix"
    across = min(len(names), 3 if len(names) != 4 else 2)
    figure, panels = canvas(0.5 + 2.7 * -(-len(names) // across), -(-len(names) // across), across, sharey=True)

    def bands(case: str, strategy: str) -> pd.DataFrame:
        rows = paths[(paths.case == case) & (paths.strategy == strategy)]
        return quantiles(times, rows, standing(rows))

    for axes, name in zip(panels, names, strict=False):
        fan(axes, bands(name, "policy"), colour(0))
        axes.plot(bands(name, rule)[0.5], color=colour(2), linewidth=1, label=f"{short_title(rule)}'s median")
        axes.plot(bands(own, "policy")[0.5], "--", color=INK, linewidth=1, label="median without stress")
        axes.set_title(name)
        axes.yaxis.set_major_formatter(PERCENT if is_pension(paths) else MONEY)
    for spare in panels[len(names) :]:
        spare.remove()
    panels[0].set_ylabel("funding ratio" if is_pension(paths) else "wealth")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _changes(run: Run) -> Figure:
    advice = run.result["advice"]
    figure, [axes] = canvas(1.1 + 0.26 * len(advice))
    rows, moves = np.arange(len(advice)), [change["after"] - change["before"] for change in advice.values()]
    axes.barh(
        rows, moves, 0.5, color=[colour(0) if change["is_real"] else MUTED for change in advice.values()], zorder=2
    )
    if (noise := np.array([change["noise"] or 0 for change in advice.values()])).any():
        axes.barh(rows, 2 * noise, 0.85, left=-noise, color=colour(1), alpha=0.25, label="sampling noise")
        figure.legend(loc="outside upper right")
    reach = 1.1 * max(*np.abs(moves), *noise, 0.01)
    axes.axvline(0, color=MUTED, linewidth=1)
    axes.set_yticks(rows, list(advice))
    axes.set(xlim=(-reach, reach), ylim=(len(advice) - 0.4, -0.6), xlabel="change in weight")
    axes.xaxis.set_major_formatter(PERCENT)
    return figure


FIGURES: dict[str, dict[str, Callable[[Run], Figure]]] = {
    "backtest": {
        "wealth": _wealth,
        "drawdown": _drawdown,
        "weights": _held,
        "turnover": lambda run: _through_time(run.table("decisions"), "turnover", "turnover", 2.4, "o"),
    },
    "frontier": {"frontier": _frontier, "allocations": _allocations},
    "stress": {"cases": _cases},
    "compare": {"changes": _changes},
    "explain": {"tornado": lambda run: tornado(run.result)},
}
