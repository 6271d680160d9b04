"""The tables of an optimum and of its EVPI, as both `run` and `solve` store them."""

from collections.abc import Mapping
from typing import Any

from branchwise.evpi.marginal import marginal_evpi
from branchwise.evpi.nodal import NodalEVPI
from branchwise.program import Program
from branchwise.solvers.solution import Residuals, Solution
from branchwise.store import tables
from branchwise.store.folder import Folder


def solution_tables(program: Program, solution: Solution) -> dict[str, bytes]:
    tree, stages = program.tree, program.stages
    files = {"decisions.parquet": tables.values_table(tree, solution.x, [stage.columns for stage in stages])}
    if solution.y is not None:
        files["duals.parquet"] = tables.values_table(tree, solution.y, [stage.rows for stage in stages])
    return files


def read_solution(folder: Folder, program: Program, facts: Mapping[str, Any]) -> Solution:
    tree, stages = program.tree, program.stages
    x = tables.read_values(folder, "decisions.parquet", tree, [len(stage.columns) for stage in stages])
    rows = [len(stage.rows) for stage in stages]
    y = None if program.has_integers else tables.read_values(folder, "duals.parquet", tree, rows)
    return Solution(facts["objective"], x, y, facts["method"], Residuals(**facts["residuals"]))


def evpi_columns(program: Program, solution: Solution, nodal: NodalEVPI) -> dict[str, Any]:
    marginal = {} if solution.y is None else {"marginal": marginal_evpi(program, solution)}
    return tables.by_node(program.tree) | vars(nodal) | marginal
