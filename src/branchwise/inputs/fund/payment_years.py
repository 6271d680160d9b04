"""Which year from today each row of payments falls in."""

import datetime
import re
from dataclasses import dataclass
from typing import cast

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.names import words
from branchwise.inputs.parsing.dates import Dates, first_days, is_date, month_number, months_of, parse_date
from branchwise.inputs.parsing.numbers import parse_number
from branchwise.inputs.parsing.qualifiers import A_YEAR, EVERY, Step, step_in
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Ints

LONGEST = 200  # years
_PREFIX = re.compile(r"^(?:year|yr|y|t|fye?|cy)\W*(?=\d)", re.IGNORECASE)
_STRADDLING = re.compile(r"(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})")
_CALENDAR = range(1900, 2300)
_STATED = re.compile(r"(?:valuation date|valuation (?:as )?at|valued at|as at|as of|stichtag)\W*(.*)", re.IGNORECASE)
_COUNT_PREFIX = re.compile(r"^(?:m|month|q|qtr|quarter|p|period)\W*(?=\d)", re.IGNORECASE)
_NAMED_STEPS: dict[Step, re.Pattern[str]] = {
    "half-year": re.compile(r"\bhalf.?years?\b"),
    "year": re.compile(r"\b(?:years?|yr|jahr|jaar|fy)\b"),
    "month": re.compile(r"\b(?:months?|monthly|monat|mth)\b|(?:^| )m$"),
    "quarter": re.compile(r"\b(?:quarters?|quarterly|quartal|qtr|q)\b"),
}
_SHORTER_TITLE = re.compile(
    r"\b(?:monthly|quarterly) (?:\w+ ){0,2}(?:cash ?flows?|payments|projections?|benefits|steps|periods)"
    r"|\b(?:by|per|in) (?:month|quarter)s?\b|[(,] ?(?:monthly|quarterly)\b"
)
_MOST_NUMBERED_YEARS = 120
_YEAR_EDGE = re.compile(r"\b(beginning|starting|commencing|from|ending|ended|end|to) (?:\d+\w* )?([a-z]{3,})")
_ADVICE = "Set files.valuation_date to count from another."


@dataclass(frozen=True, eq=False)
class Times:
    years: Ints  # from 1, or less for a row that is past
    own: np.ndarray  # what tells each row's time from the others'
    step: str  # between rows


def is_year_or_date(cell: str) -> bool:
    is_counted = _number(cell) is not None or _count(cell) is not None
    return bool(is_counted or _straddled(cell) or is_date(cell))


def times_of(table: Table, column: int) -> Times:
    cells = table.cells(column)
    counts, straddled, numbers = (list(map(read, cells)) for read in (_count, _straddled, _number))
    if None not in counts and (step := _step_of_counts(table, column, np.array(counts))) != "year":
        return _from_counts(table, np.array(counts), step)
    if None not in straddled:
        return Times(_from_calendar(table, column, np.array(straddled), straddles=True), np.array(straddled), "yearly")
    numbers = [
        count if number is None and count is not None and count <= LONGEST else number
        for number, count in zip(numbers, counts, strict=True)
    ]
    if numbers.count(None) > len(cells) / 2:
        return _from_dates(table, column)
    if None in numbers:
        row = numbers.index(None)
        raise table.error(row, f"{cells[row][:40]!r} under {table.header[column]} is not one year. Give a row to each.")
    years = np.array(numbers, float)
    is_calendar = np.median(years) > LONGEST
    if (is_other := (years > LONGEST) != is_calendar).any():
        row = int(is_other.argmax())
        raise table.error(row, f"year {cells[row]} is not counted as the others are. Use 1, 2, ... or calendar years.")
    if is_calendar:
        return Times(_from_calendar(table, column, years.astype(np.int64), straddles=False), years, "yearly")
    if None in counts and _named_step(table.said(column)) not in (None, "year"):
        raise table.error(counts.index(None), f"{table.header[column]} must be counted in whole numbers.")
    if (years != years.round()).any():
        table.note("It has parts of years. Each payment counts in the year in which it falls.")
    return Times(np.ceil(years).astype(np.int64), years, "yearly" if np.ptp(years % 1) == 0 else "parts of years")


def _count(cell: str) -> int | None:
    """The number of a month or a quarter from today."""
    number = parse_number(_COUNT_PREFIX.sub("", cell).replace(",", "."), ".")
    return int(number) if number is not None and number in range(_CALENDAR[0]) and cell[-1].isdigit() else None


def _step_of_counts(table: Table, column: int, counts: Ints) -> Step:
    """Numbered rows are years, unless the user or a header says otherwise, or there are too many for that."""
    said = " ".join([table.said(column), words(table.cells(column)[0]).rstrip("0123456789")])
    stated, named = table.stated("step"), _named_step(said)
    if stated and named and stated != named:
        raise InputError(
            f"{table.header[column]} in {table.name} counts {named}s, but files.step says {stated}. Rename the column, "
            "or set that key for another kind of file alone."
        )
    if stated or named:
        return cast(Step, stated or named)
    headed = {step_in(table.said(i)) for i in range(len(table.header)) if i != column} - {None}
    if len(headed) == 1:
        return cast(Step, headed.pop())
    titled = [title for title in table.title_words if _SHORTER_TITLE.search(title)]
    if titled or counts.max() > _MOST_NUMBERED_YEARS or (counts.max() == _MOST_NUMBERED_YEARS == len(counts)):
        doubt = "a title speaks of months or quarters" if titled else f"it runs to {counts.max()}"
        raise InputError(
            f"{table.header[column] or 'The first column'} in {table.name} would be read as years, but {doubt}. "
            f"Set files.step.{table.account.subject} to month, quarter or year."
        )
    table.note("The rows are numbered, and each is taken for a year.")
    table.pin("step", "year", table.account.subject)
    return "year"


def _named_step(said: str) -> Step | None:
    return next((step for step, pattern in _NAMED_STEPS.items() if pattern.search(said)), None)


def _from_counts(table: Table, counts: Ints, step: Step) -> Times:
    if missing := sorted(set(range(counts.min(), counts.max())) - set(counts.tolist())):
        before = table.places([int(np.argmax(counts == missing[0] - 1))])
        raise InputError(
            f"{table.name} has no row for {step} {missing[0]}, after {before}. Add one, with 0 if nothing is paid."
        )
    table.note(f"The rows are numbered by {step}, and added up by year.")
    return Times(-(-counts // A_YEAR[step]), counts.astype(float), EVERY[step])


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
    order, stated = table.stated("date_order"), table.stated("valuation_date")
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


def _from_calendar(table: Table, column: int, years: Ints, straddles: bool) -> Ints:
    """Year 1 is the first whose middle lies after the valuation date."""
    valuation, origin = _valuation_date(table)
    middle = _middle_of_year(table.said(column))
    if valuation is None:
        table.note(f"It has calendar years, and {table.cells(column)[years.argmin()]} is taken as year 1. {_ADVICE}")
        start = first_days(np.array([12 * years.min() + (0 if middle is None or straddles else middle - 6)]))
        table.pin("valuation_date", str(start[0] - 1))
        return years - years.min() + 1
    if middle is None or straddles:
        first = valuation.year + (straddles or valuation.month > 6)
    else:
        first = (month_number(valuation) - middle) // 12 + 1
    table.note(f"It is counted from {valuation}{origin}, so {first} is year 1.")
    return years - first + 1


def _middle_of_year(said: str) -> int | None:
    """The months from January of a row's year to its middle, if the header says when a year begins or ends."""
    found = _YEAR_EDGE.search(said)
    date = found and parse_date(f"{found[2]} 2000")
    if not (found and date):
        return None
    return date.month - 1 + 6 if found[1].startswith(("beg", "start", "comm", "from")) else date.month - 6


def _from_dates(table: Table, column: int) -> Times:
    valuation, origin = _valuation_date(table)
    readings = table.date_readings(column)
    counted = [_counted(dates, valuation) for dates in readings]
    if (is_doubtful := counted[0][0] != counted[-1][0]).any():
        raise table.doubtful_date(int(is_doubtful.argmax()), column)
    years, start = counted[0]
    if valuation:
        table.note(f"It is counted from {valuation}{origin}.")
    else:
        first = table.cells(column)[readings[0].argmin()]
        table.note(f"It is counted from a valuation date of {start}, so {first} is in year 1. {_ADVICE}")
        table.pin("valuation_date", str(start))
    is_finer = len(np.unique(years)) < len(np.unique(readings[0]))
    if is_finer:
        table.note("It has several dates in a year, whose payments are added together.")
    return Times(years, readings[0], "parts of years" if is_finer else "yearly")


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
