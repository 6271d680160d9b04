"""The split-variable form, equations (7) and (8): a copy of every decision for each scenario.

Each copy must equal the conditional mean of the copies through its node. Giving that mean a free column of
its own keeps the rows sparse, and makes their multipliers rho of equation (9), with conditional mean zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.subprograms import single_paths
from branchwise.solvers.extensive import LinearProgram, extensive_form, flatten
from branchwise.solvers.highs_method import highs_ways
from branchwise.solvers.retrying import first_passing
from branchwise.solvers.solution import Control, Solution
from branchwise.solvers.verify import checked


@dataclass(frozen=True, eq=False)
class SplitSolution:
    solution: Solution  # checked on the compact problem
    rho: list[Floats] | None  # per stage: (scenarios, columns); added to a scenario's costs


def solve_split(program: Program, control: Control) -> SplitSolution:
    tree, last = program.tree, program.tree.stages - 1
    compact = extensive_form(program)
    paths = extensive_form(single_paths(program, np.arange(tree.scenarios)))
    lp, weight = paths.lp, np.tile(tree.probability[tree.nodes(last)], tree.stages)
    numbering = compact.decisions(np.arange(len(compact.lp.cost), dtype=float))
    mean_of = flatten([numbering[t][tree.ancestors(last, t)] for t in range(tree.stages)]).astype(np.int64)
    copies, means, rows = len(mean_of), len(compact.lp.cost), len(lp.row_lower)
    to_mean = sparse.csr_array((np.ones(copies), (np.arange(copies), mean_of)), (copies, means))
    split = LinearProgram(
        np.append(lp.cost * weight[paths.column_node], np.zeros(means)),
        np.append(lp.lower, np.full(means, -np.inf)),
        np.append(lp.upper, np.full(means, np.inf)),
        sparse.block_array([[lp.matrix, None], [sparse.eye_array(copies), -to_mean]], format="csr"),
        np.append(lp.row_lower, np.zeros(copies)),
        np.append(lp.row_upper, np.zeros(copies)),
        np.append(lp.integer, compact.lp.integer),
    )

    def accept(x: Floats, y: Floats) -> SplitSolution:
        duals = rho = None
        if not program.has_integers:
            by_path = paths.duals(y[:rows] / weight[paths.row_node])
            duals = [tree.expect(values, last, t) for t, values in enumerate(by_path)]
            rho = paths.decisions(-program.sign * y[rows:] / weight[paths.column_node])
        return SplitSolution(checked(compact, compact.decisions(x[copies:]), duals, "highs"), rho)

    return first_passing(highs_ways(split, control, accept), lambda: compact.lp, control)
