"""The Prefect flows that do a run's work, and the executor that calls them.

Stored deployments name the flows of this module, so neither may move.
"""

import os
from collections.abc import Sequence
from typing import Any

from prefect import Flow, flow, get_run_logger

from branchwise.errors import InputError, SolveError
from branchwise.flows.helping import complete_all
from branchwise.flows.iteration import iteration
from branchwise.flows.questions.answering import ANSWERS
from branchwise.flows.sampling_loop import replication
from branchwise.flows.serving import artifacts, workers
from branchwise.flows.serving.server import is_temporary
from branchwise.flows.whole_run import whole_run
from branchwise.sampling.stopping import Iteration
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.tasks.caching.job import Job, instance_of
from branchwise.tasks.prefect_tasks import collected, task_for
from branchwise.tasks.progress import listener
from branchwise.tasks.result import Findings

DASK = "BRANCHWISE_DASK_ADDRESS"
_PARAMETER_BYTES = 200_000


class PrefectExecutor:
    """Jobs are cached tasks, and iterations are sub-flows. With `fan_out`, other workers take what they can."""

    def __init__(self, fan_out: bool = False) -> None:
        self.fan_out = fan_out
        self.board = artifacts.Board()

    def do(self, job: Job) -> Artifact:
        return _run_tasks([job])[0]

    def do_all(self, jobs: Sequence[Job]) -> list[Artifact]:
        if not jobs:
            return []
        self.share(jobs)
        sub_flow = _sub_flow(shard_flow, _title(jobs[0], alone=len(jobs) == 1))
        return [artifact for batch in _batches(jobs) for artifact in sub_flow(batch)]

    def share(self, jobs: Sequence[Job]) -> None:
        if self.fan_out and len(jobs) > 1:
            waiting = [job for job in jobs if not job.done()]
            workers.share("shard", [(_title(job), {"jobs": [job.model_dump()]}) for job in waiting])

    def iteration(self, run: Folder, number: int) -> Findings:
        return _sub_flow(iteration_flow, f"{_study_name(run)}, iteration {number}")(run.url, number, self.fan_out)

    def replications(self, runs: Sequence[Folder]) -> None:
        shared = (
            workers.share("replication", [(_study_name(r), {"folder": r.url}) for r in runs]) if self.fan_out else ()
        )
        for number, run in enumerate(runs):
            if number not in shared:
                replication_flow.with_options(flow_run_name=_study_name(run))(run.url)

    def studies(self, runs: Sequence[Folder]) -> list[SolveError | None]:
        """A study that fails on a worker is done again here, where its error is not just a message."""
        children = [(_study_name(run), {"folder": run.url}) for run in runs]
        shared = set()
        if self.fan_out and len(runs) > 1:
            shared = workers.share(
                "run", children, lambda count: self.reached(count, len(runs), "solved"), strict=False
            )

        def here(run: Folder) -> None:
            if runs.index(run) not in shared:
                run_flow.with_options(flow_run_name=_study_name(run))(run.url, self.fan_out)

        return complete_all(runs, here, self.reached if len(shared) < len(runs) else lambda *told: None)

    def reached(self, done: int, total: int, what: str) -> None:
        listener().reached(f"{done} of {total}: {what}")
        get_run_logger().info(f"{done} of {total}: {what}")
        self.board.advance(done / total)

    def announce(self, run: Folder, history: Sequence[Iteration], most: int) -> None:
        last = history[-1]
        listener().finished(run.url, last)
        get_run_logger().info(f"Iteration {last.number}: objective {last.objective:.6g}, EVPI {last.evpi:.4g}")
        self.board.show(history, most)


@flow(name="branchwise-run", persist_result=False)
def run_flow(folder: str, fan_out: bool = False) -> None:
    """Complete the run in a folder that has been opened for its study.

    Args:
        folder: The run folder.
        fan_out: Share its shards among workers. A run that was itself given to a worker must not.
    """
    complete(Folder.at(folder), fan_out)


def complete(run: Folder, fan_out: bool) -> None:
    executor = PrefectExecutor(fan_out)
    whole_run(executor, run)
    executor.board.finish(run)


def answer(kind: str, folder: Folder, fan_out: bool) -> None:
    executor = PrefectExecutor(fan_out)
    ANSWERS[kind](executor, folder)
    executor.board.conclude(folder)


def answer_here(kind: str, folder: Folder) -> None:
    """As a flow of this process. Workers take part where they can be sure to see the folder."""

    def question(folder: str) -> None:
        run = Folder.at(folder)
        answer(kind, run, fan_out=not is_temporary() and (not run.is_local or workers.are_local()))

    as_flow = flow(name=f"branchwise-{kind}", flow_run_name=_study_name(folder), persist_result=False)
    as_flow(question)(folder.url)


@flow(name="branchwise-iteration", flow_run_name="iteration {number}", persist_result=False)
def iteration_flow(folder: str, number: int, fan_out: bool = False) -> Findings:
    """One iteration: datagen, scengen, SMPS, solve and EVPI. Whatever is missing or damaged is rebuilt.

    Args:
        folder: The run folder.
        number: The iteration, from 1. The run must have reached it.
        fan_out: Share the EVPI of a large tree among workers.
    """
    run = Folder.at(folder)
    with locked(run):
        return iteration(PrefectExecutor(fan_out), run, number)


@flow(name="branchwise-replication", persist_result=False)
def replication_flow(folder: str) -> None:
    """The sampling loop on another seed. It waits for no other worker, so it cannot be starved.

    Args:
        folder: The replication's folder, which its study has prepared.
    """
    executor = PrefectExecutor()
    replication(executor, Folder.at(folder))
    executor.board.complete()


@flow(name="branchwise-shard", persist_result=False)
def shard_flow(jobs: list[Job]) -> list[Artifact]:
    """Independent parts of an EVPI or out-of-sample calculation.

    Args:
        jobs: The parts, as their study describes them.
    """
    return _run_tasks(jobs)


def _batches(jobs: Sequence[Job]) -> list[list[Job]]:
    """Prefect refuses a flow's parameters beyond 512 KiB."""
    size = max(_PARAMETER_BYTES // max(len(job.model_dump_json()) for job in jobs), 1)
    return [list(jobs[first : first + size]) for first in range(0, len(jobs), size)]


def _run_tasks(jobs: Sequence[Job]) -> list[Artifact]:
    if not os.environ.get(DASK):
        return [collected(job, task_for(job)(job)) for job in jobs]
    futures = [task_for(job).submit(job) for job in jobs]
    return [collected(job, future.result()) for job, future in zip(jobs, futures, strict=True)]


def _sub_flow(sub_flow: Flow, name: str) -> Flow:
    options: dict[str, Any] = {"flow_run_name": name}
    if address := os.environ.get(DASK):
        try:
            from prefect_dask import DaskTaskRunner
        except ImportError:
            raise InputError(f"{DASK} is set, but prefect-dask is not installed. Install the dask extra.") from None
        options["task_runner"] = DaskTaskRunner(address=address)
    return sub_flow.with_options(**options)


def _study_name(run: Folder) -> str:
    name = instance_of(run).study.name.replace("{", "(").replace("}", ")")  # Prefect would fill in braces
    parent, _, number = run.url.rpartition("/")
    part = parent.rpartition("/")[2]
    is_member = part in ("replications", "points", "dates") and number.replace("-", "").isdigit()
    return f"{name}, {part.removesuffix('s')} {number.lstrip('0')}" if is_member else name


def _title(job: Job, alone: bool = True) -> str:
    return f"{_study_name(Folder(job.run))}, {(job.name if alone else job.step).replace('_', ' ')}"
