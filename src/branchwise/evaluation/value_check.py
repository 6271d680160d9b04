"""Check V where its own policy takes the fund, on paths that it was not learnt on.

At each date V says what the fund is worth on arrival. The decision that is then made earns something, and leads to what
V expects of the next date. Those differences add up to how far the policy's true value is from V's claim. They leave
out the market's luck, so a few paths show it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from branchwise.evaluation.simulation import Simulation
from branchwise.numerics.arrays import Floats
from branchwise.sampling.datagen import Sample
from branchwise.sampling.one_step import OneStepSampler
from branchwise.scengen.problem import Problem
from branchwise.value.function import ValueFunction
from branchwise.value.memory import known_at, remembering
from branchwise.value.settings import Aim
from branchwise.value.training import expected_value

_ROUGH, WRONG = 0.005, 0.01  # of the whole fund's value: a miss for which V is learnt again, and one that discredits it
_MOST_CHECKS, _PROGRESS = 4, 0.7


def is_worth_another_round(missed: Sequence[float]) -> bool:
    """Whether V still fails its check, and the last round did not show that learning again hardly helps."""
    is_improving = len(missed) < 2 or missed[-1] < _PROGRESS * missed[-2]
    return missed[-1] > _ROUGH and is_improving and len(missed) < _MOST_CHECKS


def beyond_noise(misses: Floats) -> float:
    """The size of the mean of `misses`, less two standard errors."""
    return max(float(abs(misses.mean()) - 2 * misses.std(ddof=1) / np.sqrt(len(misses))), 0.0)


def misses_of(
    problem: Problem,
    paths: Sample,
    policy: Simulation,
    values: Mapping[int, ValueFunction],
    sampler: OneStepSampler,
    aim: Aim,
) -> Floats:
    """What the `policy` earns on each path from the first date on, less what V claims there."""
    program, x, tree, every = policy.program, policy.x, paths.tree, np.arange(paths.tree.scenarios)
    earned = -program.sign * policy.costs[1:].sum(axis=0)
    misses = earned + aim.term(policy.wealth[:, -1])
    for t, value in values.items():
        position, before = value.pricing.position(program, x, t - 1)[:, None], tree.nodes(t - 1)
        arrival = value.given(known_at(problem, paths, t)[:, None], paths.growth[tree.nodes(t), None])
        going_on = ~policy.ended[t - 1]
        misses -= going_on * arrival.value(position).ravel()
        if t > 1:
            many = remembering(problem, paths, t - 1, every, sampler.many(t - 1, paths.state[before], tree.key[before]))
            misses += going_on * expected_value(value, position, many)[:, 0]
    return misses
