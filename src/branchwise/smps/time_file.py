"""The time file: which period each row and column of the core belongs to."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.numerics.arrays import Ints
from branchwise.smps.core_file import OBJECTIVE, Core, Key
from branchwise.smps.lines import Line, Names, Section, read_source


@dataclass(frozen=True, eq=False)
class Periods:
    names: Names
    of_row: Ints
    of_column: Ints

    def __len__(self) -> int:
        return len(self.names.index)

    def name(self, period: int) -> str:
        return list(self.names.index)[period]

    def of(self, key: Key) -> int:
        """The period whose nodes hold a number. The objective's constant is settled in the last."""
        _, row, column = key
        if row != OBJECTIVE:
            return int(self.of_row[row])
        return int(self.of_column[column]) if column >= 0 else len(self) - 1


def read_time(path: Path, core: Core) -> Periods:
    source = read_source(path, ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"), core.fixed, core.names)
    if not source.closed:
        raise source.cut_short()
    sections: dict[str, Section] = {}
    for section in source.sections:
        if section.name in sections:
            raise section.header.error(f"{section.name} appears twice.")
        if section.name in ("TIME", "NAME") and section.lines:
            raise section.lines[0].error("expected PERIODS before this line.")
        sections[section.name] = section
    if "PERIODS" not in sections or not sections["PERIODS"].lines:
        raise source.end.error("the time file lists no PERIODS.")
    lines = sections["PERIODS"].lines
    explicit = "EXPLICIT" in sections["PERIODS"].options or "ROWS" in sections or "COLUMNS" in sections
    names = Names("period", path.name)
    for line in lines:
        line.expect(*(((1,), "a period") if explicit else ((3,), "a first column, a first row and a period")))
        if line.fields[-1] in names.index:
            raise line.error(f"period {line.fields[-1]} is listed twice.")
        names.add(line.fields[-1])
    if not explicit:
        return Periods(names, *_implicit(core, lines))
    of_row = _explicit(core, sections.get("ROWS"), core.rows, names, source.end)
    return Periods(names, of_row, _explicit(core, sections.get("COLUMNS"), core.columns, names, source.end))


def _implicit(core: Core, lines: list[Line]) -> tuple[Ints, Ints]:
    """Each period runs from its first row and column to the next period's, so it may have no rows."""
    rows, columns = [0], [-1]
    for line in lines:
        row, column = core.row(line.fields[1], line), core.columns.find(line.fields[0], line)
        if row == OBJECTIVE:
            row = 0 if line is lines[0] else core.objective_position
        if row < rows[-1] or column <= columns[-1]:
            raise line.error("periods must follow the core file's order. Reorder it, or use an EXPLICIT time file.")
        if line is lines[0] and (column > 0 or set(core.row_types[:row]) - {"N"}):
            raise line.error("the first period must start at the core file's first row and column.")
        rows.append(row)
        columns.append(column)
    return (
        np.searchsorted(rows[2:], np.arange(len(core.rows.index)), side="right"),
        np.searchsorted(columns[2:], np.arange(len(core.columns.index)), side="right"),
    )


def _explicit(core: Core, section: Section | None, items: Names, periods: Names, end: Line) -> Ints:
    result, first_line = np.full(len(items.index), -1), dict[int, int]()
    for line in section.lines if section else []:
        line.expect((2,), "a name and its period")
        item = core.row(line.fields[0], line) if items is core.rows else items.find(line.fields[0], line)
        if item == OBJECTIVE:
            continue
        period, before = periods.find(line.fields[1], line), first_line.setdefault(item, line.number)
        if result[item] not in (-1, period):
            raise line.error(f"{line.fields[0]} has another period on line {before}. Keep one.")
        result[item] = period
    if (result < 0).any():
        raise end.error(f"{list(items.index)[result.argmin()]} has no period. List it under ROWS or COLUMNS.")
    return result
