"""The one way to find a table in a file. All else that the file holds is entered in the ledger on the way."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from branchwise.errors import InputError
from branchwise.inputs.ledger import AXES, Axis, TableAccount, Use
from branchwise.inputs.names import listed, matching, numbered, plain, words
from branchwise.inputs.options import setting
from branchwise.inputs.parsing.cells import Row, filled
from branchwise.inputs.parsing.grid import Grid
from branchwise.inputs.reading import Reading
from branchwise.inputs.tables.blocks import SUMMARY, RowBlock, Sorted, has_figures, sort_rows, split
from branchwise.inputs.tables.heading import Heading, find_heading, is_data
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import Table
from branchwise.inputs.tables.turning import turned

MAX_COLUMNS = 2_000  # of a table whose columns have names
_TEXT, _STRAY_ROWS = Use("title or note"), 3
Choice = Callable[[Sequence[Table]], Sequence[int]]  # the blocks to read, or none if their figures do not settle it


@dataclass(frozen=True)
class _Page:
    """Rows in which the records run downwards. They are the file's own, or have been turned or cut out of them."""

    name: str
    grid: Grid
    layout: FileLayout
    rows: list[Row]
    text: list[Row]  # lines of the file that are not among the `rows`
    sources: Sequence[tuple[int, ...]]  # in the file, of each column of the `rows`
    axis: Axis = "rows"  # of the file, along which the records lie
    corner: str = ""
    labels: Sequence[int] = ()  # the file's columns that name the series of a turned table


def find_table(path: str | Path, reading: Reading, layout: FileLayout, choose: Choice | None = None) -> Table:
    """Of several tables below one another, `choose` may pick some by their figures."""
    [table] = find_tables(path, reading, layout, choose)
    return table


def find_tables(path: str | Path, reading: Reading, layout: FileLayout, choose: Choice | None = None) -> list[Table]:
    """One table, or one for each column of dates where several stand side by side."""
    return tables_in(Path(path).name, reading.grid(path, layout.subject), reading, layout, choose)


def tables_in(name: str, grid: Grid, reading: Reading, layout: FileLayout, choose: Choice | None = None) -> list[Table]:
    tables = [_table(page, reading, choose) for page in _pages(name, grid, layout)]
    for sheet, reason in grid.other_sheets.items():
        reading.open_account(name, sheet, layout.subject, reason)
    if grid.other_sheets:
        reading.pin(name, "sheet", grid.sheet, layout.subject)
    if layout.pins_headers:
        hold_to_headers(name, [title for table in tables for title in table.header], reading, layout.subject)
    return tables


def _pages(name: str, grid: Grid, layout: FileLayout) -> list[_Page]:
    if across := turned(grid.rows, layout):
        text = [*grid.comments, *across.text]
        return [
            _Page(name, grid, layout, across.rows, text, across.lines, "columns", across.corner, across.label_columns)
        ]
    columns = [(i + 1,) for i in range(max((len(cells) for _, cells in grid.rows), default=0))]
    whole = _Page(name, grid, layout, grid.rows, list(grid.comments), columns)
    if layout.needs_every_row:
        return [whole]
    heading = find_heading(name, grid.rows, layout)
    starts = next(filter(None, (matching(key, heading.band[-1]) for key in layout.names)), [])
    edges = list(pairwise([*starts, len(columns)]))
    if len(starts) < 2 or any(min(end, len(heading.names)) - start < 2 for start, end in edges):
        return [whole]

    def strip(start: int, end: int) -> _Page:
        rows = [(number, cells[start:end]) for number, cells in grid.rows if any(cells[start:end])]
        return replace(whole, rows=rows, sources=columns[start:end])

    return [strip(start if place else 0, end) for place, (start, end) in enumerate(edges)]


def _table(page: _Page, reading: Reading, choose: Choice | None) -> Table:
    account = reading.open_account(page.name, page.grid.sheet, page.layout.subject)
    _open(account, page)
    page = _without_skipped(page, reading, account)
    heading = find_heading(page.name, page.rows, page.layout)
    _enter_heading(page, heading, reading, account)
    blocks = split(page.rows[heading.end :], heading, page.layout)
    chosen = _chosen(page, heading, blocks, reading, choose)
    for place, block in enumerate(blocks):
        use = _TEXT if place in chosen else Use(reason=f"part of table {place + 1} of {len(blocks)}")
        account.enter(page.axis, _numbers(block.lead + block.rows + block.tail), use)
    first, *others = (blocks[place] for place in chosen)
    heading = _own_heading(page, heading, first) if chosen[0] else heading
    joined = RowBlock(first.lead, [*first.rows, *(row for block in others for row in block.rows)], first.tail.copy())
    joined.tail += (row for block in others for row in block.tail)
    return _selected(_assembled(page, heading, sort_rows(joined, heading, page.layout), reading, account))


def _numbers(rows: Iterable[Row]) -> list[int]:
    return [number for number, _ in rows]


def _open(account: TableAccount, page: _Page) -> None:
    """Say which rows and columns of the file must be accounted for, and enter those that are outside the page."""
    across = AXES[1 - AXES.index(page.axis)]
    used = {i for _, cells in page.rows for i, cell in enumerate(cells) if cell}
    account.due[page.axis].update(number for number, _ in page.rows if number or page.axis == "rows")
    account.due[across].update(number for i in used for number in page.sources[i])
    account.due["rows"].update(_numbers(page.text))
    account.enter("rows", _numbers(page.text), _TEXT)
    account.enter("columns", page.labels, Use("names of the rows"))


def _without_skipped(page: _Page, reading: Reading, account: TableAccount) -> _Page:
    labels = {plain(label) for label, fate in reading.stated_table(page.name, "rows").items() if fate == "skip"}
    if not labels:
        return page
    skipped = {number for number, cells in page.rows if labels & {f"line{number}", *map(plain, filter(None, cells))}}
    account.enter(page.axis, skipped, Use(reason="files.rows skips it"))
    return replace(page, rows=[row for row in page.rows if row[0] not in skipped])


def _enter_heading(page: _Page, heading: Heading, reading: Reading, account: TableAccount) -> None:
    if page.axis == "columns":
        return
    top = heading.end - len(heading.band)
    figures = [number for number, cells in page.rows[:top] if is_data(cells)]
    account.enter("rows", _numbers(page.rows[:top]), _TEXT)
    account.enter("rows", _numbers(page.rows[top : heading.end]), Use("header"))
    if len(figures) > _STRAY_ROWS:
        account.enter("rows", figures, Use(reason="figures above the header"))
        reading.warn(f"{page.name} has figures above its header, on {numbered('line', figures)}. They are not used.")


def _own_heading(page: _Page, first: Heading, block: RowBlock) -> Heading:
    """That of a later block. One that has only a title keeps the first block's columns."""
    if not any(filled(cells) > 1 for _, cells in block.lead):
        return replace(first, titles=first.titles + block.lead)
    own = find_heading(page.name, block.lead + block.rows, page.layout)
    return replace(own, titles=first.titles + own.titles)


def _chosen(
    page: _Page, heading: Heading, blocks: list[RowBlock], reading: Reading, choose: Choice | None
) -> list[int]:
    name, subject, count = page.name, page.layout.subject, len(blocks)
    stated = reading.stated(name, "block", subject)
    if count == 1:
        return [0]
    starts = [block.rows[0][0] for block in blocks if block.rows]
    found = f"{name} has {count} blocks of data, from {numbered(page.axis[:-1].replace('row', 'line'), starts)}."
    if stated == "all":
        chosen = list(range(count))
    elif stated:
        chosen = [stated - 1] if stated <= count else []
    elif choose:
        chosen = list(choose([_preview(page, heading, blocks, place, reading) for place in range(count)]))
    else:
        chosen = [] if page.layout.needs_every_row else [0]
    if not chosen:
        raise InputError(f"{found} {setting('block', 'the number of the one to read, or to all if they go on')}")
    headers = {tuple(_own_heading(page, heading, blocks[i]).names[1:] if i else heading.names[1:]) for i in chosen}
    if len(headers) > 1:
        raise InputError(f"{found} Their headers differ. {setting('block', 'the number of the one to read')}")
    if len(chosen) < count and not stated and subject not in ("assumptions", "correlation"):
        which = "first" if chosen == [0] else f"one from line {starts[chosen[0]]}"
        reading.warn(f"{found} The {which} is read, and the rest are not. {setting('block', 'read another')}")
    if len(chosen) in (1, count):
        reading.pin(name, "block", chosen[0] + 1 if len(chosen) == 1 else "all", subject)
    return chosen


def _preview(page: _Page, heading: Heading, blocks: list[RowBlock], place: int, reading: Reading) -> Table:
    """A block as a table of its own, with the titles that are its own. What is made of it stays out of the ledger."""
    block, scratch = blocks[place], Reading(reading.options)
    own = _own_heading(page, replace(heading, titles=[]), block) if place and block.rows else heading
    rows = [(number, cells[: len(own.names)]) for number, cells in sort_rows(block, own, page.layout).records]
    account = scratch.open_account(page.name, None, page.layout.subject)
    table = _assembled(page, own, Sorted(rows or [(0, own.names)]), scratch, account)
    return replace(table, titles=_lines(row for row in block.lead if row[1] not in own.band))


def _lines(rows: Iterable[Row]) -> list[str]:
    return [" ".join(filter(None, cells)) for _, cells in rows]


def _assembled(page: _Page, heading: Heading, rows: Sorted, reading: Reading, account: TableAccount) -> Table:
    place, across = ("line", AXES[1]) if page.axis == "rows" else ("column", AXES[0])
    if not rows.records:
        raise InputError(f"{page.name} has no data below its header.")
    widest = max(len(cells) for _, cells in rows.records) if page.layout.is_record else 0
    header, labels = (heading.names + [""] * widest), heading.labels + [()] * widest
    count = max(len(heading.names), widest)
    for number, cells in rows.records:
        if any(cells[count:]):
            raise InputError(
                f"{page.name}, {place} {number}: there are more values than the header has names. Check the separators."
            )
    with_cells = {i for _, cells in rows.records for i, cell in enumerate(cells) if cell}
    used = [i for i in range(count) if header[i] or i in with_cells]
    if len(used) > MAX_COLUMNS and page.layout.pins_headers:
        raise InputError(f"{page.name} has more than {MAX_COLUMNS:,} series. Keep only the data needed.")

    def cut(some: list[Row]) -> list[Row]:
        padded = (row if len(row[1]) == count else (row[0], (row[1] + [""] * count)[:count]) for row in some)
        return list(padded) if len(used) == count else [(n, [cells[i] for i in used]) for n, cells in padded]

    blank = account.due[across] - {number for i in used for number in page.sources[i]}
    account.enter(across, blank, Use(reason="empty within the table"))
    _enter_rows(page, rows, reading, account)
    above = (row for row in heading.titles if filled(row[1]) < 3 or row[1] not in heading.band)
    notes = (row for row in rows.notes if not has_figures(row[1]) and row[1] not in heading.band)
    return Table(
        page.name,
        [header[i] for i in used],
        [labels[i] for i in used],
        [*_lines(page.text), *filter(None, [page.corner]), *_lines(above), *_lines(notes)],
        cut(rows.records),
        page.grid.delimiter,
        reading,
        account,
        [page.sources[i] for i in used],
        cut(rows.summaries),
        place,
    )


def _enter_rows(page: _Page, rows: Sorted, reading: Reading, account: TableAccount) -> None:
    account.enter(page.axis, _numbers(rows.records), Use("record"))
    account.enter(page.axis, _numbers(rows.coarser), Use(reason="a longer step than that of most rows"))
    account.enter(page.axis, _numbers(rows.asides), Use(reason="words among the figures"))
    account.enter(page.axis, _numbers(rows.notes), _TEXT)
    account.enter(page.axis, _numbers(rows.summaries), Use(reason="a summary of the other figures"))
    unknown = [row for row in rows.summaries if not SUMMARY.search(words(*row[1][:2]))]
    if unknown:
        where = numbered("line" if page.axis == "rows" else "column", _numbers(unknown))
        label = next(filter(None, unknown[0][1]))[:40]
        reading.warn(f"{page.name}: what stands on {where} is taken for a summary ({label}), and is not used.")


def _selected(table: Table) -> Table:
    for header, wanted in table.reading.stated_table(table.name, "select").items():
        if (column := table.find([header])) is not None:
            table.reading.selected.add(header)
            cells = table.cells(column)
            same = {cell for cell in set(cells) if plain(cell) == plain(wanted)}
            if not same:
                found = listed(dict.fromkeys(cells))
                raise InputError(f"files.select asks for {wanted}, but {header} in {table.name} has only {found}.")
            table.use(column, f"selects {wanted}")
            others = [row for row, cell in enumerate(cells) if cell not in same]
            table = replace(table.without(others, f"its {header} is not {wanted}"), summaries=[])
    return table


def hold_to_headers(name: str, headers: list[str], reading: Reading, of: str) -> None:
    """Which columns are read follows from the headers, so a change in them is what a pinned study must not miss."""
    pinned, headers = reading.stated(name, "headers", of), list(filter(None, headers))
    reading.pin(name, "headers", headers, of)
    if not pinned:
        return
    new, gone = (
        [title for title in some if plain(title) not in known]
        for some, known in ((headers, set(map(plain, pinned))), (pinned, set(map(plain, headers))))
    )
    if new or gone:
        changes = [f"{verb} {listed(titles)}" for verb, titles in (("now has", new), ("lacks", gone)) if titles]
        raise InputError(
            f"{name} {' and '.join(changes)}, so it is not the table that files.by_file pins. Remove that file's "
            "pins, look at `branchwise check`, and pin it again with --pin."
        )
