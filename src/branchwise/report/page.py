"""Write report.html: one file, with no scripts and nothing to fetch."""

import base64
import io
import json
import warnings
from pathlib import Path
from typing import Any

import jinja2

from branchwise.report import inputs, sentences
from branchwise.store import layout
from branchwise.store.stored import StoredRun, open_run

_LONGEST_VALUE = 400  # characters of one study key that are shown


def write_report(location: str | Path) -> str:
    """Build the report from a finished run's files, and give its location."""
    from branchwise.figures import drawing  # Matplotlib is slow to import

    run = open_run(location)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("branchwise.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("run.html" if run.study else "solve.html").render(
        result=run.result,
        about=run.about,
        study=run.study,
        settings=_flat(run.study or {}),
        pension=bool(run.study) and drawing.is_pension(run),
        figures={name: _image(run, name) for name in drawing.available(run)},
        say=sentences,
        inputs=inputs,
    )
    run.folder.write(layout.REPORT, page.encode())
    return run.folder.locate(layout.REPORT)


def _image(run: StoredRun, name: str) -> str:
    """As an image, a figure can run nothing, whatever text the user's files put in it."""
    from branchwise.figures.style import styled

    picture = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        run.plot(name).savefig(picture, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"


def _flat(values: dict[str, Any], prefix: str = "") -> list[list[str]]:
    rows = []
    for key, value in values.items():
        if isinstance(value, dict):
            rows += _flat(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            text = json.dumps(value, ensure_ascii=False)
            rows.append([prefix + key, text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."])
    return rows
