"""Table I: the sampling loop, and the five steps of one iteration."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from branchwise.errors import InputError
from branchwise.models.resolving import first_tree
from branchwise.models.runs.jobs import Job, job_maker, steps_of
from branchwise.models.runs.progress import listener
from branchwise.models.runs.work import ACTIONS, perform
from branchwise.sampling.refine import Plan, regrow
from branchwise.sampling.stopping import Iteration, StopReason, changed_share, stop_reason
from branchwise.store import layout, tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder, digest
from branchwise.store.lock import locked
from branchwise.tree import Tree

SCENARIOS_PER_SHARD = 50_000  # EVPI is divided by size, never by the number of workers, so results are the same


@dataclass(frozen=True)
class Findings:
    """An iteration, and what its steps reported."""

    iteration: Iteration
    facts: dict[str, Any]


class Runner:
    """Does a run's work in this process. The flows override it to use tasks, sub-flows and workers."""

    def do(self, job: Job) -> Artifact:
        return perform(job)

    def do_all(self, jobs: Sequence[Job]) -> list[Artifact]:
        """Jobs that do not depend on each other."""
        return [self.do(job) for job in jobs]

    def iterate(self, run: Folder, number: int) -> Findings:
        return iterate(self, run, number)

    def replicate(self, runs: Sequence[Folder]) -> None:
        for run in runs:
            replicate(self, run)

    def observe(self, run: Folder, history: Sequence[Iteration], most: int) -> None:
        """Called after each iteration."""
        listener().finished(run.url, history[-1])


def sampling_loop(runner: Runner, run: Folder) -> tuple[list[Findings], StopReason]:
    study = steps_of(run).study
    found, tree = list[Findings](), first_tree(study)
    while True:
        number = len(found) + 1
        folder = run / layout.iteration_name(number)
        folder.write("tree.parquet", tables.tree_table(tree))
        found.append(runner.iterate(run, number))
        history = [one.iteration for one in found]
        runner.observe(run, history, study.sampling.iterations)
        if reason := stop_reason(history, study.sampling):
            return found, reason
        tree = refined(tree, folder)


def replicate(runner: Runner, run: Folder) -> None:
    """Run the loop in a replication's folder, and leave its answer there."""
    with locked(run):
        found, reason = sampling_loop(runner, run)
        run.write_json(layout.RESULT, asdict(found[-1].iteration) | {"stop_reason": reason})


def iterate(runner: Runner, run: Folder, number: int) -> Findings:
    """Simulate along the iteration's tree, generate the program, write it, solve it, and measure EVPI."""
    place = layout.iteration_name(number)
    stored = (run / place).read("tree.parquet")
    if stored is None:
        raise InputError(f"{run.url} has not reached iteration {number}. Run the study first.")
    job, tree, shape = job_maker(run, place), tables.read_tree(run / place), digest(stored)

    paths = runner.do(job("datagen", shape))
    program = runner.do(job("scengen", shape, paths))
    runner.do(job("smps", shape, program))
    solution = runner.do(job("solve", shape, paths, program))
    inputs, solved = (shape, program, solution), {k: solution.facts[k] for k in ("objective", "method", "residuals")}
    parts = math.ceil(tree.scenarios / SCENARIOS_PER_SHARD) if not steps_of(run).study.sampling.evpi_paths else 1
    jobs = [job("regrets", *inputs, solved=solved, part=part, parts=parts) for part in range(parts)]
    shards = runner.do_all(jobs) if parts > 1 else []
    measured = runner.do(job("evpi", *inputs, *shards, solved=solved, shards=len(shards))).facts

    before = tables.read_tree(run / layout.iteration_name(number - 1)) if number > 1 else None
    facts = paths.facts | program.facts | solution.facts
    iteration = Iteration(
        number=number,
        objective=facts["objective"],
        evpi=measured["evpi"],
        evpi_standard_error=measured["standard_error"],
        scenarios=tree.scenarios,
        nodes=len(tree),
        first_stage=facts["first_stage"],
        changed=changed_share(before, tree),
        actions=measured["actions"],
        method=facts["method"],
    )
    return Findings(iteration, facts)


def refined(tree: Tree, folder: Folder) -> Tree:
    table = tables.read(folder, "evpi.parquet", ["action", "added"])
    branching = json.loads(table.schema.metadata[b"branchwise"])["branching"]
    return regrow(tree, Plan(tables.codes(table["action"], ACTIONS), table["added"].to_numpy(), branching))
