"""Solve an SMPS problem from its files, with its EVPI and VSS."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal, get_args

from branchwise.errors import InputError, SolveError
from branchwise.evpi.nodal import NodalEVPI, nodal_evpi
from branchwise.evpi.vss import stochastic_value
from branchwise.program import Program
from branchwise.smps.reader import MAX_NODES, SmpsProblem, read_smps
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import BestSoFar, Control, Formulation, Method, Solution, silent

Sense = Literal["min", "max"]
STORING = "storing the results"  # the line of progress after which the time limit no longer applies
BOUNDED = "bounds: "  # starts the line of progress after each round of sampling


@dataclass(frozen=True, eq=False)
class Analysis:
    """A solved SMPS problem. `result` is what `branchwise solve --json` prints."""

    program: Program
    solution: Solution
    evpi: NodalEVPI | None
    result: dict[str, Any]

    def _repr_html_(self) -> str:
        from branchwise.report.notebook import of_result

        return of_result("solve", self.result)


def solve_smps(
    path: str | Path,
    *,
    method: Method = "auto",
    evpi: bool = False,
    out: str | Path | None = None,
    formulation: Formulation = "compact",
    evpi_paths: int | None = None,
    time_limit: float | None = None,
    max_nodes: int = MAX_NODES,
    progress: Callable[[str], None] = silent,
    sense: Sense | None = None,
) -> Analysis:
    """Read, solve and, with `evpi`, value information. With `out`, store the tables and a report there.

    `sense` overrides the file's. If an integer problem runs out of time, its best solution is stored all the same,
    and the `SolveError` has the usual `result`, with a `bound` and a `gap`.
    """
    control, started = Control(time_limit or math.inf, progress), time.perf_counter()
    if out is not None:
        from branchwise.analysis.storing import claim  # pandas and Matplotlib load only when something is stored

        claim(out, path)
    problem = _with_sense(read_smps(path, max_nodes), sense)
    program, read = problem.program, time.perf_counter()
    progress(f"solving {program.tree.scenarios:,} scenarios")
    solution, unfinished = _best_solution(problem, method, control, formulation)
    result = _summary(problem, solution) | {"seconds": {"read": read - started, "solve": time.perf_counter() - read}}
    result["seconds"]["evpi"] = 0.0
    if unfinished:
        result |= {"status": unfinished.status, "bound": unfinished.bound, "gap": unfinished.gap}
    wanted = (evpi or evpi_paths) and not unfinished
    nodal = _value_information(program, solution, control, evpi_paths, result) if wanted else None
    if out is not None:
        progress(STORING)
        from branchwise.analysis.storing import store

        result |= store(out, path, program, solution, nodal, result)
    if unfinished:
        unfinished.result = result
        raise unfinished
    return Analysis(program, solution, nodal, result)


def is_maximised(sense: Sense | None) -> bool | None:
    if sense not in (None, *get_args(Sense)):
        raise InputError(f"The sense is min or max, not {sense}.")
    return None if sense is None else sense == "max"


def _with_sense(problem: SmpsProblem, sense: Sense | None) -> SmpsProblem:
    if (maximise := is_maximised(sense)) is None:
        return problem
    return replace(problem, program=replace(problem.program, maximise=maximise), states_sense=True)


def with_hint(error: SolveError, states_sense: bool) -> SolveError:
    if error.status != "unbounded" or states_sense:
        return error
    hint = "The core file states no sense, so it was minimised. If it is meant to be maximised, add --sense max."
    return SolveError(error.status, f"{error} {hint}")


def _best_solution(
    problem: SmpsProblem, method: Method, control: Control, formulation: Formulation
) -> tuple[Solution, BestSoFar | None]:
    try:
        return solve(problem.program, method, control, formulation), None
    except BestSoFar as error:
        return error.best, error
    except SolveError as error:
        raise with_hint(error, problem.states_sense) from None


def _summary(problem: SmpsProblem, solution: Solution) -> dict[str, Any]:
    program, tree = problem.program, problem.program.tree
    return {
        "status": "optimal",
        "name": program.name,
        "sense": "maximise" if program.maximise else "minimise",
        "objective": solution.objective,
        "stages": tree.stages,
        "scenarios": tree.scenarios,
        "nodes": len(tree),
        "method": solution.method,
        "residuals": asdict(solution.residuals),
        "first_stage": dict(zip(program.stages[0].columns, solution.x[0][0].tolist(), strict=True)),
        "warnings": [*problem.warnings, *solution.notes],
    }


def _value_information(
    program: Program, solution: Solution, control: Control, paths: int | None, result: dict[str, Any]
) -> NodalEVPI:
    """Adds EVPI and VSS to `result`."""
    started = time.perf_counter()
    nodal = nodal_evpi(program, solution, control, paths)
    root, measured = float(nodal.evpi[0]), time.perf_counter()
    result |= {"wait_and_see": solution.objective - program.sign * root, "evpi": root}
    result["evpi_standard_error"] = float(nodal.standard_error[0])
    if math.isinf(root):
        result["warnings"].append("EVPI is infinite: with foresight, some scenario is unbounded.")
    try:
        value = stochastic_value(program, solution.objective, control)
        result |= {"vss": value.vss, "mean_value_policy": value.policy_value, "vss_note": value.failure}
    except SolveError as error:
        result |= {"vss": math.nan, "mean_value_policy": math.nan, "vss_note": str(error)}
    result["seconds"] |= {"evpi": measured - started, "vss": time.perf_counter() - measured}
    return nodal
