"""Meet a floor on CVaR through its multiplier.

A floor is one row across all leaves, which would break the tree structure. Its Lagrangian is the same
program with a weight on CVaR, and the optimum's CVaR rises with that weight.
"""

from collections.abc import Callable

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation.settings import Risk
from branchwise.program import Program, label
from branchwise.program.extensions import cvar, with_cvar
from branchwise.solvers.solution import Solution

_PRECISION = 1e-3  # of the weight, relative


def terminal_cvar(program: Program, solution: Solution, level: float) -> float:
    last = len(program.stages) - 1
    wealth = program.values_of(solution.x, last, [label("wealth", last)])[:, 0]
    return cvar(wealth, program.tree.probability[program.tree.nodes(last)], level)


def weight_for(program: Program, risk: Risk, solve: Callable[[Program], Solution]) -> float:
    """The least weight, from `cvar_weight` up, at which the optimum meets the floor."""
    if risk.cvar_floor is None:
        return risk.cvar_weight

    def reached(weight: float) -> float:
        return terminal_cvar(
            program, solve(with_cvar(program, risk.cvar_level, weight) if weight else program), risk.cvar_level
        )

    if reached(risk.cvar_weight) >= risk.cvar_floor:
        return risk.cvar_weight
    typical = max(max(np.abs(stage.cost.base).max(initial=1e-9) for stage in program.stages), risk.cvar_weight)
    low, high = max(risk.cvar_weight, 1e-5 * typical), 1e3 * typical
    if (best := reached(high)) < risk.cvar_floor:
        raise SolveError(
            "infeasible",
            f"Infeasible: risk.cvar_floor is {risk.cvar_floor:g}, but the safest policy on this tree has a CVaR "
            f"of {best:.6g}. Lower the floor.",
        )
    while high > low * (1 + _PRECISION):
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if reached(middle) >= risk.cvar_floor else (middle, high)
    return float(high)
