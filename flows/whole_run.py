"""A whole run: the sampling loop, the test on fresh paths, replications, and the result."""

from dataclasses import replace
from typing import Any

from branchwise.errors import SolveError
from branchwise.evaluation.statistics import OutOfSample, Replications
from branchwise.flows.executor import Executor
from branchwise.flows.learning import learning
from branchwise.flows.sampling_loop import sampling_loop
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.lock import locked
from branchwise.tasks import fixed_mix, fresh_paths, replications
from branchwise.tasks.caching.job import Place, instance_of
from branchwise.tasks.cautions import Test
from branchwise.tasks.comparison import compare
from branchwise.tasks.opening import go_on_without_values
from branchwise.tasks.result import store_result
from branchwise.value.fitting import Unlearnable
from branchwise.value.settings import Aim


def whole_run(executor: Executor, run: Folder) -> None:
    """Complete the run in an opened folder. Whatever the folder already holds whole is not done again."""
    with locked(run):
        try:
            history, reason = sampling_loop(executor, run)
        except Unlearnable as error:
            go_on_without_values(run, error)
            history, reason = sampling_loop(executor, run)
        advice, evaluation = history[-1].facts, instance_of(run).study.evaluation
        test = _test_on_fresh_paths(executor, run, advice) if evaluation.paths else Test()
        repeats = _replicate(executor, run, advice, test.outcome) if evaluation.replications else None
        store_result(run, history, reason, test, repeats)


def _test_on_fresh_paths(executor: Executor, run: Folder, advice: dict[str, Any]) -> Test:
    """A model that fails on a fresh path still has its advice, so the failure is returned, not raised."""
    place = Place.within(run, layout.EVALUATION)
    values = None
    try:
        values = _values_to_follow(executor, place, advice)
        [mix] = executor.do_all([fixed_mix.job(place, advice, values)])
        shards = fresh_paths.jobs(place, advice, mix.facts, values)
        done = executor.do_all(shards)
    except SolveError as error:
        return Test(failure=str(error), has_value_function=values is not None)
    return replace(compare(place, shards, done), has_value_function=values is not None)


def _values_to_follow(executor: Executor, place: Place, advice: dict[str, Any]) -> Artifact | None:
    """Without them, the policy plans on small trees to the horizon."""
    study = place.study
    if study.sampling.collapse != "value":
        return None
    weight, threshold = advice["cvar_weight"], advice["today"].get("cvar_threshold[0]", 0.0)
    is_settled = not advice["closed"] and (weight or study.risk.cvar_floor is not None)
    try:
        return learning(executor, place.run, Aim(study.risk.cvar_level, weight, threshold) if is_settled else None)
    except Unlearnable:
        return None


def _replicate(executor: Executor, run: Folder, advice: dict[str, Any], fresh: OutOfSample | None) -> Replications:
    folders = replications.prepare(run)
    executor.replications(folders)
    return replications.compare(run, advice, folders, fresh)
