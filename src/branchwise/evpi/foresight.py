"""The optima of single paths, equation (6): what could be had with perfect foresight."""

from collections.abc import Callable

import numpy as np

from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import Program
from branchwise.program.subprograms import subbatch
from branchwise.solvers.batch import BatchSolution
from branchwise.solvers.solution import Control
from branchwise.value.closed_paths import closed_optima


def with_foresight(
    paths: Program, solve: Callable[[Program, Control], BatchSolution], control: Control
) -> tuple[Floats, Mask]:
    """Each path's optimum, and whether it is infeasible. `solve` gets those that a closed node does not make easy."""
    optima = closed_optima(paths, control)
    left, infeasible = np.flatnonzero(np.isnan(optima)), np.zeros(len(optima), bool)
    if len(left):
        rest = solve(paths if len(left) == len(optima) else subbatch(paths, left), control)
        optima[left], infeasible[left] = rest.value, rest.infeasible
    return optima, infeasible
