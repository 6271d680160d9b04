"""Other decisions for today. A tree gives good advice if it judges rightly how they differ from its own."""

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.subprograms import relaxed, single_paths
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control, Solution

_ALTERNATIVES = 4
_STEP = 0.1  # of the way to what foresight would decide: across V's kinks, but within what a tree might advise
_SAME = 1e-6  # of the largest amount


def with_alternatives(program: Program, solution: Solution, control: Control) -> Floats:
    """Today's decision, and then those that lean towards what foresight would do on a few paths: (decisions, columns).

    So they are feasible, and differ in the ways that information would make them.
    """
    leaves, today = program.tree.probability[program.tree.nodes(program.tree.stages - 1)], solution.x[0]
    scenarios = np.searchsorted(np.cumsum(leaves), (np.arange(_ALTERNATIVES) + 0.5) / _ALTERNATIVES)
    foreseen = solve_batch(relaxed(single_paths(program, scenarios)), control, may_skip=True).first
    moves = foreseen[np.abs(foreseen - today).max(axis=1, initial=0) > _SAME * np.abs(today).max(initial=0)] - today
    _, distinct = np.unique((moves / np.abs(moves).max(initial=1e-300)).round(4), axis=0, return_index=True)
    return np.vstack([today, today + _STEP * moves[np.sort(distinct)]])


def differences(values: Floats) -> Floats:
    """What each alternative gains, from `values` (nodes, decisions). Where today has no choice, the value itself."""
    return values[:, 1:] - values[:, :1] if values.shape[1] > 1 else values
