"""Test the advice: simulate the policy on out-of-sample paths, tune the simple rules, and score them all."""

from dataclasses import replace
from typing import Any

from branchwise.errors import SolveError
from branchwise.flows.fan_out import do_shards
from branchwise.flows.learning import learning
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Place
from branchwise.tasks.evaluation import explanation, policy_paths, scoring, timing, tuning
from branchwise.tasks.evaluation.comparison import compare
from branchwise.tasks.runs.warnings import OutOfSampleTest
from branchwise.value.fitting import Unlearnable
from branchwise.value.settings import Aim


def evaluate_policy(
    run: Folder, advice: dict[str, Any], fan_out: bool, with_bound: bool, validation: dict[str, Any] | None
) -> OutOfSampleTest:
    """Test the policy out of sample. Control variates, the bound and the explanation need `with_bound`.

    Where the market's `validation` finds that it can be timed, the gain from that is measured too.

    A model that fails on one of the paths still has its advice, so the failure is returned, not raised.
    """
    place = Place.within(run, layout.EVALUATION)
    values = None
    try:
        values = value_function_of(place, advice, fan_out)
        searches = [tuning.job(place, advice, advice["today"].values(), values)] if advice["is_fund"] else []
        done = do_shards([*searches, *policy_paths.jobs(place, advice, values)], fan_out)
        tuned, simulated = done[0].facts if searches else {}, done[len(searches) :]
        rules = tuned["rules"] | tuning.stated_rules(place.instance) if tuned else {}
        shards = scoring.jobs(place, advice, rules, values, simulated, with_bound)
        timed = timing.jobs(place, advice, validation, values, simulated)
        is_explained, paths = with_bound and advice["is_fund"], place.study.evaluation.paths
        explained = [explanation.job(place, advice, validation, values, paths)] if values and is_explained else []
        done, reasons = do_shards(shards, fan_out), do_shards([*timed, *explained], fan_out)
    except SolveError as error:
        return OutOfSampleTest(failure=str(error), has_value_function=values is not None)
    test = replace(compare(place, shards, done, tuned), has_value_function=values is not None)
    if explained:
        test = replace(test, findings={**test.findings, "explanation": reasons[-1].facts["explanation"]})
    return timing.added_to(test, reasons[0]) if timed else test


def value_function_of(place: Place, advice: dict[str, Any], fan_out: bool) -> Artifact | None:
    """The value function for the policy to use, or None if it must plan on small trees to the horizon."""
    study = place.study
    if study.sampling.collapse != "value":
        return None
    weight, threshold = advice["cvar_weight"], advice["today"].get("cvar_threshold[0]", 0.0)
    is_settled = not advice["closed"] and (weight or study.risk.cvar_floor is not None)
    try:
        return learning(place.run, fan_out, Aim(study.risk.cvar_level, weight, threshold) if is_settled else None)
    except Unlearnable:
        return None
