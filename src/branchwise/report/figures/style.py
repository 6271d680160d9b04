"""The look that all figures share."""

import io
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it announces building its cache, and where

import matplotlib  # noqa: E402
import numpy as np  # noqa: E402
from matplotlib.collections import PolyCollection  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import FuncFormatter  # noqa: E402

INK, MUTED = "#1f2933", "#7b8794"
# After Okabe and Ito.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7b8794", "#bcb020"]
COLOURS += ["#332288", "#882255", "#117733", "#a6761d", "#99ddcc", "#ffaabb", "#aa4499", "#444444"]
COLOURS += ["#bbccee", "#eedd88", "#661100", "#aadd44"]
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e4, "k"), (0, ""))
_SETTINGS: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "branchwise",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.color": INK,
}


class Plot(Figure):
    """A figure that shows itself in Jupyter, which Matplotlib's own does only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with styled():
            self.savefig(picture, format="png")
        return picture.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield


def canvas(height: float, rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = Plot(figsize=(8.4, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())


def short(money: float, digits: int = 3) -> str:
    suffix = next(suffix for least, suffix in _UNITS if abs(money) >= least)
    scaled = money / {"tn": 1e12, "bn": 1e9, "m": 1e6, "k": 1e3, "": 1}[suffix]
    return f"{float(f'{scaled:.{digits}g}'):,g}{suffix}"


MONEY = FuncFormatter(lambda value, position: short(value, 5))
PERCENT = FuncFormatter(lambda value, position: f"{round(100 * value, 2) + 0.0:g}%")


def stacked(weights: Any, edges: Sequence[float], gap: float = 0.0) -> tuple[Figure, Any]:
    """A bar for each row of the table `weights`, from one edge to the next. Each asset keeps its colour."""
    shown = {asset: number for number, asset in enumerate(weights) if weights[asset].max() >= 0.0005}
    figure, [axes] = canvas(max(3.2, 0.5 + 0.2 * len(shown)))
    bars = stack_bars(axes, weights, shown, edges, gap)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1))
    axes.yaxis.set_major_formatter(PERCENT)
    figure.legend(bars[::-1], list(shown)[::-1], loc="outside right center")
    return figure, axes


def stack_bars(axes: Any, weights: Any, shown: Mapping[str, int], edges: Sequence[float], gap: float) -> list[Any]:
    """Stack the `shown` assets in their colours. Each is one collection, which is far quicker than a patch per bar."""
    margins = gap / 2 * np.diff(edges)
    left, right, bottom, bars = edges[:-1] + margins, edges[1:] - margins, np.zeros(len(weights)), []
    for asset, number in shown.items():
        top = bottom + weights[asset].to_numpy()
        corners: Any = np.transpose([[left, bottom], [right, bottom], [right, top], [left, top]], (2, 0, 1))
        bars.append(
            axes.add_collection(PolyCollection(corners, facecolor=colour(number), edgecolor="white", linewidth=0.4))
        )
        bottom = top
    return bars


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
