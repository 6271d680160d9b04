"""Solve the program: the first half of Table I's line 2.

Reads   the program that scengen stored, and `paths.parquet` for the liabilities.
Does    find an optimum in which today has no round trip, and check it.
Stores  `decisions.parquet`, `duals.parquet` and `holdings.parquet`.
"""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from branchwise.evaluation.cvar_floor import terminal_cvar
from branchwise.evaluation.deciding import without_round_trips_today
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.sampling.datagen import Sample
from branchwise.store import results, tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.covering import FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.scengen import stored_program
from branchwise.value.closing import closing_wealth

_GAINS_BY_LOSING = (
    "The model would gain by buying and selling one asset at once, to lose money. Today's advice does not do that, so "
    "its objective is not the optimum of the SMPS files. Check the model's limits and its objective."
)


def job(place: Place, tree: Artifact, paths: Artifact, program: Artifact) -> Job:
    return place.job("solve", [*FUND, "solver.method", "sampling.collapse"], [tree, paths, program])


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    program, problem = stored_program(inputs.folder), instance.problem
    solve = partial(instance.solve, progress=progress)
    optimum = solve(program)
    solution = without_round_trips_today(problem.trades[0], program, optimum, solve)
    tree, x = program.tree, solution.x
    holdings = tables.by_node(tree) | _fund_columns(instance, tables.read_sample(inputs.folder, tree), program, x)
    has_cvar = problem.is_fund and not instance.closed(tree).any()
    summary: dict[str, Any] = {
        "objective": solution.objective,
        "method": solution.method,
        "residuals": asdict(solution.residuals),
        "first_stage": instance.allocation(program, solution),
        "is_fund": problem.is_fund,
        "today": dict(zip(program.stages[0].columns, x[0][0].tolist(), strict=True)),
        "cvar": terminal_cvar(program, solution, instance.study.risk.cvar_level) if has_cvar else None,
        "warnings": [*solution.notes, *problem.warnings(program, x)],
    }
    if not math.isclose(solution.objective, optimum.objective, rel_tol=1e-6):
        summary["warnings"].append(_GAINS_BY_LOSING)
    return results.solution_tables(program, solution) | {"holdings.parquet": tables.encode(holdings)}, summary


def _fund_columns(instance: Instance, sample: Sample, program: Program, x: list[Floats]) -> dict[str, Floats]:
    """A closed node has a wealth but no holdings, and the nodes below it have neither."""
    problem, tree = instance.problem, program.tree
    held, wealth = np.full((len(tree), len(problem.assets)), np.nan), np.full(len(tree), np.nan)
    closed = instance.closed(tree)
    is_open = ~(closed | tree.below(closed))
    for t in range(tree.stages):
        nodes = tree.nodes(t)
        if is_open[nodes].any():
            wealth[nodes] = problem.wealth(program, x, t)
            held[nodes] = problem.holdings(program, x, t) if t < len(problem.periods) else np.nan
        wealth[nodes] = np.where(closed[nodes], closing_wealth(program, x, t), wealth[nodes])
    held[~is_open], wealth[~is_open & ~closed] = np.nan, np.nan
    decisions = {
        name: np.where(is_open, values, np.nan) for name, values in instance.decision_columns(program, x).items()
    }
    return instance.fund_columns(sample, wealth, held) | decisions
