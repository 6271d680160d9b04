"""Tables whose records each have a date or a year: where they stand in a file, and what else the file holds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from branchwise.errors import InputError
from branchwise.inputs.names import TOTAL, matching, words
from branchwise.inputs.options import Reading, Subject, setting, setting_for
from branchwise.inputs.parsing.cells import Row, cell_at, filled
from branchwise.inputs.parsing.grid import Grid
from branchwise.inputs.parsing.money import split_suffix
from branchwise.inputs.parsing.numbers import is_error, is_number
from branchwise.inputs.tables.heading import TITLE_ROWS, Heading, find_heading, usual_width
from branchwise.inputs.tables.table import Table, assembled, grid_of, numbered

_SUMMARY = re.compile(
    rf"{TOTAL.pattern}|\b(?:average|avg|mean|median|st\.? ?dev|std|volatility|min|max|ytd|annual\w*|n?pv|present value"
    r"|duration|discount\w*)\b"
)
_YEAR, _SPAN = re.compile(r"\d{4}"), re.compile(r"\d{4} ?[-\u2013] ?\d{4}")


@dataclass(frozen=True)
class Keys:
    """What the records of one kind of file are known by."""

    subject: Subject
    names: Sequence[str]  # of the column, the likeliest first
    is_key: Callable[[str], bool]

    @property
    def are_payments(self) -> bool:
        """A payment that is left out makes the result wrong, where history would only be shorter."""
        return self.subject != "history"


@dataclass
class _Block:
    lead: list[Row]  # its own titles and header
    rows: list[Row] = field(default_factory=list)  # to its last record
    keys: list[str] = field(default_factory=list)
    tail: list[Row] = field(default_factory=list)  # all between it and the next block


def read_records(path: str | Path, reading: Reading, keys: Keys) -> list[Table]:
    """One table, or one for each column of dates where several stand side by side."""
    name, grid = Path(path).name, grid_of(path, reading, keys.subject)
    if turned := _turned(grid, keys):
        return [_table(name, turned, reading, keys, "column")]
    heading = find_heading(name, grid.rows, keys.names, keyed=True)
    starts = next(filter(None, (matching(key, heading.band[-1]) for key in keys.names)), [])
    edges = list(pairwise([*starts, len(heading.names)]))
    if len(starts) < 2 or keys.are_payments or any(end - start < 2 for start, end in edges):
        return [_table(name, grid, reading, keys)]
    strips = (
        [(number, cells[start:end]) for number, cells in grid.rows if any(cells[start:end])] for start, end in edges
    )
    return [_table(name, replace(grid, rows=rows), reading, keys) for rows in strips]


def _turned(grid: Grid, keys: Keys) -> Grid | None:
    """With rows for columns, if the dates run across the page."""
    rows, width = grid.rows, max(usual_width(grid.rows) - 1, 3)
    at = next((i for i, (_, cells) in enumerate(rows[:TITLE_ROWS]) if filled(cells) >= width), None)
    dated = [] if at is None else [i for i, cell in enumerate(rows[at][1]) if cell and keys.is_key(cell)]
    if at is None or len(dated) < 2 or not dated[0] or dated[-1] - dated[0] >= len(dated):
        return None
    first, top = dated[0], rows[at][1]
    below = [cells for _, cells in rows[at + 1 :] if any(cells[first:])]
    labels = [[cell for cell in cells[:first] if cell] for cells in below]
    if not any(labels) or any(keys.is_key(label[0]) for label in labels if label):
        return None
    names = [f"{label[0]} ({', '.join(label[1:])})" if label[1:] else "".join(label) for label in labels]
    text = [cells for _, cells in rows[:at]] + [top[:first]] + [c for _, c in rows[at + 1 :] if not any(c[first:])]
    columns = range(first, max(map(len, [top, *below])))
    records = [(i + 1, [cell_at(cells, i) for cells in [top, *below]]) for i in columns]
    comments = (*grid.comments, *(" ".join(filter(None, cells)) for cells in text))
    return Grid([(0, [keys.names[0], *names]), *(row for row in records if any(row[1]))], grid.delimiter, comments)


def _table(name: str, grid: Grid, reading: Reading, keys: Keys, place: str = "line") -> Table:
    heading = find_heading(name, grid.rows, keys.names, keyed=True)
    key_of = _key_finder(heading, grid.rows[heading.end :], keys)
    blocks = _blocks(grid.rows[heading.end :], heading, key_of)
    block = _chosen_block(name, blocks, reading, keys)
    if block is not blocks[0]:
        own_header = (
            [] if any(filled(cells) > 1 for _, cells in block.lead) else grid.rows[heading.end - 1 : heading.end]
        )
        rows = [*own_header, *block.lead, *block.rows, *block.tail]
        heading = replace(find_heading(name, rows, keys.names, keyed=True), titles=heading.titles + block.lead)
        key_of = _key_finder(heading, block.rows, keys)
    body, summaries = _without_summaries(block, key_of, keys)
    if summaries:
        where = numbered(place, [number for number, _ in summaries])
        label = next(filter(None, summaries[0][1]))
        reading.say(f"{name}: what stands on {where} is taken for a summary ({label[:40]}), and is not used.")
    footers = [row for row in block.tail if not _has_figures(row[1])]
    return assembled(name, grid, heading, body, footers, reading, place)


def _key_finder(heading: Heading, body: list[Row], keys: Keys) -> Callable[[list[str]], str]:
    """It gives a row's key, or nothing."""
    columns = [i for key in keys.names for i in matching(key, heading.names)]
    if not columns:
        seen = (i for _, cells in body[:TITLE_ROWS] for i, cell in enumerate(cells) if cell and keys.is_key(cell))
        columns = [next(seen, 0)]

    def key_of(cells: list[str]) -> str:
        return next((cell for i in columns if (cell := cell_at(cells, i)) and keys.is_key(cell)), "")

    return key_of


def _has_figures(cells: list[str]) -> bool:
    return any(is_number(split_suffix(cell)[0]) or is_error(cell) for cell in cells if cell)


def _form(key: str) -> tuple[int, int]:
    return len(re.findall(r"\d+", key)), len(key) if key.isdigit() and len(key) > 3 else 0


def _blocks(body: list[Row], heading: Heading, key_of: Callable[[list[str]], str]) -> list[_Block]:
    """A row of words starts a new block, unless the records only go on after it, as on a new page."""
    pieces = [_Block([])]
    for row in body:
        piece = pieces[-1]
        if not (key := key_of(row[1])) or row[1] in heading.band:
            piece.tail.append(row)
            continue
        breaks = [i for i, (_, cells) in enumerate(piece.tail) if cells in heading.band or not _has_figures(cells)]
        if breaks and piece.keys:
            pieces.append(_Block(piece.tail[breaks[0] :]))
            del piece.tail[breaks[0] :]
        else:
            piece.rows += piece.tail
            piece.tail = []
        pieces[-1].rows.append(row)
        pieces[-1].keys.append(key)

    blocks = pieces[:1]
    for piece in pieces[1:]:
        last, lead = blocks[-1], [cells for _, cells in piece.lead if cells not in heading.band]
        has_own_header = any(filled(cells) >= max(filled(heading.names) - 1, 2) for cells in lead)
        starts_again = bool(lead) and not set(piece.keys).isdisjoint(last.keys)
        if has_own_header or starts_again or _form(piece.keys[0]) != _form(last.keys[-1]):
            blocks.append(piece)
        else:
            last.rows += last.tail + [row for row in piece.lead if row[1] not in heading.band] + piece.rows
            last.keys, last.tail = last.keys + piece.keys, piece.tail
    return blocks


def _chosen_block(name: str, blocks: list[_Block], reading: Reading, keys: Keys) -> _Block:
    number = setting_for(reading.options.block, keys.subject)
    if len(blocks) == 1:
        return blocks[0]
    found = f"{name} has {len(blocks)} blocks of data, from {numbered('line', [b.rows[0][0] for b in blocks])}."
    if (number or 1) > len(blocks) or (keys.are_payments and not number):
        raise InputError(f"{found} {setting('block', 'the number of the one to read')}")
    if not number:
        reading.say(f"{found} The first is read, and the rest are not. {setting('block', 'read another')}")
    return blocks[(number or 1) - 1]


def _without_summaries(block: _Block, key_of: Callable[[list[str]], str], keys: Keys) -> tuple[list[Row], list[Row]]:
    """The records, and the summaries. A row that may be a record with a bad key is kept, to be refused by its line."""
    is_finer = sum(bool(_YEAR.fullmatch(key)) for key in block.keys) < len(block.keys) / 2
    body, summaries, is_adjacent = list[Row](), list[Row](), True
    for place, row in enumerate(block.rows + block.tail):
        key, is_below = key_of(row[1]), place >= len(block.rows)
        if key:
            is_summary = is_finer and not keys.are_payments and bool(_YEAR.fullmatch(key))
        elif _has_figures(row[1]):
            label = words(next(filter(None, row[1][:2]), "")) if row[1][0] or not _has_figures(row[1][:2]) else ""
            is_record = is_adjacent and _is_like_a_key(label, keys) if is_below else True
            is_summary = bool(_SUMMARY.search(label)) or not is_record
        else:
            is_adjacent = not is_below
            continue
        (summaries if is_summary else body).append(row)
    return body, summaries


def _is_like_a_key(label: str, keys: Keys) -> bool:
    if keys.are_payments:
        return bool(re.search(r"\d|after|later|beyond|remain", label))
    return bool(re.fullmatch(r"[\W\d]*(?:[a-z]{3}\W+)?\d[\W\d]*", label)) and not _SPAN.fullmatch(label)
