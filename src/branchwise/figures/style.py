"""The look that all figures share."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # it announces building its cache

import matplotlib  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

INK, MUTED = "#1f2933", "#7b8794"
# After Okabe and Ito.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7b8794", "#bcb020"]
COLOURS += ["#332288", "#882255", "#117733", "#a6761d", "#99ddcc", "#ffaabb", "#aa4499", "#444444"]
COLOURS += ["#bbccee", "#eedd88", "#661100", "#aadd44"]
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


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield


def canvas(height: float, rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(8.4, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
