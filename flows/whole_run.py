"""A whole run: the sampling loop, the test on fresh paths, replications, and the result."""

from typing import Any

from branchwise.errors import SolveError
from branchwise.evaluation.statistics import OutOfSample, Replications
from branchwise.flows.executor import Executor
from branchwise.flows.sampling_loop import sampling_loop
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.tasks import fixed_mix, fresh_paths, replications
from branchwise.tasks.caching.job import Place, instance_of
from branchwise.tasks.result import store_result


def whole_run(executor: Executor, run: Folder) -> None:
    """Complete the run in an opened folder. Whatever the folder already holds whole is not done again."""
    with locked(run):
        evaluation = instance_of(run).study.evaluation
        history, reason = sampling_loop(executor, run)
        advice = history[-1].facts
        tested = _test_on_fresh_paths(executor, run, advice) if evaluation.paths else None
        fresh = tested if isinstance(tested, OutOfSample) else None
        repeats = _replicate(executor, run, advice, fresh) if evaluation.replications else None
        store_result(run, history, reason, tested, repeats)


def _test_on_fresh_paths(executor: Executor, run: Folder, advice: dict[str, Any]) -> OutOfSample | SolveError:
    """A model that fails on a fresh path still has its advice, so the failure is returned, not raised."""
    place = Place.within(run, layout.EVALUATION)
    try:
        [mix] = executor.do_all([fixed_mix.job(place, advice)])
        shards = fresh_paths.jobs(place, advice, mix.facts)
        executor.do_all(shards)
    except SolveError as error:
        return error
    return fresh_paths.compare(place, shards)


def _replicate(executor: Executor, run: Folder, advice: dict[str, Any], fresh: OutOfSample | None) -> Replications:
    folders = replications.prepare(run)
    executor.replications(folders)
    return replications.compare(run, advice, folders, fresh)
