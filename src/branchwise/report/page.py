"""Write report.html, one file with no scripts and nothing to fetch, and its tables as report.xlsx."""

import base64
import io
import json
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import jinja2
import pandas as pd

from branchwise.inputs.brief import in_brief
from branchwise.inputs.settings import dotted
from branchwise.report import answers, baselines, board, cells, explanation, inputs, scheme, sentences
from branchwise.report import validation as validating
from branchwise.report.figures.finished import Run
from branchwise.report.workbook import Table, workbook
from branchwise.store import layout
from branchwise.version import __version__

_LONGEST_VALUE = 400  # characters of one study key that are shown
_OF_THE_BOARD = ("risk_today", "wealth", "contributions", "glide_path", "tornado")  # a telephone gets them narrow


class _ReadOnce:
    """A run that keeps the tables it has read. Most figures need the largest one, of the out-of-sample paths."""

    def __init__(self, run: Run) -> None:
        self._run, self._table = run, cache(run.table)

    def table(self, name: str, iteration: int | None = None) -> pd.DataFrame:
        return self._table(name, iteration).copy(deep=False)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)


def write_page(run: Run) -> None:
    with cells.in_currency(run.currency):
        _write(run)


def _write(run: Run) -> None:
    from branchwise.report import over_time
    from branchwise.report.figures import drawing

    run, sheets = cast(Run, _ReadOnce(run)), dict[str, Table]()

    def keep(title: str, table: Table) -> str:
        sheets[title] = table[0], list(table[1])
        return ""

    is_fund, figures = run.result.get("is_fund", True), {name: _image(run, name) for name in drawing.available(run)}
    narrow = {name: _image(run, name, is_narrow=True) for name in _OF_THE_BOARD if name in figures and run.study}
    if run.study and len(run.result["iterations"]) > 1:
        figures["first_tree"] = _image(run, "tree", 1)
    page = (
        _environment(keep)
        .get_template(f"{run.kind}.html" if is_fund else "recourse.html")
        .render(
            result=run.result,
            about=run.about,
            study=run.study,
            settings=_settings(run.study or {}),
            over_time=run.study and is_fund and over_time.tables(run),
            previous=run.folder.read_json(f"{layout.COMPARISON}/{layout.RESULT}"),
            validation=run.folder.read_json(layout.VALIDATION),
            figures=figures,
            narrow=narrow,
        )
    )
    run.folder.write(layout.WORKBOOK, workbook(sheets))
    run.folder.write(layout.REPORT, page.encode())


def validation_page(name: str, validation: dict[str, Any]) -> str:
    """The report's validation of a market as a page of its own, for a study of this `name` that has not been run."""
    from branchwise.report.figures.risk_factors import risk_factors_figure

    factors = validation["factors"]
    figures = {"risk_factors": _as_image(lambda: risk_factors_figure(factors))} if factors else {}
    template = _environment(lambda title, table: "").get_template("check.html")
    return template.render(
        name=name, validation=validation, result=None, figures=figures, about={"version": __version__}
    )


def _environment(keep: Callable[[str, Table], str]) -> jinja2.Environment:
    """A template gives `keep` each table that belongs in the workbook."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("branchwise.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.globals.update(
        keep=keep,
        zip=zip,
        say=sentences,
        cells=cells,
        inputs=inputs,
        in_brief=in_brief,
        answers=answers,
        baselines=baselines,
        validating=validating,
        scheme=scheme,
        board=board,
        explaining=explanation,
    )
    return environment


def _image(run: Run, name: str, iteration: int | None = None, is_narrow: bool = False) -> str:
    from branchwise.report.figures.drawing import draw
    from branchwise.report.figures.style import narrowed

    with narrowed(is_narrow):
        return _as_image(lambda: draw(run, name, iteration))


def _as_image(draw: Callable[[], Any]) -> str:
    """As an image, a figure can run nothing, whatever text the user's files put in it."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    from branchwise.report.figures.style import styled

    picture = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        canvas = FigureCanvasSVG(draw())  # `savefig` would draw all of it twice
        canvas.print_svg(picture, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"


def _settings(study: dict[str, Any]) -> list[list[str]]:
    rows = []
    for key, value in dotted(study).items():
        if value is not None and value != []:
            text = json.dumps(value, ensure_ascii=False)
            rows.append([key, text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."])
    return rows
