"""Check a round's value function before anything relies on it.

Reads   the round's `value.parquet`.
Does    simulate its policy on paths that serve nothing else, and set what that earns against what it claims.
Stores  the miss, in its receipt.
"""

from dataclasses import asdict

from branchwise.evaluation.planners import OnValues
from branchwise.evaluation.simulation import simulate_policy
from branchwise.evaluation.value_check import beyond_noise, misses_of
from branchwise.models.study.instance import Instance
from branchwise.program.subprograms import relaxed
from branchwise.store.artifact import Artifact
from branchwise.store.values import read_values
from branchwise.tasks.caching.covering import LEARNING
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.value.fitting import learning_failures
from branchwise.value.settings import Aim

_PATHS = 64


def job(place: Place, values: Artifact, aim: Aim) -> Job:
    return place.job(
        "check", LEARNING, [values], values=place.relative(values), aim=asdict(aim), stake=values.facts["stake"]
    )


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    """The fact `missed` is a share of the whole fund's value, or of the objective where money has no value to V."""
    problem, values, sampler = (
        instance.problem,
        read_values(inputs.run / inputs.facts["values"]),
        instance.sampler("learning"),
    )
    with instance.blaming_plugins(), learning_failures():
        paths = instance.plain_paths("checking", _PATHS)
        policy = simulate_policy(
            OnValues(problem, values, sampler, instance.control()), paths, relaxed(problem.program(paths))
        )
        misses = misses_of(problem, paths, policy, values, sampler, Aim(**inputs.facts["aim"]))
    size = inputs.facts["stake"] or float(abs(policy.value).mean()) or 1
    return {}, {"missed": beyond_noise(misses) / size}
