"""One iteration: the boxes of the paper's Figure 4, in order."""

from branchwise.flows.executor import Executor
from branchwise.flows.learning import learning
from branchwise.sampling.stopping import Iteration, changed_share
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks import datagen, evpi, scengen, smps, solve
from branchwise.tasks.caching.job import Place
from branchwise.tasks.result import Findings
from branchwise.tasks.trees import stored_tree, tree_artifact


def iteration(executor: Executor, run: Folder, number: int) -> Findings:
    """Simulate along the iteration's stored tree, generate the program, write it, solve it, and measure EVPI."""
    place = Place.within(run, layout.iteration_name(number))
    shape, tree = tree_artifact(place), stored_tree(run, number)

    paths = executor.do(datagen.job(place, shape, layout.iteration_name(number - 1) if number > 1 else None))
    values = learning(executor, run) if paths.facts["closed"] else None
    program = executor.do(scengen.job(place, shape, paths, values))
    executor.do(smps.job(place, shape, program))
    solution = executor.do(solve.job(place, shape, paths, program))
    shards = executor.do_all(evpi.shard_jobs(place, shape, program, solution, tree.scenarios))
    closing = [paths, values] if values else []
    information = executor.do(evpi.job(place, shape, program, solution, shards, closing)).facts

    facts = paths.facts | program.facts | solution.facts
    if values:  # a tree that stops early cannot measure CVaR
        facts |= {key: values.facts[key] for key in ("cvar", "stake")}
    summary = Iteration(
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
    )
    return Findings(summary, facts)
