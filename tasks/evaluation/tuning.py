"""Tune the simple rules that the policy must beat. The step's stored name is `fixed_mix`.

Reads   today's allocation, and the value function with its last forward pass.
Does    tune the best fixed mix and the best glide path, on paths that serve nothing else. Integer decisions are
        relaxed, as in learning.
Stores  both rules, in its receipt.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from branchwise.evaluation.baselines.levels import liabilities, yardsticks
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.tuning.best import Behaviour, tune
from branchwise.evaluation.settings import USUAL_PATHS
from branchwise.evaluation.simulation import recorded
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import shares
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.covering import LEARNING
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation.objective import cvar_of, planner_of
from branchwise.tasks.learning.forward_pass import stored_forward_pass
from branchwise.tasks.learning.value_function import stored_values

_DECISIONS_PER_PATH = 130  # that are tuned on, for each path of the test
_DECISIONS = 10_000, 300_000  # at least and at most
_FEWEST_PATHS = 512


def job(place: Place, advice: Mapping[str, Any], today: Iterable[float], values: Artifact | None) -> Job:
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight")}
    settings = [*LEARNING, "evaluation.paths", "evaluation.scenarios", "evaluation.glide_path"]
    pilots = values and values.facts.get("pilots")
    return place.job("fixed_mix", settings, [values], pilots=pilots, today=list(today), learnt=bool(values), **facts)


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    problem, evaluation, facts = instance.problem, instance.study.evaluation, inputs.facts
    decisions = np.clip(_DECISIONS_PER_PATH * (evaluation.paths or USUAL_PATHS), *_DECISIONS)
    count = max(2 ** round(np.log2(decisions / len(problem.periods))), _FEWEST_PATHS)  # as Sobol points need
    with instance.blaming_plugins():
        planner = planner_of(instance, facts, stored_values(inputs.run) if facts["learnt"] else {})
        simulator = instance.plain_simulator("training")
        tuned = tune(
            planner,
            lambda paths: simulator.evenly_spread(instance.single_paths(paths)),
            count,
            _behaviour(instance, inputs),
            evaluation.glide_path,
            cvar_of(instance, facts),
        )
    rules = {
        "fixed_mix": tuned.fixed_mix.as_keys(problem.assets),
        "glide_path": tuned.glide_path.as_keys(problem.assets),
    }
    prices = tuned.marginal_values and asdict(tuned.marginal_values)
    about = {"level_today": tuned.level_today, "volatilities": tuned.volatilities}
    return {}, {"rules": rules, "marginal_values": prices} | about


def _behaviour(instance: Instance, inputs: Inputs) -> Behaviour:
    """What the policy held in the last forward pass, or without one, what it holds today."""
    problem = instance.problem
    if not inputs.facts["pilots"]:
        today = shares(np.array([max(inputs.facts["first_stage"][asset], 0) for asset in problem.assets]))
        return Behaviour(today[None, None], np.ones((1, 1)), np.ones((1, 1), bool))
    forward = stored_forward_pass(instance, inputs.run, *inputs.facts["pilots"])
    owed = liabilities(problem, forward.sample)
    policy = recorded(problem, forward.program, list(forward.x), np.zeros(owed.shape[1], bool))
    assets = policy.wealth.T + owed
    levels = assets / yardsticks(problem, owed, float(assets[0, 0]))
    return Behaviour(shares(np.maximum(policy.hold, 0)).swapaxes(0, 1), levels[:-1], ~policy.ended[:-1])


def tuned_rules(result: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The keys of the two tuned rules, from the result of a run that has them."""
    tested, rule = result["out_of_sample"], result["rule"]
    return {
        "fixed_mix": {"rows": [{"mix": tested["fixed_mix_weights"]}], "band": tested["fixed_mix_band"]},
        "glide_path": {key: rule[key] for key in ("rows", "band", "one_way")},
    }


def stated_rules(instance: Instance) -> dict[str, dict[str, Any]]:
    """The keys of the rules that need no tuning: the current strategy, if the model tells it, and the user's own."""
    rules = {name: own.model_dump() for name, own in instance.study.evaluation.baselines.items()}
    held = np.array(list((instance.opening or {}).values()))
    if not held.sum() > 0:
        return rules
    return {"current": Rule.fixed(shares(np.maximum(held, 0))).as_keys(instance.problem.assets)} | rules
