"""The parent flow. Its loop is the paper's Table I: the EVPI sampling algorithm."""

from dataclasses import asdict
from typing import Any

from branchwise.evaluation.statistics import Interval, Replications
from branchwise.evaluation.value_check import WRONG
from branchwise.flows import run_names
from branchwise.flows.deferred import flow
from branchwise.flows.fan_out import left_to_do
from branchwise.flows.iteration import iterated, keep_chosen_smps
from branchwise.flows.out_of_sample import evaluate_policy
from branchwise.flows.risk_budget import meet_risk_budget
from branchwise.flows.showing import shown
from branchwise.models.study.resolving import first_tree
from branchwise.runs import write_report
from branchwise.sampling.stopping import StopReason, stop_reason
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.tasks.caching.job import instance_of
from branchwise.tasks.evaluation import replications
from branchwise.tasks.progress import listener
from branchwise.tasks.runs.opening import can_do_without_values, go_on_without_values
from branchwise.tasks.runs.outlook import store_validation
from branchwise.tasks.runs.result import Findings, store_result
from branchwise.tasks.runs.trees import refine, store_tree
from branchwise.tasks.runs.warnings import OutOfSampleTest
from branchwise.value.fitting import Unlearnable


@flow(name="branchwise-run", flow_run_name=run_names.of_run)
def run_flow(folder: str, fan_out: bool = False) -> None:
    """Complete the run in a folder that has been opened for its study.

    Args:
        folder: The run folder.
        fan_out: Share its shards among workers. A run that was itself given to a worker must not.
    """
    run = Folder.at(folder)
    with locked(run), shown(run):
        try:
            meet_risk_budget(run, fan_out)
            history, reason = sampling_loop(run, fan_out)
            if (missed := history[-1].facts.get("missed", 0)) > WRONG and can_do_without_values(run):
                raise Unlearnable("numerical", f"It missed what its own policy earns by {missed:.1%} of the fund.")
        except Unlearnable as error:
            go_on_without_values(run, error)
            meet_risk_budget(run, fan_out)
            history, reason = sampling_loop(run, fan_out)
        advice, evaluation = history[-1].facts, instance_of(run).study.evaluation
        stands_alone = not layout.is_member(run)
        validation, test = store_validation(run) if stands_alone else None, OutOfSampleTest()
        if evaluation.paths:
            test = evaluate_policy(run, advice, fan_out, with_bound=stands_alone, validation=validation)
        repeats = _replicate(run, advice, test.outcome, fan_out) if evaluation.replications else None
        store_result(run, history, reason, test, repeats)
        if stands_alone:
            listener().doing("report")
            write_report(run.url)


def sampling_loop(run: Folder, fan_out: bool = False) -> tuple[list[Findings], StopReason]:
    study = instance_of(run).study
    history, tree = list[Findings](), first_tree(study)
    for number in range(1, study.sampling.iterations + 1):
        store_tree(run, number, tree)  # line 1
        findings, is_reused = iterated(run, number, fan_out)  # line 2
        history.append(findings.after(history[-1]) if history else findings)
        so_far = [findings.iteration for findings in history]
        listener().finished(run.url, so_far, is_reused)
        if reason := stop_reason(so_far, study.sampling):
            break
        tree = refine(run, number)  # lines 3 to 5
    keep_chosen_smps(run, len(history))
    return history, reason or "iteration_limit"


@flow(name="branchwise-replication", flow_run_name=run_names.of_run)
def replication_flow(folder: str) -> None:
    """The sampling loop on another seed. It waits for no other worker, so it cannot be starved.

    Args:
        folder: The replication's folder, which its study has prepared.
    """
    run = Folder.at(folder)
    with locked(run), shown(run):
        history, reason = sampling_loop(run)
        run.write_json(layout.RESULT, asdict(history[-1].iteration) | {"stop_reason": reason})


def run_replications(run: Folder, fan_out: bool) -> list[Folder]:
    """Run the loop on the study's other seeds, each in a folder of its own."""
    folders = replications.prepare(run)
    for folder in left_to_do(replication_flow, folders, fan_out, crash_is_fatal=True):
        replication_flow(folder.url)
    return folders


def _replicate(run: Folder, advice: dict[str, Any], tested: Interval | None, fan_out: bool) -> Replications:
    return replications.compare(run, advice, run_replications(run, fan_out), tested)
