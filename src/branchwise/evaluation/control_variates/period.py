"""The first control variate: a martingale of the value function's surprises.

A period's surprise is V where the fund arrived, less its mean over where it might have. That has mean zero whatever
V is, since the draws for the mean are unbiased, and independent of the decision and of the path.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.evaluation.simulation import Simulation
from branchwise.numerics.arrays import Floats
from branchwise.sampling.datagen import Sample
from branchwise.sampling.one_step import OneStepSampler, Outcomes
from branchwise.scengen.problem import Problem
from branchwise.value.function import ContinuationValue, ValueFunction
from branchwise.value.memory import known_at, remembering

_ROUGHLY = 4096  # values


@dataclass(frozen=True, eq=False)
class SampledPeriod:
    """The period after date `t` of each path. The first outcome is what happened, and the rest is what might have."""

    t: int
    others: Outcomes
    continuation: ContinuationValue

    @property
    def weights(self) -> Floats:
        return np.append(0, self.others.weights)

    def surprise(self, values: Floats) -> Floats:
        """What happened less its conditional mean, along the last axis of `values`."""
        return values[..., 0] - values @ self.weights

    def quantiles(self, values: Floats, levels: Sequence[float]) -> Floats:
        """The quantiles of what might have happened, over all the paths. `values` is (paths, outcomes)."""
        return np.quantile(values, levels, weights=np.broadcast_to(self.weights, values.shape), method="inverted_cdf")

    def rough_quantiles(self, values: Floats, levels: Sequence[float]) -> Floats:
        """The same from a few thousand of the values. The stride takes in every path and every outcome in turn."""
        stride = values.size // _ROUGHLY + 1
        while math.gcd(stride, len(self.weights)) > 1:
            stride += 1
        chosen = np.arange(0, values.size, stride)
        weights = self.weights[chosen % len(self.weights)]
        return np.quantile(values.ravel()[chosen], levels, weights=weights, method="inverted_cdf")

    def position(self, simulated: Simulation) -> Floats:
        """The fund's position at the period's start, as (paths, simulations of each, columns)."""
        position = self.continuation.pricing.position(simulated.program, simulated.x, self.t)
        return position.reshape(-1, len(self.others.growth), position.shape[1]).swapaxes(0, 1)

    def control_variate(self, simulated: Simulation) -> Floats:
        """The surprise in V on each path, in the objective's sense. A path may have been simulated several times."""
        surprise = self.surprise(self.continuation.value(self.position(simulated))).T.ravel()
        return -simulated.program.sign * surprise * ~simulated.ended[self.t]

    def ends(self, simulated: Simulation) -> Floats:
        """The terminal wealth that each outcome of the last period would have brought, as (paths, outcomes)."""
        wealth = self.continuation.wealth(self.position(simulated))[:, 0]
        return wealth + (simulated.wealth[:, -1] - wealth[:, 0])[:, None]


def sampled_period(
    problem: Problem, paths: Sample, later: ValueFunction, sampler: OneStepSampler, guide: Simulation, pairs: int
) -> SampledPeriod:
    """The period that ends with V `later`. The draws are finest where they matter to `guide`, and unbiased for any."""
    tree, t, every = paths.tree, later.stage - 1, np.arange(paths.tree.scenarios)
    opening, keys = paths.state[tree.nodes(t)], tree.key[tree.nodes(t)]
    nudged = remembering(problem, paths, t, every, sampler.nudged(t, opening))
    position = later.pricing.position(guide.program, guide.x, t)[:, None]
    up, down = np.split(later.given(nudged.state, nudged.growth).wealth(position)[:, 0], 2, axis=1)
    others = remembering(problem, paths, t, every, sampler.unbiased(t, opening, keys, up - down, pairs))
    if paths.errors is not None:  # a surprise is measured against the path's own means
        others = replace(others, growth=others.growth * np.exp(problem.periods[t] * paths.errors)[:, None])
    state = np.concatenate([known_at(problem, paths, t + 1)[:, None], others.state], axis=1)
    growth = np.concatenate([paths.growth[tree.nodes(t + 1), None], others.growth], axis=1)
    return SampledPeriod(t, others, later.given(state, growth))
