"""A fund's own tables: holdings, cash flows by year, and a partition matrix."""

import re
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.options import FileOptions
from branchwise.inputs.table import Table, plain, read_table, without_unit
from branchwise.numerics.arrays import Ints

_ASSET = ("asset", "asset class", "name")
_LONGEST = 200  # years


def _amounts(table: Table, column: int) -> list[float]:
    for row, cell in enumerate(table.cells(column)):
        if "%" in cell:
            raise table.error(row, f"{cell} is a share, but {table.header[column]} needs amounts of money.")
    return table.numbers(column, required=True).tolist()


def read_holdings(path: str | Path, options: FileOptions) -> dict[str, float]:
    """Columns `asset` and `amount`."""
    table = read_table(path, options, _ASSET)
    names = table.cells(table.require(*_ASSET))
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, "the asset has no name. Fill it in.")
        if plain(name) in map(plain, names[:row]):
            raise table.error(row, f"{name} is listed twice. Add its amounts together.")
    return dict(zip(names, _amounts(table, table.require("amount", "value", "market value", "holding")), strict=True))


def read_yearly(path: str | Path, options: FileOptions) -> dict[str, list[float]]:
    """A column `year` that counts from 1, and amounts in each other column. Gives years 1, 2, ... by header."""
    table = read_table(path, options, ("year", "years"))
    column = table.require("year", "years")
    years = table.numbers(column, required=True)
    for row, year in enumerate(years):
        if year != int(year) or not 1 <= year <= _LONGEST:
            raise table.error(row, f"year {year:g} is not from 1 to {_LONGEST}. Count years from today: 1, 2, ...")
        if year in years[:row]:
            raise table.error(row, f"year {year:g} is listed twice. Add its amounts together.")
    if missing := sorted(set(range(1, int(years.max()))) - set(years)):
        raise InputError(f"{table.name} has no row for year {missing[0]}. Add one, with 0 if nothing is paid.")
    named = [
        table.require(title)
        for i, title in enumerate(table.header)
        if i != column and plain(title) and not table.is_remarks(i)
    ]
    names = [without_unit(table.header[i]).strip() for i in named]
    if not all(names) or len(set(map(plain, names))) < len(names):  # what stands in brackets tells them apart
        names = [table.header[i] for i in named]
    return {
        name: np.array(_amounts(table, i))[np.argsort(years)].tolist() for name, i in zip(names, named, strict=True)
    }


def read_partition(path: str | Path, options: FileOptions) -> Ints:
    """A row per scenario and a column per stage. A header, and a column called `scenario`, are optional."""
    table = read_table(path, options, known=None)
    stages = [
        i for i, title in enumerate(table.header) if plain(title) not in ("scenario", "") and not table.is_remarks(i)
    ]
    if not stages:
        raise InputError(f"{table.name} has no column of node labels. Give a column of whole numbers per stage.")
    numbers = [re.findall(r"\d+", table.header[i]) for i in stages]
    if all(len(found) == 1 for found in numbers):  # headers such as t0, t1 say which stage is which
        stages = [i for _, i in sorted(zip((int(found[0]) for found in numbers), stages, strict=True))]
    matrix = np.column_stack([table.numbers(i, required=True) for i in stages])
    for row in np.flatnonzero((matrix != np.round(matrix)).any(axis=1))[:1]:
        raise table.error(int(row), "node labels are whole numbers.")
    return matrix.astype(np.int64)
