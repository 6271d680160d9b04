"""Turn a table whose dates or years run across the page."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from branchwise.inputs.parsing.cells import Row, cell_at, filled, filled_rightwards
from branchwise.inputs.parsing.dates import is_month_name
from branchwise.inputs.tables.heading import TITLE_ROWS, usual_width
from branchwise.inputs.tables.layout import FileLayout

_SURELY_ACROSS = 6  # keys in one row
_TIME = re.compile(r"(?:projection )?(?:year|month|quarter|date)s?\b")
_QUARTERS = {"q1", "q2", "q3", "q4"}


@dataclass(frozen=True)
class Turned:
    rows: list[Row]  # a header numbered 0, and then a row for each column of the file
    lines: list[tuple[int, ...]]  # of the file, for each column that is now in `rows`
    text: list[Row]  # the lines that are in none
    corner: str  # what stands before the keys
    label_columns: range


def turned(rows: list[Row], layout: FileLayout) -> Turned | None:
    """None if the records run down the page."""
    if not (is_key := layout.is_key) or not (found := _row_of_keys(rows, is_key)):
        return None
    top, at, keys = found
    dated = [i for i, cell in enumerate(keys) if cell and is_key(cell)]
    first = dated[0]
    if any(map(_is_part_of_a_year, filter(None, keys[:first]))) and top < at:
        return None  # its first months have no year
    below = [row for row in rows[at + 1 :] if _is_series(row[1], first, dated)]
    labels = [[cell for cell in cells[:first] if cell] for _, cells in below]
    may_lack_labels = len(dated) >= _SURELY_ACROSS and not layout.needs_every_row
    if not below or not (any(labels) or may_lack_labels) or any(is_key(label[0]) for label in labels if label):
        return None
    if not first and any(is_key(cells[0]) for _, cells in below):
        return None

    names = [f"{label[0]} ({', '.join(label[1:])})" if label[1:] else "".join(label) for label in labels]
    names = names if any(labels) else [f"line {number}" for number, _ in below]
    series = [keys, *(cells for _, cells in below)]
    records = ((i + 1, [cell_at(cells, i) for cells in series]) for i in range(first, max(map(len, series))))
    lines = [tuple(number for number, _ in rows[top : at + 1]), *((number,) for number, _ in below)]
    taken = {number for numbers in lines for number in numbers}
    return Turned(
        [(0, [_name_of_keys(keys[:first], layout), *names]), *(record for record in records if any(record[1]))],
        lines,
        [row for row in rows if row[0] not in taken],
        " ".join(filter(None, keys[:first])),
        range(1, first + 1),
    )


def _name_of_keys(corner: list[str], layout: FileLayout) -> str:
    """The corner may say what the numbers across the page count. If it does not, neither does their name."""
    if not layout.needs_every_row:
        return layout.names[0]
    return next((cell for cell in corner if _TIME.match(cell.lower())), "period")


def _row_of_keys(rows: list[Row], is_key: Callable[[str], bool]) -> tuple[int, int, list[str]] | None:
    """The first and the last row of the keys, and the keys. No row as wide as the table may stand above them."""
    width = max(usual_width(rows) - 1, 3)
    for at, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        is_under_years = at + 1 < len(rows) and _has_parts_of_years(rows[at + 1][1])
        keys = _with_years(cells, rows[at + 1][1]) if is_under_years else cells
        dated = [i for i, cell in enumerate(keys) if cell and is_key(cell)]
        others = filled(keys[dated[0] : dated[-1] + 1]) - len(dated) if dated else 0
        is_many = len(dated) >= _SURELY_ACROSS and others < len(dated) / 2
        if is_many or (filled(keys) >= width and len(dated) > 1 and dated[0] and not others):
            return at, at + is_under_years, keys
        if filled(cells) >= width:
            return None
    return None


def _is_part_of_a_year(cell: str) -> bool:
    return is_month_name(cell) or cell.lower() in _QUARTERS


def _has_parts_of_years(cells: list[str]) -> bool:
    return sum(map(_is_part_of_a_year, filter(None, cells))) > max(filled(cells) / 2, 3)


def _with_years(years: list[str], parts: list[str]) -> list[str]:
    """Months or quarters, each with the year that stands above it or above an earlier one."""
    above = filled_rightwards([cell if cell.isdigit() else "" for cell in years] + [""] * len(parts))
    return [
        f"{year} {part}" if year and _is_part_of_a_year(part) else part
        for year, part in zip(above, parts, strict=False)
    ]


def _is_series(cells: list[str], first: int, dated: list[int]) -> bool:
    """A line of text may reach under the first keys, but has no digit there."""
    under = cells[first:]
    return filled(under) > len(dated) / 2 or any(cell[:1] in "0123456789+-(£$€#" for cell in under if cell)
