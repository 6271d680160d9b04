"""What V must know of the path beyond the market's state.

A plug-in may work out a liability or a target from a node's ancestors, as when it tracks an index that the market
does not keep. Such coefficients join the state that V is a function of.
"""

from dataclasses import replace

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.sampling.datagen import Sample
from branchwise.sampling.one_step import Outcomes
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree


def known_at(problem: Problem, sample: Sample, t: int) -> Floats:
    """The state that V sees at each node of stage t: (nodes, states and remembered coefficients)."""
    nodes = sample.tree.nodes(t)
    if not problem.remembered:
        return problem.with_owed(t, sample.state[nodes])
    coefficients = problem.coefficients(_to_horizon(sample, len(problem.times)))
    return np.column_stack([sample.state[nodes], *(coefficients[key][nodes] for key in problem.remembered)])


def remembering(problem: Problem, paths: Sample, t: int, chosen: Ints, outcomes: Outcomes) -> Outcomes:
    """The `outcomes` that follow date t of the `chosen` single paths, with the state that V sees."""
    if not problem.remembered:
        return replace(outcomes, state=problem.with_owed(t + 1, outcomes.state))
    seen = known_at(problem, fanned(paths, t, chosen, outcomes), t + 1)
    return replace(outcomes, state=seen.reshape(*outcomes.growth.shape[:2], -1))


def fanned(paths: Sample, t: int, chosen: Ints, outcomes: Outcomes) -> Sample:
    """The `chosen` single paths up to date t, each with its `outcomes` as leaves."""
    (count, size), states = outcomes.growth.shape[:2], paths.state.shape[1]
    before = np.concatenate([paths.tree.starts[s] + chosen for s in range(t + 1)])
    state = np.vstack([paths.state[before], outcomes.state[..., :states].reshape(count * size, states)])
    growth = np.vstack([paths.growth[before], outcomes.growth.reshape(count * size, -1)])
    parents = [np.arange(count)] * t + [np.repeat(np.arange(count), size)]
    tree = Tree.from_parents(parents, [np.ones(count)] * t + [np.tile(outcomes.weights, count)])
    return Sample(tree, state, growth, np.zeros(len(tree), np.int64), np.zeros(len(tree), bool))


def _to_horizon(sample: Sample, stages: int) -> Sample:
    """A plug-in expects every stage, so each leaf goes on as a copy of itself."""
    tree, more = sample.tree, stages - sample.tree.stages
    parents = [tree.parents(t) for t in range(1, tree.stages)] + [np.arange(tree.scenarios)] * more
    source = np.concatenate([np.arange(len(tree)), np.tile(np.arange(*tree.starts[-2:]), more)])
    return sample.copied(Tree.from_parents(parents), source)
