"""Reduce any portfolio model to plain arrays, by watching what it does.

One simulation shows the money that comes and goes on each path whatever the fund decides.
"""

from collections.abc import Callable

import numpy as np

from branchwise.evaluation.baselines.levels import liabilities, yardsticks
from branchwise.evaluation.baselines.rule_terms import rule_terms
from branchwise.evaluation.baselines.tuning.reduced import ReducedFund
from branchwise.evaluation.baselines.tuning.responses import responses
from branchwise.evaluation.baselines.tuning.terms import TradingTerms
from branchwise.evaluation.baselines.tuning.unaided import Unaided
from branchwise.evaluation.planners import Planner
from branchwise.numerics.arrays import Floats, Ints, for_kernel
from branchwise.numerics.threads import map_threads
from branchwise.program.endings import PRICE, REWARD
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem

_FIRST_PATHS = 32  # that show whether the flows differ between paths
_SAME_FLOW = 1e-7  # of the fund
_SOLVER_SLOWER = 8  # times fewer paths, where the flows of each must be found by the solver
_DECISIONS_AT_ONCE = 40_000


def reduced_fund(
    planner: Planner, draw: Callable[[int], Sample], count: int, mix: Floats, cvar: tuple[float, float] | None
) -> tuple[ReducedFund, Sample]:
    """The fund near this `mix`, on at most `count` of the paths that `draw` gives. Also gives those paths."""
    from branchwise.evaluation.baselines.tuning.kernels import Fund  # Numba is slow to import

    problem, terms, dates = planner.problem, TradingTerms.of(planner.problem), len(planner.problem.periods)
    first = Unaided(planner, terms, draw(_FIRST_PATHS), mix)
    certain, curves = _certain_flows(first), responses(first)
    if certain is None and not all(rule_terms(problem, t) for t in range(dates + 1)):
        count = max(count // _SOLVER_SLOWER, _FIRST_PATHS)
    paths = draw(count)

    def flows_and_debts(numbers: Ints) -> Floats:
        some = Unaided(planner, terms, paths.chosen(numbers), mix)
        return np.array([some.flows, some.owed])

    if certain is None:
        chunks = np.array_split(np.arange(count), count * dates // _DECISIONS_AT_ONCE + 1)
        flows, owed = np.hstack(map_threads(flows_and_debts, chunks, 2))
    else:
        flows, owed = np.tile(certain, (count, 1)), liabilities(problem, paths).T
    against = yardsticks(problem, owed.T, first.assets_today).T
    growth = paths.growth[count:, problem.held].reshape(dates, count, -1).swapaxes(0, 1)
    scales = against if curves.are_relative else np.ones(owed.shape)
    by_path = growth, flows, owed, scales, against, *_endings(problem, paths)
    by_date = curves.knots, curves.rewards, curves.added, curves.repaid
    arrays = Fund(*map(for_kernel, (*by_path, *by_date, first.arrived(0)[0], *vars(terms).values())))
    return ReducedFund(arrays, np.array(problem.times), cvar, np.zeros(len(mix))), paths


def _endings(problem: Problem, paths: Sample) -> tuple[Floats, Floats]:
    """The assets with which the fund ends, and what that earns, by path and stage."""
    shape = paths.tree.stages, paths.tree.scenarios
    if not problem.can_end:
        return np.full(shape, np.inf).T, np.zeros(shape).T
    coefficients = problem.coefficients(paths)
    return coefficients[PRICE].reshape(shape).T, -problem.trial_program.sign * coefficients[REWARD].reshape(shape).T


def _certain_flows(first: Unaided) -> Floats | None:
    """Each date's flow, if it is the same on every path whose fund could pay it."""
    could_pay = np.column_stack([first.simulated.hold.sum(axis=2) > 0, np.ones(len(first.flows), bool)])
    most = np.where(could_pay, first.flows, -np.inf).max(axis=0)
    are_same = (most - first.flows <= _SAME_FLOW * first.assets_today)[could_pay].all()
    return most if could_pay.any(axis=0).all() and are_same else None
