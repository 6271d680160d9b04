"""A correlation matrix, whole or triangular, with its rows matched by name."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.ledger import Use
from branchwise.inputs.market.assumptions import Row, name_column
from branchwise.inputs.names import is_total, matching
from branchwise.inputs.parsing.cells import filled
from branchwise.inputs.parsing.numbers import is_number
from branchwise.inputs.reading import Gravity, Reading
from branchwise.inputs.tables.finding import find_table
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_ROUNDING = 0.011  # by which the two sides of the diagonal may differ
_ONE = re.compile(r"1(00)?([.,]0*)?%?")


def _is_row(cells: list[str]) -> bool:
    """A name and numbers, unless those only count the columns."""
    named = next((i for i, cell in enumerate(cells) if cell and not is_number(cell)), None)
    if named is None or is_total(cells[named]):
        return False
    numbers = [cell.strip("()") for cell in (cells[named:] if any(cells[named + 1 :]) else cells) if is_number(cell)]
    is_count = len(numbers) > 1 and numbers == [str(place + 1) for place in range(len(numbers))]
    return filled(cells) > 1 and bool(numbers) and not is_count


def _with_ones(blocks: Sequence[Table]) -> list[int]:
    """The only one of several tables in which every row has a 1."""
    found = [i for i, table in enumerate(blocks) if all(any(map(_ONE.fullmatch, cells)) for _, cells in table.rows)]
    return found if len(found) == 1 else []


def read_correlations(path: str | Path, titles: Sequence[str], reading: Reading, optional: Collection[Row]) -> Floats:
    """Among the `titles`. An `optional` row that the matrix lacks is uncorrelated."""
    table = find_table(path, reading, FileLayout("correlation", is_record=_is_row, pins_headers=False), _with_ones)
    named = name_column(table)
    table, columns = _matrix(table, named)
    names = table.cells(named)
    rows = [_row(table, names, title, title in [row.title for row in optional]) for title in titles]
    present = [row for row in rows if row is not None]
    part = table.keeping(present)
    values = np.column_stack([part.numbers(columns[row]) for row in present])
    in_percent = np.nanmax(np.abs(values), initial=0) > 2
    values = _symmetric(part, [names[row] for row in present], values / (100 if in_percent else 1))
    matrix, places = np.eye(len(titles)), [i for i, row in enumerate(rows) if row is not None]
    matrix[np.ix_(places, places)] = values

    table.use(named, "asset class")
    table.without(set(range(len(names))) - set(present), "not among the assets")
    for row, column in enumerate(columns):
        use = Use("correlation", "percent" if in_percent else "fraction")
        table.enter(column, use if row in present else Use(reason="not among the assets"), title=names[row])
    table.leave_out_others("no part of the matrix")
    return matrix


def _row(table: Table, names: list[str], title: str, is_optional: bool) -> int | None:
    found = matching(title, names)
    if not found and is_optional:
        table.reading.warn(f"{table.name} has no row for {title}, which is taken to be uncorrelated.", Gravity.THIN)
        return None
    if len(found) != 1:
        raise InputError(f"{table.name} has {len(found) or 'no'} rows for {title}.{did_you_mean(title, names)}")
    return found[0]


def _matrix(table: Table, named: int) -> tuple[Table, list[int]]:
    """The rows of the matrix, and the column of each.

    Without the rows' names as headers, the last columns are in the rows' order, which a diagonal of ones must show.
    Rows that end before those columns, as that of inflation may in a file of both tables, are no part of it.
    """
    names = table.cells(named)
    headed = [matching(name, table.header) for name in names]
    if all(len(found) == 1 for found in headed):
        return table, [found[0] for found in headed]
    ends = [max(i for i, cell in enumerate(cells) if cell) for _, cells in table.rows]
    for start in range(named + 1, max(ends) + 1):
        rows, columns = [row for row, end in enumerate(ends) if end >= start], list(range(start, max(ends) + 1))
        if len(rows) != len(columns) or not rows:
            continue
        pairs = list(zip(rows, columns, strict=True))
        if all(_ONE.fullmatch(table.rows[row][1][i]) and headed[row] in ([], [i]) for row, i in pairs):
            table.note("The columns are taken to be in the order of the rows.")
            return table.without(set(range(len(names))) - set(rows), "it has no correlations"), columns
    name = next(name for name, found in zip(names, headed, strict=True) if len(found) != 1)
    raise InputError(f"{table.name} has no one column for {name}.{did_you_mean(name, table.header)}")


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
        if at.any():
            i, j = np.argwhere(at)[0]
            raise table.error(int(i), f"the correlation of {names[i]} with {names[j]} {fault}.")
    if (values != values.T).any():
        table.note("The two sides of the diagonal differ by rounding, and their mean is used.")
    return (values + values.T) / 2 + 0.0
