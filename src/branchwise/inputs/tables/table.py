"""A table with its header found: its columns as text, numbers or dates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, matching, plain, twice
from branchwise.inputs.options import Reading, Subject, setting, setting_for
from branchwise.inputs.parsing.cells import Row, filled
from branchwise.inputs.parsing.dates import Dates, months_of, parse_date
from branchwise.inputs.parsing.grid import Grid, read_grid
from branchwise.inputs.parsing.money import split_suffix
from branchwise.inputs.parsing.numbers import decimal_mark, is_error, is_missing, is_number, parse_number
from branchwise.inputs.tables.heading import Heading, find_heading, is_data, usual_width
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

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of `names` that the table has. A unit in brackets is ignored."""
        for name in names:
            found = matching(name, self.header)
            if len(found) > 1:
                raise twice(self.name, self.header[found[0]])
            if found:
                return found[0]
        return None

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
        return self.reading.options.decimal or self.decimal or decimal_mark(cells, self.delimiter)

    @property
    def has_doubtful_commas(self) -> bool:
        """As in "1,234" between commas. Where the decimal mark is a comma, spreadsheets part cells by semicolons."""
        cells = (cell for _, cells in self.rows for cell in cells)
        return self._mark is None and self.delimiter == "," and not any("." in c and is_number(c) for c in cells)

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
        cells = enumerate(self.cells(column))
        return np.array([np.nan if is_missing(c) and not required else self.number(r, column, c) for r, c in cells])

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
        cells, order = self.cells(column), self.reading.options.date_order
        distinct, index = np.unique(cells, return_inverse=True)
        orders = [order == "day-first"] if order else [True, False]
        readings = [np.array([parse_date(str(c), first) for c in distinct], "datetime64[D]") for first in orders]
        best = min(readings, key=lambda dates: np.isnat(dates).sum())
        for row in np.flatnonzero(np.isnat(best)[index])[:1].tolist():
            cell, title = cells[row][:40], self.header[column] or "the first column"
            raise self.error(row, f"{cell!r} under {title} is not a date. Write it as 2024-01-31.")
        valid = [dates for dates in readings if not np.isnat(dates).any()]
        monthly = [dates for dates in valid if len(np.unique(months_of(dates))) == len(np.unique(dates))]
        return [dates[index] for dates in monthly or valid]

    def doubtful_date(self, row: int, column: int) -> InputError:
        advice = setting("date_order", "day-first or month-first")
        return self.error(row, f"{self.rows[row][1][column]} may be day or month first. {advice}")


def numbered(place: str, numbers: Sequence[int]) -> str:
    if len(numbers) > 3 and list(numbers) == list(range(numbers[0], numbers[-1] + 1)):
        return f"{place}s {numbers[0]} to {numbers[-1]}"
    return f"{place}{'s' * (len(numbers) > 1)} {listed(map(str, numbers))}"


def grid_of(path: str | Path, reading: Reading, subject: Subject) -> Grid:
    return read_grid(Path(path), reading.options.encoding, setting_for(reading.options.sheet, subject))


def read_table(path: str | Path, reading: Reading, subject: Subject, known: Sequence[str] | None) -> Table:
    """Titles above the header, repeats of it, empty columns, and notes below the data are passed over."""
    name, grid = Path(path).name, grid_of(path, reading, subject)
    heading, width = find_heading(name, grid.rows, known), usual_width(grid.rows)
    body, footers = [row for row in grid.rows[heading.end :] if row[1] not in heading.band], list[Row]()
    while body and _is_footer(body[-1][1], width):
        footers.append(body.pop())
    return assembled(name, grid, heading, body, footers, reading)


def assembled(
    name: str, grid: Grid, heading: Heading, body: list[Row], footers: list[Row], reading: Reading, place: str = "line"
) -> Table:
    header, count = heading.names, len(heading.names)
    if not body:
        raise InputError(f"{name} has no data below its header.")
    for number, cells in body:
        if any(cells[count:]):
            raise InputError(
                f"{name}, {place} {number}: there are more values than the header has names. Check the separators."
            )
    above = [number for number, cells in heading.titles if cells not in heading.band and is_data(cells)]
    if len(above) > 3:
        reading.say(f"{name} has figures above its header, on {numbered(place, above)}. They are not used.")
    rows = [row if len(row[1]) == count else (row[0], (row[1] + [""] * count)[:count]) for row in body]
    used = [i for i, title in enumerate(header) if title or any(cells[i] for _, cells in rows)]
    rows = rows if len(used) == count else [(number, [cells[i] for i in used]) for number, cells in rows]
    lines = (cells for _, cells in heading.titles + footers if filled(cells) < 3 or cells not in heading.band)
    titles = [*grid.comments, *(" ".join(filter(None, cells)) for cells in lines)]
    labels = [heading.labels[i] for i in used]
    return _selected(Table(name, [header[i] for i in used], labels, titles, rows, grid.delimiter, reading, place))


def _selected(table: Table) -> Table:
    for header, wanted in (table.reading.options.select or {}).items():
        if (column := table.find([header])) is not None:
            table.reading.selected.add(header)
            cells = table.cells(column)
            same = {cell for cell in set(cells) if plain(cell) == plain(wanted)}
            if not same:
                found = listed(dict.fromkeys(cells))
                raise InputError(f"files.select asks for {wanted}, but {header} in {table.name} has only {found}.")
            table = table.keeping(row for row, cell in enumerate(cells) if cell in same)
    return table


def _is_footer(cells: list[str], width: int) -> bool:
    first, *rest = (cell for cell in cells if cell)
    is_prose = ":" in first or (len(first.split()) > 2 and len(rest) + 1 < width)
    return is_prose and not is_data([first, *rest])
