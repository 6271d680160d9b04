"""The series that a table of history holds, whether it is wide, long, or a calendar of years by months."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.quotes import describe, find_quotes
from branchwise.inputs.history.series import Series
from branchwise.inputs.names import listed, plain, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.dates import Dates, is_month_name, month_name, months_of, parse_date
from branchwise.inputs.parsing.numbers import CURRENCY
from branchwise.inputs.tables.table import DATE_NAMES, Table
from branchwise.numerics.arrays import Ints

_CODES = (-99.99, -99.9, -99.0, -999.0, -999.9, -999.99, -9999.0, -9999.99, -99999.0)
_YEAR, _PARTS = ("year", "yr", "yyyy", "jahr"), ("month", "mo", "mm", "monat", "quarter", "qtr", "period")
_FEWEST = 3  # rows of one series in a long table


@dataclass(frozen=True, eq=False)
class Column:
    """A series that has not been read yet, since a fault in one that is not wanted must not matter."""

    title: str
    labels: tuple[str, ...]  # it may be chosen by any of them
    table: Table
    index: int
    dates: Dates
    is_price: bool = False
    is_offered: bool = True  # as an asset, if the user chooses none

    @cached_property
    def series(self) -> Series:
        table, cells = self.table, self.table.cells(self.index)
        values, signs = table.numbers(self.index), np.array(["%" in cell for cell in cells])
        coded = np.isin(np.where(signs, 100 * values, values).round(8), _CODES)
        if coded.any():
            code, values[coded] = cells[coded.argmax()], np.nan
            table.reading.say(f"{self.title} in {table.name} has {code} in {coded.sum()} rows. It is taken as missing.")
        if signs.any() and (bare := ~signs & (np.nan_to_num(values) != 0)).any():
            advice = f"only some values under {self.title} have a percent sign. Give all or none."
            raise table.error(int(bare.argmax()), advice)
        rows, is_money = self._once_a_date(values), any(map(CURRENCY.search, cells[-_FEWEST:]))
        said = words(*dict.fromkeys([self.title, *self.labels])), words(*table.titles)
        is_price = self.is_price or is_money
        return Series(self.title, table.name, self.dates[rows], values[rows], *said, bool(signs.any()), is_price)

    def _once_a_date(self, values: np.ndarray) -> Ints:
        table = self.table
        _, first, group = np.unique(self.dates, return_index=True, return_inverse=True)
        for row in np.flatnonzero(~np.isclose(values, values[first][group], rtol=0, atol=0, equal_nan=True))[:1]:
            month, other = month_name(months_of(self.dates)[row]), table.places([first[group[row]]])
            raise table.error(
                int(row), f"{month} also stands on {other}, with another {self.title}. Keep one row a date."
            )
        if len(first) < len(values):
            table.reading.say(f"{table.name} repeats some rows; each is used once.")
        return first


@dataclass(frozen=True)
class Contents:
    columns: list[Column]
    passed_over: list[str]  # to be said if the user chooses no columns
    doubt: str = ""  # why the user must then choose


def contents(table: Table, date_header: str | None, until: int | None = None) -> Contents:
    """Rows after the month `until` are dropped before anything is made of the others."""
    table = _from_calendar(table if date_header else _with_whole_dates(table))
    dated = _date_column(table, date_header)
    dates, *other = table.date_readings(dated)
    for row in np.flatnonzero(months_of(dates) != months_of(other[0]))[:1] if other else ():
        raise table.doubtful_date(int(row), dated)
    if until is not None:
        known = np.flatnonzero(months_of(dates) <= until)
        if not len(known):
            raise InputError(f"{table.name} starts in {month_name(months_of(dates).min())}, after {month_name(until)}.")
        table, dates = table.keeping(known.tolist()), dates[known]

    rest = [i for i in range(len(table.header)) if i != dated]
    text = [i for i in rest if table.is_remarks(i)]
    numeric = [i for i in rest if i not in text and plain(table.header[i])]
    quotes, keys = find_quotes(table, numeric), _key_columns(table, text, dates)
    columns = [
        Column(
            quotes.prices.get(i) or table.header[i],
            (table.header[i], *table.labels[i]),
            table,
            i,
            dates,
            is_price=i in quotes.prices,
            is_offered=i not in quotes.others,
        )
        for i in numeric
    ]
    selected = {table.find([header]) for header in table.reading.options.select or ()}
    unused = [table.header[i] or "an unnamed one" for i in rest if i not in {*numeric, *keys, *selected}]
    notes = [describe(table, quotes)] if quotes.others else []
    notes += [f"These columns of {table.name} hold no series, and are not used: {listed(unused)}."] if unused else []
    return _from_long(table, columns, keys, notes) if keys else Contents(columns, notes)


def _date_column(table: Table, header: str | None) -> int:
    column = table.find([header, *DATE_NAMES] if header else DATE_NAMES)
    if column is None:
        column = next((i for i, cell in enumerate(table.rows[0][1]) if parse_date(cell)), None)
    if column is None:
        raise InputError(f"{table.name} has no date column. Name it with --column date=HEADER, or in market.columns.")
    return column


def _with_whole_dates(table: Table) -> Table:
    """With a year, a month or a quarter, and perhaps a day, made into one column."""
    year, part = table.find(_YEAR), table.find(_PARTS)
    if year is None or part is None or table.find(["date"]) is not None or parse_date(table.rows[0][1][part]):
        return table
    day, is_quarter = table.find(["day"]), plain(table.header[part]).startswith("q")

    def date(cells: list[str]) -> str:
        within = f"Q{cells[part]}" if is_quarter and cells[part].isdigit() else cells[part]
        return " ".join([cells[year], within, *([] if day is None else [cells[day]])])

    kept = [i for i in range(len(table.header)) if i not in (year, part, day)]
    return replace(
        table,
        header=["date", *(table.header[i] for i in kept)],
        labels=[(), *(table.labels[i] for i in kept)],
        rows=[(number, [date(cells), *(cells[i] for i in kept)]) for number, cells in table.rows],
    )


def _from_calendar(table: Table) -> Table:
    """A row a year and a column a month hold one series, which takes the file's name."""
    months = [i for i, title in enumerate(table.header) if is_month_name(title)]
    if len(months) != 12:
        return table
    year, name = table.find(_YEAR) or 0, Path(table.name).stem
    rest = [title for i, title in enumerate(table.header) if i not in (year, *months) and title]
    unused = f", without {listed(rest)}" if rest else ""
    table.reading.say(f"{table.name} has a column for each month. They are read as one series, {name}{unused}.")
    rows = [(number, [f"{table.header[i]} {cells[year]}", cells[i]]) for number, cells in table.rows for i in months]
    return replace(table, header=["date", name], labels=[(), ()], rows=rows)


def _key_columns(table: Table, text: Sequence[int], dates: Dates) -> list[int]:
    """Those that tell apart the rows of one date."""
    keys, group = list[int](), np.unique(dates, return_inverse=True)[1]
    for column in text if group.max() < len(group) - _FEWEST else ():
        names, code = np.unique(table.cells(column), return_inverse=True)
        finer = np.unique(group * len(names) + code, return_inverse=True)[1]
        if len(names) <= len(group) / _FEWEST and finer.max() >= group.max() + _FEWEST:
            keys, group = [*keys, column], finer
    return keys


def _from_long(table: Table, columns: list[Column], keys: list[int], notes: list[str]) -> Contents:
    rows_of: dict[str, list[int]] = {}
    for row, (_, cells) in enumerate(table.rows):
        rows_of.setdefault(" ".join(cells[i] for i in keys), []).append(row)
    is_single, by, found = sum(one.is_offered for one in columns) == 1, listed(table.header[i] for i in keys), []
    for key, rows in rows_of.items():
        part = table.keeping(rows)
        for one in columns:
            title = key if is_single and one.is_offered else f"{key} {one.title}"
            labels = (f"{key} {one.title}", *one.labels)
            found.append(replace(one, title=title, labels=labels, table=part, dates=one.dates[rows]))
    said = f"{table.name} has a row for each date and {by}: {listed(rows_of)}."
    if is_single:
        return Contents(found, [*notes, f"{said} Each is a series."])
    advice = setting("select", f"one of them, as {table.header[keys[0]]}={table.rows[0][1][keys[0]]}")
    return Contents(found, notes, f"{said} {advice} Or choose columns such as '{found[0].title}'.")
