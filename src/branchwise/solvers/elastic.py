"""Solve a batch in which some trees cannot meet the model's limits, by breaking those as little as possible."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from branchwise.numerics.arrays import Mask
from branchwise.program import Program
from branchwise.program.extensions import with_soft_limits
from branchwise.program.subprograms import subbatch
from branchwise.solvers.batch import BatchSolution, solve_batch
from branchwise.solvers.solution import Control
from branchwise.solvers.units import natural_units

_BREACH = 1e3  # times the largest cost


def solve_elastic(
    program: Program, limits: Collection[str], control: Control, may_skip: bool = False
) -> tuple[BatchSolution, Mask]:
    """Solve a batch, and say which trees broke a limit. Those have a decision, but neither a value nor duals."""
    solved, breached = solve_batch(program, control, may_skip=may_skip), np.zeros(program.tree.width(0), bool)
    stuck = np.flatnonzero(solved.infeasible)
    if not len(stuck):
        return solved, breached
    units = natural_units(program)  # in which a breach of one limit can be weighed against another
    hard, own = units.scaled(subbatch(program, stuck)), len(units.column[0])
    penalty = _BREACH * (max(np.abs(stage.cost.base).max(initial=0) for stage in hard.stages) or 1)
    again = solve_batch(with_soft_limits(hard, limits, penalty), control, may_skip=may_skip)
    first, infeasible = solved.first.copy(), solved.infeasible.copy()
    first[stuck], infeasible[stuck] = again.first[:, :own] * units.column[0], again.infeasible
    breached[stuck] = again.first[:, own:].sum(axis=1) > 1e-7 * np.abs(again.first).max(axis=1)
    return replace(solved, first=first, infeasible=infeasible), breached
