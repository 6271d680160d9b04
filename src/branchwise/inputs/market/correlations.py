"""A correlation matrix, whole or triangular, with its rows matched by name."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.market.assumptions import Row, name_column
from branchwise.inputs.names import matching
from branchwise.inputs.options import Reading
from branchwise.inputs.parsing.cells import filled
from branchwise.inputs.parsing.numbers import is_number
from branchwise.inputs.tables.table import Table, grid_of
from branchwise.numerics.arrays import Floats

_ROUNDING = 0.011  # by which the two sides of the diagonal may differ


def read_correlations(path: str | Path, titles: Sequence[str], reading: Reading, optional: Collection[Row]) -> Floats:
    """Among the `titles`. An `optional` row that the matrix lacks is uncorrelated."""
    table = _table(path, reading)
    names = table.cells(name_column(table))
    rows = [_row(table, names, title, title in [row.title for row in optional]) for title in titles]
    present = [row for row in rows if row is not None]
    columns = _columns(table, names)
    part = table.keeping(present)
    values = np.column_stack([part.numbers(columns[row]) for row in present])
    in_percent = np.nanmax(np.abs(values), initial=0) > 2
    values = _symmetric(part, [names[row] for row in present], values / (100 if in_percent else 1))
    matrix, places = np.eye(len(titles)), [i for i, row in enumerate(rows) if row is not None]
    matrix[np.ix_(places, places)] = values
    return matrix


def _table(path: str | Path, reading: Reading) -> Table:
    """A triangle's rows are of every length, and its header may be only numbers, or absent."""
    name, grid = Path(path).name, grid_of(path, reading, "correlation")

    wide = next((i for i, (_, cells) in enumerate(grid.rows) if filled(cells) > 1 and _is_row(cells)), None)
    if wide is None:
        raise InputError(f"{name} has no rows of correlations. Start each with the name of its asset class.")
    body = [row for row in grid.rows[wide:] if _is_row(row[1])]
    width = max(len(cells) for _, cells in grid.rows[max(wide - 1, 0) :])
    header = grid.rows[wide - 1][1] if wide and filled(grid.rows[wide - 1][1]) > 1 else []
    header, rows = (header + [""] * width)[:width], [(n, (cells + [""] * width)[:width]) for n, cells in body]
    return Table(name, header, [()] * width, [], rows, grid.delimiter, reading)


def _is_row(cells: list[str]) -> bool:
    """A name and then numbers, unless those only count the columns."""
    named = next((i for i, cell in enumerate(cells) if cell and not is_number(cell)), len(cells))
    numbers = [cell.strip("()") for cell in cells[named:] if is_number(cell)]
    is_count = len(numbers) > 1 and numbers == [str(place + 1) for place in range(len(numbers))]
    return bool(numbers) and not is_count


def _row(table: Table, names: list[str], title: str, is_optional: bool) -> int | None:
    found = matching(title, names)
    if not found and is_optional:
        table.reading.say(f"{table.name} has no row for {title}, which is taken to be uncorrelated.")
        return None
    if len(found) != 1:
        raise InputError(f"{table.name} has {len(found) or 'no'} rows for {title}.{did_you_mean(title, names)}")
    return found[0]


def _columns(table: Table, names: list[str]) -> list[int]:
    """Of each row. Without the rows' names as headers, the last columns are in the rows' order."""
    named = [matching(name, table.header) for name in names]
    if all(len(found) == 1 for found in named):
        return [found[0] for found in named]
    start = name_column(table) + 1
    used = [i for i in range(start, len(table.header)) if any(table.cells(i))]
    columns = list(range(max(used) + 1 - len(names), max(used) + 1)) if used else []
    is_in_order = all(found in ([], [column]) for found, column in zip(named, columns, strict=False))
    diagonal = [table.rows[row][1][column] for row, column in enumerate(columns) if column >= start]
    if (
        len(diagonal) < len(names)
        or not is_in_order
        or not all(re.fullmatch(r"1(00)?([.,]0*)?%?", c) for c in diagonal)
    ):
        name = next(name for name, found in zip(names, named, strict=True) if len(found) != 1)
        raise InputError(f"{table.name} has no one column for {name}.{did_you_mean(name, table.header)}")
    table.reading.say(f"The columns of {table.name} are taken to be in the order of its rows.")
    return columns


def _symmetric(table: Table, names: list[str], values: Floats) -> Floats:
    """A triangle may be filled up with zeros."""
    for triangle in (np.triu_indices_from(values, 1), np.tril_indices_from(values, -1)):
        if len(values) > 2 and not np.nan_to_num(values[triangle]).any() and np.nan_to_num(values.T[triangle]).any():
            values[triangle] = np.nan
    np.fill_diagonal(values, np.nan_to_num(np.diag(values), nan=1))
    values = np.where(np.isnan(values), values.T, values)
    faults = {
        "is missing": np.isnan(values),
        "differs on the two sides of the diagonal": np.abs(values - values.T) > _ROUNDING,
        "must be 1 on the diagonal, and from -1 to 1 elsewhere. Give correlations, not covariances": (
            np.abs(values) > 1
        )
        | np.diag(np.abs(np.diag(values) - 1) > 1e-6),
    }
    for fault, at in faults.items():
        for i, j in np.argwhere(at)[:1]:
            raise table.error(int(i), f"the correlation of {names[i]} with {names[j]} {fault}.")
    if (values != values.T).any():
        table.reading.say(f"The two sides of the diagonal in {table.name} differ by rounding. Their mean is used.")
    return (values + values.T) / 2 + 0.0
