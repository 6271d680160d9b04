"""Why a program has no optimum, in the model's own names. Nothing is said that has not been proved."""

import numpy as np

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Ints
from branchwise.program import Program, elementwise
from branchwise.program.subprograms import first_stages
from branchwise.solvers.certificates import farkas_multipliers, has_point, improving_ray, is_infeasible, proved_failure
from branchwise.solvers.extensive import ExtensiveForm, LinearProgram, extensive_form, is_crossed
from branchwise.solvers.solution import Control

_SECONDS = 120  # to look for the cause, unless the time limit comes first
_NAMED = 12  # rows or columns that a message lists
_FILTERED = 300  # conflicts of up to this many rows are reduced until every row is needed


def refuse_crossed_bounds(program: Program) -> None:
    for t, stage in enumerate(program.stages):
        for names, lower, upper in (
            (stage.columns, stage.lower, stage.upper),
            (stage.rows, stage.row_lower, stage.row_upper),
        ):
            if elementwise(is_crossed, lower, upper).reduce(np.max).any():
                n, i = np.argwhere(is_crossed(lower.dense(), upper.dense()))[0]
                node = program.tree.starts[t] + n
                raise SolveError(
                    "infeasible",
                    f"Infeasible at {place(program, node)}: {names[i]} (node {node}) must be at least "
                    f"{lower.dense()[n, i]:g} and at most {upper.dense()[n, i]:g}. Correct one of the bounds.",
                )


def diagnose(program: Program, error: SolveError, control: Control) -> SolveError:
    """Give `error`, which is either proved or numerical, its cause if that can be found in time."""
    if error.status == "time_limit":
        return error
    try:
        control = Control(min(_SECONDS, control.remaining()))
        if error.status == "numerical" and (failure := proved_failure(extensive_form(program).lp, control)):
            error = SolveError(failure, f"The problem is {failure}.")
        explain = {"infeasible": _infeasibility, "unbounded": _unboundedness}.get(error.status)
        return (explain and explain(program, control)) or error
    except SolveError as stopped:
        if stopped.status != "time_limit":
            return error
        return SolveError(error.status, f"{error} There was no time left to find the cause.")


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


def _infeasibility(program: Program, control: Control) -> SolveError | None:
    """Describe the conflict at the first stage that fails."""
    for count in range(1, len(program.stages) + 1):
        form = extensive_form(first_stages(program, count))
        if not len(form.lp.cost) or has_point(form.lp, control):
            continue
        multipliers = farkas_multipliers(form.lp.relaxed(), control)
        if multipliers is not None:
            rows = _needed(form.lp.relaxed(), np.flatnonzero(multipliers), control)[::-1]
            return SolveError(
                "infeasible",
                f"Infeasible at {place(program, form.row_node[rows[0]])}. These rows cannot all hold within the "
                f"columns' bounds: {_list(form, 'rows', rows)}. Relax one of them.",
            )
        if is_infeasible(form.lp, control):
            return SolveError(
                "infeasible",
                f"Infeasible at stage {count - 1} ({program.stages[count - 1].name}): the rows can be met, "
                "but not with whole numbers in the integer columns.",
            )
    return None


def _needed(lp: LinearProgram, rows: Ints, control: Control) -> Ints:
    """The rows of a conflict, reduced by a deletion filter."""

    def only(kept: Ints) -> LinearProgram:
        matrix = lp.matrix[kept]
        used = np.union1d(matrix.indices, [0])
        columns = lp.cost[used], lp.lower[used], lp.upper[used]
        return LinearProgram(*columns, matrix[:, used], lp.row_lower[kept], lp.row_upper[kept], lp.integer[used])

    if len(rows) <= _FILTERED:
        for row in rows:
            if len(rows) > 1 and not has_point(only(rows[rows != row]), control):
                rows = rows[rows != row]
    return rows


def _unboundedness(program: Program, control: Control) -> SolveError | None:
    form = extensive_form(program)
    ray = improving_ray(form.lp, control)
    if ray is None:
        return None
    gaining = np.flatnonzero(form.lp.cost * ray < 0)
    return SolveError(
        "unbounded",
        f"Unbounded from {place(program, form.column_node[gaining[0]])}: the objective improves without limit "
        f"along {_list(form, 'columns', gaining)}. Bound them, or look for arbitrage among that node's children.",
    )
