"""The policy's mix at a few later dates, by how well the fund has done."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from branchwise.report.figures.finished import weights_in
from branchwise.report.figures.style import PERCENT, canvas, colour, short

_DATES = 4


def policy_figure(policy: pd.DataFrame) -> Figure:
    stages = np.unique(policy.stage[policy.stage > 0])
    shown = stages[np.unique(np.linspace(0, len(stages) - 1, _DATES).round().astype(int))]
    weights = weights_in(policy)
    figure, panels = canvas(max(3.4, 0.5 + 0.2 * weights.shape[1]), columns=len(shown), sharey=True)
    bars = {}
    for axes, stage in zip(panels, shown, strict=True):
        groups, bottom = policy[policy.stage == stage], 0
        for number, asset in enumerate(weights):
            if weights[asset].max() >= 0.005:
                share = weights[asset][groups.index].to_numpy()
                bars[asset] = axes.bar(
                    range(len(groups)), share, bottom=bottom, color=colour(number), edgecolor="white", linewidth=0.4
                )
                bottom = bottom + share
        is_pension = "funding_ratio" in groups
        labels = [f"{ratio:.0%}" for ratio in groups.funding_ratio] if is_pension else list(map(short, groups.wealth))
        axes.set_xticks(range(len(groups)), labels, fontsize=7.5, rotation=90 if len(shown) > 3 else 0)
        axes.set(title=f"year {groups.years.iloc[0]:g}", xlabel="funding ratio" if is_pension else "wealth")
    panels[0].yaxis.set_major_formatter(PERCENT)
    figure.legend(list(bars.values())[::-1], list(bars)[::-1], loc="outside right center")
    return figure
