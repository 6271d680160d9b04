"""Which year from today each row of payments falls in."""

import datetime
import re

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.parsing.dates import Dates, first_days, months_of, parse_date
from branchwise.inputs.parsing.numbers import parse_number
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Ints

LONGEST = 200  # years
_PREFIX = re.compile(r"^(?:year|yr|y|t|fye?|cy)\W*(?=\d)", re.IGNORECASE)
_STRADDLING = re.compile(r"(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})")
_CALENDAR = range(1900, 2300)
_STATED = re.compile(r"(?:valuation date|valuation (?:as )?at|valued at|as at|as of|stichtag)\W*(.*)", re.IGNORECASE)
_ADVICE = "Set files.valuation_date to count from another."


def is_year_or_date(cell: str) -> bool:
    return bool(_number(cell) is not None or _straddled(cell) or parse_date(cell) or parse_date(cell, False))


def years_ahead(table: Table, column: int) -> tuple[Ints, np.ndarray]:
    """From 1, or less for a row that is past. Also what tells each row's time from the others'."""
    cells = table.cells(column)
    straddled, numbers = list(map(_straddled, cells)), list(map(_number, cells))
    if None not in straddled:
        return _from_calendar(table, np.array(straddled), cells, straddles=True), np.array(straddled)
    if numbers.count(None) > len(cells) / 2:
        return _from_dates(table, column)
    for row in (row for row, number in enumerate(numbers) if number is None):
        raise table.error(row, f"{cells[row][:40]!r} under {table.header[column]} is not one year. Give a row to each.")
    years = np.array(numbers, float)
    is_calendar = np.median(years) > LONGEST
    for row in np.flatnonzero((years > LONGEST) != is_calendar)[:1]:
        raise table.error(
            int(row), f"year {cells[row]} is not counted as the others are. Use 1, 2, ... or calendar years."
        )
    if is_calendar:
        return _from_calendar(table, years.astype(np.int64), cells, straddles=False), years
    if (years != years.round()).any():
        table.reading.say(f"{table.name} has parts of years. Each payment counts in the year in which it falls.")
    return np.ceil(years).astype(np.int64), years


def _number(cell: str) -> float | None:
    text = _PREFIX.sub("", cell)
    number = parse_number(text.replace(",", "."), ".") if re.fullmatch(r"[\d.,]+", text) else None
    if number is not None and cell.lower().startswith(("fy", "cy")) and number < 100:
        number += 2000
    return number if number is not None and (0 <= number <= LONGEST or number in _CALENDAR) else None


def _straddled(cell: str) -> int | None:
    """The year in which 2027/28 ends."""
    found = _STRADDLING.fullmatch(_PREFIX.sub("", cell))
    return int(found[1]) + 1 if found and int(found[2]) % 100 == (int(found[1]) + 1) % 100 else None


def _valuation_date(table: Table) -> tuple[datetime.date | None, str]:
    """As the user states it, or as a title does; and which."""
    order, stated = table.reading.options.date_order, table.reading.options.valuation_date
    if stated:
        if date := _one_date(stated, order):
            return date, ""
        raise InputError(f"files.valuation_date cannot be {stated!r}. Write it as 2026-12-31.")
    for found in filter(None, map(_STATED.search, table.titles)):
        parts = found[1].split()
        dates = (_one_date(" ".join(parts[:count]).rstrip(".,;)"), order) for count in (3, 2, 1))
        if date := next(filter(None, dates), None):
            return date, ", which its title gives"
    return None, ""


def _one_date(text: str, order: str | None) -> datetime.date | None:
    """A month or a year alone stands for its end."""
    orders = [order == "day-first"] if order else [True, False]
    dates = {date for first in orders if (date := parse_date(text, first))}
    if len(dates) != 1:
        return None
    [date], parts = dates, re.findall(r"\d+|[A-Za-z]{3,}", text)
    if len(parts) > 2 or (text.isdigit() and len(text) in (5, 8)):
        return date
    month = months_of(np.array([date], "datetime64[D]")) + (12 if len(text) == 4 else 1)
    return (first_days(month) - 1)[0].item()


def _from_calendar(table: Table, years: Ints, cells: list[str], straddles: bool) -> Ints:
    """Year 1 is the first whose middle lies after the valuation date."""
    valuation, origin = _valuation_date(table)
    if valuation is None:
        table.reading.say(f"{table.name} has calendar years, and {cells[years.argmin()]} is taken as year 1. {_ADVICE}")
        return years - years.min() + 1
    first = valuation.year + (straddles or valuation.month > 6)
    table.reading.say(f"{table.name} is counted from {valuation}{origin}, so the year to {first} is year 1.")
    return years - first + 1


def _from_dates(table: Table, column: int) -> tuple[Ints, Dates]:
    valuation, origin = _valuation_date(table)
    readings = table.date_readings(column)
    counted = [_counted(dates, valuation) for dates in readings]
    for row in np.flatnonzero(counted[0][0] != counted[-1][0])[:1]:
        raise table.doubtful_date(int(row), column)
    years, start = counted[0]
    if valuation:
        table.reading.say(f"{table.name} is counted from {valuation}{origin}.")
    else:
        first = table.cells(column)[readings[0].argmin()]
        table.reading.say(
            f"{table.name} is counted from a valuation date of {start}, so {first} is in year 1. {_ADVICE}"
        )
    if len(np.unique(years)) < len(np.unique(readings[0])):
        table.reading.say(f"{table.name} has several dates in a year. Their payments are added together.")
    return years, readings[0]


def _counted(dates: Dates, valuation: datetime.date | None) -> tuple[Ints, np.datetime64]:
    """To the nearest turn of a month. A row for the first of a month is for the time that then begins."""
    begins = bool((dates == first_days(months_of(dates))).all())
    turns = months_of(dates + 15) + begins
    if valuation:
        start = months_of(np.array([valuation], "datetime64[D]") + 15)
    else:
        steps = np.diff(np.unique(turns)).tolist()
        start = turns.min(keepdims=True) - (1 if begins else min(int(np.median(steps)) if len(steps) else 12, 12))
    return -((start - turns) // 12), first_days(start)[0] - 1
