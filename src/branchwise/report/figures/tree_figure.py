"""The tree as columns of probability: a column per stage, and a node as tall as it is likely.

It is drawn into a fixed number of rows, so it stays legible, and small, at any size.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from branchwise.numerics.arrays import Floats
from branchwise.report.cells import counted
from branchwise.report.figures.style import INK, MONEY, canvas

_ROWS = 600
_MARKS = {  # by action: its label, marker and colour
    "branch": ("branched", "o", "white"),
    "open": ("opened", "D", "#56b4e9"),
    "resample": ("resampled", "s", "#e69f00"),
    "collapse": ("collapsed", "X", "#d55e00"),
}
_MARK_ROWS = 45  # marks nearer to each other than this fraction of the height are drawn as one


def tree_figure(nodes: pd.DataFrame, evpi: Floats, labels: list[str], actions: pd.Series | None = None) -> Figure:
    """The `actions` that were then taken at the nodes are marked."""
    figure, [axes] = canvas(3.8)
    finite = evpi[np.isfinite(evpi)]
    nodes = nodes.assign(evpi=np.minimum(evpi, finite.max(initial=0) or 1))
    nodes = nodes.assign(action="keep" if actions is None else actions.to_numpy())
    stages = [stage for _, stage in nodes.groupby("stage")]
    shown = stages if (stages[-1].action != "keep").any() else stages[:-1] or stages  # EVPI is zero at the leaves

    # Each row shows the mean EVPI of the probability that it covers.
    grid, columns = np.linspace(0, 1, _ROWS + 1), []
    for stage in shown:
        edges, area = (np.append(0, np.cumsum(v)) for v in (stage.probability, stage.probability * stage.evpi))
        columns.append(np.diff(np.interp(grid, edges, area)) * _ROWS)
    picture = np.maximum(np.column_stack(columns), 0)
    norm = PowerNorm(0.5, 0, picture.max() or 1)
    image = axes.imshow(picture, "YlGnBu", norm, aspect="auto", interpolation="nearest", extent=(0, len(shown), 1, 0))
    for t, stage in enumerate(shown):
        edges = np.append(0, np.cumsum(stage.probability))
        axes.axvline(t, color="white", linewidth=3)
        if len(stage) <= 120:
            axes.hlines(edges[1:-1], t, t + 1, color="white", linewidth=0.5)
        _mark(axes, stage, (edges[:-1] + edges[1:]) / 2, t)
    names = [f"{label}\n{counted(len(stage), 'node')}" for label, stage in zip(labels, shown, strict=False)]
    axes.set_xticks(np.arange(len(shown)) + 0.5, names, fontsize=9 if len(shown) < 8 else 7)
    axes.set(ylabel="share of probability", title=f"{len(stages[-1]):,} scenarios", xlim=(0, len(shown)), ylim=(1, 0))
    figure.colorbar(image, label="EVPI", shrink=0.8, format=MONEY)
    marks = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if marks:
        figure.legend(marks.values(), marks, loc="outside upper right", ncols=4)
    return figure


def _mark(axes: Any, stage: pd.DataFrame, middles: Floats, t: int) -> None:
    for place, (action, (kind, marker, face)) in enumerate(_MARKS.items()):
        at = middles[(stage.action == action).to_numpy()]
        at = at[np.unique((at * _MARK_ROWS).astype(int), return_index=True)[1]]
        if len(at):
            x = np.full(len(at), t + 0.2 + 0.2 * place)
            axes.scatter(x, at, 20, marker=marker, color=face, edgecolors=INK, linewidths=0.6, label=kind, zorder=3)
