"""Table I: the EVPI sampling algorithm."""

from dataclasses import asdict

from branchwise.flows.executor import Executor
from branchwise.models.study.resolving import first_tree
from branchwise.sampling.stopping import StopReason, stop_reason
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.result import Findings
from branchwise.tasks.trees import refine, store_tree


def sampling_loop(executor: Executor, run: Folder) -> tuple[list[Findings], StopReason]:
    study = instance_of(run).study
    history, tree = list[Findings](), first_tree(study)
    for number in range(1, study.sampling.iterations + 1):
        store_tree(run, number, tree)  # line 1
        history.append(executor.iteration(run, number))  # line 2
        so_far = [found.iteration for found in history]
        executor.announce(run, so_far, study.sampling.iterations)
        if reason := stop_reason(so_far, study.sampling):
            break
        tree = refine(run, number)  # lines 3 to 5
    return history, reason or "iteration_limit"


def replication(executor: Executor, run: Folder) -> None:
    """Run the loop in a replication's folder, and leave its answer there."""
    with locked(run):
        history, reason = sampling_loop(executor, run)
        run.write_json(layout.RESULT, asdict(history[-1].iteration) | {"stop_reason": reason})
