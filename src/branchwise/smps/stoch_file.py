"""The stoch file, parsed into scenarios or independent blocks. Nothing is expanded here."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from branchwise.smps.core_file import BOUND_SIDES, OBJECTIVE, Core, Key, as_meant, contradiction
from branchwise.smps.distributions import FAMILIES, Distribution
from branchwise.smps.lines import Line, Names, Section, Source, read_source, to_number
from branchwise.smps.period_names import settled_by_rows
from branchwise.smps.time_file import Periods

_MODES = ("REPLACE", "ADD", "MULTIPLY")
_UNKNOWN = -1  # a period, until the whole file has been read


@dataclass
class Realisation:
    """A scenario, or one realisation of a block. `values` already has ADD and MULTIPLY applied."""

    line: Line
    probability: float
    period: int
    parent: int = -1  # a scenario's parent; -1 is ROOT, the core's own path
    values: dict[Key, float] = field(default_factory=dict)
    distribution: Distribution | None = None  # of a continuous entry, whose one outcome has the core's values


@dataclass
class Stoch:
    source: Source
    scenarios: list[Realisation] = field(default_factory=list)
    blocks: dict[str | tuple[Key, ...], list[Realisation]] = field(default_factory=dict)
    first_line: dict[Key, Line] = field(default_factory=dict)  # every random number, and where it first stands


def read_stoch(path: Path, core: Core, periods: Periods) -> Stoch:
    source = read_source(path, ("STOCH", "NAME", "SCENARIOS", "BLOCKS", "INDEP"), core.fixed, core.names)
    parser = _Parser(Stoch(source), core, periods)
    for section in source.sections:
        if section.name not in ("STOCH", "NAME"):
            parser.read(section)
        elif section.lines:
            raise section.lines[0].error("expected SCENARIOS, BLOCKS or INDEP before this line.")
    parser.settle_periods()
    return parser.stoch


class _Parser:
    def __init__(self, stoch: Stoch, core: Core, periods: Periods) -> None:
        self.stoch, self.core, self.periods = stoch, core, periods
        self.scenario_names = Names("scenario", "the lines above")
        self.mode = "REPLACE"
        self.rhs_name = core.sets.get("RHS")
        self.known: dict[tuple[str, str], Key] = {}
        self.latest_line: dict[Key, int] = {}
        self.by_period_name: dict[str, list[Realisation]] = {}

    def read(self, section: Section) -> None:
        kinds = ["DISCRETE", *(FAMILIES if section.name == "INDEP" else ())]
        for option in section.options:
            if option not in (*kinds, *_MODES):
                raise section.header.error(f"{section.name} {option} is not supported. These are: {', '.join(kinds)}.")
        self.mode = next((option for option in section.options if option in _MODES), "REPLACE")
        if self.stoch.blocks if section.name == "SCENARIOS" else self.stoch.scenarios:
            raise section.header.error("SCENARIOS together with BLOCKS or INDEP is not supported.")
        if section.name == "INDEP":
            family = next((option for option in section.options if option in FAMILIES), None)
            for line in section.lines:
                self._independent(line, family)
            return
        tag, start = ("SC", self._scenario) if section.name == "SCENARIOS" else ("BL", self._block)
        outcome = None
        for line in section.lines:
            if line.fields[0].upper() == tag and not self._is_entry(line):
                outcome = start(line)
            elif outcome is None:
                raise line.error(f"expected a line that starts with {tag}.")
            else:
                self._fill(outcome, line)

    def _in_period(self, outcome: Realisation, name: str) -> Realisation:
        period = self.periods.names.get(name)
        outcome.period = _UNKNOWN if period is None else period
        self.by_period_name.setdefault(name, []).append(outcome)
        return outcome

    def settle_periods(self) -> None:
        """Where the time file has none of the names, the rows may settle them. One among known ones is misspelt."""
        named = self.by_period_name
        if not (unknown := [name for name, outcomes in named.items() if outcomes[0].period == _UNKNOWN]):
            return
        earliest = {
            name: min((self.periods.of(key) for outcome in named[name] for key in outcome.values), default=0)
            for name in unknown
        }
        settled = settled_by_rows(earliest, self.periods) if len(unknown) == len(named) else {}
        line = named[unknown[0]][0].line
        if not settled:
            self.periods.names.find(unknown[0], line)
        for name, period in settled.items():
            for outcome in named[name]:
                outcome.period = period
        pairs = ", ".join(f"{name} is {self.periods.name(period)}" for name, period in settled.items())
        self.core.warnings.append(
            str(line.error(f"the time file names the periods otherwise. By their rows, {pairs}."))
        )

    def _is_entry(self, line: Line) -> bool:
        """A column may be called SC or BL."""
        fields = line.fields
        is_column = fields[0] in self.core.columns.index
        return is_column and len(fields) in (3, 5) and all(to_number(text) is not None for text in fields[2::2])

    def _scenario(self, line: Line) -> Realisation:
        line.expect((5,), "SC, a name, a parent, a probability and a period")
        _, name, parent, _, period = line.fields
        if name in self.scenario_names.index:
            raise line.error(f"scenario {name} is defined twice.")
        is_root = parent.strip("'").upper() == "ROOT" and parent not in self.scenario_names.index
        above = -1 if is_root else self.scenario_names.find(parent, line)
        self.scenario_names.add(name)
        self.stoch.scenarios.append(self._in_period(Realisation(line, _probability(line, 3), 0, above), period))
        return self.stoch.scenarios[-1]

    def _block(self, line: Line) -> Realisation:
        line.expect((4,), "BL, a name, a period and a probability")
        outcome = self._in_period(Realisation(line, _probability(line, 3), 0), line.fields[2])
        period = line.fields[2] if outcome.period == _UNKNOWN else self.periods.name(outcome.period)
        self.stoch.blocks.setdefault(f"{line.fields[1]} of {period}", []).append(outcome)
        return outcome

    def _independent(self, line: Line, family: str | None) -> None:
        length = 4 if self._is_bound(line) and to_number(line.fields[2]) is None else 3
        last = "another value" if family else "a probability"
        line.expect((length + 1, length + 2), f"a column, a row, a value, a period and {last}")
        entry = line._replace(fields=line.fields[:length])
        if family:
            outcome = self._continuous(entry, Distribution(family, line.value(length - 1), line.value(-1), self.mode))
        else:
            self._fill(outcome := Realisation(line, _probability(line, -1), 0), entry)
        keys = tuple(outcome.values)
        outcome.period = self.periods.of(keys[0])
        if len(line.fields) == length + 2:
            self._in_period(outcome, line.fields[length])
        others = self.stoch.blocks.setdefault(keys, [])
        if others and (outcome.distribution or others[0].distribution):
            raise line.error(f"this entry is also random from line {others[0].line.number}. Keep one.")
        if others and others[0].period != outcome.period:
            raise line.error(f"this entry has another period on line {others[0].line.number}.")
        others.append(outcome)

    def _continuous(self, entry: Line, distribution: Distribution) -> Realisation:
        family, values = FAMILIES[distribution.family], {key: self.core.value(key) for key, _ in self._entries(entry)}
        if not (
            math.isfinite(distribution.first + distribution.second)
            and family.allows(distribution.first, distribution.second)
        ):
            raise entry.error(
                f"{distribution.family} needs {family.numbers}, and cannot take "
                f"{distribution.first:g} and {distribution.second:g}."
            )
        if self.mode != "REPLACE" and not all(map(math.isfinite, values.values())):
            raise entry.error(f"{self.mode} needs a finite value for this entry in {self.core.file}.")
        for key in values:
            self.stoch.first_line.setdefault(key, entry)
        return Realisation(entry, 1.0, 0, values=values, distribution=distribution)

    def _is_bound(self, line: Line) -> bool:
        return len(line.fields) >= 4 and line.fields[0].upper() in BOUND_SIDES

    def _fill(self, outcome: Realisation, line: Line) -> None:
        for key, value in self._entries(line):
            if self.mode != "REPLACE":
                value = self.core.value(key) + value if self.mode == "ADD" else self.core.value(key) * value
                if value != value:
                    raise line.error(f"{self.mode} needs a finite value for this entry in {self.core.file}.")
            value = as_meant(key, value, line)
            if outcome.values.setdefault(key, value) != value:
                raise contradiction(key, value, line, outcome.values[key], self.latest_line[key])
            self.latest_line[key] = line.number
            self.stoch.first_line.setdefault(key, line)

    def _entries(self, line: Line) -> Iterator[tuple[Key, float]]:
        fields = line.fields
        if len(fields) == 4 and self._is_bound(line):
            self._refuse_unused_set(fields[1], line, "BOUNDS")
            column = self.core.columns.find(fields[2], line)
            if fields[0].upper() in ("LI", "UI") and column not in self.core.integers:
                raise line.error(f"column {fields[2]} cannot be integer in only some outcomes.")
            for side in BOUND_SIDES[fields[0].upper()]:
                yield (side, -1, column), line.value(3)
            return
        for row, value in line.pairs(1):
            key = self.known.get((fields[0], row))
            if key is None:
                key = self.known[fields[0], row] = self._key(fields[0], row, line)
            yield key, value

    def _refuse_unused_set(self, name: str, line: Line, *sections: str) -> None:
        for section in sections:
            if (section, name.upper()) in self.core.unused_sets:
                raise line.error(
                    f"this changes the {section} set {name}, but only the first is used. "
                    f"Put it first in {self.core.file}."
                )

    def _key(self, name: str, row_name: str, line: Line) -> Key:
        core, word = self.core, name.upper()
        row = core.row(row_name, line)
        is_rhs = word == (self.rhs_name or "").upper()
        column = core.columns.index.get(name) if is_rhs else core.columns.get(name)
        if column is not None:
            return core.entry(row, column)
        if not is_rhs:
            self._refuse_unused_set(name, line, "RHS", "RANGES")
        if not is_rhs and word in (core.sets.get("RANGES", "").upper(), "RANGES"):
            if row == OBJECTIVE or core.row_types[row] == "N":
                raise line.error(f"row {row_name} is of type N and cannot have a range.")
            return ("range", row, -1)
        # Files disagree on what the right-hand side is called, but a misspelt column must not pass for it.
        if not (is_rhs or word.startswith("RHS") or word == "RIGHT"):
            core.columns.find(name, line)
        return ("rhs", row, -1)


def _probability(line: Line, index: int) -> float:
    probability = line.value(index)
    if not 0 <= probability <= 1.02:
        raise line.error(f"a probability lies between 0 and 1, and {line.fields[index]} does not.")
    return probability
