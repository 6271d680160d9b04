"""The two simple strategies that the policy is compared with: buy-and-hold, and the best fixed mix."""

import numpy as np

from branchwise.evaluation.baselines.tracking import track
from branchwise.evaluation.simulation import Simulation, Spender, simulate_weights
from branchwise.numerics.arrays import Floats, shares
from branchwise.program import Program
from branchwise.program.subprograms import first_stages, single_paths
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control


def buy_and_hold(
    problem: Problem, sample: Sample, today: Floats, control: Control, spender: Spender | None = None
) -> Simulation:
    """Buy the holdings `today`, then let the weights drift. Cash flows are shared in proportion."""
    growth = sample.growth[:, problem.held]

    def weights(t: int, held: Floats) -> Floats:
        return shares(held * growth[sample.tree.nodes(t)] if t else held + today)

    return simulate_weights(problem, problem.program(sample), weights, control, spender)


def fixed_mixes(
    problem: Problem, sample: Sample, mixes: Floats, control: Control, spender: Spender | None = None
) -> Simulation:
    """Rebalance to each of `mixes` at every date. The result has all paths for the first mix, then the next."""
    return rebalanced(problem, problem.program(sample), mixes, control, spender)


def rebalanced(
    problem: Problem, paths: Program, mixes: Floats, control: Control, spender: Spender | None = None
) -> Simulation:
    count = paths.tree.scenarios
    program = single_paths(paths, np.tile(np.arange(count), len(mixes)))
    return simulate_weights(problem, program, lambda t, held: np.repeat(mixes, count, axis=0), control, spender)


def rebalanced_today(problem: Problem, weights: Floats, control: Control) -> Floats:
    """The holdings nearest to `weights` that the fund can reach from its opening ones."""
    today = first_stages(problem.trial_program, 1)
    decided, _ = track(problem, today, 0, weights[None], control)
    return problem.holdings(today, [decided], 0)[0]
