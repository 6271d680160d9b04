"""The value of knowing the first period, and nothing after it. In a tree with closed nodes, the loop watches this.

Root EVPI grows whenever a node is opened, since foresight then sees further. This stays as it is, but for what the
opening corrects.
"""

from dataclasses import replace

import numpy as np

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.subprograms import under_one_root
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control, Solution
from branchwise.tree import Tree


def first_period_regrets(program: Program, solution: Solution, on_paths: Floats, control: Control) -> Floats:
    """What today's decision would gain by knowing that each of the root's children comes next.

    That is `on_paths`, the gain from knowing the whole path, wherever a child has only one.
    """
    tree = program.tree
    branching = np.flatnonzero(tree.leaves[tree.nodes(1)] > 1)
    if not len(branching):
        return on_paths
    picks = tree.descendants(1, branching)
    subtrees = tree.select(picks, 1)
    later = range(1, subtrees.stages)
    parents = [np.arange(len(branching)), *(subtrees.parents(t) for t in later)]
    chances = [np.ones(len(branching)), *(subtrees.conditional[subtrees.nodes(t)] for t in later)]
    stages = (stage.take(pick) for stage, pick in zip(program.stages, [0 * branching, *picks], strict=True))
    knowing = under_one_root(replace(program, tree=Tree.from_parents(parents, chances), stages=tuple(stages)))
    regrets = on_paths.copy()
    try:
        best = knowing.tree.accumulate(knowing.node_costs(solve(knowing, "auto", control).x))[knowing.tree.nodes(1)]
    except SolveError as error:
        if error.status != "unbounded":
            raise
        return regrets + np.inf
    costs = program.node_costs(solution.x)
    regrets[branching] = np.maximum(program.sign * (costs[0] + tree.accumulate(costs)[1 + branching] - best), 0)
    return regrets
