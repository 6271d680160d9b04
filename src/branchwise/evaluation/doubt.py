"""Doubt about expected returns: each out-of-sample path has its own errors in them, which last to the horizon.

The errors are no state of the market. So a strategy sees only the returns that they lead to, and never learns of them.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from branchwise.numerics.arrays import Floats
from branchwise.sampling.datagen import Sample
from branchwise.sampling.settings import Draws
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree
from branchwise.tree.keys import derive, unit_interval

_DRAWS = 20_000  # that give the assets' correlations


def with_errors(paths: Sample, problem: Problem, standard_errors: Floats, seed: int) -> Sample:
    """The errors are correlated as the returns are, like those of means that are estimated from a history."""
    keys = derive(paths.tree.key[paths.tree.nodes(0), None], seed, np.arange(len(standard_errors)))
    errors = standard_errors * (ndtri(unit_interval(keys)) @ _root_of_correlation(problem))
    by_node = np.multiply.outer(np.append(0, problem.periods), errors).reshape(paths.growth.shape)
    return replace(paths, growth=paths.growth * np.exp(by_node), errors=errors)


@lru_cache(maxsize=4)
def _root_of_correlation(problem: Problem) -> Floats:
    simulator = problem.simulator(0, Draws(shocks="plain"))
    logs = np.log(np.maximum(simulator.sample(Tree.from_branching([_DRAWS])).growth[1:], 1e-12))
    is_risky, correlation = logs.std(axis=0) > 1e-9, np.eye(logs.shape[1])
    correlation[np.ix_(is_risky, is_risky)] = np.corrcoef(logs[:, is_risky].T)
    sizes, axes = np.linalg.eigh(correlation)
    return axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
