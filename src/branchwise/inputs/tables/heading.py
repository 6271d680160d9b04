"""Find a table's header, which may have titles above it and several rows of its own."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from branchwise.errors import InputError
from branchwise.inputs.names import plain, without_unit
from branchwise.inputs.parsing.cells import Row, cell_at, filled
from branchwise.inputs.parsing.dates import parse_date
from branchwise.inputs.parsing.money import is_money_unit
from branchwise.inputs.parsing.numbers import is_error, is_number

TITLE_ROWS = 50  # the header is looked for among this many rows
_UNIT = re.compile(r"|-|[(\[].*[)\]]|%|percent|bps?", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    titles: list[Row]  # all that stands above the row that was taken for the header
    band: list[list[str]]  # the header's rows
    names: list[str]
    labels: list[tuple[str, ...]]  # of each column, in all of the header's rows
    end: int  # the first row below it


def usual_width(rows: Sequence[Row]) -> int:
    return int(statistics.median(filled(cells) for _, cells in rows[:: len(rows) // 2000 + 1])) if rows else 0


def is_data(cells: list[str]) -> bool:
    return not _is_units(cells) and any(is_number(c) or is_error(c) or parse_date(c) for c in cells if c)


def find_heading(name: str, rows: list[Row], known: Sequence[str] | None, keyed: bool = False) -> Heading:
    """A row with one of the `known` column names is the header. Without `known`, the header is optional.

    In a `keyed` table each record has a date or a year, so rows of words above the first are part of the header.
    """
    width, names = usual_width(rows), set(map(plain, known or ()))
    wide = [i for i, (_, cells) in enumerate(rows[:TITLE_ROWS]) if filled(cells) >= max(min(width, 2), width - 1)]
    worded = [i for i in wide if not is_data(rows[i][1])]

    def is_named(i: int) -> bool:
        return any(plain(without_unit(cell)) in names for cell in rows[i][1])

    def end(i: int, may_be_wide: bool) -> int:
        for below in range(i + 1, len(rows)):
            cells = rows[below][1]
            is_corner = filled(cells) == 1 and is_named(below)
            is_more = may_be_wide and any(cells[1:]) and not is_data(cells) and cells != rows[i][1]
            if not (_is_units(cells) or is_corner or is_more):
                return below
        return len(rows)

    above_data = [i for i in worded if end(i, False) < len(rows) and is_data(rows[end(i, False)][1])]
    above_data = [i for i in above_data if not _is_units(rows[i][1])] or above_data
    narrow = [i for i, (_, cells) in enumerate(rows[:TITLE_ROWS]) if filled(cells) > 1 and not is_data(cells)]
    found = list(filter(is_named, worded)) or above_data or list(filter(is_named, wide + narrow))
    if found:
        at = max(found, key=lambda i: filled(rows[i][1]))
        first, last = _band_start(rows, at), end(at, keyed)
        band = [cells for _, cells in rows[first:last]]
        return Heading(rows[:at], band, *_column_names(band, at - first, names), last)
    if known or not (data := [i for i in wide if is_data(rows[i][1])]):
        raise InputError(f"{name} has no header row with data below it. Name the columns in the first row.")
    numbered = [f"column {i + 1}" if cell else "" for i, cell in enumerate(rows[data[0]][1])]
    return Heading(rows[: data[0]], [], numbered, [()] * len(numbered), data[0])


def _is_units(cells: list[str]) -> bool:
    """One cell may be a label, such as Units or Year ending."""
    others = [cell for cell in cells if not (_UNIT.fullmatch(cell) or is_money_unit(cell))]
    if len(others) != 1 or is_number(others[0]) or parse_date(others[0]):
        return not others
    return any(cell in ("%", "percent") or is_money_unit(cell) for cell in cells)


def _band_start(rows: list[Row], at: int) -> int:
    """Rows just above the header belong to it if they say something of the columns after the first."""
    while at and rows[at - 1][0] == rows[at][0] - 1 and any(rows[at - 1][1][1:]) and not parse_date(rows[at - 1][1][0]):
        at -= 1
    return at


def _filled_rightwards(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    return [next(filter(None, cells[i::-1]), "") for i in range(len(cells))]


def _column_names(band: list[list[str]], at: int, known: set[str]) -> tuple[list[str], list[tuple[str, ...]]]:
    """From row `at` or another, if it tells all the columns apart. Otherwise from all the rows together."""
    width = max(len(band[at]), *(len(cells) for cells in band[at:]))
    band = [[cell_at(cells, i) for i in range(width)] for cells in band]
    units = [cells for cells in band if _is_units(cells)]
    worded = [cells for cells in band if not _is_units(cells) and any(cells[1:])] or [band[at]]
    merged = [cells[:1] + _filled_rightwards(cells[1:]) for cells in worded[:-1]]
    used = [i for i in range(1, width) if any(cells[i] for cells in band[at:])]
    used = [i for i in range(1, width) if i in used or any(cells[i] for cells in worded if filled(cells) > 2)]

    def tells_apart(cells: list[str]) -> bool:
        return len({cells[i] for i in used} - {""}) == len(used)

    def labels(rows: list[list[str]], i: int) -> tuple[str, ...]:
        return tuple(dict.fromkeys(cells[i] for cells in rows if cells[i] and (i in used or not i)))

    likeliest_first = sorted(worded, key=lambda cells: cells is not band[at])
    joined = [" ".join(labels([*merged, worded[-1]], i)) for i in range(width)]
    names = next((cells.copy() for cells in likeliest_first if tells_apart(cells)), joined)
    for i in range(width):  # the dates keep their name, in whichever row it stands
        own = [cells[i] for cells in band[at:][::-1] if plain(without_unit(cells[i])) in known]
        names[i] = own[0] if own and plain(without_unit(names[i])) not in known else names[i]
    for cells in units:
        names = [
            f"{name} ({unit})" if name and unit not in name else name for name, unit in zip(names, cells, strict=True)
        ]
    return names, [labels([*merged, worded[-1], *units], i) for i in range(width)]
