"""The figures by name, each from a finished run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from branchwise.errors import InputError
from branchwise.evaluation.baselines.names import baselines_of, short_title
from branchwise.report.cells import in_currency
from branchwise.report.figures import answers, loop, projection, reasons
from branchwise.report.figures.finished import Run
from branchwise.report.figures.policy_figure import policy_figure
from branchwise.report.figures.risk_factors import risk_factors_figure
from branchwise.report.figures.style import INK, MONEY, MUTED, PERCENT, canvas, colour, styled
from branchwise.store import layout


def _figures(run: Run) -> dict[str, Callable[[Run], Figure]]:
    if run.kind in answers.FIGURES:
        return answers.FIGURES[run.kind]
    if run.study is None:
        return dict(_BY_ITERATION) if "evpi" in run.result else {}
    tested = bool(run.result["out_of_sample"])
    has = {"comparison": tested, "policy": tested and "closed" in run.result and len(run.result["times"]) > 2}
    has["decisions"] = bool(run.result.get("decisions"))
    if not run.result.get("is_fund", True):
        return {name: _FIGURES[name] for name in ("decisions", "iterations", *_BY_ITERATION) if has.get(name, True)}
    has["contributions"] = bool(run.result.get("contributions")) or projection.contributions(run) is not None
    has["risk_today"] = bool(run.result.get("risk_today"))
    has["tornado"] = bool((run.result.get("explanation") or {}).get("assumptions"))
    has["risk_factors"] = bool(_risk_factors(run))
    return {name: figure for name, figure in _FIGURES.items() if has.get(name, True)}


def _risk_factors(run: Run) -> dict[str, Any]:
    return dict((run.folder.read_json(layout.VALIDATION) or {}).get("factors", {}))


def available(run: Run) -> list[str]:
    return list(_figures(run))


def draw(run: Run, name: str, iteration: int | None = None) -> Figure:
    if name not in (figures := _figures(run)):
        raise InputError(f"This run has no figure {name}. It has: {', '.join(figures) or 'none'}.")
    if iteration is not None and name not in _BY_ITERATION:
        raise InputError(
            f"The figure {name} is of the whole run. Only {' and '.join(_BY_ITERATION)} take an iteration."
        )
    with styled(), in_currency(run.currency):
        return figures[name](run) if iteration is None else _BY_ITERATION[name](run, iteration)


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
    baselines, prices = baselines_of(tested), run.result.get("marginal_values")
    figure, [left, right] = canvas(max(2.9, 1 + 0.3 * len(baselines)), columns=2)
    for row, baseline in enumerate(baselines.values()):
        mean, high = (baseline["advantage"][end] / (prices["money"] if prices else 1) for end in ("mean", "high"))
        left.errorbar(mean, row, xerr=high - mean, fmt="o", color=colour(row + 1), capsize=4)
    left.axvline(0, color=MUTED)
    left.set_yticks(range(len(baselines)), [f"over {short_title(name)}" for name in baselines])
    unit = "in money today" if prices else "in the objective"
    left.set(title="The policy's lead", xlabel=f"{unit}, with 95% interval", ylim=(len(baselines) - 0.4, -0.6))
    ends, shares = paths[paths.stage == paths.stage.max()], np.linspace(0.005, 0.98, 196)
    for number, name in enumerate(["policy", *baselines]):
        wealth = np.quantile(ends.wealth[ends.strategy == name], shares)
        right.plot(wealth, shares, color=colour(number), linewidth=1 if number else 2, label=short_title(name))
    right.axvline(tested["shortfall_below"], color=MUTED, linestyle=":", label="shortfall line")
    right.set(title="The chance of ending with less than", xlabel="terminal wealth")
    right.yaxis.set_major_formatter(PERCENT)
    for axes in (left, right):
        axes.xaxis.set_major_formatter(MONEY)
    right.legend()
    return figure


_BY_ITERATION = {"tree": loop.tree, "evpi_by_stage": loop.evpi_by_stage}
_FIGURES: dict[str, Callable[[Run], Figure]] = {
    "allocation": _allocation,
    "risk_today": lambda run: reasons.risk_figure(run.result),
    "tornado": lambda run: reasons.tornado(run.result["explanation"]),
    "comparison": _comparison,
    "wealth": projection.wealth_figure,
    "contributions": projection.contributions_figure,
    "glide_path": projection.glide_path_figure,
    "mix": projection.mix_figure,
    "decisions": projection.decisions_figure,
    "policy": lambda run: policy_figure(run.table("policy")),
    "iterations": lambda run: loop.history_figure(run.result["iterations"], run.result.get("is_fund", True)),
    **_BY_ITERATION,
    "density": loop.density,
    "risk_factors": lambda run: risk_factors_figure(_risk_factors(run)),
}
