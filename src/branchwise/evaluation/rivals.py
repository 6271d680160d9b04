"""The two simple strategies that the policy is compared with: buy-and-hold, and the best fixed mix."""

from collections.abc import Callable

import numpy as np

from branchwise.evaluation.following import Followed, follow_weights
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.subprograms import single_paths
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control

_STEPS = (0.2, 0.1, 0.05, 0.025)  # of the search, in weight moved from one asset to another
_DIRECTIONS = 4
_WORTHWHILE = 1e-4  # of the objective: a smaller gain ends a step
Moves = Callable[[Floats, float], Floats]  # from a mix and a step, the mixes to try


def shares(amounts: Floats) -> Floats:
    """Weights along the last axis. Where nothing is held, they are equal."""
    total = amounts.sum(axis=-1, keepdims=True)
    return np.divide(amounts, total, out=np.full_like(amounts, 1 / amounts.shape[-1]), where=total > 0)


def buy_and_hold(problem: Problem, fresh: Sample, today: Floats, control: Control) -> Followed:
    """Buy the holdings `today`, then let the weights drift. Cash flows are shared in proportion."""
    growth = fresh.growth[:, problem.held]

    def weights(t: int, held: Floats) -> Floats:
        return shares(held * growth[fresh.tree.nodes(t)] if t else held + today)

    return follow_weights(problem, problem.program(fresh), weights, control)


def fixed_mixes(problem: Problem, fresh: Sample, mixes: Floats, control: Control) -> Followed:
    """Rebalance to each of `mixes` at every date. The result has all paths for the first mix, then the next."""
    return _rebalanced(problem, problem.program(fresh), mixes, control)


def _rebalanced(problem: Problem, paths: Program, mixes: Floats, control: Control) -> Followed:
    count = paths.tree.scenarios
    program = single_paths(paths, np.tile(np.arange(count), len(mixes)))
    return follow_weights(problem, program, lambda t, held: np.repeat(mixes, count, axis=0), control)


def pairwise_moves(mix: Floats, step: float) -> Floats:
    """From each asset to each other. A move takes no more from an asset than it has."""
    unit = np.eye(len(mix))
    return mix + (unit[:, None] - unit[None]).reshape(-1, len(mix)) * np.minimum(step, np.tile(mix, len(mix)))[:, None]


def like_the_policy(held: Floats, years: Floats, today: Floats) -> tuple[Floats, Moves]:
    """A start and moves for the search, from a policy's holdings (dates, paths, assets) over periods of `years`.

    The start is its mean mix. Among many assets, the moves are the few directions in which its own mix varies most,
    and the one towards `today`'s allocation, which is the best-informed mix of all.
    """
    weights, counts = shares(held).reshape(-1, held.shape[-1]), np.repeat(years, held.shape[1])
    mean = np.average(weights, axis=0, weights=counts)
    if len(mean) <= _DIRECTIONS:
        return mean, pairwise_moves
    directions = np.linalg.svd((weights - mean) * np.sqrt(counts)[:, None], full_matrices=False)[2][: _DIRECTIONS - 1]
    directions = np.vstack([directions, shares(today) - mean])
    directions /= np.maximum(np.abs(directions).sum(axis=1, keepdims=True), 1e-12) / 2
    return mean, lambda mix, step: shares(np.maximum(mix + step * np.vstack([0 * mix, directions, -directions]), 0))


def best_fixed_mix(
    problem: Problem,
    training: Program,
    start: Floats,
    moves: Moves,
    merits: Callable[[Followed], Floats],
    control: Control,
) -> Floats:
    """A pattern search over long-only weights, on single paths. `merits` scores each mix that was followed."""
    best, tried = shares(np.maximum(start, 0)), dict[tuple[float, ...], float]()
    for step in _STEPS:
        while len(new := np.array([m for m in np.unique(moves(best, step).round(9), axis=0) if tuple(m) not in tried])):
            tried.update(zip(map(tuple, new), merits(_rebalanced(problem, training, new, control)), strict=True))
            size = max(map(abs, tried.values())) or 1  # among mixes that only rounding tells apart, the first stays
            leader = np.array(max(tried, key=lambda mix: round(tried[mix] / size, 9)))
            is_progress = tried[tuple(leader)] - tried.get(tuple(best.round(9)), -np.inf) > _WORTHWHILE * size
            best = leader
            if moves is not pairwise_moves and not is_progress:  # these moves form no grid, so they never run out
                break
    return shares(np.maximum(best, 0))
