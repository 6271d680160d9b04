"""Write a program as core, time and stoch (SCENARIOS) files, in free layout and at full precision."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats, Ints, offsets
from branchwise.numerics.threads import stop_if_dropped
from branchwise.program import Coefficients, Program, Stage

_INFINITY = 1e30
_LINES_AT_ONCE = 100_000  # of the stoch file, which can be far larger than the program


def smps_files(program: Program, stem: str = "problem") -> dict[str, Iterator[bytes]]:
    """The content of `stem`.cor, .tim and .sto, in chunks. The core holds the first scenario's numbers."""
    writer = _Writer(program)
    core, time = (("\n".join(lines) + "\nENDATA\n").encode() for lines in (writer.core(), writer.time()))
    return {f"{stem}.cor": iter([core]), f"{stem}.tim": iter([time]), f"{stem}.sto": writer.stoch()}


def write_smps(program: Program, folder: str | Path, stem: str = "problem") -> None:
    """Write the three SMPS files into `folder`."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, chunks in smps_files(program, stem).items():
        with Path(folder, name).open("wb") as file:
            file.writelines(chunks)


def _word(name: str) -> str:
    return "_".join(name.split())


def _number(value: float) -> str:
    return repr(float(np.clip(value, -_INFINITY, _INFINITY)) + 0.0)


def _line(first: str, second: str, third: str, tag: str = "") -> str:
    """Short names land in the columns of the fixed layout, which lets more readers take the file."""
    return f" {tag:<2} {first:<8}  {second:<8}  {third}"


def _row_form(stage: Stage) -> tuple[list[str], Coefficients, Coefficients]:
    """Each row's MPS type, right-hand side and range. A row without a range has an infinite one."""
    lower, upper = stage.row_lower.dense(), stage.row_upper.dense()
    equal, has_lower, has_upper = (lower == upper).all(axis=0), np.isfinite(lower), np.isfinite(upper)
    from_lower = has_lower.all(axis=0) | ~has_upper.any(axis=0)
    changes_side = np.where(from_lower, has_upper & ~has_lower, has_lower & ~has_upper).any(axis=0)
    if changes_side.any():
        row = int(changes_side.argmax())
        raise InputError(f"Row {stage.rows[row]} has only a lower bound at one node and only an upper at another.")
    types = np.select([equal, ~(has_lower | has_upper).any(axis=0), from_lower], ["E", "N", "G"], "L")
    rhs = np.where(types == "N", 0, np.where(from_lower, lower, upper))
    return (
        types.tolist(),
        Coefficients.from_dense(rhs),
        Coefficients.from_dense(np.where(equal, np.inf, upper - lower)),
    )


class _Writer:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.columns = [_word(name) for stage in program.stages for name in stage.columns]
        self.rows = [[_word(name) for name in stage.rows] for stage in program.stages]
        self.periods = [_word(stage.name) for stage in program.stages]
        self.forms = [_row_form(stage) for stage in program.stages]
        rows = [name for names in self.rows for name in names]
        if len(set(rows)) < len(rows) or len(set(self.columns)) < len(self.columns):
            raise InputError("SMPS needs a different name for every row and for every column.")
        self.objective, self.rhs, self.ranges = (
            _unused(name, taken) for name, taken in (("OBJ", rows), ("RHS", self.columns), ("RNG", self.columns))
        )

    def core(self) -> Iterator[str]:
        program = self.program
        yield f"NAME          {_word(program.name)}"
        if program.maximise:
            yield "OBJSENSE\n    MAX"
        yield f"ROWS\n N  {self.objective}"
        for names, (types, _, _) in zip(self.rows, self.forms, strict=True):
            yield from (f" {kind}  {name}" for kind, name in zip(types, names, strict=True))
        yield "COLUMNS"
        yield from self._column_lines()
        yield "RHS"
        if program.offset:
            yield _line(self.rhs, self.objective, _number(-program.offset))
        ranges = []
        for names, (_, rhs, span) in zip(self.rows, self.forms, strict=True):
            yield from (_line(self.rhs, names[i], _number(rhs.base[i])) for i in _listed(rhs, 0))
            ranges += [_line(self.ranges, names[i], _number(span.base[i])) for i in _listed(span, np.inf)]
        if ranges:
            yield from ["RANGES", *ranges]
        if bounds := list(self._bound_lines()):
            yield from ["BOUNDS", *bounds]

    def _column_lines(self) -> Iterator[str]:
        entries: list[list[tuple[str, float]]] = [[] for _ in self.columns]
        for names, stage in zip(self.rows, self.program.stages, strict=True):
            for row, column, value in zip(stage.entry_row, stage.entry_column, stage.matrix.base, strict=True):
                entries[column].append((names[row], value))
        for start, stage in zip(self.program.column_starts, self.program.stages, strict=False):
            costs = set(_listed(stage.cost, 0))
            for j, integer in enumerate(stage.integer):
                cost = [(self.objective, stage.cost.base[j])] if j in costs or not entries[start + j] else []
                if integer:
                    yield _line("MARKER", "'MARKER'", " " * 15 + "'INTORG'")
                for row_name, value in cost + entries[start + j]:
                    yield _line(self.columns[start + j], row_name, _number(value))
                if integer:
                    yield _line("MARKER", "'MARKER'", " " * 15 + "'INTEND'")

    def _bound_lines(self) -> Iterator[str]:
        for start, stage in zip(self.program.column_starts, self.program.stages, strict=False):
            for j, (lower, upper) in enumerate(zip(stage.lower.base, stage.upper.base, strict=True)):
                name = self.columns[start + j]
                if lower == -np.inf:
                    yield _line("BND", name, "", "FR" if upper == np.inf else "MI").rstrip()
                elif lower or upper < 0:
                    yield _line("BND", name, _number(lower), "LO")
                if upper < np.inf:
                    yield _line("BND", name, _number(upper), "UP")
                elif stage.integer[j] and lower > -np.inf:  # some readers take a bare integer to be binary
                    yield _line("BND", name, "", "PL").rstrip()

    def time(self) -> Iterator[str]:
        program = self.program
        yield f"TIME          {_word(program.name)}"
        if all(stage.rows and stage.columns for stage in program.stages):
            yield "PERIODS       IMPLICIT"
            for start, rows, period in zip(program.column_starts, self.rows, self.periods, strict=False):
                yield _line(self.columns[start], rows[0], " " * 15 + period)
            return
        yield "PERIODS       EXPLICIT"
        yield from (f"    {period}" for period in self.periods)
        yield "ROWS"
        for rows, period in zip(self.rows, self.periods, strict=True):
            yield from (f"    {name:<8}  {period}" for name in rows)
        yield "COLUMNS"
        for stage, period in zip(program.stages, self.periods, strict=True):
            yield from (f"    {_word(name):<8}  {period}" for name in stage.columns)

    def _random(self, t: int) -> tuple[pa.Array, list[Floats], Floats]:
        """How each random number's line begins, the numbers as blocks of (nodes, lines), and the core's."""
        stage, rows, (_, rhs, span) = self.program.stages[t], self.rows[t], self.forms[t]
        own = self.columns[self.program.column_starts[t] :]
        heads = [_line(self.columns[stage.entry_column[k]], rows[stage.entry_row[k]], "") for k in stage.matrix.varying]
        heads += [_line(own[j], self.objective, "") for j in stage.cost.varying]
        heads += [_line(self.rhs, rows[i], "") for i in rhs.varying]
        heads += [_line(self.ranges, rows[i], "") for i in span.varying]
        heads += [_line("BND", own[j], "", "LO") for j in stage.lower.varying]
        heads += [_line("BND", own[j], "", "UP") for j in stage.upper.varying]
        fields = (stage.matrix, stage.cost, rhs, span, stage.lower, stage.upper)
        core = np.concatenate([field.base[field.varying] for field in fields])
        return pa.array(heads, pa.string()), [field.values for field in fields], core

    def stoch(self) -> Iterator[bytes]:
        """Each scenario lists the nodes that it is the first to reach, and inherits the earlier ones.

        Some readers take a number that is not listed from the parent scenario, and some from the core. So one is left
        out only if both have it. The first scenario lists all, which shows a reader what is random.
        """
        tree = self.program.tree
        yield f"STOCH         {_word(self.program.name)}\nSCENARIOS     DISCRETE\n".encode()
        first = [offsets(tree.leaves[tree.nodes(t)])[:-1] for t in range(tree.stages)]
        branch, parent = np.zeros(tree.scenarios, np.int64), np.full(tree.scenarios, -1)
        for t in range(tree.stages - 1, 0, -1):
            branch[first[t]] = t
            parent[first[t]] = first[t - 1][tree.parents(t)] if t > 1 else -1
        random = [self._random(t) for t in range(tree.stages)]
        at_once = max(_LINES_AT_ONCE // (1 + sum(len(heads) for heads, *_ in random)), 1)
        for start in range(0, tree.scenarios, at_once):
            stop_if_dropped()
            scenario = np.arange(start, min(start + at_once, tree.scenarios))
            above = pc.if_else(parent[scenario] < 0, "ROOT    ", _scenario_names(parent[scenario]))
            probability = pa.array(tree.probability[tree.starts[-2] + scenario]).cast(pa.string())
            period = pa.array(self.periods).take(branch[scenario])
            pieces = [_join(" SC ", _scenario_names(scenario), "  ", above, "  ", probability, "  ", period, "\n")]
            owners = [scenario]
            for t in range(1, tree.stages):
                heads, blocks, core = random[t]
                nodes = slice(*np.searchsorted(first[t], [start, scenario[-1] + 1]))
                values = np.hstack([block[nodes] for block in blocks])
                owner = first[t][nodes]
                on_parents_path = np.searchsorted(first[t], parent[owner], side="right") - 1
                inherited = np.hstack([block[on_parents_path] for block in blocks])
                inherited[parent[owner] < 0] = core
                node, line = np.nonzero((values != core) | (inherited != core) | (owner == 0)[:, None])
                numbers = pa.array(np.clip(values[node, line], -_INFINITY, _INFINITY))
                pieces.append(_join(heads.take(line), numbers.cast(pa.string()), "\n"))
                owners.append(owner[node])
            lines = pa.concat_arrays(pieces).take(np.argsort(np.concatenate(owners), kind="stable"))
            yield lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()].to_pybytes()
        yield b"ENDATA\n"


def _listed(field: Coefficients, default: float) -> Ints:
    """What the core must list: all that is not the default, and all that the stoch file changes."""
    return np.union1d(np.flatnonzero(field.base != default), field.varying)


def _unused(name: str, taken: list[str]) -> str:
    upper = {other.upper() for other in taken}
    while name in upper:
        name += "_"
    return name


def _join(*pieces: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*pieces, "")


def _scenario_names(numbers: Ints) -> pa.Array:
    return _join("S", pc.utf8_lpad(pa.array(numbers + 1).cast(pa.string()), 7, "0"))
