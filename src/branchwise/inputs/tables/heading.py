"""Find a table's header, which may have titles above it and several rows of its own."""

import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from branchwise.errors import InputError
from branchwise.inputs.names import plain, without_unit
from branchwise.inputs.parsing.cells import Row, cell_at, filled, filled_rightwards
from branchwise.inputs.parsing.dates import is_date, parse_date
from branchwise.inputs.parsing.money import is_money_unit
from branchwise.inputs.parsing.numbers import is_error, is_number
from branchwise.inputs.tables.layout import FileLayout

TITLE_ROWS = 50  # the header is looked for among this many rows
_UNIT = re.compile(r"|-|[(\[].*[)\]]|%|percent|bps?", re.IGNORECASE)
_PROPERTY = re.compile(
    r"(?:pre)?units?|multiplier|currency|frequency|(?:data |series )?type|source.*|(?:important )?notes?"
    r"|collection month|(?:publication|release|start|end) date|next release|last updated?|series (?:start|end)"
    r"|no\. obs|observations|seasonal adjustment|decimals"
)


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
    return not _is_units(cells) and any(is_number(c) or is_error(c) or is_date(c) for c in cells if c)


def names_a_column(cells: list[str], layout: FileLayout) -> bool:
    names = set(map(plain, layout.names))
    return any(plain(without_unit(cell)) in names for cell in cells if cell)


def find_heading(name: str, rows: list[Row], layout: FileLayout) -> Heading:
    """A row with one of the layout's names is the header. Otherwise it is the widest row of words above figures."""
    if layout.is_record:
        return _above_the_first_record(name, rows, layout.is_record)
    width, top = usual_width(rows), [cells for _, cells in rows[:TITLE_ROWS]]
    start = _first_record(top, layout)
    wide = [i for i, cells in enumerate(top) if filled(cells) >= max(min(width, 2), width - 1)]
    worded = [i for i in wide if not is_data(top[i]) and not (start and i < start and _is_property(top[i]))]
    narrow = [i for i, cells in enumerate(top) if filled(cells) > 1 and not is_data(cells)]

    def named(some: list[int]) -> list[int]:
        return [i for i in some if names_a_column(top[i], layout)]

    ends = {i: _end(rows, i, layout, may_be_wide=False, start=start) for i in worded}
    above_data = [i for i in worded if ends[i] < len(rows) and is_data(rows[ends[i]][1])]
    above_data = [i for i in above_data if not _is_units(top[i])] or above_data
    of_numbers = [i for i in wide if start and i < start and not _is_property(top[i])][-1:]
    found = named(worded) or above_data or named(wide + narrow) or of_numbers
    if not found:
        raise _no_header(name)
    at = max(found, key=lambda i: filled(top[i]))
    first = _band_start(rows, at, bool(start))
    last = _end(rows, at, layout, may_be_wide=bool(layout.is_key), start=start)
    band = [cells for _, cells in rows[first:last]]
    return Heading(rows[:at], band, *_column_names(band, at - first, set(map(plain, layout.names))), last)


def _no_header(name: str) -> InputError:
    return InputError(f"{name} has no header row with data below it. Name the columns in the first row.")


def _above_the_first_record(name: str, rows: list[Row], is_record: Callable[[list[str]], bool]) -> Heading:
    start = next((i for i, (_, cells) in enumerate(rows) if is_record(cells)), None)
    if start is None:
        raise _no_header(name)
    at = next((i for i in reversed(range(start)) if not _is_units(rows[i][1])), None)
    if at is None or filled(rows[at][1]) < 2:
        return Heading(rows[:start], [], [], [], start)
    band = [cells for _, cells in rows[at:start]]
    labels = [tuple(filter(None, (cell_at(cells, i) for cells in band))) for i in range(len(band[0]))]
    return Heading(rows[:at], band, band[0], labels, start)


def _first_record(rows: list[list[str]], layout: FileLayout) -> int | None:
    """In history, the first of two rows that start with a date. Any rows of notes above it belong to the header."""
    if not (is_key := layout.is_key) or layout.needs_every_row:
        return None
    is_dated = [filled(cells) > 1 and is_key(next(filter(None, cells))) for cells in rows]
    return next((i for i in range(len(rows) - 1) if is_dated[i] and is_dated[i + 1]), None)


def _is_property(cells: list[str]) -> bool:
    """Such a row describes each column, but does not name it."""
    return bool(_PROPERTY.fullmatch(cells[0].lower().strip(" :")))


def _end(rows: list[Row], at: int, layout: FileLayout, may_be_wide: bool, start: int | None) -> int:
    """The first row below a header at `at`, which may have units and, if it `may_be_wide`, more rows of words."""
    for below in range(at + 1, len(rows)):
        cells = rows[below][1]
        is_corner = filled(cells) == 1 and names_a_column(cells, layout)
        is_more = may_be_wide and any(cells[1:]) and not is_data(cells) and cells != rows[at][1]
        is_note = bool(start and below < start) and _is_property(cells)
        if not (_is_units(cells) or is_corner or is_more or is_note):
            return below
    return len(rows)


def _is_units(cells: list[str]) -> bool:
    """One cell may be a label, such as Units or Year ending."""
    others = [cell for cell in cells if not (_UNIT.fullmatch(cell) or is_money_unit(cell))]
    if len(others) != 1 or is_number(others[0]) or parse_date(others[0]):
        return not others
    return any(cell in ("%", "percent") or is_money_unit(cell) for cell in cells)


def _band_start(rows: list[Row], at: int, is_history: bool) -> int:
    """Rows just above the header belong to it if they say something of the columns after the first.

    In history so do rows further up that have a label and a cell for every column.
    """
    width = filled(rows[at][1])
    while at and any(rows[at - 1][1][1:]) and not parse_date(rows[at - 1][1][0]):
        describes_all = is_history and width > 2 and filled(rows[at - 1][1]) >= width and rows[at - 1][1][0]
        if rows[at - 1][0] != rows[at][0] - 1 and not describes_all:
            break
        at -= 1
    return at


def _column_names(band: list[list[str]], at: int, known: set[str]) -> tuple[list[str], list[tuple[str, ...]]]:
    """From row `at` or another, if it tells all the columns apart. Otherwise from all the rows together."""
    width = max(len(band[at]), *(len(cells) for cells in band[at:]))
    band = [[cell_at(cells, i) for i in range(width)] for cells in band]
    units = [cells for cells in band if _is_units(cells)]
    worded = [cells for cells in band if not _is_units(cells) and any(cells[1:])] or [band[at]]
    merged = [cells[:1] + filled_rightwards(cells[1:]) for cells in worded[:-1]]
    telling = [*band[at:], *(cells for cells in worded if filled(cells) > 2)]
    used = {i for i in range(1, width) if any(cells[i] for cells in telling)}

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
