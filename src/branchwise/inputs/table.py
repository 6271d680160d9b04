"""The one reader of the user's tables: find the header, then read columns as numbers or dates."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from branchwise.arrays import Floats, Ints
from branchwise.errors import InputError
from branchwise.inputs.dates import month_number, parse_date
from branchwise.inputs.grid import Row, read_grid
from branchwise.inputs.numbers import decimal_mark, is_missing, is_number, parse_number
from branchwise.inputs.options import FileOptions, setting

_TITLE_ROWS = 50  # the header is looked for among this many rows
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
            for forms in (self.header, [re.sub(r"[(\[].*", "", title) for title in self.header]):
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

    def date_column(self) -> int | None:
        return self.find(["date", "observation_date", "month", "yyyymm", "period", "time", "datum", "quarter", "year"])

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
                row,
                f"{cells[row]} may be day or month first. {setting('date_order', 'day-first or month-first')}",
            )
        return valid[0]


def read_table(path: str | Path, options: FileOptions, needs_header: bool = True) -> Table:
    """Titles above the header, repeats of it, empty columns, and notes or a total below the data are left out."""
    name, grid = Path(path).name, read_grid(Path(path), options)
    rows = grid.rows
    width = int(np.median([sum(map(bool, cells)) for _, cells in rows])) if rows else 0

    def is_data(cells: list[str]) -> bool:
        return any(is_number(cell) or parse_date(cell) for cell in cells if cell)

    def is_full(cells: list[str]) -> bool:
        return sum(map(bool, cells)) >= max(min(width, 2), width - 1)

    top = rows[:_TITLE_ROWS]
    headers = [
        i
        for i, ((_, cells), (_, below)) in enumerate(pairwise(top))
        if is_full(cells) and not is_data(cells) and is_data(below) and not any(c and is_missing(c) for c in cells)
    ]
    if headers:
        at = max(headers, key=lambda i: sum(map(bool, rows[i][1])))
        if at and is_full(rows[at - 1][1]) and not is_data(rows[at - 1][1]) and _is_units(rows[at][1]):
            header = [f"{a} ({b})" if b else a for a, b in zip(rows[at - 1][1], rows[at][1], strict=False)]
        else:
            header = rows[at][1]
        body = [row for row in rows[at + 1 :] if row[1] != rows[at][1]]
    elif needs_header or not any(is_full(cells) and is_data(cells) for _, cells in top):
        raise InputError(f"{name} has no header row with data below it. Name the columns in the first row.")
    else:
        body = rows[next(i for i, (_, cells) in enumerate(top) if is_full(cells) and is_data(cells)) :]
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
    return Table(
        name,
        [header[i] for i in used],
        [(n, [c[i] for i in used]) for n, c in padded],
        grid.delimiter,
        options,
    )


def _is_units(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[(\[].*[)\]]|%|percent|usd|eur|gbp", cell.lower()) for cell in cells)


def _is_footer(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if plain(filled[0]) in _TOTALS:
        return True
    is_prose = " " in filled[0] and not parse_date(filled[0]) and not any(map(is_number, filled))
    return is_prose and (len(filled) < width or ":" in filled[0]) and (len(filled[0].split()) > 2 or ":" in filled[0])
