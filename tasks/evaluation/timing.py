"""Measure how much of the policy's lead comes from timing the market.

Reads   the policy's decisions on the first shard of out-of-sample paths, and the value function.
Does    simulate the policy on those paths again, blind to what the state says of returns, and score both.
Stores  what the policy gains by seeing that, with its interval, in its receipt.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation.blind_policy import BlindFamilies
from branchwise.evaluation.certainty_equivalent import Difference, MarginalValues
from branchwise.evaluation.planners import OnValues
from branchwise.evaluation.simulation import simulate_policy
from branchwise.evaluation.statistics import Interval, skewed_interval
from branchwise.models.study.instance import Instance
from branchwise.models.validation.summary import moving
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation.objective import SETTINGS, planner_of, scoring_shards
from branchwise.tasks.evaluation.policy_paths import stored_policy
from branchwise.tasks.evaluation.scoring import controls_for
from branchwise.tasks.learning.value_function import stored_values
from branchwise.tasks.runs.warnings import OutOfSampleTest

_AVERAGED_PATHS = 200


def jobs(
    place: Place,
    advice: dict[str, Any],
    validation: dict[str, Any] | None,
    values: Artifact | None,
    simulated: Sequence[Artifact],
) -> list[Job]:
    """The job, if the market can be timed and the policy has a value function. `simulated` is of `policy_paths`."""
    can_be_timed = moving(validation, "premium") or moving(validation, "volatility")
    if not (validation and can_be_timed and values and advice["is_fund"] and len(place.study.horizon.periods) > 1):
        return []
    first = simulated[: len(simulated) // scoring_shards(place.study.evaluation.paths)]
    facts = {key: advice[key] for key in ("cvar_weight", "maximise")}
    facts |= {"policy": [name for piece in first for name in piece.files], "is_bounded": False}
    facts |= {"cash": validation["premia"]["cash"], "timed_risks": moving(validation, "volatility")}
    return [place.job("timing", SETTINGS, [values, *first], **facts)]


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    facts, problem, count = inputs.facts, instance.problem, instance.study.evaluation.paths
    paths, values = np.array_split(np.arange(count), scoring_shards(count))[0], stored_values(inputs.run)
    # The volatility of a bond that the curve prices is that of the liability too, so hiding it would spoil a hedge.
    assets, priced = list(problem.market.assets), getattr(problem.market, "priced_from", {})
    of_average_risk = np.array([asset in facts["timed_risks"] and asset not in priced for asset in assets])
    with instance.blaming_plugins():
        sample, planner = instance.out_of_sample_paths(paths), planner_of(instance, facts, values)
        assert isinstance(planner, OnValues)
        policy = stored_policy(instance, inputs.folder, facts["policy"], sample)
        usual = instance.out_of_sample_paths(paths[:_AVERAGED_PATHS])
        families = BlindFamilies.averaged(
            planner.sampler, usual, problem.periods, assets.index(facts["cash"]), of_average_risk
        )
        try:
            blind = simulate_policy(replace(planner, sampler=families), sample, policy.program, smooths=True)
        except SolveError:  # the policy's own test still stands
            return {}, {"gain": None}
        controls = controls_for(instance, facts, sample, values, [policy, blind])
    seeing, not_seeing = np.array([policy.value, blind.value]) + controls.cvar_term - controls.control_variate
    gain = (seeing - not_seeing) * (1 if facts["maximise"] else -1)
    return {}, {"gain": asdict(skewed_interval(gain))}


def added_to(test: OutOfSampleTest, done: Artifact) -> OutOfSampleTest:
    """The `test` with the gain from timing among its findings."""
    gain, prices = done.facts["gain"], test.findings["marginal_values"]
    timing = gain and asdict(Difference.of(Interval(**gain), prices and MarginalValues(**prices)))
    return replace(test, findings={**test.findings, "timing": timing})
