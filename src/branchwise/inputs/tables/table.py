"""A table with its header found: its columns as text, numbers or dates, and its entries in the ledger."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.ledger import Axis, TableAccount, Use
from branchwise.inputs.names import matching, numbered, twice, words
from branchwise.inputs.options import setting, setting_for
from branchwise.inputs.parsing.cells import Exact, Row
from branchwise.inputs.parsing.dates import Dates, months_of, parse_date
from branchwise.inputs.parsing.money import split_suffix
from branchwise.inputs.parsing.numbers import decimal_mark, is_error, is_missing, is_number, parse_number
from branchwise.inputs.reading import Gravity, Reading
from branchwise.numerics.arrays import Floats

DATE_NAMES: tuple[str, ...] = (
    "date",
    "observation_date",
    "month",
    "yyyymm",
    "period",
    "time",
    "datum",
    "quarter",
    "year",
)
DATE_NAMES += ("time period", "datetime", "timestamp", "dates")


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    labels: list[tuple[str, ...]]  # of each column, in all of the header's rows
    titles: list[str]  # the lines of text above and below it
    rows: list[Row]
    delimiter: str
    reading: Reading
    account: TableAccount
    sources: list[tuple[int, ...]]  # where each column stands in the file
    summaries: list[Row]  # totals and the like, which are not among the `rows`
    place: str = "line"  # what the rows' numbers count
    decimal: str | None = None  # the mark, where the kind of table settles it

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, {self.place} {self.rows[row][0]}: {message}")

    def places(self, rows: Iterable[int]) -> str:
        return numbered(self.place, [self.rows[row][0] for row in rows])

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def keeping(self, rows: Iterable[int]) -> Self:
        return replace(self, rows=[self.rows[row] for row in rows], decimal=self._mark)

    def without(self, rows: Iterable[int], reason: str) -> Self:
        """The table less these rows, which are entered as left out."""
        left_out = set(rows)
        self.enter_rows(left_out, Use(reason=reason))
        return self.keeping(row for row in range(len(self.rows)) if row not in left_out)

    def enter_rows(self, rows: Iterable[int], use: Use) -> None:
        self.account.enter("rows" if self.place == "line" else "columns", (self.rows[row][0] for row in rows), use)

    @property
    def _axis_of_columns(self) -> Axis:
        return "columns" if self.place == "line" else "rows"

    def enter(self, column: int, use: Use, title: str | None = None) -> None:
        self.account.enter(self._axis_of_columns, self.sources[column], use, title or self.header[column])

    def use(self, column: int, role: str, unit: str = "", step: str = "", basis: str = "") -> None:
        self.enter(column, Use(role, unit, step, basis))

    def leave_out(self, column: int, reason: str) -> None:
        self.enter(column, Use(reason=reason))

    def leave_out_others(self, reason: str) -> None:
        """Enter the columns that nothing has been said of."""
        entered = {number for number, _ in self.account.entries[self._axis_of_columns]}
        for column, numbers in enumerate(self.sources):
            if entered.isdisjoint(numbers):
                self.leave_out(column, "words, and no figures" if self.is_remarks(column) else reason)

    def note(self, text: str) -> None:
        self.account.note(text)

    def stated(self, key: str, *names: str) -> Any:
        """A key of `[files]`. In a table of values, that of one of the `names`, or else of this kind of file."""
        return self.reading.stated(self.name, key, *names, self.account.subject)

    def pin(self, key: str, value: Any, name: str | None = None) -> None:
        self.reading.pin(self.name, key, value, name)

    def doubt_pinned_unit(self, title: str, evident: str | None) -> None:
        """A pin is obeyed, but a file that has changed its unit since must not pass in silence."""
        pinned = setting_for(self.reading.own_options(self.name).units, title)
        if pinned and evident and pinned != evident:
            warning = f"{title} in {self.name} looks like {evident}, but files.by_file has it read as {pinned}."
            self.reading.warn(warning, Gravity.IMPLAUSIBLE)

    def said(self, column: int) -> str:
        """All that the header says of a column."""
        return words(*dict.fromkeys([self.header[column], *self.labels[column]]))

    @property
    def title_words(self) -> list[str]:
        """The titles and notes, and the name of the sheet."""
        return [words(title) for title in [*self.titles, self.account.sheet] if title]

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of `names` that the table has, or else that ends its header with it.

        A unit in brackets is ignored.
        """
        names, lowest = list(names), [labels[-1] if labels else "" for labels in self.labels]
        for name in names:
            found = matching(name, self.header)
            if len(found) > 1:
                raise twice(self.name, self.header[found[0]])
            if found:
                return found[0]
        return next((found[0] for name in names if len(found := matching(name, lowest)) == 1), None)

    def require(self, *names: str, advice: str = "") -> int:
        column = self.find(names)
        if column is None:
            raise InputError(
                f"{self.name} has no column called {names[0]}.{did_you_mean(names[0], self.header)} "
                f"Its header is: {', '.join(self.header)}. {advice}".strip()
            )
        return column

    @cached_property
    def _mark(self) -> str | None:
        dates = {i for name in DATE_NAMES for i in matching(name, self.header)}
        cells = (split_suffix(cell)[0] for _, cells in self.rows for i, cell in enumerate(cells) if i not in dates)
        mark: str | None = self.stated("decimal") or self.decimal or decimal_mark(cells, self.delimiter)
        return mark

    @property
    def has_doubtful_commas(self) -> bool:
        """As in "1,234" between commas. Where the decimal mark is a comma, spreadsheets part cells by semicolons."""
        cells = (cell for _, cells in self.rows for cell in cells)
        return self._mark is None and self.delimiter == "," and not any("." in c and is_number(c) for c in cells)

    def with_usual_decimal_mark(self) -> Self:
        """A point, where no cell settles it."""
        return self if self._mark else replace(self, decimal=".")

    def number(self, row: int, column: int, text: str) -> float:
        """Of `text`, which is the cell or a part of it."""
        value = parse_number(text, self._mark or ".")
        if value is None:
            cell, title = self.rows[row][1][column], self.header[column]
            if is_error(cell):
                raise self.error(row, f"{title} has the spreadsheet error {cell}. Mend the formula, and save it again.")
            hint = setting("decimal", "the decimal mark") if is_number(text) else "Correct it."
            raise self.error(row, f"{cell[:40]!r} under {title} is not a number. {hint}")
        if self._mark is None and value != parse_number(text, ","):
            raise self.error(row, f"{text} may hold a decimal mark or thousands. {setting('decimal', '. or ,')}")
        return value

    def numbers(self, column: int, required: bool = False) -> Floats:
        """NaN where a value is missing, unless values are `required`."""
        self.pin_decimal(column)
        cells = enumerate(self.cells(column))
        return np.array([np.nan if is_missing(c) and not required else self.number(r, column, c) for r, c in cells])

    def percent_signs(self, column: int) -> bool:
        """Whether a column's numbers have them. Only a zero or a missing value may then go without."""
        cells = self.cells(column)
        if not any("%" in cell for cell in cells):
            return False
        for row, cell in enumerate(cells):
            if "%" not in cell and not is_missing(cell) and self.number(row, column, cell):
                raise self.error(
                    row, f"only some values under {self.header[column]} have a percent sign. Give all or none."
                )
        return True

    def pin_decimal(self, column: int) -> None:
        cells = (cells[column] for _, cells in self.rows)
        if self._mark and any(not isinstance(cell, Exact) and ("." in cell or "," in cell) for cell in cells):
            self.pin("decimal", self._mark)

    def is_remarks(self, column: int) -> bool:
        """Whether a column has words, and not one number."""
        cells = dict.fromkeys(self.cells(column))
        is_numeric = any(is_number(split_suffix(cell)[0]) or is_error(cell) for cell in cells)
        return not is_numeric and not all(map(is_missing, cells))

    def is_names(self, column: int) -> bool:
        """Whether most of it is words. A security may be called 3M."""
        cells = [cell for cell in self.cells(column) if not is_missing(cell)]
        return sum(is_number(split_suffix(cell)[0]) or is_error(cell) for cell in cells) < len(cells) / 2

    def date_readings(self, column: int) -> list[Dates]:
        """Two, unless day or month first is settled by which reading is possible, and gives one row a month."""
        cells, order = self.cells(column), self.stated("date_order")
        distinct, index = np.unique(cells, return_inverse=True)
        orders = [order == "day-first"] if order else [True, False]
        readings = [np.array([parse_date(str(c), first) for c in distinct], "datetime64[D]") for first in orders]
        best = min(readings, key=lambda dates: np.isnat(dates).sum())
        for row in np.flatnonzero(np.isnat(best)[index])[:1].tolist():
            cell, title = cells[row][:40], self.header[column] or "the first column"
            raise self.error(row, f"{cell!r} under {title} is not a date. Write it as 2024-01-31.")
        valid = [dates for dates in readings if not np.isnat(dates).any()]
        monthly = [dates for dates in valid if len(np.unique(months_of(dates))) == len(np.unique(dates))]
        likely = monthly or valid
        if len(likely) == 1 and not order:
            self.pin("date_order", "day-first" if likely[0] is readings[0] else "month-first")
        return [dates[index] for dates in likely]

    def doubtful_date(self, row: int, column: int) -> InputError:
        advice = setting("date_order", "day-first or month-first")
        return self.error(row, f"{self.rows[row][1][column]} may be day or month first. {advice}")
