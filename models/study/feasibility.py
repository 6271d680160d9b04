"""Refuse limits that cannot all be met, or that cannot be reached from today's holdings."""

from dataclasses import replace
from functools import partial

import numpy as np

from branchwise.errors import InputError, SolveError
from branchwise.evaluation.deciding import without_round_trips_today
from branchwise.evaluation.mix_limits import MixLimits
from branchwise.inputs.names import listed
from branchwise.program import Coefficients
from branchwise.program.extensions import component
from branchwise.program.subprograms import first_stages, without_costs
from branchwise.scengen.problem import Problem
from branchwise.solvers.dispatch import solve


class OutOfReach(InputError):
    """The limits cannot be met from today's holdings."""


def refuse_impossible_limits(problem: Problem) -> None:
    """A fund of nothing meets any limits on weights, so the program's own feasibility does not settle this."""
    conflict = MixLimits.at(problem, 0).conflict()
    if conflict and any(component(row) in problem.limits for row in conflict):
        keys = problem.portfolio.limit_keys(problem.assets) if hasattr(problem.portfolio, "limit_keys") else {}
        named = ", ".join(keys.get(row, row) for row in conflict)
        raise InputError(f"No mix of {listed(problem.assets)} meets all of these limits: {named}. Relax one of them.")

    today, least_trading = without_costs(first_stages(problem.trial_program, 1)), partial(solve, method="highs")
    cost = np.zeros(len(today.stages[0].columns))
    for trades in problem.trades[0]:
        cost[trades.buys] = cost[trades.sells] = 1
    today = replace(today, stages=(replace(today.stages[0], cost=Coefficients.constant(cost, 1)),))
    try:
        without_round_trips_today(problem.trades[0], today, least_trading(today), least_trading)
    except SolveError as error:
        raise OutOfReach(
            "portfolio: no trade from today's holdings meets the limits (such as min_weight, max_weight and "
            f"max_turnover). {error}"
        ) from None
