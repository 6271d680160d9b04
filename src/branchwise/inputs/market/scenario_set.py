"""A regulator's or a vendor's scenarios: a sheet or a file per variable, a row per scenario and a column per year."""

import io
import zipfile
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.options import Reading
from branchwise.inputs.parsing.cells import Row, as_text, cell_at, collect
from branchwise.inputs.parsing.grid import read_grid
from branchwise.inputs.parsing.numbers import decimal_mark, is_number, parse_number
from branchwise.numerics.arrays import Floats

_SPARE = 2  # columns beyond the years: the scenario's number, and today
_PERCENT_RATE, _PERCENT_RETURN = 0.5, 1.0  # no rate as a fraction is usually this high, and no return varies so much


def sheet_names(path: Path) -> list[str]:
    """Of an .xlsx workbook. Any other file is one sheet, with the file's name."""
    if not _is_workbook(path):
        return [path.stem]
    with closing(_workbook(path)) as book:
        return list(book.sheetnames)


def read_scenarios(path: Path, sheet: str, years: int, is_return: bool, reading: Reading) -> Floats:
    """(scenarios, at most `years`), as fractions."""
    name = f"{sheet} in {path.name}" if _is_workbook(path) else path.name
    rows, delimiter = _rows(path, sheet, years + _SPARE, reading)
    rows = _without_heading(rows)
    if len(rows) < 2:
        raise InputError(f"{name} has fewer than two scenarios. Give a row for each, and a column for each year.")
    first = int(_is_count([cells[0] for _, cells in rows]) or not any(is_number(cells[0]) for _, cells in rows))
    width = max(max(i for i, cell in enumerate(cells) if cell) for _, cells in rows) + 1
    mark = reading.options.decimal or decimal_mark((cell for _, cells in rows for cell in cells), delimiter) or "."
    values = np.array(
        [[parse_number(cell_at(cells, i), mark) for i in range(first, width)] for _, cells in rows], float
    )
    for row, column in np.argwhere(np.isnan(values))[:1]:
        cell = cell_at(rows[row][1], first + column)
        raise InputError(f"{name}, line {rows[row][0]}: column {first + column + 1} has {cell!r}, which is no number.")
    starts_alike = values.shape[1] > 1 and not np.ptp(values[:, 0]) and np.ptp(values[:, 1])
    if starts_alike and is_return and values[0, 0] in (1, 100) and (values > 0).all():
        reading.say(f"{name} is read as index levels, which start today.")
        return (values[:, 1:] / values[:, :-1] - 1)[:, :years]
    if starts_alike and not (is_return and values[0, 0]):
        reading.say(f"The first column of {name} is the same in every scenario, and is taken for today.")
        values = values[:, 1:]
    if not values.size:
        raise InputError(f"{name} has no column of figures. Give one for each year.")
    return _as_fractions(values[:, :years], name, is_return, "%" in rows[0][1][-1], reading)


def _is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _workbook(path: Path) -> Any:
    import openpyxl

    try:
        return openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    except Exception as error:  # the library raises many kinds for a damaged file
        raise InputError(f"{path.name} is damaged or protected, and cannot be read ({error}).") from error


def _rows(path: Path, sheet: str, columns: int, reading: Reading) -> tuple[list[Row], str]:
    """A whole set is far larger than any other file, so a workbook's other sheets and later years are not read."""
    if not _is_workbook(path):
        grid = read_grid(path, reading.options.encoding, None)
        return [(number, cells[:columns]) for number, cells in grid.rows if any(cells[:columns])], grid.delimiter
    with closing(_workbook(path)) as book:
        book[sheet].reset_dimensions()
        values: Iterable[tuple[object, ...]] = book[sheet].iter_rows(max_col=columns, values_only=True)
        return collect(enumerate(([as_text(value) for value in row] for row in values), 1), path.name), ""


def _is_count(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(str.isdigit, cells)) and bool((np.diff(list(map(int, cells))) == 1).all())


def _without_heading(rows: list[Row]) -> list[Row]:
    def is_heading(cells: list[str]) -> bool:
        filled = [cell for cell in cells[1:] if cell]
        return _is_count(filled) or not any(map(is_number, filled or cells))

    return rows[next((i for i, (_, cells) in enumerate(rows) if not is_heading(cells)), len(rows)) :]


def _as_fractions(values: Floats, name: str, is_return: bool, has_signs: bool, reading: Reading) -> Floats:
    middle = float(np.median(np.abs(values)))
    if is_return and not has_signs and (values > 0).all() and 0.8 < middle < 1.3 and values.std() < _PERCENT_RETURN / 2:
        reading.say(f"{name} is read as gross returns, such as 1.07.")
        values = values - 1
    elif not has_signs and (middle > _PERCENT_RATE or values.std() > _PERCENT_RETURN):
        reading.say(f"{name} is read as percent.")
        values = values / 100
    if values.min() <= -1 or np.median(values) > _PERCENT_RATE:
        raise InputError(f"{name} runs from {values.min():.0%} to {values.max():.0%}. Give each year's own figure.")
    return values
