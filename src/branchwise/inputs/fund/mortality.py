"""Death rates by age, and scales of their improvement: from a table, or from the Society of Actuaries' XTbML."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.xtbml import is_xtbml, read_xtbml
from branchwise.inputs.names import listed, told_by_words
from branchwise.inputs.parsing.numbers import is_missing
from branchwise.inputs.reading import Reading
from branchwise.inputs.tables.finding import find_table
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_AGE = ("age", "x", "age x", "attained age")
_RATE = ("qx", "q", "q(x)", "q_x", "death rate", "mortality rate", "probability of death", "mortality")
_PER_THOUSAND = re.compile(r"\b1,?000 ?q|per (?:1,?000|thousand|mille)\b")
_MOST_IMPROVEMENT = 0.2
_OLD, _LEAST_WHEN_OLD = 90, 0.02  # no people has died so slowly at that age


@dataclass(frozen=True, eq=False)
class MortalityTable:
    source: str
    first_age: int
    rates: Floats  # the chance of dying within a year, at each age


@dataclass(frozen=True, eq=False)
class ImprovementScale:
    """Beyond its ages and its years, the nearest rates hold."""

    first_age: int
    first_year: int
    rates: Floats  # (ages, years): by how much a year's death rate is below that of the year before

    @classmethod
    def constant(cls, rate: float) -> "ImprovementScale":
        return cls(0, 0, np.array([[rate]]))

    def factor(self, age: int, base_year: int, year: int) -> float:
        """The death rate at this `age` in a `year`, as a multiple of that in the `base_year`."""
        of_age = self.rates[np.clip(age - self.first_age, 0, len(self.rates) - 1)]
        years = np.arange(min(base_year, year), max(base_year, year)) + 1
        fall = np.prod(1 - of_age[np.clip(years - self.first_year, 0, len(of_age) - 1)])
        return float(fall if year >= base_year else 1 / fall)


def read_mortality(path: str | Path, reading: Reading) -> MortalityTable:
    name = Path(path).name
    if is_xtbml(path):
        read = read_xtbml(path, reading, "mortality")
        if read.is_scale or read.years:
            what = "a scale of improvements" if read.is_scale else "rates by more than age"
            raise InputError(f"{name} has {what}, but portfolio.mortality needs one death rate for each age.")
        ages, rates = np.array(read.ages, dtype=float), read.values[:, 0]
    else:
        ages, rates = _from_table(find_table(path, reading, FileLayout("mortality", [*_AGE, *_RATE])))
    _refuse_gaps(name, ages)
    for age, rate in zip(ages, rates, strict=True):
        if not 0 <= rate <= 1 or (age == _OLD and rate < _LEAST_WHEN_OLD):
            raise InputError(f"{name} has {rate:g} at age {age:g}, which is no chance of dying then. Check its unit.")
    if np.median(np.diff(rates), overwrite_input=True) < 0:
        raise InputError(f"The rates in {name} fall with age, as those of survival do. Give death rates.")
    return MortalityTable(name, int(ages[0]), rates)


def read_improvements(path: str | Path, reading: Reading) -> ImprovementScale:
    """A table has a row per age, and a column per calendar year or one for all of them."""
    name = Path(path).name
    if is_xtbml(path):
        read = read_xtbml(path, reading, "improvements")
        if not read.is_scale:
            raise InputError(f"{name} is no scale of improvements. If it has death rates, it is portfolio.mortality.")
        ages, years, rates = np.array(read.ages, dtype=float), read.years or [0], read.values
    else:
        table = find_table(path, reading, FileLayout("improvements", _AGE))
        aged = table.require(*_AGE)
        columns = _figures_beside(table, aged)
        years = [int(year[0]) for i in columns if (year := re.search(r"\b(?:19|20|21)\d\d\b", table.header[i]))]
        if len(years) != len(columns) and len(columns) != 1:
            raise InputError(f"{name} needs a column for each calendar year, or one for all of them.")
        ages, years = table.numbers(aged, required=True), years or [0]
        rates = np.column_stack([_fractions(table, column, "improvement", required=True) for column in columns])
        table.use(aged, "age", "years")
        table.leave_out_others("no rate")
    _refuse_gaps(name, ages)
    if (np.diff(years) != 1).any():
        raise InputError(f"The calendar years in {name} must follow each other without a gap.")
    if not (np.abs(rates) < _MOST_IMPROVEMENT).all():
        raise InputError(f"{name} has an improvement of {np.abs(rates).max():.0%} in a year. Check its unit.")
    return ImprovementScale(int(ages[0]), years[0], rates)


def _from_table(table: Table) -> tuple[Floats, Floats]:
    """Of several columns that are chosen, each age takes the first that has a rate for it."""
    aged, usual = table.require(*_AGE), table.find(_RATE)
    if chosen := table.stated("mortality_columns"):
        columns = [_called(table, name) for name in chosen]
    else:
        columns = _figures_beside(table, aged) if usual is None else [usual]
        if len(columns) != 1:
            raise InputError(
                f"{table.name} has no one column of death rates. Set files.mortality_columns to one of "
                f"{listed((table.header[i] for i in columns), 'or')}."
            )
    rates = np.full(len(table.rows), np.nan)
    for column in columns:
        rates = np.where(np.isnan(rates), _fractions(table, column, "death rate"), rates)
    table.use(aged, "age", "years")
    table.pin("mortality_columns", [table.header[column] for column in columns])
    table.leave_out_others("not the death rate that is read")
    table = table.without(np.flatnonzero(np.isnan(rates)).tolist(), "it has no rate")
    return table.numbers(aged, required=True), rates[~np.isnan(rates)]


def _called(table: Table, name: str) -> int:
    title = told_by_words(name, table.header)
    return table.require(name) if title is None else table.header.index(title)


def _figures_beside(table: Table, aged: int) -> list[int]:
    others = (i for i in range(len(table.header)) if i != aged and not table.is_remarks(i))
    return [i for i in others if not all(map(is_missing, table.cells(i)))]


def _fractions(table: Table, column: int, role: str, required: bool = False) -> Floats:
    values, said = table.numbers(column, required), " ".join([table.said(column), *table.title_words])
    if table.percent_signs(column):
        unit, whole = "percent", 1
    elif table.stated("units", table.header[column]) == "percent" or re.search(r"%|percent", table.said(column)):
        unit, whole = "percent", 100
    else:
        unit, whole = ("per thousand", 1000) if _PER_THOUSAND.search(said) else ("fraction", 1)
    table.use(column, role, unit)
    return values / whole


def _refuse_gaps(name: str, ages: Floats) -> None:
    if len(ages) < 2 or ages[0] % 1:
        raise InputError(f"{name} needs a rate for each whole age.")
    if (is_gap := np.diff(ages) != 1).any():
        raise InputError(f"{name} goes from age {ages[is_gap.argmax()]:g} to {ages[is_gap.argmax() + 1]:g}. Give each.")
