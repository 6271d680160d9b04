"""The two simple strategies that the policy is compared with: buy-and-hold, and the best fixed mix."""

from collections.abc import Callable

import numpy as np

from branchwise.evaluation.following import Followed, follow_weights
from branchwise.numerics.arrays import Floats
from branchwise.program.subprograms import single_paths
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control

_STEPS = (0.2, 0.1, 0.05, 0.025)  # of the search, in weight moved from one asset to another


def shares(amounts: Floats) -> Floats:
    """Weights along the last axis. Where nothing is held, they are equal."""
    total = amounts.sum(axis=-1, keepdims=True)
    return np.divide(amounts, total, out=np.full_like(amounts, 1 / amounts.shape[-1]), where=total > 0)


def buy_and_hold(problem: Problem, fresh: Sample, today: Floats, control: Control) -> Followed:
    """Buy the holdings `today`, then let the weights drift. Cash flows are shared in proportion."""
    growth = fresh.growth[:, [list(problem.market.assets).index(asset) for asset in problem.assets]]

    def weights(t: int, held: Floats) -> Floats:
        return shares(held * growth[fresh.tree.nodes(t)] if t else held + today)

    return follow_weights(problem, problem.program(fresh), weights, control)


def fixed_mixes(problem: Problem, fresh: Sample, mixes: Floats, control: Control) -> Followed:
    """Rebalance to each of `mixes` at every date. The result has all paths for the first mix, then the next."""
    count = fresh.tree.scenarios
    program = single_paths(problem.program(fresh), np.tile(np.arange(count), len(mixes)))
    return follow_weights(problem, program, lambda t, held: np.repeat(mixes, count, axis=0), control)


def best_fixed_mix(
    problem: Problem, training: Sample, start: Floats, merit: Callable[[Floats, Floats], float], control: Control
) -> Floats:
    """A pattern search over long-only weights. `merit` scores the paths' values and terminal wealth."""
    unit = np.eye(len(start))
    moves = (unit[:, None] - unit[None]).reshape(-1, len(start))
    best, tried = shares(np.maximum(start, 0)), dict[tuple[float, ...], float]()
    for step in _STEPS:
        while True:
            # A move takes no more from an asset than it has.
            near = best + moves * np.minimum(step, np.tile(best, len(start)))[:, None]
            new = np.array([mix for mix in np.unique(near.round(9), axis=0) if tuple(mix) not in tried])
            if not len(new):
                break
            followed = fixed_mixes(problem, training, new, control)
            results = zip(np.split(followed.value, len(new)), np.split(followed.wealth[:, -1], len(new)), strict=True)
            tried.update({tuple(mix): merit(*result) for mix, result in zip(new, results, strict=True)})
            size = max(map(abs, tried.values())) or 1  # among mixes that only rounding tells apart, the first stays
            best = np.array(max(tried, key=lambda mix: round(tried[mix] / size, 9)))
    return shares(np.maximum(best, 0))
