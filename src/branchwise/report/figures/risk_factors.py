"""Fans of a market's rates, inflation and other risk factors, from its validation."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from branchwise.report.figures.projection import fan
from branchwise.report.figures.style import INK, MUTED, PERCENT, canvas, colour
from branchwise.report.validation import is_rate

_PANELS_ACROSS, _MOST_PANELS = 4, 12


def risk_factors_figure(factors: Mapping[str, Any]) -> Figure:
    names = list(factors)[:_MOST_PANELS]
    rows = -(-len(names) // _PANELS_ACROSS)
    figure, panels = canvas(0.7 + 1.8 * rows, rows, -(-len(names) // rows))
    for number, name in enumerate(names):
        axes, bands = panels[number], factors[name]["fan"]
        fan(axes, pd.DataFrame(bands["values"], bands["years"]), colour(number))
        stated = [(one["years"], one["stated"]["mean"]) for one in factors[name]["horizons"] if one["stated"]]
        if stated:
            axes.plot(*zip(*stated, strict=True), "D", color=INK, markersize=3, clip_on=False)
        if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
            axes.axhline(0, color=MUTED, linewidth=0.6)
        axes.set(title=name.replace("_", " "), xlabel="")
        if is_rate(name):
            axes.yaxis.set_major_formatter(PERCENT)
    for spare in panels[len(names) :]:
        spare.remove()
    figure.supxlabel("years from now", fontsize=9)
    height = figure.get_figheight()  # in inches. Measuring every label of so many panels would be slow.
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.07, 0.5 / height, 0.98, 1 - 0.3 / height, wspace=0.35, hspace=0.45)
    return figure
