"""Programs derived from a program: its subtrees, its single paths, and its mean-value paths."""

from dataclasses import replace
from functools import partial

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.program.stages import FIELDS, ByStage, Coefficients, Program, Stage, sum_by
from branchwise.tree import Tree

_CANCELLED = 1e-12


def given_history(program: Program, first: int, x: ByStage) -> Program:
    """The nodal problems (4): a batch of trees rooted in stage `first`, with earlier decisions held at `x`."""
    tree, start = program.tree, program.column_starts[first]
    stages = []
    for t in range(first, tree.stages):
        stage = program.stages[t]
        past = stage.entry_column < start
        if past.any():
            terms = stage.matrix.pick(np.flatnonzero(past)).dense() * program.along_path(x, t, stage.entry_column[past])
            used = sum_by(terms, stage.entry_row[past], len(stage.rows))
            size = sum_by(np.abs(terms), stage.entry_row[past], len(stage.rows))
            stage = replace(
                stage,
                row_lower=_what_is_left(stage.row_lower, used, size),
                row_upper=_what_is_left(stage.row_upper, used, size),
                matrix=stage.matrix.pick(np.flatnonzero(~past)),
            )
        stages.append(replace(stage, entry_row=stage.entry_row[~past], entry_column=stage.entry_column[~past] - start))
    batch = tree.select([np.arange(tree.width(t)) for t in range(first, tree.stages)], first)
    return replace(program, tree=batch, stages=tuple(stages), offset=0.0)


def _what_is_left(bounds: Coefficients, used: Floats, size: Floats) -> Coefficients:
    """What only rounding leaves of terms of this `size` is zero. In a row of its own it would pass for an amount."""
    left = bounds.dense() - used
    return Coefficients.from_dense(np.where(np.abs(left) <= _CANCELLED * size, 0, left))


def through(program: Program, x: ByStage) -> Program:
    """The program with row bounds shifted by whatever `x` misses them by.

    An optimum is feasible only to a tolerance, and a descendant's problem must not fail for that.
    """
    stages = []
    for t, stage in enumerate(program.stages):
        terms = stage.matrix.dense() * program.along_path(x, t, stage.entry_column)
        activity = sum_by(terms, stage.entry_row, len(stage.rows))
        lower, upper = stage.row_lower.dense(), stage.row_upper.dense()
        miss = activity - np.clip(activity, lower, upper)
        row_lower, row_upper = Coefficients.from_dense(lower + miss), Coefficients.from_dense(upper + miss)
        stages.append(replace(stage, row_lower=row_lower, row_upper=row_upper))
    return replace(program, stages=tuple(stages))


def subbatch(program: Program, roots: Ints) -> Program:
    """Some of the trees of a batch. `roots` is sorted."""
    picks = program.tree.descendants(0, roots)
    stages = tuple(stage.take(pick) for stage, pick in zip(program.stages, picks, strict=True))
    return replace(program, tree=program.tree.select(picks), stages=stages)


def under_one_root(batch: Program) -> Program:
    """A batch as one program, whose trees follow a root that decides nothing. They need not be alike for that."""
    tree, none = batch.tree, np.zeros(0, np.int64)
    later = range(1, tree.stages)
    parents = [np.zeros(tree.width(0), np.int64), *(tree.parents(t) for t in later)]
    chances = [np.full(tree.width(0), 1 / tree.width(0)), *(tree.conditional[tree.nodes(t)] for t in later)]
    root = Stage("root", (), (), none > 0, none, none, **dict.fromkeys(FIELDS, Coefficients.constant([], 1)))
    return replace(batch, tree=Tree.from_parents(parents, chances), stages=(root, *batch.stages))


def single_paths(program: Program, scenarios: Ints) -> Program:
    """The perfect-foresight problems (6): a batch with one chain for each of `scenarios`."""
    tree = program.tree
    node, picks = tree.starts[-2] + scenarios, []
    for t in reversed(range(tree.stages)):
        picks.append(node - tree.starts[t])
        node = tree.parent[node]
    stages = tuple(stage.take(pick) for stage, pick in zip(program.stages, picks[::-1], strict=True))
    return replace(program, tree=_chains(tree.stages, len(scenarios)), stages=stages)


def mean_paths(program: Program) -> Program:
    """A batch with one chain per root, with every later coefficient replaced by its conditional mean."""
    tree = program.tree
    stages = [s.map_nodes(partial(tree.expect, stage=t, earlier=0)) for t, s in enumerate(program.stages)]
    return replace(program, tree=_chains(tree.stages, tree.width(0)), stages=tuple(stages))


def first_stages(program: Program, count: int) -> Program:
    """The program with its horizon cut after `count` stages."""
    return replace(program, tree=program.tree.first_stages(count), stages=program.stages[:count])


def relaxed(program: Program) -> Program:
    return replace(program, stages=tuple(replace(s, integer=np.zeros_like(s.integer)) for s in program.stages))


def without_costs(program: Program) -> Program:
    """The feasibility problem."""
    stages = [
        replace(stage, cost=Coefficients.constant(np.zeros(len(stage.columns)), program.tree.width(t)))
        for t, stage in enumerate(program.stages)
    ]
    return replace(program, stages=tuple(stages), maximise=False, offset=0.0)


def _chains(stages: int, count: int) -> Tree:
    return Tree.from_branching([1] * (stages - 1), roots=count)
