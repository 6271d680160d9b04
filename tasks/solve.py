"""Solve the program: the first half of Table I's line 2.

Reads   the program that scengen stored, and `paths.parquet` for the liabilities.
Does    find an optimum, and check it.
Stores  `decisions.parquet`, `duals.parquet` and `holdings.parquet`.
"""

from dataclasses import asdict

import numpy as np

from branchwise.evaluation.cvar_floor import terminal_cvar
from branchwise.models.study.instance import Instance
from branchwise.store import results, tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.job import Job, Output, Place, Progress, fund_settings
from branchwise.tasks.scengen import stored_program


def job(place: Place, tree: str, paths: Artifact, program: Artifact) -> Job:
    return place.job("solve", [fund_settings(place.study), place.study.solver.method], [tree, paths, program])


def perform(instance: Instance, job: Job, progress: Progress) -> Output:
    program, problem = stored_program(job.folder), instance.problem
    solution = instance.solve(program, progress)
    tree, x = program.tree, solution.x
    held = np.full((len(tree), len(problem.assets)), np.nan)
    held[: tree.starts[-2]] = np.vstack([problem.holdings(program, x, t) for t in range(tree.stages - 1)])
    wealth = np.concatenate([problem.wealth(program, x, t) for t in range(tree.stages)])
    holdings = tables.by_node(tree) | instance.fund_columns(tables.read_sample(job.folder, tree), wealth, held)
    summary = {
        "objective": solution.objective,
        "method": solution.method,
        "residuals": asdict(solution.residuals),
        "first_stage": instance.allocation(program, solution),
        "today": dict(zip(program.stages[0].columns, x[0][0].tolist(), strict=True)),
        "cvar": terminal_cvar(program, solution, instance.study.risk.cvar_level),
        "warnings": [*solution.notes, *problem.alarms(program, x)],
    }
    return results.solution_tables(program, solution) | {"holdings.parquet": tables.encode(holdings)}, summary
