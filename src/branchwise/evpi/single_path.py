"""What a tree would lose by following the mean path below a node.

Foresight may change no decision there, while the node's value still depends on its risk: a shortfall is simply paid.
"""

import numpy as np

from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import Program
from branchwise.program.subprograms import given_history, mean_paths, subbatch
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control, Solution


def error_of_mean_path(program: Program, solution: Solution, marked: Mask, control: Control) -> Floats:
    """How far the value of each `marked` node is from that of its mean path, and 0 at any other."""
    tree, errors = program.tree, np.zeros(len(program.tree))
    values = tree.accumulate(program.node_costs(solution.x))
    for t in np.unique(tree.stage[marked]).tolist():
        nodes = np.flatnonzero(marked & (tree.stage == t))
        subtrees = subbatch(given_history(program, t, solution.x), nodes - tree.starts[t])
        on_mean = solve_batch(mean_paths(subtrees), control, may_skip=True).value
        errors[nodes] = np.nan_to_num(np.abs(on_mean - values[nodes]), posinf=0)
    return errors
