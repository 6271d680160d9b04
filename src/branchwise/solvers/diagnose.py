"""Why a program has no optimum, in the model's own names. No solver's word for it is taken on trust."""

from dataclasses import replace

import numpy as np

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import Program
from branchwise.program.subprograms import first_stages, without_costs
from branchwise.solvers.extensive import ExtensiveForm, LinearProgram, extensive_form
from branchwise.solvers.highs import Highs, cost_scale
from branchwise.solvers.solution import Control

_SECONDS = 120
_NAMED = 12  # rows or columns that a message lists
_FILTERED = 300  # conflicts of up to this many rows are reduced until every row is needed


def diagnose(program: Program, error: SolveError) -> SolveError:
    """An error that names the cause: infeasible, unbounded, or neither and so numerical."""
    if error.status == "time_limit":
        return error
    control = Control(_SECONDS)
    try:
        found = _infeasibility(program, control) or _unboundedness(program, control)
    except SolveError:
        return SolveError(error.status, f"{error} The cause could not be found within {_SECONDS} s.")
    if found or error.status == "numerical":
        return found or error
    return SolveError(
        "numerical",
        f"Numerical trouble: the solver called the problem {error.status}, but it is feasible and bounded. "
        "Try another method, or rescale the model's largest and smallest coefficients.",
    )


def place(program: Program, node: int) -> str:
    """Nodes count from 0 in stage order, as in the stored tables."""
    return f"stage {program.tree.stage[node]} ({program.stages[program.tree.stage[node]].name}), node {node}"


def _name(form: ExtensiveForm, kind: str, index: int) -> str:
    nodes = form.row_node if kind == "rows" else form.column_node
    stage = form.program.stages[form.program.tree.stage[nodes[index]]]
    return f"{getattr(stage, kind)[index - np.searchsorted(nodes, nodes[index])]} (node {nodes[index]})"


def _list(form: ExtensiveForm, kind: str, indices: Ints) -> str:
    more = f" and {len(indices) - _NAMED} more" if len(indices) > _NAMED else ""
    return ", ".join(_name(form, kind, index) for index in indices[:_NAMED]) + more


def _feasible(lp: LinearProgram, control: Control) -> bool:
    highs = Highs(control)
    highs.load(lp)
    return highs.run() not in ("infeasible", "unbounded")  # without costs, nothing is unbounded


def _infeasibility(program: Program, control: Control) -> SolveError | None:
    for count in range(1, len(program.stages) + 1):
        form = extensive_form(first_stages(without_costs(program), count))
        lp = form.lp
        for kind, nodes, lower, upper in (
            ("columns", form.column_node, lp.lower, lp.upper),
            ("rows", form.row_node, lp.row_lower, lp.row_upper),
        ):
            for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
                return SolveError(
                    "infeasible",
                    f"Infeasible at {place(program, nodes[i])}: {_name(form, kind, i)} must be at least "
                    f"{lower[i]:g} and at most {upper[i]:g}. Correct one of the bounds.",
                )
        if not len(lp.cost) or _feasible(lp, control):
            continue
        relaxed = replace(lp, integer=np.zeros_like(lp.integer))
        if lp.integer.any() and _feasible(relaxed, control):
            return SolveError(
                "infeasible",
                f"Infeasible at stage {count - 1} ({program.stages[count - 1].name}): the rows can be met, "
                "but not with whole numbers in the integer columns.",
            )
        rows = _conflict(relaxed, control)[::-1]
        return SolveError(
            "infeasible",
            f"Infeasible at {place(program, form.row_node[rows[0]])}. These rows cannot all hold within the "
            f"columns' bounds: {_list(form, 'rows', rows)}. Relax one of them.",
        )
    return None


def _conflict(lp: LinearProgram, control: Control) -> Ints:
    """The rows of a Farkas certificate, reduced by a deletion filter."""
    rows = np.flatnonzero((np.diff(lp.matrix.indptr) == 0) & ((lp.row_lower > 0) | (lp.row_upper < 0)))[:1]
    if not len(rows):
        highs = Highs(control, presolve="off", solver="simplex")
        highs.load(lp)
        highs.run()
        ray = np.abs(highs.native.getDualRay()[2])
        rows = np.flatnonzero(ray > 1e-9 * ray.max(initial=0))

    def only(kept: Ints) -> LinearProgram:
        matrix = lp.matrix[kept]
        used = np.union1d(matrix.indices, [0])
        columns = lp.cost[used], lp.lower[used], lp.upper[used]
        return LinearProgram(*columns, matrix[:, used], lp.row_lower[kept], lp.row_upper[kept], lp.integer[used])

    if _feasible(only(rows), control):
        rows = np.arange(len(lp.row_lower))
    for row in rows if len(rows) <= _FILTERED else []:
        if not _feasible(only(rows[rows != row]), control):
            rows = rows[rows != row]
    return rows


def _unboundedness(program: Program, control: Control) -> SolveError | None:
    """Look for a direction, within the unit box, that improves the objective and that nothing stops."""
    form = extensive_form(program)
    lp = form.lp

    def cone(bound: Floats, limit: float) -> Floats:
        return np.where(np.isfinite(bound), 0, np.copysign(limit, bound))

    cost = lp.cost * cost_scale(lp.cost)
    rows = cone(lp.row_lower, np.inf), cone(lp.row_upper, np.inf)
    highs = Highs(control)
    highs.load(LinearProgram(cost, cone(lp.lower, 1), cone(lp.upper, 1), lp.matrix, *rows, np.zeros_like(lp.integer)))
    if highs.run() is not None:
        return None
    direction = highs.answer()[0]
    if cost @ direction > -1e-7:
        return None
    gaining = np.flatnonzero(cost * direction < 0)
    return SolveError(
        "unbounded",
        f"Unbounded from {place(program, form.column_node[gaining[0]])}: the objective improves without limit "
        f"along {_list(form, 'columns', gaining)}. Bound them, or look for arbitrage among that node's children.",
    )
