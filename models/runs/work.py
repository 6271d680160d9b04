"""What each job of an iteration does: read its inputs from the run folder, and give files and a summary."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from branchwise.arrays import Floats
from branchwise.evaluation.cvar_floor import terminal_cvar
from branchwise.evpi.nodal import from_regrets, regrets
from branchwise.models.runs.assessment import fixed_mix, fresh_paths
from branchwise.models.runs.jobs import Job, Output, StepName, steps_of
from branchwise.models.runs.progress import listener
from branchwise.models.steps import Steps
from branchwise.program import Program
from branchwise.sampling.refine import Action
from branchwise.smps.writer import smps_files
from branchwise.solvers.solution import Solution
from branchwise.store import results, tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tree import Status

ACTIONS = [action.name.lower() for action in Action]


def perform(job: Job) -> Artifact:
    """Do a job, unless the run folder already holds its whole result."""
    if done := job.done():
        return done
    told, title = listener(), f"{job.place.replace('s/', ' ')}: {job.name.replace('_', ' ')}"
    told.doing(title)
    steps = steps_of(Folder(job.run))
    return job.save(_WORK[job.step](steps, job, lambda line: told.doing(f"{title}, {line}")))


Progress = Callable[[str], None]


def datagen(steps: Steps, job: Job, progress: Progress) -> Output:
    tree = tables.read_tree(job.folder)
    sample = steps.datagen(tree)
    arbitrage = steps.arbitrage(sample)
    alone = (tree.children == 1) & (tree.status != Status.COLLAPSED)
    summary = {
        "families": int((tree.children > 1).sum()),
        "with_arbitrage": int(arbitrage.sum()),
        "arbitrage_at_root": bool(arbitrage[0]),
        "unbranched": float((tree.probability @ alone) / (tree.stages - 1)),
        "collapsed": float((tree.probability @ ((tree.children == 1) & ~alone)) / (tree.stages - 1)),
        "cured": len(np.unique(tree.parent[sample.redraws > 0])),
        "mean_only": len(np.unique(tree.parent[sample.mean_only])),
    }
    return {"paths.parquet": tables.paths_table(sample, steps.problem.market, arbitrage)}, summary


def scengen(steps: Steps, job: Job, progress: Progress) -> Output:
    program, weight = steps.scengen(tables.read_sample(job.folder, tables.read_tree(job.folder)))
    return tables.program_tables(program), {"cvar_weight": weight, "maximise": program.maximise}


def _program(job: Job) -> Program:
    return tables.read_program(job.folder, tables.read_tree(job.folder))


def smps(steps: Steps, job: Job, progress: Progress) -> Output:
    return {f"smps/{name}": content for name, content in smps_files(_program(job)).items()}, {}


def solve(steps: Steps, job: Job, progress: Progress) -> Output:
    program, problem = _program(job), steps.problem
    solution = steps.solve(program, progress)
    tree, x = program.tree, solution.x
    held = np.full((len(tree), len(problem.assets)), np.nan)
    held[: tree.starts[-2]] = np.vstack([problem.holdings(program, x, t) for t in range(tree.stages - 1)])
    wealth = np.concatenate([problem.wealth(program, x, t) for t in range(tree.stages)])
    holdings = tables.by_node(tree) | steps.fund_columns(tables.read_sample(job.folder, tree), wealth, held)
    summary = {
        "objective": solution.objective,
        "method": solution.method,
        "residuals": asdict(solution.residuals),
        "first_stage": steps.allocation(program, solution),
        "today": dict(zip(program.stages[0].columns, x[0][0].tolist(), strict=True)),
        "cvar": terminal_cvar(program, solution, steps.study.risk.cvar_level),
        "warnings": [*solution.notes, *problem.alarms(program, x)],
    }
    return results.solution_tables(program, solution) | {"holdings.parquet": tables.encode(holdings)}, summary


def _regrets(steps: Steps, job: Job, progress: Progress, program: Program, solution: Solution) -> Floats:
    sample, seed = steps.study.sampling.evpi_paths, steps.study.seed
    return regrets(program, solution, steps.control(progress), sample, seed, job.part, job.parts)


def regret_shard(steps: Steps, job: Job, progress: Progress) -> Output:
    program = _program(job)
    sums = _regrets(steps, job, progress, program, results.read_solution(job.folder, program, job.given["solved"]))
    nodes = np.flatnonzero(sums.any(axis=0))
    return {_shard_name(job.part): tables.encode({"node": nodes, "sum": sums[0, nodes], "square": sums[1, nodes]})}, {}


def _shard_name(part: int) -> str:
    return f"parts/regrets-{part + 1:03}.parquet"


def evpi(steps: Steps, job: Job, progress: Progress) -> Output:
    program = _program(job)
    solution, shards = results.read_solution(job.folder, program, job.given["solved"]), job.given["shards"]
    sums = np.zeros((2, len(program.tree))) if shards else _regrets(steps, job, progress, program, solution)
    for part in range(shards):
        nodes, *values = (column.to_numpy() for column in tables.read(job.folder, _shard_name(part)).columns)
        sums[:, nodes] += values
    nodal = from_regrets(program, solution, sums, steps.study.sampling.evpi_paths)
    plan = steps.plan(program, solution, nodal)
    decided = {"action": tables.words(plan.action, ACTIONS), "added": plan.added}
    summary = {
        "evpi": float(nodal.evpi[0]),
        "standard_error": float(nodal.standard_error[0]),
        "actions": {
            name: int((plan.action == ACTIONS.index(name)).sum()) for name in ("resample", "collapse", "branch")
        },
    }
    table = tables.encode(results.evpi_columns(program, solution, nodal) | decided, {"branching": list(plan.branching)})
    return {"evpi.parquet": table}, summary


_WORK: dict[StepName, Callable[[Steps, Job, Progress], Output]] = {
    "datagen": datagen,
    "scengen": scengen,
    "smps": smps,
    "solve": solve,
    "regrets": regret_shard,
    "evpi": evpi,
    "fixed_mix": fixed_mix,
    "fresh_paths": fresh_paths,
}
