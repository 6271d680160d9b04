"""Nodal EVPI, and what Table I does about it: the second half of line 2, and lines 3 to 5.

Reads   the program, its optimum and `paths.parquet`; and where nodes are closed, the value function.
Does    solve each path with foresight, equations (4) to (6), measure the tree's errors, and choose every node's
        action. For a large tree, shards called `regrets` solve the paths first.
Stores  `evpi.parquet`, and each shard's `parts/regrets-NNN.parquet`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from branchwise.evpi.first_period import first_period_regrets
from branchwise.evpi.matched_error import error_of_mean
from branchwise.evpi.nodal import from_regrets, regrets, root_evpi_by_child
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.sampling.regrowing import ACTION_NAMES
from branchwise.sampling.settings import Sampling
from branchwise.solvers.solution import Solution
from branchwise.store import results, tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.actions import Solved, choose_actions, other_roots, root_errors
from branchwise.tasks.caching.covering import FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.learning.value_function import stored_values
from branchwise.tasks.scengen import stored_program
from branchwise.value.function import ValueFunction

SCENARIOS_PER_SHARD = 50_000  # the work is divided by size, never by the number of workers, so results are the same
_WORTH_MEASURING = 0.005  # of EVPI. A smaller estimate of its error cannot change when the loop stops.
_DEAR_TO_PROBE = 1_000  # scenarios. A larger tree that will not be regrown is spared the probes of its subtrees.
_STOPPING = ("iterations", "tolerance", "patience")  # the loop alone reads these


def shard_jobs(place: Place, tree: Artifact, program: Artifact, solution: Artifact) -> list[Job]:
    """The jobs that solve the paths with foresight, or none if the tree is small enough for one job."""
    study, scenarios = place.study, tables.read_tree(place.folder).scenarios
    parts = 1 if study.sampling.evpi_paths else math.ceil(scenarios / SCENARIOS_PER_SHARD)
    settings, inputs = ["seed", "sampling.evpi_paths"], (tree, program, solution)
    jobs = [place.job("regrets", settings, inputs, part, parts, solved=_solved(solution)) for part in range(parts)]
    return jobs if parts > 1 else []


def job(
    place: Place,
    tree: Artifact,
    program: Artifact,
    solution: Artifact,
    shards: Sequence[Artifact],
    closing: Sequence[Artifact] = (),
) -> Job:
    """The job that measures EVPI. `closing` has the paths, and the value function if any node is closed."""
    growth = [f"sampling.{key}" for key in Sampling.model_fields if key not in _STOPPING]
    settings, inputs = [*FUND, "seed", "tree", *growth], [tree, program, solution, *shards, *closing]
    is_only = place.study.sampling.iterations == 1 and len(closing) < 2  # a closed tree's probes are cheap
    is_only = is_only and tables.read_tree(place.folder).scenarios > _DEAR_TO_PROBE
    return place.job("evpi", settings, inputs, solved=_solved(solution), shards=len(shards), is_only=is_only)


def perform_shard(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    sums = _regrets(instance, inputs, progress, *_optimum(inputs))
    nodes = np.flatnonzero(sums.any(axis=0))
    return {
        _shard_name(inputs.part): tables.encode(
            {"node": nodes, "sum": sums[0, nodes], "square": sums[1, nodes], "of_root": sums[2, nodes]}
        )
    }, {}


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    program, solution = _optimum(inputs)
    sums = (
        _shard_sums(inputs, program)
        if inputs.facts["shards"]
        else _regrets(instance, inputs, progress, program, solution)
    )
    nodal = from_regrets(program, solution, sums, instance.study.sampling.evpi_paths)
    tree, is_closed = program.tree, instance.closed(program.tree).any()
    solved = Solved(tables.read_sample(inputs.folder, tree), program, solution, nodal)
    values = stored_values(inputs.run) if is_closed else {}
    with instance.blaming_plugins():
        chosen, probed = choose_actions(instance, solved, values, may_probe_subtrees=not inputs.facts.get("is_only"))
        watched = _watched(instance, solved, sums, values)
    decided = {"action": tables.words(chosen.action, ACTION_NAMES), "added": chosen.added}
    decided |= {} if probed is None else {"probed": probed}
    columns = results.evpi_columns(program, solution, nodal) | decided
    counts = {name: int((chosen.action == code).sum()) for code, name in enumerate(ACTION_NAMES)}
    summary = {
        "evpi": float(nodal.evpi[0]),
        "standard_error": float(nodal.standard_error[0]),
        "actions": {name: counts[name] for name in ("resample", "collapse", "branch", "open")},
        "is_exact": instance.has_every_outcome(tree),
    } | watched
    shape = {"branching": list(map(int, chosen.branching)), "new_root": list(chosen.new_root)}
    return {"evpi.parquet": tables.encode(columns, shape)}, summary


def _watched(instance: Instance, solved: Solved, sums: Floats, values: Mapping[int, ValueFunction]) -> dict[str, Any]:
    """In a closed tree the first period's EVPI; and the standard error of that, or in any other tree of root EVPI."""
    tree, program = solved.sample.tree, solved.program
    by_child, chance = root_evpi_by_child(tree, sums), tree.probability[tree.nodes(1)]
    is_closed, error = instance.closed(tree).any(), 0.0
    if is_closed and program.has_integers:  # a second mixed-integer solve is too dear, so the root's share stands in
        by_child = by_child - solved.nodal.evpi[tree.nodes(1)]
    elif is_closed:
        by_child = first_period_regrets(program, solved.solution, by_child, instance.control())
    if np.isfinite(by_child).all() and not instance.has_every_outcome(tree, stages=1):
        error = error_of_mean(chance, root_errors(instance, solved.sample, by_child[:, None]))
    is_roots_alone = is_closed and not (program.has_integers or instance.study.sampling.evpi_paths)
    if is_roots_alone and error > _WORTH_MEASURING * (chance @ by_child):
        of_child = other_roots(instance, program, values).error_of_evpi(solved.solution.x[0][0], instance.control())
        error = float(np.fmin(error, of_child * np.linalg.norm(chance)))
    return {"first_period": max(float(chance @ by_child), 0.0) if is_closed else None, "sampling_error": error}


def _solved(solution: Artifact) -> dict[str, Any]:
    return {key: solution.facts[key] for key in ("objective", "method", "residuals")}


def _optimum(inputs: Inputs) -> tuple[Program, Solution]:
    program = stored_program(inputs.folder)
    return program, results.read_solution(inputs.folder, program, inputs.facts["solved"])


def _regrets(instance: Instance, inputs: Inputs, progress: Progress, program: Program, solution: Solution) -> Floats:
    sample, seed = instance.study.sampling.evpi_paths, instance.study.seed
    return regrets(program, solution, instance.control(progress), sample, seed, inputs.part, inputs.parts)


def _shard_sums(inputs: Inputs, program: Program) -> Floats:
    sums = np.zeros((3, len(program.tree)))
    for part in range(inputs.facts["shards"]):
        nodes, *values = (column.to_numpy() for column in tables.read(inputs.folder, _shard_name(part)).columns)
        sums[:, nodes] += values
    return sums


def _shard_name(part: int) -> str:
    return f"parts/regrets-{part + 1:03}.parquet"
