"""Choose the baseline that the policy must beat.

Reads   today's allocation, and the value function with its last forward pass.
Does    search for the best fixed mix, on paths that serve nothing else. With a value function, the search has the
        control variate, and relaxes integer decisions as learning does.
Stores  the weights, in its receipt.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from branchwise.evaluation.baselines.mix_search import (
    FEW_ASSETS,
    FINE_STEPS,
    best_fixed_mix,
    favoured_by_value,
    moves_like_the_policy,
    pairwise_moves,
)
from branchwise.evaluation.baselines.rules import rebalanced
from branchwise.evaluation.control_variates.period import SampledPeriod, sampled_period
from branchwise.evaluation.simulation import Simulation
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, shares
from branchwise.numerics.threads import map_threads
from branchwise.program.subprograms import relaxed
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.covering import LEARNING
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation.objective import scored, spender_on
from branchwise.tasks.learning.forward_pass import stored_forward_pass
from branchwise.tasks.learning.value_function import stored_values

_PLAIN_PATHS = (300, 2_000)  # without V, the mix is chosen on as many paths as are evaluated, within these
_DECISIONS = 2_000  # with V: paths times dates, where that is more than the forward pass had
_FEWEST = 64  # paths, with V
_PAIRS = 16  # of draws, for the control variate


def job(place: Place, advice: dict[str, Any], values: Artifact | None) -> Job:
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    settings = [*LEARNING, "evaluation.paths", "evaluation.scenarios"]
    return place.job("fixed_mix", settings, [values], pilots=values and values.facts["pilots"], **facts)


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    assets, search = instance.problem.assets, _with_values if inputs.facts.get("pilots") else _on_plain_paths
    with instance.blaming_plugins():
        mix = search(instance, inputs, np.array([inputs.facts["first_stage"][asset] for asset in assets]))
    return {}, dict(zip(assets, mix.tolist(), strict=True))


def _on_plain_paths(instance: Instance, inputs: Inputs, today: Floats) -> Floats:
    training = instance.plain_paths("training", int(np.clip(instance.study.evaluation.paths, *_PLAIN_PATHS)))
    merits = partial(_merits, instance, inputs.facts, training.tree.scenarios, ())
    problem, spender = instance.problem, spender_on(instance, inputs.facts, {}, training)
    return best_fixed_mix(problem, problem.program(training), today, merits, instance.control(), spender=spender)


def _with_values(instance: Instance, inputs: Inputs, today: Floats) -> Floats:
    """Search from the mix that V favours, within the largest weights that the forward pass ever held."""
    problem, run, control = instance.problem, inputs.run, instance.control()
    forward = stored_forward_pass(instance, run, *inputs.facts["pilots"])
    count = max(forward.sample.tree.scenarios, _DECISIONS // len(problem.periods))
    training = instance.plain_paths("training", min(count, max(instance.study.evaluation.paths, _FEWEST)))
    program = relaxed(problem.program(training))
    weights = shares(np.vstack([problem.holdings(forward.program, forward.x, t) for t in range(len(problem.periods))]))
    usual, most = weights.mean(axis=0), weights.max(axis=0)
    values, sampler = stored_values(run), instance.sampler("training")
    spender = spender_on(instance, inputs.facts, values, training)
    simulated = rebalanced(problem, program, usual[None], control, spender)
    periods = map_threads(
        lambda later: sampled_period(problem, training, later, sampler, simulated, _PAIRS), values.values()
    )
    start = favoured_by_value(problem, simulated, periods, most)
    start = favoured_by_value(problem, rebalanced(problem, program, start[None], control, spender), periods, most)
    merits = partial(_merits, instance, inputs.facts, training.tree.scenarios, periods)
    moves = pairwise_moves if len(start) <= FEW_ASSETS else moves_like_the_policy(weights, start, [today, usual])
    return best_fixed_mix(problem, program, start, merits, control, moves, FINE_STEPS, spender)


def _merits(
    instance: Instance, facts: dict[str, Any], paths: int, periods: Sequence[SampledPeriod], simulated: Simulation
) -> Floats:
    values, ends = simulated.value.reshape(-1, paths), simulated.wealth[:, -1].reshape(-1, paths)
    scores = np.array([scored(instance, facts, *of_mix) for of_mix in zip(values, ends, strict=True)])
    controls = sum((step.control_variate(simulated).reshape(-1, paths) for step in periods), np.zeros(paths))
    return (scores - controls).mean(axis=1) * (1 if facts["maximise"] else -1)
