"""Series that help to predict returns but cannot be held, such as the dividend yield."""

import re
from dataclasses import replace

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.columns import Column
from branchwise.inputs.history.files import HistoryFiles
from branchwise.inputs.history.series import Series, at_month_ends
from branchwise.inputs.parsing.dates import month_name

_LOG = re.compile(r"(?:log|ln)\((.*)\)")
_OPERATIONS = {" / ": np.divide, " - ": np.subtract}


def terms(files: HistoryFiles, name: str, formula: str) -> list[Column]:
    """The columns in `A`, `A / B` or `A - B`, any of which may stand in `log(...)`."""
    inner = _inner(files, formula)
    sign = _sign(files, inner)
    return [files.named(name, [part.strip()]) for part in (inner.split(sign, 1) if sign else [inner])]


def read_predictor(files: HistoryFiles, name: str, formula: str) -> Series:
    """Each month's last value, in the file's own unit."""
    parts = [at_month_ends(files.within(column.series)) for column in terms(files, name, formula)]
    for column in terms(files, name, formula):
        if not files.is_used(column):
            files.use(column, f"predictor {name}")
    series, inner = parts[0], _inner(files, formula)
    with np.errstate(all="ignore"):
        if sign := _sign(files, inner):
            _, first, second = np.intersect1d(parts[0].months, parts[1].months, return_indices=True)
            series = replace(
                series.keeping(first), values=_OPERATIONS[sign](series.values[first], parts[1].values[second])
            )
        values = series.values if inner == formula else np.log(series.values)
    if (undefined := np.isinf(values) | (np.isnan(values) & ~np.isnan(series.values))).any():
        if undefined.mean() > 0.5:
            raise InputError(f"{formula} has no value in {month_name(series.months[undefined][0])}, and most others.")
        files.reading.warn(f"{formula} has no value in {undefined.sum()} months, which are taken as missing.")
    return replace(series, title=formula, values=np.where(undefined, np.nan, values))


def _is_header(files: HistoryFiles, text: str) -> bool:
    return any(column.title == text for column in files.columns)


def _inner(files: HistoryFiles, formula: str) -> str:
    found = _LOG.fullmatch(formula)
    return found[1] if found and not _is_header(files, formula) else formula


def _sign(files: HistoryFiles, text: str) -> str | None:
    return None if _is_header(files, text) else next((sign for sign in _OPERATIONS if sign in text), None)
