"""Solve an SMPS problem from its files, with its EVPI and VSS: the work of `branchwise solve`."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from branchwise.errors import InputError, SolveError
from branchwise.evpi.nodal import NodalEVPI, nodal_evpi
from branchwise.evpi.vss import stochastic_value
from branchwise.program import Program
from branchwise.smps.reader import MAX_NODES, read_smps
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control, Formulation, Method, Solution, silent
from branchwise.version import __version__


@dataclass(frozen=True, eq=False)
class Analysis:
    """`result` is what `branchwise solve --json` prints."""

    program: Program
    solution: Solution
    evpi: NodalEVPI | None
    result: dict[str, Any]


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
) -> Analysis:
    """Read, solve and, with `evpi`, value information. With `out`, store the tables and a report there."""
    about = {"kind": "solve", "source": str(Path(path).resolve())}
    if out is not None:
        _claim(out, about)
    started = time.perf_counter()
    problem = read_smps(path, max_nodes)
    program, tree, read = problem.program, problem.program.tree, time.perf_counter()
    control = Control(time_limit or math.inf, progress)
    progress(f"solving {tree.scenarios:,} scenarios")
    solution = solve(program, method, control, formulation)
    solved = time.perf_counter()
    result: dict[str, Any] = {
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
        "seconds": {"read": read - started, "solve": solved - read, "evpi": 0.0},
        "warnings": [*problem.warnings, *solution.notes],
    }
    nodal = nodal_evpi(program, solution, control, evpi_paths) if evpi or evpi_paths else None
    if nodal:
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
        result["seconds"] |= {"evpi": measured - solved, "vss": time.perf_counter() - measured}
    analysis = Analysis(program, solution, nodal, result)
    if out is not None:
        result.update(_store(analysis, out, about))
    return analysis


def _claim(out: str | Path, about: dict[str, str]) -> None:
    from branchwise.store import layout  # pandas and Matplotlib load only when something is stored
    from branchwise.store.folder import Folder

    found = layout.description(Folder.at(out))
    if found and any(found.get(key) != value for key, value in about.items()):
        raise InputError(f"{out} holds the results of something else. Choose another folder.")


def _store(analysis: Analysis, out: str | Path, about: dict[str, str]) -> dict[str, str]:
    from branchwise.report.page import write_report
    from branchwise.store import layout, results, tables
    from branchwise.store.folder import Folder
    from branchwise.store.lock import locked

    folder, program, solution = Folder.at(out), analysis.program, analysis.solution
    files = {"tree.parquet": tables.tree_table(program.tree), **results.solution_tables(program, solution)}
    if analysis.evpi:
        files["evpi.parquet"] = tables.encode(results.evpi_columns(program, solution, analysis.evpi))
    with locked(folder):
        _claim(out, about)
        folder.write_json(layout.RUN, {"format_version": layout.FORMAT_VERSION, "version": __version__, **about})
        for name in (layout.RESULT, "duals.parquet", "evpi.parquet"):  # of an earlier solve
            folder.remove(name)
        for name, content in files.items():
            folder.write(name, content)
        folder.write_json(layout.RESULT, analysis.result)
        return {"folder": folder.url, "report": write_report(folder.url)}
