"""Find the best fixed mix: a pattern search on paths that serve nothing else."""

from collections.abc import Callable, Sequence

import numpy as np

from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rules import rebalanced
from branchwise.evaluation.control_variates.period import SampledPeriod
from branchwise.evaluation.simulation import Simulation, Spender
from branchwise.numerics.arrays import Floats, shares
from branchwise.program import Program
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control

Moves = Callable[[Floats, float], Floats]  # from a mix and a step, the mixes to try
STEPS = (0.2, 0.1, 0.05, 0.025)  # in weight moved
FINE_STEPS = (0.06, 0.025)  # from a good start
FEW_ASSETS = 5  # up to here, every pair of assets is tried
_ROOM = 1e-6  # that SLSQP needs where limits pin a weight
_WORTHWHILE = 1e-4  # of the objective: a smaller gain ends a step


def pairwise_moves(mix: Floats, step: float) -> Floats:
    """The mixes that move `step` from each asset to each other, but no more than the asset has."""
    unit = np.eye(len(mix))
    return mix + (unit[:, None] - unit[None]).reshape(-1, len(mix)) * np.minimum(step, np.tile(mix, len(mix)))[:, None]


def moves_like_the_policy(held: Floats, start: Floats, others: Sequence[Floats]) -> Moves:
    """The moves among many assets: the way in which the policy's holdings vary most, and towards `others`."""
    weights = shares(held).reshape(-1, len(start))
    varied = np.linalg.svd(weights - weights.mean(axis=0), full_matrices=False)[2][0]
    directions = np.array([varied, *(shares(other) - start for other in others)])
    directions /= np.maximum(np.abs(directions).sum(axis=1, keepdims=True), 1e-12) / 2
    return lambda mix, step: shares(np.maximum(mix + step * np.vstack([0 * mix, directions, -directions]), 0))


def favoured_by_value(
    problem: Problem, simulated: Simulation, periods: Sequence[SampledPeriod], most: Floats
) -> Floats:
    """The one mix that V would like best in place of those `simulated`, within the limits and up to `most`."""
    from scipy.optimize import minimize  # slow to import

    dates = []
    for step in periods:
        held, growth = simulated.hold[:, step.t], step.continuation.growth[..., problem.held]
        wealth = step.continuation.wealth(step.position(simulated))
        rest, invested = wealth - (growth @ held[..., None]).mT, growth * held.sum(axis=1)[:, None, None]
        dates.append((*step.continuation.curves(), step.weights, rest, invested))

    def loss(mix: Floats) -> tuple[float, Floats]:
        value, gradient = 0.0, np.zeros(len(mix))
        for curves, curve, weights, rest, invested in dates:
            wealth = rest + (invested @ mix)[:, None]
            value += (curves.at(wealth, curve) @ weights).mean()
            gradient += (curves.slope_at(wealth, curve) * weights @ invested).mean(axis=(0, 1))
        return -value, -gradient

    limits = MixLimits.of_fixed_mix(problem)
    start = limits.nearest(shares(simulated.hold.sum(axis=(0, 1))))
    unit = np.abs(loss(start)[1]).mean() / 100 or 1
    optimum = minimize(
        lambda mix: tuple(part / unit for part in loss(mix)),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, top) for top in np.maximum(most, start)],
        constraints=[
            {"type": "eq", "fun": lambda mix: mix.sum() - 1},
            {"type": "ineq", "fun": lambda mix: limits.rows @ mix + _ROOM, "jac": lambda mix: limits.rows},
        ],
        options={"maxiter": 60, "ftol": 1e-5},
    )
    return limits.nearest(shares(np.maximum(optimum.x, 0)))


def best_fixed_mix(
    problem: Problem,
    training: Program,
    start: Floats,
    merits: Callable[[Simulation], Floats],
    control: Control,
    moves: Moves = pairwise_moves,
    steps: Sequence[float] = STEPS,
    spender: Spender | None = None,
) -> Floats:
    """Search the long-only mixes that the model's limits allow, on single paths.

    `merits` scores each mix that was simulated.
    """
    limits = MixLimits.of_fixed_mix(problem)
    best, tried = limits.nearest(shares(np.maximum(start, 0))), dict[tuple[float, ...], float]()
    for step in steps:
        while True:
            moved = moves(best, step)
            allowed = np.unique([limits.nearest(mix).round(9) for mix in moved], axis=0)
            new = np.array([mix for mix in allowed if tuple(mix) not in tried])
            if not len(new):
                break
            tried.update(
                zip(map(tuple, new), merits(rebalanced(problem, training, new, control, spender)), strict=True)
            )
            size = max(map(abs, tried.values())) or 1  # among mixes that only rounding tells apart, the first stays
            leader = np.array(max(tried, key=lambda mix: round(tried[mix] / size, 9)))
            is_progress = tried[tuple(leader)] - tried.get(tuple(best.round(9)), -np.inf) > _WORTHWHILE * size
            is_grid, best = moves is pairwise_moves and all(map(limits.allow, moved)), leader
            if not (is_grid or is_progress):  # moves that form no grid never run out
                break
    return shares(np.maximum(best, 0))
