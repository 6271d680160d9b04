"""The ledger of a study's files in brief: the same for the terminal, the report and a notebook."""

from collections.abc import Iterator, Sequence
from typing import Any

from branchwise import display
from branchwise.inputs.names import listed

Entry = dict[str, Any]  # of `Reading.ledger`, or one of its rows or columns
_MOST_USED = 16  # columns of a table that get a line each
_MOST_RANGES = 3
_PLAIN_ROLES = ("title or note", "header", "names of the rows")


def in_brief(ledger: Sequence[Entry]) -> Iterator[tuple[str, list[str]]]:
    """For each table, what it is and what became of its rows and columns."""
    spare_sheets: dict[tuple[str, str], list[str]] = {}
    for entry in ledger:
        if entry["used"]:
            sheet = f", sheet {entry['sheet']}" if entry["sheet"] else ""
            lines = [*_used(entry), *_left_out(entry), *entry["notes"]]
            yield f"{entry['file']}{sheet}, read as {entry['read_as'].replace('_', ' ')}", lines
        else:
            spare_sheets.setdefault((entry["file"], entry["reason"]), []).append(entry["sheet"])
    for (file, reason), sheets in spare_sheets.items():
        which = f", sheet{'s' * (len(sheets) > 1)} {listed(sheets)}" if all(sheets) else ""
        yield f"{file}{which}, left out", [f"{reason[0].upper()}{reason[1:]}."]


def as_html(ledger: Sequence[Entry]) -> str:
    return "".join(display.items(title, lines) for title, lines in in_brief(ledger))


def _parts(entry: Entry, is_used: bool) -> Iterator[tuple[str, Entry]]:
    for axis, noun in (("columns", "column"), ("rows", "line")):
        for part in entry[axis]:
            if part["used"] == is_used and part["role"] not in _PLAIN_ROLES:
                yield part["title"] or _numbered(noun, part["numbers"]), part


def _numbered(noun: str, ranges: Sequence[Sequence[int]]) -> str:
    count = sum(last - first + 1 for first, last in ranges)
    if len(ranges) > _MOST_RANGES:
        return f"{count:,} {noun}s from {ranges[0][0]} to {ranges[-1][1]}"
    runs = [str(first) if first == last else f"{first} to {last}" for first, last in ranges]
    return f"{noun}{'s' * (count > 1)} {listed(runs)}"


def _used(entry: Entry) -> Iterator[str]:
    alike: dict[str, list[str]] = {}
    for name, part in _parts(entry, is_used=True):
        details = ", ".join(filter(None, (part["unit"], part["step"], part["basis"])))
        alike.setdefault(f"{part['role']}{f' ({details})' if details else ''}", []).append(name)
    lines = [f"{listed(names)}: {use}" for use, names in alike.items()]
    if len(lines) > _MOST_USED:
        half = _MOST_USED // 2
        lines[half:-half] = [f"... and {len(lines) - 2 * half} more"]
    yield from lines


def _left_out(entry: Entry) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, part in _parts(entry, is_used=False):
        by_reason.setdefault(part["reason"], []).append(name)
    for reason, names in by_reason.items():
        yield f"Left out, {listed(names)}: {reason}"
