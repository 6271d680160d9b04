"""A regulator's or a vendor's scenarios: a sheet or a file per variable, a row per scenario and a column per step."""

import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.ledger import Use
from branchwise.inputs.names import words
from branchwise.inputs.parsing import qualifiers
from branchwise.inputs.parsing.cells import collect
from branchwise.inputs.parsing.dates import month_number, parse_date
from branchwise.inputs.parsing.grid import Grid
from branchwise.inputs.parsing.numbers import is_number, parse_number
from branchwise.inputs.parsing.qualifiers import A_YEAR, EVERY, Step
from branchwise.inputs.parsing.workbooks import Sheet, xlsx_sheets
from branchwise.inputs.reading import Reading
from branchwise.inputs.tables.finding import tables_in
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_SPARE = 2  # columns beyond the steps: the scenario's number, and today
_PERCENT_RATE, _PERCENT_RETURN = 0.5, 1.0  # no rate as a fraction is usually this high, and no return varies so much
_MOST_YEARS, _SAMPLE = 150, 200  # columns that any yearly set has; rows from which the step is judged
_LEAST_RETURN, _LEAST_VOLATILITY = 0.012, 0.07  # a year, of which an asset nearly always has one
_BASES = (1, 100, 1_000, 10_000)  # of an index
_STEP_OF_MONTHS: dict[int, Step] = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


def _is_count(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(str.isdigit, cells)) and bool((np.diff(list(map(int, cells))) == 1).all())


def _times(cells: list[str]) -> Floats | None:
    """A header's numbers, if they rise evenly from 0 or from their own step."""
    values = np.array([parse_number(cell, ".") for cell in cells], float)
    steps = np.diff(values)
    is_even = len(steps) > 2 and steps[0] > 0.05 and np.allclose(steps, steps[0], atol=0.011)
    return values if is_even and values[0] < steps[0] + 0.011 else None


def _is_scenario(cells: list[str]) -> bool:
    rest = [cell for cell in cells[1:] if cell]
    is_header = _is_count(rest) or _times(rest[:20]) is not None or (len(rest) > 1 and all(map(_is_date, rest[:3])))
    return not is_header and any(map(is_number, rest or cells))


def _is_date(cell: str) -> bool:
    return not re.fullmatch(r"\d{1,5}(?:[.,]\d*)?", cell) and parse_date(cell) is not None and cell[0] not in "-0"


_LAYOUT = FileLayout("scenarios", is_record=_is_scenario, pins_headers=False)


def sheet_names(path: Path) -> list[str]:
    """Of an .xlsx workbook. Any other file is one sheet, with the file's name."""
    return [sheet.title for sheet in _sheets(path, None)] if _is_workbook(path) else [path.stem]


def read_scenarios(path: Path, sheet: str, years: int, is_return: bool, reading: Reading) -> Floats:
    """(scenarios, at most `years`), as fractions: each year's return, or a rate at each year's end."""
    name = f"{sheet} in {path.name}" if _is_workbook(path) else path.name
    [sample] = tables_in(path.name, _grid(path, sheet, None, reading), Reading(reading.options), _LAYOUT)
    step = _step(sample, name, is_return)
    a_year = A_YEAR[step]
    [table] = tables_in(path.name, _grid(path, sheet, years * a_year + _SPARE, reading), reading, _LAYOUT)
    _refuse_other_bases(table, name, words(sheet))
    values, columns, unit = _figures(table, name, is_return)
    whole_years = min(values.shape[1] // a_year, years)
    if not whole_years:
        raise InputError(f"{name} has no whole year of figures. Give a column for each year.")
    for column in columns[: whole_years * a_year]:
        table.enter(column, Use("return" if is_return else "rate", unit, EVERY[step], "nominal"), title="figures")
    table.leave_out_others("beyond the horizon")
    if len(sample.header) > len(table.header):
        beyond = range(table.sources[-1][0] + 1, sample.sources[-1][0] + 1)
        table.account.enter("columns", beyond, Use(reason="beyond the horizon"))
    by_year = values[:, : whole_years * a_year].reshape(len(values), whole_years, a_year)
    return np.prod(1 + by_year, axis=2) - 1 if is_return and a_year > 1 else by_year[:, :, -1]


def _is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _sheets(path: Path, columns: int | None) -> Iterator[Sheet]:
    try:
        yield from xlsx_sheets(path.read_bytes(), columns)
    except Exception as error:  # the library raises many kinds for a damaged file
        raise InputError(f"{path.name} is damaged or protected, and cannot be read ({error}).") from error


def _grid(path: Path, sheet: str, columns: int | None, reading: Reading) -> Grid:
    """So many columns of every row, or else all columns of the first rows.

    A whole set is far larger than any other file, so a workbook's other sheets and later years are not read.
    """
    if _is_workbook(path):
        rows = next(one.rows for one in _sheets(path, columns) if one.title == sheet)
        return Grid(collect(islice(rows, None if columns else _SAMPLE), path.name), sheet=sheet)
    grid = reading.grid(path, "scenarios")
    rows = ((number, cells[:columns]) for number, cells in islice(grid.rows, None if columns else _SAMPLE))
    return Grid(collect(rows, path.name), grid.delimiter, grid.comments, grid.sheet, grid.other_sheets)


def _figures(table: Table, name: str, is_return: bool) -> tuple[Floats, list[int], str]:
    """Each step's return or rate as a fraction, the column that ends each step, and what the file has them as."""
    if len(table.rows) < 2:
        raise InputError(f"{name} has fewer than two scenarios. Give a row for each, and a column for each year.")
    columns = [i for i in range(len(table.header)) if i == 0 or any(table.cells(i))]
    if _is_count(table.cells(0)) or table.is_remarks(0):
        table.use(columns.pop(0), "names the scenario")
    if not columns:
        raise InputError(f"{name} has no column of figures. Give one for each year.")
    table = table.with_usual_decimal_mark()
    values = np.column_stack([table.numbers(column, required=True) for column in columns])
    starts_alike = values.shape[1] > 1 and not np.ptp(values[:, 0]) and np.ptp(values[:, 1])
    if starts_alike and is_return and values[0, 0] in _BASES and (values > 0).all():
        table.use(columns[0], "today's index level")
        return values[:, 1:] / values[:, :-1] - 1, columns[1:], "index level"
    if starts_alike and not (is_return and values[0, 0]):
        table.leave_out(columns[0], "the same in every scenario, so it is today")
        values, columns = values[:, 1:], columns[1:]
    has_signs, middle = "%" in table.rows[0][1][columns[-1]], float(np.median(np.abs(values)))
    stated = None if has_signs else table.stated("units")
    if is_return and not has_signs and (values > 0).all() and 0.8 < middle < 1.3 and values.std() < _PERCENT_RETURN / 2:
        values, unit = values - 1, "gross return"
    elif stated == "percent" or not (
        stated or has_signs or (middle <= _PERCENT_RATE and values.std() <= _PERCENT_RETURN)
    ):
        values, unit = values / 100, "percent"
    else:
        unit = "percent" if has_signs else "fraction"
    if is_return and re.search(r"\b(?:log|ln)\b", " ".join(table.title_words)):
        values, unit = np.expm1(values), f"log return, {unit}"
    if values.min() <= -1 or np.median(values) > _PERCENT_RATE:
        raise InputError(f"{name} runs from {values.min():.0%} to {values.max():.0%}. Give each year's own figure.")
    return values, columns, unit


def _step(sample: Table, name: str, is_return: bool) -> Step:
    """A column is a year, unless the user, the header or a title says otherwise, or the figures speak against it."""
    stated: Step | None = sample.stated("step")
    if step := stated or _step_of_header(sample):
        return step
    values, columns, _ = _figures(sample, name, is_return)
    count, doubt = len(columns), ""
    if count > _MOST_YEARS:
        doubt = f"has {count} columns, which is more than a set has years"
    elif is_return and count >= 24 and count % 12 == 0:
        logs = np.log1p(values)
        if abs(logs.mean()) < _LEAST_RETURN and logs.std() < _LEAST_VOLATILITY:
            doubt = f"has {count} columns, with returns as small as those of months"
    if doubt:
        raise InputError(f"{name} {doubt}. Say what one column is: --set files.step.scenarios=month, quarter or year.")
    return "year"


def _step_of_header(table: Table) -> Step | None:
    header = [title for title in table.header[1:] if title]
    dates = [date for title in header[:3] if _is_date(title) and (date := parse_date(title))]
    if len(dates) == 3:
        return _STEP_OF_MONTHS.get(month_number(dates[2]) - month_number(dates[1]))
    if (times := _times(header[:20])) is not None and (times % 1).any():
        return _STEP_OF_MONTHS.get(round(12 * float(np.diff(times).mean())))
    prefixes: dict[Step, str] = {"month": "m|months?", "quarter": "q|quarters?", "year": "y|years?|yr"}
    for step, prefix in prefixes.items():
        is_numbered = header and re.fullmatch(rf"(?:{prefix}) ?\d+|\d+ ?(?:{prefix})", words(header[-1]))
        if is_numbered or (header and re.search(rf"\b(?:{prefix.partition('|')[2]})\b", words(table.header[0]))):
            return step
    said = {qualifiers.step_in(title) for title in table.title_words} - {None}
    return said.pop() if len(said) == 1 else None


def _refuse_other_bases(table: Table, name: str, sheet: str) -> None:
    texts = [*table.title_words, sheet]
    is_real = qualifiers.says_real(sheet) or any(map(qualifiers.title_says_real, texts))
    is_excess = qualifiers.says_excess(sheet) or any(map(qualifiers.title_says_excess, texts))
    if (is_real or is_excess) and table.stated("basis") != "nominal":
        raise InputError(
            f"{name} is said to be {'real' if is_real else 'in excess of cash'}, but a stress needs whole nominal "
            "figures. If they are: --set files.basis.scenarios=nominal."
        )
