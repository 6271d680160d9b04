"""Marginal EVPI, equations (7) to (9), from the duals of the compact problem."""

import numpy as np

from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats
from branchwise.program import Program, sum_by
from branchwise.solvers.solution import Solution


def row_prices(program: Program, solution: Solution, stage: int) -> Floats:
    """B'y at each node of a stage: what its rows charge for each column of its state."""
    if solution.y is None:
        raise InputError("Marginal EVPI needs duals, and a problem with integers has none. Use plain EVPI.")
    template, state = program.stages[stage], program.states[stage]
    past = template.entry_column < program.column_starts[stage]
    terms = template.matrix.pick(np.flatnonzero(past)).dense() * solution.y[stage][:, template.entry_row[past]]
    return sum_by(terms, np.searchsorted(state, template.entry_column[past]), len(state))


def marginal_evpi(program: Program, solution: Solution) -> Floats:
    """Each node's root mean square, over its children, of the length of rho, in objective per unit of x.

    rho for a child is the conditional mean, given that child, of the scenarios' rho on all earlier columns,
    less the same given the node.
    """
    tree = program.tree
    result = np.zeros(len(tree))
    prices = row_prices(program, solution, tree.stages - 1)
    for t in range(tree.stages - 1, 0, -1):
        mean = tree.expect(prices, t, t - 1)
        rho = prices - mean[tree.parents(t)]
        result[tree.nodes(t - 1)] = np.sqrt(tree.expect((rho**2).sum(axis=1), t, t - 1))
        earlier = program.states[t] < program.column_starts[t - 1]
        prices = row_prices(program, solution, t - 1)
        prices[:, np.searchsorted(program.states[t - 1], program.states[t][earlier])] += mean[:, earlier]
    return result


def marginal_score(program: Program, solution: Solution) -> Floats:
    """Marginal EVPI times the length of the decisions that it prices, so that it is in the objective's units."""
    tree = program.tree
    length = np.zeros(len(tree))
    for t in range(tree.stages - 1):
        length[tree.nodes(t)] = np.linalg.norm(program.along_path(solution.x, t, program.states[t + 1]), axis=1)
    return marginal_evpi(program, solution) * np.where(length > 0, length, length.mean() or 1)
