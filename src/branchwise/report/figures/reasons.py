"""Today's risk by its source, and the tornado chart of the assumptions."""

import numpy as np
from matplotlib.figure import Figure

from branchwise.report import board, explanation
from branchwise.report.figures.style import MUTED, PERCENT, canvas, colour, money_axis
from branchwise.report.sentences import Result

_MOST_ASSUMPTIONS = 8


def risk_figure(result: Result) -> Figure:
    names, sides = board.shown_risks(result), {side: risk for side, risk in result["risk_today"].items() if risk}
    figure, [axes] = canvas(1.2 + 0.32 * (len(names) + 1))
    rows, height = np.arange(len(names) + 1), 0.76 / len(sides)
    for number, (side, risk) in enumerate(sides.items()):
        sizes, offset = [*(risk["parts"][name] for name in names), risk["total"]], number - (len(sides) - 1) / 2
        axes.barh(rows + offset * height, sizes, height, color=colour(0) if side == "advised" else MUTED, label=side)
    axes.set_yticks(rows, [*(board.RISK_NAMES.get(name, name) for name in names), "in all"])
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.invert_yaxis()
    money_axis(axes.xaxis)
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def tornado(found: Result) -> Figure:
    shown = found["assumptions"][:_MOST_ASSUMPTIONS]
    figure, [of_value, of_mix] = canvas(1.2 + 0.36 * len(shown), columns=2, sharey=True)
    rows = np.arange(len(shown))
    for side, shade, offset in (("lower", colour(5), -0.2), ("higher", colour(0), 0.2)):
        of_value.barh(rows + offset, [row[side]["money"] for row in shown], 0.4, color=shade, label=f"if {side}")
        of_mix.barh(rows + offset, [row[side]["moved"] for row in shown], 0.4, color=shade)
    of_value.set_yticks(rows, [explanation.label(row).replace(" ±", "\n±") for row in shown])
    of_value.axvline(0, color=MUTED, linewidth=0.8)
    of_value.invert_yaxis()
    of_value.set_title("Gain or loss today")
    of_mix.set_title("Share of fund to move")
    money_axis(of_value.xaxis)
    of_value.locator_params(axis="x", nbins=5)
    of_mix.xaxis.set_major_formatter(PERCENT)
    figure.legend(loc="outside upper right", ncols=2)
    return figure
