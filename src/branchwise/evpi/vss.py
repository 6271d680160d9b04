"""The value of the stochastic solution: what is lost by planning with means."""

from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.subprograms import given_history, mean_paths
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.diagnose import place
from branchwise.solvers.solution import Control


@dataclass(frozen=True)
class StochasticValue:
    """The value of the stochastic solution, VSS.

    `failure` says why the mean-value policy has no value. If it is infeasible, VSS is infinite.
    """

    vss: float
    policy_value: float
    failure: str | None = None


def stochastic_value(program: Program, optimum: float, control: Control | None = None) -> StochasticValue:
    """At each node, replace the future by its conditional mean, solve, and keep that node's decision."""
    control, tree = control or Control(), program.tree
    x: list[Floats] = []
    for t in range(tree.stages):
        control.progress(f"mean-value policy at stage {t}")
        plans = solve_batch(mean_paths(given_history(program, t, x)), control, vertices=True)
        if plans.infeasible.any():
            where = place(program, tree.starts[t] + plans.infeasible.argmax())
            return StochasticValue(np.inf, program.sign * np.inf, f"The mean-value policy is infeasible at {where}.")
        if np.isinf(plans.value).any():
            where = place(program, tree.starts[t] + np.isinf(plans.value).argmax())
            return StochasticValue(np.nan, np.nan, f"The mean-value problem is unbounded at {where}.")
        x.append(plans.first)
    value = program.objective(x)
    return StochasticValue(max(program.sign * (value - optimum), 0.0), value)
