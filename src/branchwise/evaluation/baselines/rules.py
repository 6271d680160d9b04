"""The two simple strategies that the policy is compared with: buy-and-hold, and the best fixed mix."""

import numpy as np

from branchwise.evaluation.baselines.tracking import track
from branchwise.evaluation.simulation import Simulation, simulate_weights
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.program.subprograms import first_stages, single_paths
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control


def shares(amounts: Floats) -> Floats:
    """Weights along the last axis. Where nothing is held, they are equal."""
    total = amounts.sum(axis=-1, keepdims=True)
    return np.divide(amounts, total, out=np.full_like(amounts, 1 / amounts.shape[-1]), where=total > 0)


def buy_and_hold(problem: Problem, sample: Sample, today: Floats, control: Control) -> Simulation:
    """Buy the holdings `today`, then let the weights drift. Cash flows are shared in proportion."""
    growth = sample.growth[:, problem.held]

    def weights(t: int, held: Floats) -> Floats:
        return shares(held * growth[sample.tree.nodes(t)] if t else held + today)

    return simulate_weights(problem, problem.program(sample), weights, control)


def fixed_mixes(problem: Problem, sample: Sample, mixes: Floats, control: Control) -> Simulation:
    """Rebalance to each of `mixes` at every date. The result has all paths for the first mix, then the next."""
    return rebalanced(problem, problem.program(sample), mixes, control)


def rebalanced(problem: Problem, paths: Program, mixes: Floats, control: Control) -> Simulation:
    count = paths.tree.scenarios
    program = single_paths(paths, np.tile(np.arange(count), len(mixes)))
    return simulate_weights(problem, program, lambda t, held: np.repeat(mixes, count, axis=0), control)


def rebalanced_today(problem: Problem, weights: Floats, control: Control) -> Floats:
    """The holdings nearest to `weights` that the fund can reach from its opening ones."""
    today = first_stages(problem.trial_program, 1)
    decided, _ = track(problem, today, 0, weights[None], control)
    return problem.holdings(today, [decided], 0)[0]
