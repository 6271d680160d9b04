"""One day's curve: a row for each maturity, and no dates."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.files import CHOOSE, HistoryRequest
from branchwise.inputs.history.kinds import says_spread
from branchwise.inputs.history.units import marked_in, unit_of_rates
from branchwise.inputs.market.prices import says_prices
from branchwise.inputs.market.yields import QUOTED, compounded_yearly, maturities_of, quoting, refuse_other_curves
from branchwise.inputs.names import listed, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.cells import cell_at
from branchwise.inputs.parsing.maturities import bare_number, is_term, maturity_in
from branchwise.inputs.parsing.numbers import is_missing, is_number
from branchwise.inputs.tables.basis import is_real, real_error
from branchwise.inputs.tables.finding import find_table
from branchwise.inputs.tables.heading import TITLE_ROWS
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import DATE_NAMES, Table
from branchwise.inputs.tables.turning import turned
from branchwise.numerics.arrays import Floats

_MATURITY = re.compile(
    r"(?:(?:years|time) to |residual )?(?:maturity|maturities|term|tenor|laufzeit|looptijd)\b[\w ()]*"
)
_NO_RATE = re.compile(r"\b(?:factors?|df|prices?|changes?)\b")


@dataclass(frozen=True)
class OneCurve:
    file: str
    yields: dict[float, float]  # by maturity, as fractions
    quoted: Literal["par", "zero"]


def maturity_column(path: str | Path, request: HistoryRequest) -> int | None:
    """Where the file has its maturities, if it is one day's curve. They must rise, or fall, from row to row."""
    rows = request.reading.grid(path, "history").rows
    if turned(rows, request.layout):
        return None
    for at, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        headed = [(i, at + 1) for i, cell in enumerate(cells) if _MATURITY.fullmatch(words(cell))]
        for column, start in headed or [(0, at)] * is_term(cells[0]):
            below = [cell for _, row in rows[start : start + 2_000] if (cell := cell_at(row, column))]
            years = [_years(cell) or 0.0 for cell in below if _years(cell)]
            steps = {np.sign(b - a) for a, b in pairwise(years)}
            if len(years) > max(1, 0.7 * len(below)) and steps in ({1}, {-1}):
                return column
    return None


def _years(cell: str) -> float | None:
    return maturity_in(cell.lower()) if is_term(cell) else bare_number(cell)


def read_one_curve(path: str | Path, column: int, request: HistoryRequest) -> OneCurve:
    """`column` is where `maturity_column` found the maturities."""

    def is_record(cells: list[str]) -> bool:
        cell = cell_at(cells, column)
        return bool(_years(cell)) or (is_number(cell) and any(map(is_number, cells[column + 1 :])))

    table = find_table(path, request.reading, FileLayout("history", is_record=is_record))
    timed = table.sources.index((column + 1,))
    rate = _rate_column(table, timed, request)
    if not table.stated("kinds", table.header[rate]):
        refuse_other_curves(table)
    blank = [row for row, cell in enumerate(table.cells(rate)) if is_missing(cell)]
    if blank:
        table.reading.warn(f"{table.name} has no rate on {table.places(blank)}, so the curve lacks that maturity.")
    table = table.without(blank, "it has no rate")
    table = table.without((row for row, cell in enumerate(table.cells(timed)) if not _years(cell)), "it matures today")
    by_label = maturities_of(table, {cell: cell.lower() for cell in table.cells(timed)})
    if len(by_label) < max(len(table.rows), 2):
        raise InputError(f"{table.name} needs a rate for each of two or more maturities, with one row for each.")
    years = np.array([by_label[cell] for cell in table.cells(timed)])
    (values, unit), quoted = _fractions(table, rate), quoting(table, table.said(rate), otherwise=None)
    years, values = np.sort(years), values[np.argsort(years)]
    if quoted == "forward":
        if years.tolist() != list(range(1, len(years) + 1)) or "instantaneous" in " ".join(
            [table.said(rate), *table.title_words]
        ):
            raise InputError(
                f"The forward rates in {table.name} must be of one year each, for years 1, 2, 3 and so on."
            )
        values = np.expm1(np.cumsum(np.log1p(values)) / years)
    values = compounded_yearly(values, quoted, table)
    table.use(timed, "maturity", "years")
    table.use(rate, f"today's {QUOTED[quoted]}", unit, basis="nominal")
    table.leave_out_others("not the rate that is read")
    by_maturity = dict(zip(years.tolist(), values.tolist(), strict=True))
    return OneCurve(table.name, by_maturity, "par" if quoted == "par" else "zero")


def _rate_column(table: Table, timed: int, request: HistoryRequest) -> int:
    named = [table.find([header]) for role, header in request.columns.items() if role not in ("date", "prices")]
    columns = [column for column in named if column is not None]
    if not columns:
        others = (i for i in range(len(table.header)) if i != timed and not table.is_names(i))
        columns = [i for i in others if i != table.find(DATE_NAMES) and not _NO_RATE.search(table.said(i))]
        columns = [i for i in columns if not (says_prices(table.said(i)) or says_spread(table.said(i)))]
    nominal = [i for i in columns if not is_real(table, i, is_yield=True)]
    if columns and not nominal:
        raise real_error(f"{table.header[columns[0]] or 'the rate'} in {table.name}", "a curve")
    if len(nominal) != 1:
        found = f"has several curves: {listed(table.header[i] for i in nominal)}" if nominal else "has no nominal rates"
        raise InputError(f"{table.name} {found}. Choose one as the role curve, with {CHOOSE}.")
    return nominal[0]


def _fractions(table: Table, column: int) -> tuple[Floats, str]:
    values, signs = table.numbers(column, required=True), table.percent_signs(column)
    marked = marked_in(table.said(column), words(*table.titles))
    unit = "percent" if signs else table.stated("units", table.header[column]) or unit_of_rates(values, marked)
    table.doubt_pinned_unit(table.header[column], None if signs else unit_of_rates(values, marked))
    if not unit:
        raise InputError(f"The rates in {table.name} may be percent or fractions. {setting('units', 'one of those')}")
    if not signs and not marked:
        table.pin("units", unit)
    values = values / (1 if signs else {"fraction": 1, "percent": 100}.get(unit, 10_000))
    kinks = np.abs(np.diff(values, 2)) / 2 if len(values) > 4 else np.zeros(0)
    if (np.abs(values) >= 1).any() or (kinks > max(0.05, 20 * np.median(kinks) if len(kinks) else 0)).any():
        row = int(np.abs(values - np.median(values)).argmax())
        raise table.error(row, f"{table.cells(column)[row]} is far from the other rates. Correct it.")
    return values, unit
