"""Add columns and rows to a compiled program: CVaR, and soft limits."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.program.stages import Program, label


class Column(NamedTuple):
    name: str
    cost: float | Floats = 0.0  # each a number, or one value per node
    lower: float | Floats = 0.0
    upper: float | Floats = np.inf


class Row(NamedTuple):
    name: str
    lower: float | Floats
    upper: float | Floats


Entry = tuple[str, str, float | Floats]  # row, column, and a number or one value per node


def extend(
    program: Program, t: int, columns: Sequence[Column], rows: Sequence[Row] = (), entries: Sequence[Entry] = ()
) -> Program:
    """New columns and rows come last in stage `t`. `entries` may name its old rows, and earlier columns."""
    end = program.column_starts[t + 1]
    stages = [replace(s, entry_column=s.entry_column + len(columns) * (s.entry_column >= end)) for s in program.stages]
    old = stages[t]
    names, row_names = (*old.columns, *(c.name for c in columns)), (*old.rows, *(r.name for r in rows))
    column_at = {name: j for j, name in enumerate([*(c for s in stages[:t] for c in s.columns), *names])}
    row_at = {name: i for i, name in enumerate(row_names)}
    stages[t] = replace(
        old,
        columns=names,
        rows=row_names,
        integer=np.append(old.integer, np.zeros(len(columns), bool)),
        entry_row=np.append(old.entry_row, np.array([row_at[entry[0]] for entry in entries], np.int64)),
        entry_column=np.append(old.entry_column, np.array([column_at[entry[1]] for entry in entries], np.int64)),
        cost=old.cost.append([c.cost for c in columns]),
        lower=old.lower.append([c.lower for c in columns]),
        upper=old.upper.append([c.upper for c in columns]),
        row_lower=old.row_lower.append([r.lower for r in rows]),
        row_upper=old.row_upper.append([r.upper for r in rows]),
        matrix=old.matrix.append([entry[2] for entry in entries]),
    )
    return replace(program, stages=tuple(stages))


def component(name: str) -> str:
    """The name of a column's or a row's component, as `hold` is that of `hold[0,stock]`."""
    return name.partition("[")[0]


def with_soft_limits(program: Program, limits: Collection[str], penalty: float) -> Program:
    """Let the constraints called `limits` be broken either way, at `penalty` a unit."""
    for t, stage in enumerate(program.stages):
        entries = [
            (row, f"breach[{row}{sign:+}]", float(sign))
            for row in stage.rows
            if component(row) in limits
            for sign in (1, -1)
        ]
        program = extend(program, t, [Column(name, program.sign * penalty) for _, name, _ in entries], (), entries)
    return program


def with_cvar(program: Program, level: float, weight: float) -> Program:
    """Reward `weight` times the mean of the worst 1 - `level` of terminal wealth W (Rockafellar and Uryasev).

    That mean is the largest value of z - E[max(z - W, 0)] / (1 - level). The threshold z is a decision at
    the root, and each leaf has one row that reaches back to it, so the program is still a tree.
    """
    last, reward = len(program.stages) - 1, -program.sign * weight
    threshold, shortfall, tail = (label("cvar_threshold", 0), label("cvar_shortfall", last), label("cvar_tail", last))
    program = extend(program, 0, [Column(threshold, reward, -np.inf)])
    entries = [(tail, shortfall, 1.0), (tail, label("wealth", last), 1.0), (tail, threshold, -1.0)]
    return extend(program, last, [Column(shortfall, -reward / (1 - level))], [Row(tail, 0.0, np.inf)], entries)


def with_cvar_at(program: Program, level: float, weight: float, threshold: float) -> Program:
    """Add CVaR with its threshold fixed, so that each leaf earns its own part of the reward."""
    last, reward = len(program.stages) - 1, -program.sign * weight
    fixed, shortfall, tail = (label(name, last) for name in ("cvar_threshold", "cvar_shortfall", "cvar_tail"))
    columns = [Column(fixed, reward, threshold, threshold), Column(shortfall, -reward / (1 - level))]
    entries = [(tail, shortfall, 1.0), (tail, label("wealth", last), 1.0), (tail, fixed, -1.0)]
    return extend(program, last, columns, [Row(tail, 0.0, np.inf)], entries)


def cvar(wealth: Floats, probability: Floats, level: float) -> float:
    """The mean of the worst 1 - `level` of a distribution."""
    order = np.argsort(wealth)
    inside = np.diff(np.minimum(np.cumsum(probability[order]), 1 - level), prepend=0)
    return float(inside @ wealth[order] / (1 - level))
