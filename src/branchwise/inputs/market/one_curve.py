"""One day's curves, nominal and of inflation: a row for each maturity, and no dates."""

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
from branchwise.inputs.parsing.qualifiers import Quoted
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
_OF_PRICES = re.compile(r"(?:consumer|retail) prices?")
_IMPLIED = re.compile(r"break.?even|\bimplied inflation|\binflation (?:swap|spot|forward|curve)|\bbei\b")
Role = Literal["curve", "implied", "real"]
ROLES: dict[Role, str] = {"curve": "nominal rates", "implied": "implied inflation", "real": "real yields"}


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


def read_one_day(path: str | Path, column: int, request: HistoryRequest) -> dict[Role, OneCurve]:
    """The file's nominal curve, and its implied inflation or real yields. `column` is what `maturity_column` found."""

    def is_record(cells: list[str]) -> bool:
        cell = cell_at(cells, column)
        return bool(_years(cell)) or (is_number(cell) and any(map(is_number, cells[column + 1 :])))

    table = find_table(path, request.reading, FileLayout("history", is_record=is_record))
    timed = table.sources.index((column + 1,))
    columns = _rate_columns(table, timed, request)
    if "curve" in columns and len(columns) == 1 and not table.stated("kinds", table.header[columns["curve"]]):
        refuse_other_curves(table)
    blank = [row for row, cell in enumerate(table.cells(next(iter(columns.values())))) if is_missing(cell)]
    if blank:
        table.reading.warn(f"{table.name} has no rate on {table.places(blank)}, so the curve lacks that maturity.")
    table = table.without(blank, "it has no rate")
    table = table.without((row for row, cell in enumerate(table.cells(timed)) if not _years(cell)), "it matures today")
    by_label = maturities_of(table, {cell: cell.lower() for cell in table.cells(timed)})
    if len(by_label) < max(len(table.rows), 2):
        raise InputError(f"{table.name} needs a rate for each of two or more maturities, with one row for each.")
    years, curves, quoted = np.array([by_label[cell] for cell in table.cells(timed)]), {}, None
    table.use(timed, "maturity", "years")
    for role, rate in columns.items():
        quoted = quoting(table, table.said(rate), otherwise=quoted)
        curves[role] = _curve(table, rate, role, years, quoted)
    table.leave_out_others("not a rate that is read")
    return curves


def _curve(table: Table, column: int, role: Role, years: Floats, quoted: Quoted) -> OneCurve:
    values, unit = _fractions(table, column)
    order = [row for row in np.argsort(years) if np.isfinite(values[row])]
    years, values = years[order], values[order]
    if quoted == "forward":
        is_instantaneous = "instantaneous" in " ".join([table.said(column), *table.title_words])
        if years.tolist() != list(range(1, len(years) + 1)) or is_instantaneous:
            raise InputError(
                f"The forward rates in {table.name} must be of one year each, for years 1, 2, 3 and so on."
            )
        values = np.expm1(np.cumsum(np.log1p(values)) / years)
    use = f"today's {QUOTED[quoted]}" + (", of implied inflation" if role == "implied" else "")
    table.use(column, use, unit, basis={"curve": "nominal", "implied": "", "real": "real"}[role])
    by_maturity = dict(zip(years.tolist(), compounded_yearly(values, quoted, table).tolist(), strict=True))
    return OneCurve(table.name, by_maturity, "par" if quoted == "par" else "zero")


def _rate_columns(table: Table, timed: int, request: HistoryRequest) -> dict[Role, int]:
    """The column of each role, with the nominal curve first. Beside implied inflation, real yields are spare."""
    named = {role: table.find([header]) for role, header in request.columns.items() if role not in ("date", "prices")}
    chosen: dict[int, Role] = {i: role if role in ROLES else "curve" for role, i in named.items() if i is not None}
    for column, role in chosen.items():
        if role == "curve" and is_real(table, column, is_yield=True):
            raise real_error(f"{table.header[column] or 'the rate'} in {table.name}", "a curve")
    others = (i for i in range(len(table.header)) if i not in (timed, table.find(DATE_NAMES), *chosen))
    rates = [i for i in others if not table.is_names(i) and not all(map(is_missing, table.cells(i)))]
    told = {i: _role(table, i, is_alone=len(rates) + len(chosen) == 1) for i in rates}
    columns: dict[Role, int] = {}
    for role, what in ROLES.items():
        found = [i for i in chosen if chosen[i] == role]
        if not found and not (role != "curve" and {"implied", "real"} & {*columns, *chosen.values()}):
            found = [i for i in told if told[i] == role]
        if len(found) > 1:
            titles = listed(table.header[i] for i in found)
            raise InputError(
                f"{table.name} has several curves of {what}: {titles}. Choose one as the role {role}, with {CHOOSE}."
            )
        if found:
            columns[role] = found[0]
    if not columns:
        raise InputError(f"{table.name} has no nominal rates. Choose one as the role curve, with {CHOOSE}.")
    return columns


def _role(table: Table, column: int, is_alone: bool) -> Role | None:
    """What a column's header says that it is. The titles speak for one that `is_alone`."""
    said, kind = table.said(column), table.stated("kinds", table.header[column])
    if kind == "other" or _NO_RATE.search(_OF_PRICES.sub("", said)):
        return None
    if _IMPLIED.search(said) or kind == "inflation":
        return "implied"
    if says_spread(said):
        return None
    if is_real(table, column, is_yield=True):
        return "real"
    titles = [title for title in table.title_words if not re.search(r"\b(?:yields?|nominal)\b", title)]
    is_titled = is_alone and not kind and any(map(_IMPLIED.search, titles))
    return "implied" if says_prices(said) or is_titled else "curve"


def _fractions(table: Table, column: int) -> tuple[Floats, str]:
    """The rates, with NaN where there is none, and the unit that the file has them in."""
    values, signs = table.numbers(column), table.percent_signs(column)
    rows, marked = np.flatnonzero(np.isfinite(values)), marked_in(table.said(column), words(*table.titles))
    evident = None if signs else unit_of_rates(values[rows], marked)
    unit = "percent" if signs else table.stated("units", table.header[column]) or evident
    table.doubt_pinned_unit(table.header[column], evident)
    if not unit:
        raise InputError(f"The rates in {table.name} may be percent or fractions. {setting('units', 'one of those')}")
    if not signs and not marked:
        table.pin("units", unit, table.header[column])
    values = values / (1 if signs else {"fraction": 1, "percent": 100}.get(unit, 10_000))
    known = values[rows]
    kinks = np.abs(np.diff(known, 2)) / 2 if len(known) > 4 else np.zeros(0)
    if (np.abs(known) >= 1).any() or (kinks > max(0.05, 20 * np.median(kinks) if len(kinks) else 0)).any():
        row = int(rows[np.abs(known - np.median(known)).argmax()])
        raise table.error(row, f"{table.cells(column)[row]} is far from the other rates. Correct it.")
    return values, unit
