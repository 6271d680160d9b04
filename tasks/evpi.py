"""Nodal EVPI, and what Table I does about it: the second half of line 2, and lines 3 to 5.

Reads   the program and its optimum; and where nodes are closed, `paths.parquet` and the value function.
Does    solve each path with foresight, equations (4) to (6), probe a tree with closed nodes, and choose every
        node's action. For a large tree, shards called `regrets` solve the paths first.
Stores  `evpi.parquet`, and each shard's `parts/regrets-NNN.parquet`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from branchwise.evpi.marginal import marginal_score
from branchwise.evpi.nodal import NodalEVPI, from_regrets, regrets, sampling_error
from branchwise.evpi.probing import Prober
from branchwise.models.study.instance import Instance
from branchwise.models.study.resolving import weighted
from branchwise.numerics.arrays import Floats
from branchwise.numerics.threads import map_threads
from branchwise.program import Program
from branchwise.sampling.datagen import Sample
from branchwise.sampling.refine import ACTION_NAMES, Plan, Scores, plan
from branchwise.sampling.settings import Sampling
from branchwise.sampling.steering import Probes, steer
from branchwise.solvers.solution import Solution
from branchwise.store import results, tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.covering import FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.learning.value_function import stored_values
from branchwise.tasks.scengen import stored_program
from branchwise.tree import Tree
from branchwise.tree.keys import derive

SCENARIOS_PER_SHARD = 50_000  # the work is divided by size, never by the number of workers, so results are the same
_ROOT_PROBES, _WIDEST_PROBE = 16, 256
_STOPPING = ("iterations", "tolerance", "patience")  # the loop alone reads these
_ROUNDING = 1e-7  # of the objective's size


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
    """The job that measures EVPI. `closing` has the paths and the value function, if any node is closed."""
    growth = [f"sampling.{key}" for key in Sampling.model_fields if key not in _STOPPING]
    settings, inputs = [*FUND, "seed", "tree", *growth], [tree, program, solution, *shards, *closing]
    return place.job("evpi", settings, inputs, solved=_solved(solution), shards=len(shards))


def choose_actions(
    instance: Instance, program: Program, solution: Solution, nodal: NodalEVPI | None, probes: Probes | None = None
) -> Plan:
    """Table I's decisions. Only the `evpi` criterion needs `nodal`, and only closed nodes need `probes`."""
    tree, sampling = program.tree, instance.study.sampling
    if sampling.criterion == "evpi" and nodal:
        whole, share = nodal.evpi, nodal.share
    else:
        share = marginal_score(program, solution) if sampling.criterion == "marginal" else np.zeros(len(tree))
        whole = tree.accumulate(share)
    size = float(tree.probability @ np.abs(program.node_costs(solution.x)))
    scores = Scores(whole, share, _ROUNDING * size)
    assets, shape = len(instance.problem.market.assets), instance.branching
    if probes is None:
        return plan(tree, scores, sampling, shape, assets)
    shape = shape + [1] * (len(instance.problem.periods) - len(shape))
    return steer(tree, instance.closed(tree), scores, probes, sampling, shape, assets)


def _probes(instance: Instance, inputs: Inputs, program: Program, solution: Solution) -> Probes:
    """Probe the nodes of a closed tree.

    With integers no node is judged: V and a probe both relax them, and each open node makes the solve far harder.
    """
    tree, problem = program.tree, instance.problem
    judged = (tree.stage > 0) & (tree.stage < len(problem.periods)) & ~tree.below(instance.closed(tree))
    prober = Prober(
        problem,
        tables.read_sample(inputs.folder, tree),
        program,
        solution,
        stored_values(inputs.run),
        instance.sampler("probing"),
        instance.control(),
        instance.study.sampling.criterion == "marginal",
    )
    with instance.blaming_plugins():
        return prober.probes(judged & (not program.has_integers), _other_roots(instance, int(tree.children[0])))


def _other_roots(instance: Instance, children: int) -> list[Sample]:
    shape = weighted(Tree.from_branching([min(children, _WIDEST_PROBE)]), instance.study)
    keys = (derive(shape.key, instance.seed_for("probing"), number) for number in range(_ROOT_PROBES))
    return map_threads(instance.simulator.sample, (replace(shape, key=key) for key in keys))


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
    probes = (
        _probes(instance, inputs, program, solution)
        if is_closed and instance.study.sampling.criterion != "uniform"
        else None
    )
    chosen = choose_actions(instance, program, solution, nodal, probes)
    decided = {"action": tables.words(chosen.action, ACTION_NAMES), "added": chosen.added}
    decided |= {"probed": probes.score} if probes else {}
    columns = results.evpi_columns(program, solution, nodal) | decided
    counts = {name: int((chosen.action == code).sum()) for code, name in enumerate(ACTION_NAMES)}
    summary = {
        "evpi": float(nodal.evpi[0]),
        "standard_error": float(nodal.standard_error[0]),
        "actions": {name: counts[name] for name in ("resample", "collapse", "branch", "open")},
        "first_period": float(nodal.share[0]) if is_closed else None,
        "sampling_error": sampling_error(tree, sums, nodal.evpi[tree.nodes(1)] if is_closed else 0),
    }
    return {"evpi.parquet": tables.encode(columns, {"branching": list(chosen.branching)})}, summary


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
