"""The one reader of the user's tables: find the header, then read columns as numbers or dates."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.dates import month_number, parse_date
from branchwise.inputs.grid import Row, read_grid
from branchwise.inputs.numbers import decimal_mark, is_missing, is_number, parse_number
from branchwise.inputs.options import FileOptions, setting
from branchwise.numerics.arrays import Floats, Ints

_TITLE_ROWS = 50  # the header is looked for among this many rows
DATE_NAMES = ("date", "observation_date", "month", "yyyymm", "period", "time", "datum", "quarter", "year")
_UNIT = re.compile(r"|-|[(\[].*[)\]]|%|percent|usd|eur|gbp|[$€£]", re.IGNORECASE)
_TOTALS = ("total", "totals", "sum", "grandtotal")


def plain(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    rows: list[Row]
    delimiter: str
    options: FileOptions

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {self.rows[row][0]}: {message}")

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of `names` that the table has. A unit in brackets is ignored."""
        for name in names:
            for forms in (self.header, map(without_unit, self.header)):
                found = [i for i, title in enumerate(forms) if plain(title) == plain(name)]
                if len(found) > 1:
                    raise InputError(f"{self.name} has two columns called {self.header[found[0]]}. Rename one.")
                if found:
                    return found[0]
        return None

    def require(self, *names: str) -> int:
        column = self.find(names)
        if column is None:
            raise InputError(f"{self.name} has no column called {names[0]}. Its header is: {', '.join(self.header)}.")
        return column

    @cached_property
    def _mark(self) -> str | None:
        dates = self.date_column()
        cells = (cell for _, cells in self.rows for i, cell in enumerate(cells) if i != dates)
        return self.options.decimal or decimal_mark(cells, self.delimiter)

    def numbers(self, column: int, required: bool = False) -> Floats:
        """NaN where a value is missing, unless values are `required`."""
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.cells(column)):
            if is_missing(cell) and not required:
                continue
            value = parse_number(cell, self._mark or ".")
            if value is None:
                hint = f" {setting('decimal', 'the decimal mark')}" if is_number(cell) else " Correct it."
                raise self.error(row, f"{cell[:40]!r} under {self.header[column]} is not a number.{hint}")
            if self._mark is None and value != parse_number(cell, ","):
                raise self.error(row, f"{cell} may hold a decimal mark or thousands. {setting('decimal', '. or ,')}")
            values[row] = value
        return values

    def is_remarks(self, column: int) -> bool:
        """Whether a column has words, and not one number."""
        cells = self.cells(column)
        return not all(map(is_missing, cells)) and not any(map(is_number, cells))

    def date_column(self) -> int | None:
        return self.find(DATE_NAMES)

    def months(self, column: int) -> Ints:
        """Day or month first is settled by which reading is possible, and gives one row a month."""
        cells, order = self.cells(column), self.options.date_order
        readings = [
            [parse_date(c, first) for c in cells] for first in ([order == "day-first"] if order else [True, False])
        ]
        best = min(readings, key=lambda dates: dates.count(None))
        if None in best:
            row = best.index(None)
            raise self.error(
                row, f"{cells[row][:40]!r} under {self.header[column]} is not a date. Write it as 2024-01-31."
            )
        valid = [np.array([month_number(d) for d in dates if d]) for dates in readings if None not in dates]
        valid = [m for m in valid if len(set(m.tolist())) == len(set(best))] or valid[:1]
        if len(valid) == 2 and (valid[0] != valid[1]).any():
            row = int((valid[0] != valid[1]).argmax())
            raise self.error(
                row, f"{cells[row]} may be day or month first. {setting('date_order', 'day-first or month-first')}"
            )
        return valid[0]


def read_table(path: str | Path, options: FileOptions, known: Sequence[str] | None) -> Table:
    """Titles above the header, repeats of it, empty columns, and notes or a total below the data are left out.

    A row with one of the `known` column names is the header. Without `known`, the header is optional.
    """
    name, grid = Path(path).name, read_grid(Path(path), options)
    rows = grid.rows
    width = int(np.median([sum(map(bool, cells)) for _, cells in rows])) if rows else 0
    top = [
        (i, cells)
        for i, (_, cells) in enumerate(rows[:_TITLE_ROWS])
        if sum(map(bool, cells)) >= max(min(width, 2), width - 1)
    ]
    words = [(i, cells) for i, cells in top if not _is_data(cells)]
    named = [i for i, cells in words if {plain(without_unit(cell)) for cell in cells} & set(map(plain, known or ()))]
    above_data = [i for i, _ in words if i + 1 < len(rows) and _is_data(rows[i + 1][1])]
    above_data = [i - 1 if _is_units(rows[i][1]) and i - 1 in dict(words) else i for i in above_data]
    if named or above_data:
        at = max(named or above_data, key=lambda i: sum(map(bool, rows[i][1])))
        header, body = rows[at][1], [row for row in rows[at + 1 :] if row[1] != rows[at][1]]
        if body and _is_units(body[0][1]):
            header = [
                f"{a} ({b})" if b else a for a, b in zip(header, body.pop(0)[1] + [""] * len(header), strict=False)
            ]
    elif known or len(top) == len(words):
        raise InputError(f"{name} has no header row with data below it. Name the columns in the first row.")
    else:
        body = rows[top[0][0] :]
        header = [f"column {i + 1}" if cell else "" for i, cell in enumerate(body[0][1])]

    while body and _is_footer(body[-1][1], width):
        body.pop()
    if not body:
        raise InputError(f"{name} has no data below its header.")
    for number, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"{name}, line {number}: there are more values than the header has names. Check the separators."
            )
    padded = [(number, (cells + [""] * len(header))[: len(header)]) for number, cells in body]
    used = [i for i, title in enumerate(header) if title or any(cells[i] for _, cells in padded)]
    kept = [(number, [cells[i] for i in used]) for number, cells in padded]
    return Table(name, [header[i] for i in used], kept, grid.delimiter, options)


def without_unit(title: str) -> str:
    return re.sub(r"[(\[].*", "", title)


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    return any(is_number(cell) or parse_date(cell) for cell in cells if cell)


def _is_footer(cells: list[str], width: int) -> bool:
    first, *rest = (cell for cell in cells if cell)
    is_prose = ":" in first or (len(first.split()) > 2 and len(rest) + 1 < width)
    return plain(first) in _TOTALS or (is_prose and not _is_data([first, *rest]))
