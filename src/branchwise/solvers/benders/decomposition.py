"""Cut an extensive form into subproblems: one per node near the root, and one per subtree below."""

import numpy as np
from scipy import sparse

from branchwise.numerics.arrays import Ints
from branchwise.program import Program
from branchwise.solvers.benders.subproblem import Subproblem
from branchwise.solvers.extensive import ExtensiveForm, LinearProgram

GROUP_ROWS = 1_500  # a subtree this small solves faster whole than by further cuts


def grouping_stage(program: Program) -> int:
    """The first stage after the root whose subtrees are small enough to be solved whole."""
    tree = program.tree
    rows = np.cumsum([len(s.rows) * tree.width(t) for t, s in enumerate(program.stages)][::-1])[::-1]
    return next((t for t in range(1, tree.stages) if rows[t] <= GROUP_ROWS * tree.width(t)), tree.stages - 1)


def decompose(form: ExtensiveForm, last: int, scale: float) -> list[list[Subproblem]]:
    """The subproblems of stages 0 to `last`, with conditional costs multiplied by `scale`."""
    program, tree, lp = form.program, form.program.tree, form.lp
    owner = np.arange(len(tree))
    for t in range(last + 1, tree.stages):
        owner[tree.nodes(t)] = owner[tree.parent[tree.nodes(t)]]
    columns, rows = (_members(owner[node], tree.starts[last + 1]) for node in (form.column_node, form.row_node))
    numbering = form.decisions(np.arange(len(lp.cost), dtype=float))
    local = np.zeros(len(lp.cost), np.int64)
    levels: list[list[Subproblem]] = []
    for t in range(last, -1, -1):
        level, below = [], iter(levels[-1] if levels else [])
        states = program.along_path(numbering, t, program.states[t]).astype(np.int64)
        for node, state in enumerate(states, start=int(tree.starts[t])):
            children = [next(below) for _ in range(tree.children[node])] if levels else []
            used, padding = np.concatenate([columns[node], state]), np.zeros(len(children))
            local[used] = np.arange(len(used))
            block, first_child = lp.matrix[rows[node]], np.searchsorted(tree.parent, node)
            cost = lp.cost[columns[node]] * (scale / tree.probability[node])
            own = LinearProgram(
                np.concatenate([cost, np.zeros(len(state)), tree.conditional[first_child:][: len(children)]]),
                np.append(lp.lower[used], padding),
                np.append(lp.upper[used], padding),
                sparse.csr_array(
                    (block.data, local[block.indices], block.indptr), (block.shape[0], len(used) + len(children))
                ),
                lp.row_lower[rows[node]],
                lp.row_upper[rows[node]],
                np.zeros(len(used) + len(children), bool),
            )
            level.append(
                Subproblem(own, columns[node], state, rows[node], children, [local[c.state] for c in children])
            )
        levels.append(level)
    return levels[::-1]


def _members(owner: Ints, count: int) -> list[Ints]:
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=count))[:-1])
