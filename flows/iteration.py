"""The iteration flow, which wires the five tasks: the boxes of the paper's Figure 4, in order."""

from contextlib import nullcontext
from typing import Any

from branchwise.flows import run_names
from branchwise.flows.deferred import flow
from branchwise.flows.fan_out import do_shards
from branchwise.flows.learning import learning
from branchwise.numerics.threads import meanwhile
from branchwise.sampling.stopping import Iteration, changed_share
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.tasks import datagen, evpi, scengen, smps, solve
from branchwise.tasks.caching.job import Place
from branchwise.tasks.mode import Mode, Unfinished, mode
from branchwise.tasks.pipeline import datagen_task, evpi_task, scengen_task, smps_task, solve_task
from branchwise.tasks.runs.result import Findings
from branchwise.tasks.runs.trees import stored_tree, tree_artifact


@flow(name="branchwise-iteration", flow_run_name=run_names.of_iteration)
def iteration_flow(folder: str, number: int, fan_out: bool = False) -> Findings:
    """One iteration: datagen, scengen, SMPS, solve and EVPI. Whatever is missing or damaged is rebuilt.

    Args:
        folder: The run folder.
        number: The iteration, from 1. The run must have reached it.
        fan_out: Share the EVPI of a large tree among workers.
    """
    run = Folder.at(folder)
    with locked(run):
        place = Place.within(run, layout.iteration_name(number))
        tree, before = tree_artifact(place), layout.iteration_name(number - 1) if number > 1 else None

        paths = datagen_task(datagen.job(place, tree, before))
        values = learning(run, fan_out) if paths.facts["closed"] else None
        program = scengen_task(scengen.job(place, tree, paths, values))
        closing, keeps_smps = [paths, values] if values else [paths], place.study.solver.keep_smps == "all"
        writing = meanwhile(lambda: smps_task(smps.job(place, tree, program))) if keeps_smps else nullcontext()
        with writing:  # no later task reads the SMPS files
            solution = solve_task(solve.job(place, tree, paths, program))
            regrets = do_shards(evpi.shard_jobs(place, tree, program, solution), fan_out)
            information = evpi_task(evpi.job(place, tree, program, solution, regrets, closing))

        facts = paths.facts | program.facts | solution.facts | {"is_exact": information.facts["is_exact"]}
        if values:  # a tree that stops early cannot measure CVaR
            facts |= {key: values.facts[key] for key in ("cvar", "stake", "missed")}
        return Findings(_summary(run, number, facts, information.facts), facts)


def iterated(run: Folder, number: int, fan_out: bool) -> tuple[Findings, bool]:
    """An iteration's findings, and whether they are those of an earlier attempt."""
    try:
        return iteration_flow.recall(run.url, number), True
    except Unfinished:
        if mode() is Mode.RECALL:
            raise
    return iteration_flow(run.url, number, fan_out), False


def keep_chosen_smps(run: Folder, last: int) -> None:
    """Keep the SMPS files that the study asks for. Which iteration is the last is known only now."""
    place = Place.within(run, layout.iteration_name(last))
    kept = place.study.solver.keep_smps
    if kept == "last":
        smps_task(smps.job(place, tree_artifact(place), Artifact.recorded(place.folder, "scengen")))
    for number in {"all": (), "last": range(1, last), "none": range(1, last + 1)}[kept]:
        smps.discard(run, number)


def _summary(run: Folder, number: int, facts: dict[str, Any], information: dict[str, Any]) -> Iteration:
    tree = stored_tree(run, number)
    return Iteration(
        number=number,
        objective=facts["objective"],
        evpi=information["evpi"],
        evpi_standard_error=information["standard_error"],
        scenarios=tree.scenarios,
        nodes=len(tree),
        first_stage=facts["first_stage"],
        changed=changed_share(stored_tree(run, number - 1) if number > 1 else None, tree),
        actions=information["actions"],
        method=facts["method"],
        first_period_evpi=information["first_period"],
        evpi_sampling_error=information["sampling_error"],
        is_exact=information["is_exact"],
    )
