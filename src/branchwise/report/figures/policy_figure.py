"""The policy's mix at a few later dates, by how well the fund has done."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from branchwise.report.figures.finished import weights_in
from branchwise.report.figures.style import MONEY, PERCENT, canvas, stack_bars

_DATES = 4


def policy_figure(policy: pd.DataFrame) -> Figure:
    stages = np.unique(policy.stage[policy.stage > 0])
    shown = stages[np.unique(np.linspace(0, len(stages) - 1, _DATES).round().astype(int))]
    weights = weights_in(policy)
    figure, panels = canvas(max(3.4, 0.5 + 0.2 * weights.shape[1]), columns=len(shown), sharey=True)
    assets = {asset: number for number, asset in enumerate(weights) if weights[asset].max() >= 0.005}
    for axes, stage in zip(panels, shown, strict=True):
        groups = policy[policy.stage == stage]
        bars = stack_bars(axes, weights.loc[groups.index], assets, list(np.arange(len(groups) + 1) - 0.5), gap=0.2)
        axes.set(xlim=(-0.6, len(groups) - 0.4), ylim=(0, 1))
        is_pension = "funding_ratio" in groups
        labels = [f"{ratio:.0%}" for ratio in groups.funding_ratio] if is_pension else list(map(MONEY, groups.wealth))
        axes.set_xticks(range(len(groups)), labels, fontsize=7.5, rotation=90 if len(shown) > 3 else 0)
        axes.set(title=f"year {groups.years.iloc[0]:g}", xlabel="funding ratio" if is_pension else "wealth")
    panels[0].yaxis.set_major_formatter(PERCENT)
    figure.legend(bars[::-1], list(assets)[::-1], loc="outside right center")
    return figure
