"""Split what stands below a header into blocks of records, and tell records from the notes and summaries among them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from branchwise.inputs.names import TOTAL, matching, words
from branchwise.inputs.parsing.cells import Row, cell_at, filled
from branchwise.inputs.parsing.money import split_suffix
from branchwise.inputs.parsing.numbers import is_error, is_number
from branchwise.inputs.tables.heading import TITLE_ROWS, Heading, is_data, names_a_column, usual_width
from branchwise.inputs.tables.layout import FileLayout

SUMMARY = re.compile(
    rf"{TOTAL.pattern}|\b(?:average|avg|mean|median|st\.? ?dev|std|volatility|min|max|ytd|annual\w*|n?pv|present value"
    r"|duration|discount\w*)\b"
)
_YEAR, _SPAN = re.compile(r"\d{4}"), re.compile(r"\d{4} ?[-\u2013] ?\d{4}")
_QUARTER = re.compile(r"(?<![a-z])q(?![a-z])", re.IGNORECASE)
KeyOf = Callable[[list[str]], str]  # it gives a row's key, or nothing if the row is no record


@dataclass
class RowBlock:
    lead: list[Row]  # its own titles and header
    rows: list[Row] = field(default_factory=list)  # to its last record
    tail: list[Row] = field(default_factory=list)  # all between it and the next block


@dataclass(frozen=True)
class Sorted:
    """The rows of a block, by what they are."""

    records: list[Row]
    summaries: list[Row] = field(default_factory=list)  # figures that are no record
    coarser: list[Row] = field(default_factory=list)  # years or quarters among months
    notes: list[Row] = field(default_factory=list)  # words below the records
    asides: list[Row] = field(default_factory=list)  # words among them


def has_figures(cells: list[str]) -> bool:
    return any(is_number(split_suffix(cell)[0]) or is_error(cell) for cell in cells if cell)


def key_finder(heading: Heading, body: list[Row], layout: FileLayout) -> KeyOf:
    if is_record := layout.is_record:
        return lambda cells: next(filter(None, cells)) if is_record(cells) else ""
    is_key = layout.is_key or bool
    columns = [i for name in layout.names for i in matching(name, heading.names)]
    if not columns:
        seen = (i for _, cells in body[:TITLE_ROWS] for i, cell in enumerate(cells) if cell and is_key(cell))
        columns = [next(seen, 0)]
    return lambda cells: next((cell for i in columns if (cell := cell_at(cells, i)) and is_key(cell)), "")


def split(body: list[Row], heading: Heading, layout: FileLayout) -> list[RowBlock]:
    if layout.is_key or layout.is_record:
        return _split_at_words(body, heading, layout)
    return _split_at_headers(body, heading, layout)


def _split_at_headers(body: list[Row], heading: Heading, layout: FileLayout) -> list[RowBlock]:
    """In a table of names any row may be a record, so only a header starts a new block."""
    blocks, titles, width = [RowBlock([])], [cells for _, cells in heading.titles], usual_width(body)
    for row in body:
        block, cells = blocks[-1], row[1]
        if cells in heading.band or (filled(cells) > 1 and not is_data(cells) and names_a_column(cells, layout)):
            if block.rows:
                blocks.append(RowBlock([]))
            while block.rows and (block.rows[-1][1] in titles or _is_title(block.rows[-1][1], width)):
                blocks[-1].lead.insert(0, block.rows.pop())
            blocks[-1].lead.append(row)
        else:
            block.rows.append(row)
    for block in blocks:
        while block.rows and _is_footer(block.rows[-1][1], width):
            block.tail.insert(0, block.rows.pop())
    while len(blocks) > 1 and not blocks[-1].rows:
        empty = blocks.pop()
        blocks[-1].tail += empty.lead + empty.tail
    return blocks


def _is_title(cells: list[str], width: int) -> bool:
    return not has_figures(cells) and (filled(cells) == 1 or filled(cells) < width - 1)


def _is_footer(cells: list[str], width: int) -> bool:
    first, *rest = (cell for cell in cells if cell)
    is_prose = ":" in first or (len(first.split()) > 2 and len(rest) + 1 < width)
    return is_prose and not is_data([first, *rest])


def _split_at_words(body: list[Row], heading: Heading, layout: FileLayout) -> list[RowBlock]:
    """A row of words starts a new block, unless the records only go on after it, as on a new page."""
    key_of, pieces = key_finder(heading, body, layout), [RowBlock([])]
    for row in body:
        piece = pieces[-1]
        if not key_of(row[1]) or row[1] in heading.band:
            piece.tail.append(row)
            continue
        breaks = [i for i, (_, cells) in enumerate(piece.tail) if _is_words(cells, heading, layout)]
        if breaks and piece.rows:
            pieces.append(RowBlock(piece.tail[breaks[0] :]))
            del piece.tail[breaks[0] :]
        else:
            piece.rows += piece.tail
            piece.tail = []
        pieces[-1].rows.append(row)

    blocks, seen = pieces[:1], {key_of(cells) for _, cells in pieces[0].rows} if pieces[1:] else set()
    for piece in pieces[1:]:
        last, lead = blocks[-1], [cells for _, cells in piece.lead if cells not in heading.band]
        keys = {key_of(cells) for _, cells in piece.rows} - {""}
        has_own_header = any(filled(cells) >= max(filled(heading.names) - 1, 2) for cells in lead)
        starts_again = bool(lead) and not keys.isdisjoint(seen)
        changes_form = layout.is_key and _form(key_of(piece.rows[0][1])) != _form(key_of(last.rows[-1][1]))
        if has_own_header or starts_again or changes_form:
            blocks.append(piece)
            seen = keys
        else:
            last.rows += last.tail + piece.lead + piece.rows
            last.tail = piece.tail
            seen |= keys
    return blocks


def _is_words(cells: list[str], heading: Heading, layout: FileLayout) -> bool:
    return bool(layout.is_record) or cells in heading.band or not has_figures(cells)


def _form(key: str) -> tuple[int, int]:
    return len(re.findall(r"\d+", key)), len(key) if key.isdigit() and len(key) > 3 else 0


def sort_rows(block: RowBlock, heading: Heading, layout: FileLayout) -> Sorted:
    """A row that may be a record with a bad key is kept, to be refused by its line."""
    if not (layout.is_key or layout.is_record):
        return Sorted(block.rows, notes=block.tail)
    key_of, rows, found = key_finder(heading, block.rows, layout), block.rows + block.tail, Sorted([])
    keys = ["" if cells in heading.band else key_of(cells) for _, cells in rows]
    usual_span = 0 if layout.needs_every_row else _usual_span(keys)
    is_adjacent = True
    for place, (row, key) in enumerate(zip(rows, keys, strict=True)):
        is_below = place >= len(block.rows)
        if key:
            (found.coarser if usual_span and _span(key) > usual_span else found.records).append(row)
        elif _is_words(row[1], heading, layout):
            is_adjacent = not is_below
            (found.notes if is_below else found.asides).append(row)
        else:
            label = words(next(filter(None, row[1][:2]), "")) if row[1][0] or not has_figures(row[1][:2]) else ""
            is_record = is_adjacent and _is_like_a_key(label, layout) if is_below else True
            (found.summaries if SUMMARY.search(label) or not is_record else found.records).append(row)
    return found


def _span(key: str) -> int:
    """The months that a date names: a year's, a quarter's, or at most one."""
    return 12 if _YEAR.fullmatch(key) else 3 if _QUARTER.search(key) else 1


def _usual_span(keys: list[str]) -> int:
    counts = Counter(map(_span, filter(None, keys)))
    return max(counts, key=lambda span: (counts[span], -span), default=0)


def _is_like_a_key(label: str, layout: FileLayout) -> bool:
    if layout.needs_every_row:
        return bool(re.search(r"\d|after|later|beyond|remain", label))
    return bool(re.fullmatch(r"[\W\d]*(?:[a-z]{3}\W+)?\d[\W\d]*", label)) and not _SPAN.fullmatch(label)
