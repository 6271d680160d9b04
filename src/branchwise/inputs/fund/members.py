"""A scheme's members: the age, the yearly pension and the retirement age of each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.amounts import read_amounts
from branchwise.inputs.names import words
from branchwise.inputs.parsing.numbers import is_missing
from branchwise.inputs.parsing.qualifiers import step_in
from branchwise.inputs.reading import Reading
from branchwise.inputs.tables.finding import find_table
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_AGE = ("age", "current age", "attained age")
_PENSION = ("pension", "annual pension", "yearly pension", "accrued pension", "benefit", "annual benefit", "amount")
_RETIREMENT = ("retirement age", "normal retirement age", "pension age", "nra", "npa")
_COUNT = ("number", "count", "members", "lives", "headcount", "number of members")
_OLDEST, _RETIREMENT_AGES = 125, (30, 100)


@dataclass(frozen=True, eq=False)
class Members:
    file: str
    lines: list[int]
    ages: Floats
    pensions: Floats
    retirement_ages: Floats
    currency: str | None

    def place(self, row: int) -> str:
        return f"{self.file}, line {self.lines[row]}"


def read_members(path: str | Path, reading: Reading) -> Members:
    """A member who has no retirement age, or is past it, is a pensioner."""
    table = find_table(path, reading, FileLayout("members", [*_AGE, *_PENSION, *_RETIREMENT]))
    aged, paid, retiring = table.require(*_AGE), table.require(*_PENSION), table.require(*_RETIREMENT)
    if (counted := table.find(_COUNT)) is not None and set(table.cells(counted)) != {"1"}:
        raise InputError(
            f"{table.header[counted]} in {table.name} may count several members in a row. Make {table.header[paid]} "
            "the pension of all of them together, and remove that column. If it only numbers them, call it ID."
        )
    if step_in(table.said(paid)) not in (None, "year") and not table.stated("scale"):
        raise InputError(f"{table.header[paid]} in {table.name} is not yearly. Set files.scale.members to make it so.")
    ages, retirement = table.numbers(aged, required=True), table.numbers(retiring)
    amounts = read_amounts(table, [paid], table.header[aged])
    pensions = amounts.values[:, 0]
    _refuse_any(table, (ages < 0) | (ages > _OLDEST), aged, f"is no age from 0 to {_OLDEST}")
    _refuse_any(table, ~(pensions >= 0), paid, "is no pension")
    least, most = _RETIREMENT_AGES
    is_odd = (retirement > ages) & ((retirement < least) | (retirement > most))
    _refuse_any(table, is_odd | (retirement < 0), retiring, f"is no retirement age from {least} to {most}")
    if not pensions.any():
        raise InputError(f"{table.name} has no member with a pension.")
    if blank := [row for row, cell in enumerate(table.cells(retiring)) if is_missing(cell)]:
        table.note(f"Those without a retirement age are taken to be pensioners: {table.places(blank)}.")
    for column, title in enumerate(table.header):
        if words(title) in ("sex", "gender") and len(set(table.cells(column))) > 1:
            reading.warn(f"{table.name} has members of each {title}, but one mortality table serves them all.")
    table.use(aged, "age", "years")
    table.use(paid, "yearly pension", amounts.units[0])
    table.use(retiring, "retirement age", "years")
    table.leave_out_others("not needed for a pension")
    lines = [line for line, _ in table.rows]
    return Members(table.name, lines, ages, pensions, np.nan_to_num(retirement), amounts.currency)


def _refuse_any(table: Table, is_wrong: np.ndarray, column: int, fault: str) -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise table.error(row, f"{table.cells(column)[row]!r} under {table.header[column]} {fault}. Correct it.")
