"""The series that a table of history holds, whether it is wide, long, or a calendar of years by months."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.continuing import continued
from branchwise.inputs.history.quotes import find_quotes
from branchwise.inputs.history.series import Series
from branchwise.inputs.ledger import TableAccount
from branchwise.inputs.names import listed, matching, plain, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.dates import Dates, is_date, is_month_name, month_name, months_of
from branchwise.inputs.parsing.numbers import CURRENCY, is_number
from branchwise.inputs.tables.basis import is_real
from branchwise.inputs.tables.finding import hold_to_headers
from branchwise.inputs.tables.split_dates import YEAR_NAMES, with_whole_dates
from branchwise.inputs.tables.table import DATE_NAMES, Table
from branchwise.numerics.arrays import Floats, Ints

_CODES = (-99.99, -99.9, -99.0, -999.0, -999.9, -999.99, -9999.0, -9999.99, -99999.0)
_NUMBERED_KEY = re.compile(r"maturity|term\b|tenor")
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
    passed_over: str = ""  # why it is no asset, if the user chooses none
    key: str = ""  # which rows of a long table are its own
    later: tuple["Column", ...] = ()  # the same series in other files

    @property
    def pieces(self) -> tuple["Column", ...]:
        return (self, *self.later)

    @property
    def place(self) -> tuple[TableAccount, int, str]:
        """What stays the same when it is renamed or continued."""
        return self.table.account, self.index, self.key

    @property
    def full_title(self) -> str:
        """With the header, where the title is only that of a security or of some rows."""
        header = self.table.header[self.index]
        return self.title if header in self.title else f"{self.title} ({header})"

    @property
    def words(self) -> str:
        return words(*dict.fromkeys([self.title, *self.labels]))

    def stated(self, key: str, *names: str) -> Any:
        """A key of `[files]` for this column, which the user may also know by one of the `names`."""
        labels = (label for label in self.labels[1:] if not is_number(label))
        return self.table.stated(key, *names, self.title, *self.labels[:1], *labels)

    def is_real(self, is_yield: bool) -> bool:
        return is_real(self.table, self.index, self.key, is_yield)

    def pin(self, key: str, value: Any) -> None:
        name = self.title if self.key else self.table.header[self.index]
        if self.key or len(matching(name, self.table.header)) == 1:
            self.table.pin(key, value, name)

    @cached_property
    def values(self) -> Floats:
        """One for each row of its table, and NaN where it is missing."""
        table, cells = self.table, self.table.cells(self.index)
        values, signs = table.numbers(self.index), np.array(["%" in cell for cell in cells])
        coded = np.isin(np.where(signs, 100 * values, values).round(8), _CODES)
        if coded.any():
            code, values[coded] = cells[coded.argmax()], np.nan
            table.reading.warn(
                f"{self.title} in {table.name} has {code} in {coded.sum()} rows. It is taken as missing."
            )
        return values

    @cached_property
    def series(self) -> Series:
        table, values, cells = self.table, self.values, self.table.cells(self.index)
        has_signs = table.keeping(np.flatnonzero(np.isfinite(values)).tolist()).percent_signs(self.index)
        rows, is_price = self._once_a_date(values), self.is_price or any(map(CURRENCY.search, cells[-_FEWEST:]))
        said = self.words, words(*table.titles)
        own = Series(self.title, table.name, table.account, self.dates[rows], values[rows], *said, has_signs, is_price)
        if not self.later:
            return own
        for piece in self.pieces:
            piece.table.note("Its series go on in other files, which are read as one.")
        return continued([own, *(piece.series for piece in self.later)])

    def _once_a_date(self, values: Floats) -> Ints:
        table = self.table
        _, first, group = np.unique(self.dates, return_index=True, return_inverse=True)
        if len(others := np.flatnonzero(~np.isclose(values, values[first][group], rtol=0, atol=0, equal_nan=True))):
            row = int(others[0])
            month, other = month_name(months_of(self.dates)[row]), table.places([first[group[row]]])
            raise table.error(row, f"{month} also stands on {other}, with another {self.title}. Keep one row a date.")
        if len(first) < len(values):
            table.note("It repeats some rows, and each is used once.")
        return first


@dataclass(frozen=True, eq=False)
class Contents:
    table: Table
    columns: list[Column]
    doubt: str = ""  # why the user must choose among them


def contents(table: Table, date_header: str | None, until: int | None = None) -> Contents:
    """Rows after the month `until` are dropped before anything is made of the others."""
    table = _from_calendar(table if date_header else with_whole_dates(table))
    dated = _date_column(table, date_header)
    dates, *other = table.date_readings(dated)
    if other and len(doubtful := np.flatnonzero(months_of(dates) != months_of(other[0]))):
        raise table.doubtful_date(int(doubtful[0]), dated)
    table.use(dated, "date")
    if until is not None:
        is_known = months_of(dates) <= until
        if not is_known.any():
            return Contents(
                table, [], f"{table.name} starts in {month_name(months_of(dates).min())}, after {month_name(until)}."
            )
        table, dates = table.without(np.flatnonzero(~is_known).tolist(), "not known yet"), dates[is_known]

    rest = [i for i in range(len(table.header)) if i != dated]
    text = [i for i in rest if table.is_remarks(i)]
    keys = _key_columns(table, [*text, *(i for i in rest if _NUMBERED_KEY.match(words(table.header[i])))], dates)
    numeric = [i for i in rest if i not in text and i not in keys and plain(table.header[i])]
    quotes = find_quotes(table, numeric)
    columns = [
        Column(
            quotes.prices.get(i) or table.header[i],
            (table.header[i], *table.labels[i]),
            table,
            i,
            dates,
            is_price=i in quotes.prices,
            passed_over="a quote beside the closing price" if i in quotes.others else "",
        )
        for i in numeric
    ]
    return _from_long(table, columns, keys) if keys else Contents(table, columns)


def _date_column(table: Table, header: str | None) -> int:
    column = table.find([header, *DATE_NAMES] if header else DATE_NAMES)
    if column is None:
        column = next((i for i, cell in enumerate(table.rows[0][1]) if is_date(cell)), None)
    if column is None:
        raise InputError(f"{table.name} has no date column. Name it with --column date=HEADER, or in market.columns.")
    return column


def _from_calendar(table: Table) -> Table:
    """A row a year and a column a month hold one series, which takes the file's name."""
    months = [i for i, title in enumerate(table.header) if is_month_name(title)]
    if len(months) != 12:
        return table
    year, name = table.find(YEAR_NAMES) or 0, Path(table.name).stem
    table.note(f"It has a column for each month. They are read as one series, {name}.")
    for column in set(range(len(table.header))) - {year, *months}:
        table.leave_out(column, "not one of the twelve months")
    rows = [(number, [f"{table.header[i]} {cells[year]}", cells[i]]) for number, cells in table.rows for i in months]
    sources = [table.sources[year], tuple(number for i in months for number in table.sources[i])]
    return replace(table, header=["date", name], labels=[(), ()], rows=rows, sources=sources)


def _key_columns(table: Table, text: Sequence[int], dates: Dates) -> list[int]:
    """Those that tell apart the rows of one date."""
    keys, group = list[int](), np.unique(dates, return_inverse=True)[1]
    for column in text if group.max() < len(group) - _FEWEST else ():
        names, code = np.unique(table.cells(column), return_inverse=True)
        finer = np.unique(group * len(names) + code, return_inverse=True)[1]
        if len(names) <= len(group) / _FEWEST and finer.max() >= group.max() + _FEWEST:
            keys, group = [*keys, column], finer
    return keys


def _from_long(table: Table, columns: list[Column], keys: list[int]) -> Contents:
    rows_of: dict[str, list[int]] = {}
    for row, (_, cells) in enumerate(table.rows):
        rows_of.setdefault(" ".join(cells[i] for i in keys), []).append(row)
    for column in keys:
        table.use(column, "names the series")
    is_single, by, found = sum(not one.passed_over for one in columns) == 1, listed(table.header[i] for i in keys), []
    for key, rows in rows_of.items():
        part = table.keeping(rows)
        for one in columns:
            title = key if is_single and not one.passed_over else f"{key} {one.title}"
            labels = (f"{key} {one.title}", *one.labels)
            found.append(replace(one, title=title, labels=labels, table=part, dates=one.dates[rows], key=key))
    hold_to_headers(table.name, list(rows_of), table.reading, "series")
    if is_single or not found:
        return Contents(table, found)
    said = f"{table.name} has a row for each date and {by}: {listed(rows_of)}."
    advice = setting("select", f"one of them, as {table.header[keys[0]]}={table.rows[0][1][keys[0]]}")
    return Contents(table, found, f"{said} {advice} Or choose columns such as '{found[0].title}'.")
