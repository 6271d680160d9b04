"""The look that all figures share."""

import io
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it announces building its cache, and where

import matplotlib  # noqa: E402
import numpy as np  # noqa: E402
from matplotlib.collections import PolyCollection  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import Formatter, FuncFormatter  # noqa: E402

from branchwise.report.cells import spoken, with_currency  # noqa: E402

INK, MUTED = "#1f2933", "#7b8794"
# After Okabe and Ito.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7b8794", "#bcb020"]
COLOURS += ["#332288", "#882255", "#117733", "#a6761d", "#99ddcc", "#ffaabb", "#aa4499", "#444444"]
COLOURS += ["#bbccee", "#eedd88", "#661100", "#aadd44"]
_WIDE, _NARROW = 8.4, 4.2  # inches
_is_narrow = ContextVar("is_narrow", default=False)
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


@contextmanager
def narrowed(is_narrow: bool) -> Iterator[None]:
    """Draw for a telephone meanwhile."""
    token = _is_narrow.set(is_narrow)
    try:
        yield
    finally:
        _is_narrow.reset(token)


def canvas(height: float, rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, list[Any]]:
    if _is_narrow.get():
        height, rows, columns = height * columns, rows * columns, 1
    figure = Plot(figsize=(_NARROW if _is_narrow.get() else _WIDE, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())


class _Money(Formatter):
    """Amounts as people say them, with just enough digits to tell each tick from the next."""

    def __init__(self, sign: str = "") -> None:
        self._sign = sign

    def __call__(self, value: float, pos: int | None = None) -> str:
        return self.format_ticks([value])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        step = min(np.abs(np.diff(values)), default=0) or max(np.abs(values), default=0) / 100 or 1
        place = math.floor(math.log10(step) + 1e-9)
        place -= bool(abs(step / 10**place - round(step / 10**place)) > 1e-6)  # as in steps of 2.5
        labels = [re.sub(r"(\.\d*[1-9])0+|\.0+(?!\d)", r"\1", spoken(abs(float(value)), place)) for value in values]
        return [
            text if text == "0" else f"{'-' * bool(v < 0)}{self._sign}{text}"
            for v, text in zip(values, labels, strict=True)
        ]


def money_axis(axis: Any) -> None:
    """Label an axis in the report's currency."""
    axis.set_major_formatter(_Money(with_currency("1").removesuffix("1")))


MONEY = _Money()  # for an axis that may be in other units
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
