"""The core file: one path's problem in MPS format."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from branchwise.errors import InputError
from branchwise.smps.lines import INFINITE_ENTRY, INFINITY, Line, Names, Section, read_source, to_number

OBJECTIVE = -1  # in place of a row number
_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
BOUND_SIDES = {"LO": ("lower",), "LI": ("lower",), "UP": ("upper",), "UI": ("upper",), "FX": ("lower", "upper")}
_FIXED_BOUNDS = {
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}

Key = tuple[str, int, int]
"""Names one number of the problem: (kind, row, column), with -1 for an index that does not apply."""


@dataclass
class Core:
    """A core file.

    `values` holds the kinds cost, matrix, lower, upper, rhs and range. Free rows stay as rows of type N.
    """

    file: str
    rows: Names
    columns: Names
    name: str = "program"
    objective: str | None = None
    objective_position: int = 0  # how many rows stand before the objective
    maximise: bool | None = None  # None if the file does not say
    row_types: list[str] = field(default_factory=list)
    integers: set[int] = field(default_factory=set)
    values: dict[Key, float] = field(default_factory=dict)
    line_of: dict[Key, int] = field(default_factory=dict)
    sets: dict[str, str] = field(default_factory=dict)  # the name of the RHS, RANGES and BOUNDS set
    unused_sets: set[tuple[str, str]] = field(default_factory=set)  # section, and name in capitals
    fixed: bool = False
    warnings: list[str] = field(default_factory=list)

    def value(self, key: Key) -> float:
        return self.values.get(key, {"upper": math.inf, "range": math.nan}.get(key[0], 0.0))

    @property
    def names(self) -> list[str]:
        return [self.objective or "", *self.rows.index, *self.columns.index]

    def row(self, name: str, line: Line) -> int:
        if name not in self.rows.index and self.objective and name.upper() == self.objective.upper():
            return OBJECTIVE
        return self.rows.find(name, line)

    def entry(self, row: int, column: int) -> Key:
        return ("cost" if row == OBJECTIVE else "matrix", row, column)

    def put(self, key: Key, value: float, line: Line) -> None:
        value = as_meant(key, value, line)
        if self.values.setdefault(key, value) != value:
            raise contradiction(key, value, line, self.values[key], self.line_of[key])
        self.line_of.setdefault(key, line.number)


def contradiction(key: Key, value: float, line: Line, before: float, number: int) -> InputError:
    return line.error(
        f"this {key[0]} entry is {value:.12g}, but was already given on line {number} as {before:.12g}. Keep one."
    )


def as_meant(key: Key, value: float, line: Line) -> float:
    """A huge bound is no bound, and a huge coefficient is a mistake."""
    if key[0] not in ("cost", "matrix") and key[:2] != ("rhs", OBJECTIVE):
        return value if abs(value) < INFINITY else math.copysign(math.inf, value)
    if abs(value) >= INFINITE_ENTRY:
        raise line.error("a cost or matrix entry must be finite, and below 1e30.")
    return value


def read_core(path: Path) -> Core:
    """Splitting at spaces reads both layouts, unless a name holds a space. Only then do the columns matter."""
    try:
        return _read(path, fixed=False)
    except InputError as error:
        try:
            return _read(path, fixed=True)
        except InputError:
            raise error from None


def _read(path: Path, fixed: bool) -> Core:
    source = read_source(path, _SECTIONS, fixed)
    if not source.closed:
        raise source.cut_short()
    core = Core(path.name, Names("row", path.name), Names("column", path.name), fixed=fixed)
    readers = {"ROWS": _rows, "COLUMNS": _columns, "RHS": _row_values, "RANGES": _row_values, "BOUNDS": _bounds}
    for section in source.sections:
        readers.get(section.name, _heading)(core, section)
    _sense_in_comment(core, source.comments)
    if not core.columns.index:
        raise source.end.error("the core file has no columns.")
    return core


def _heading(core: Core, section: Section) -> None:
    words = section.header.fields[1:] + [word for line in section.lines for word in line.fields]
    if section.name == "NAME":
        if section.lines:
            raise section.lines[0].error("expected a section such as ROWS after NAME.")
        core.name = words[0] if words else core.name
    elif len(words) != 1:
        raise section.header.error(f"{section.name} takes one word.")
    elif section.name == "OBJNAME":
        core.objective = words[0]
    elif words[0].upper() in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
        core.maximise = words[0].upper().startswith("MAX")
    else:
        raise section.header.error(f"the objective's sense is MAX or MIN, not {words[0]}.")


def _sense_in_comment(core: Core, comments: list[Line]) -> None:
    """PuLP states the sense only as `*SENSE:Maximize`."""
    for line in comments:
        if not (match := re.fullmatch(r"\*+SENSE:(MAX|MIN)\w*", "".join(line.fields).upper())):
            continue
        comment, maximise = " ".join(line.fields), match[1] == "MAX"
        if core.maximise is None and maximise:
            core.warnings.append(
                str(line.error(f"the comment {comment} is obeyed, though other solvers may minimise."))
            )
        elif core.maximise not in (None, maximise):
            core.warnings.append(str(line.error(f"the comment {comment} contradicts OBJSENSE, which is obeyed.")))
        core.maximise = maximise if core.maximise is None else core.maximise


def _rows(core: Core, section: Section) -> None:
    seen, declared = False, dict[str, Line]()
    for line in section.lines:
        line.expect((2,), "a row's type and name")
        kind, name = line.fields[0].upper(), line.fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise line.error(f"row type {kind} is not N, L, G or E.")
        first = declared.setdefault(name, line)
        if first.fields[0].upper() != kind:
            raise line.error(
                f"row {name} is of type {kind} here, but {first.fields[0]} on line {first.number}. Keep one."
            )
        if first is not line:
            continue
        if name in core.rows.index:
            raise line.error(f"row {name} is declared twice.")
        if kind == "N" and core.objective in (None, name):
            core.objective, core.objective_position, seen = name, len(core.row_types), True
        else:
            core.rows.add(name)
            core.row_types.append(kind)
    if not seen:
        raise section.header.error(f"there is no objective. Declare {core.objective or 'one'} as a row of type N.")


def _columns(core: Core, section: Section) -> None:
    marker: Line | None = None
    for line in section.lines:
        fields = line.fields
        if len(fields) == 3 and fields[1].upper().strip("'") == "MARKER" and to_number(fields[2]) is None:
            kind = fields[2].upper().strip("'")
            if kind != ("INTEND" if marker else "INTORG"):
                raise line.error(f"marker {kind} is not supported here. INTORG and INTEND must alternate.")
            marker = None if marker else line
            continue
        column = core.columns.index.get(fields[0])
        if column is None:
            column = core.columns.add(fields[0])
        if marker:
            core.integers.add(column)
        for row, value in line.pairs(1):
            core.put(core.entry(core.row(row, line), column), value, line)
    if marker:
        core.warnings.append(str(marker.error("INTORG has no INTEND, so all later columns are integer.")))


def _is_first_set(core: Core, section: Section, name: str, line: Line) -> bool:
    first, this = core.sets.setdefault(section.name, name), (section.name, name.upper())
    if first.upper() != name.upper() and this not in core.unused_sets:
        core.unused_sets.add(this)
        core.warnings.append(
            str(line.error(f"the {section.name} set {name} is left out. Only the first, {first}, is used."))
        )
    return this not in core.unused_sets


def _row_values(core: Core, section: Section) -> None:
    for line in section.lines:
        named = len(line.fields) % 2
        if named and not _is_first_set(core, section, line.fields[0], line):
            continue
        for name, value in line.pairs(named):
            row = core.row(name, line)
            if section.name == "RANGES" and (row == OBJECTIVE or core.row_types[row] == "N"):
                raise line.error(f"row {name} is of type N and cannot have a range.")
            core.put(("rhs" if section.name == "RHS" else "range", row, -1), value, line)


def _bounds(core: Core, section: Section) -> None:
    stated: dict[tuple[str, int], tuple[Line, dict[str, float]]] = {}
    for line in section.lines:
        kind, fields = line.fields[0].upper(), line.fields
        if kind in BOUND_SIDES:
            line.expect((3, 4), "a bound's type, set, column and value")
            at, sides = len(fields) - 2, dict.fromkeys(BOUND_SIDES[kind], line.value(-1))
        elif kind in _FIXED_BOUNDS:
            line.expect((2, 3, 4), "a bound's type, set and column")
            unnamed = len(fields) == 2 or (core.columns.get(fields[2]) is None and to_number(fields[2]) is not None)
            at, sides = 1 if unnamed else 2, _FIXED_BOUNDS[kind]
        else:
            what = " (semi-continuous)" if kind in ("SC", "SI") else ""
            raise line.error(f"bound type {kind}{what} is not supported.")
        if at == 2 and not _is_first_set(core, section, fields[1], line):
            continue
        column = core.columns.find(fields[at], line)
        sides = {side: as_meant((side, -1, column), value, line) for side, value in sides.items()}
        first, before = stated.setdefault((kind, column), (line, dict(sides)))
        if before != sides:
            raise line.error(f"column {fields[at]} has another {kind} bound on line {first.number}. Keep one.")
        if kind in ("BV", "LI", "UI"):
            core.integers.add(column)
        if kind in ("UP", "UI") and sides["upper"] < 0 and ("lower", -1, column) not in core.values:
            sides["lower"] = -math.inf
            core.warnings.append(str(line.error("a negative upper bound removes the default lower bound of 0.")))
        core.values.update({(side, -1, column): value for side, value in sides.items()})
