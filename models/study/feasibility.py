"""Refuse limits that cannot all be met, or that cannot be reached from today's holdings."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from branchwise.errors import InputError, SolveError
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.deciding import without_round_trips_today
from branchwise.inputs.names import listed
from branchwise.program import Coefficients, label
from branchwise.program.extensions import component
from branchwise.program.subprograms import first_stages, without_costs
from branchwise.scengen.problem import Problem
from branchwise.solvers.dispatch import solve


class OutOfReach(InputError):
    """The limits cannot be met from today's holdings."""


def refuse_impossible_limits(problem: Problem) -> None:
    _refuse_conflicting_weights(problem)
    _refuse_what_is_out_of_reach(problem)


def _refuse_conflicting_weights(problem: Problem) -> None:
    """A fund of nothing meets any limits on weights, so the program's own feasibility does not settle this.

    A plug-in that may sell short, or whose rows simply say that nothing is held, is left alone.
    """
    limits, stage = MixLimits.at(problem, 0), problem.trial_program.stages[0]
    on_shares = {name for name, row in zip(limits.names, limits.rows, strict=True) if row.min() < 0 < row.max()}
    is_long_only = all(stage.lower.base[stage.columns.index(label("hold", 0, a))] >= 0 for a in problem.assets)
    conflict = limits.conflict() if is_long_only else []
    if any(row in on_shares or component(row) in problem.limits for row in conflict):
        keys = _limit_keys(problem)
        named = ", ".join(keys.get(row, row) for row in conflict)
        raise InputError(f"No mix of {listed(problem.assets)} meets all of these limits: {named}. Relax one of them.")


def _refuse_what_is_out_of_reach(problem: Problem) -> None:
    """Today must have a decision without a round trip. The one that trades least makes one only if it must."""
    today, least_trading = without_costs(first_stages(problem.trial_program, 1)), partial(solve, method="highs")
    cost = np.zeros(len(today.stages[0].columns))
    for trades in problem.trades[0]:
        cost[trades.buys] = cost[trades.sells] = 1
    today = replace(today, stages=(replace(today.stages[0], cost=Coefficients.constant(cost, 1)),))
    try:
        without_round_trips_today(problem.trades[0], today, least_trading(today), least_trading)
    except SolveError as error:
        named = dict.fromkeys(key for row, key in _limit_keys(problem).items() if row in str(error))
        which = ", ".join(named) or "such as min_weight, max_weight and max_turnover"
        raise OutOfReach(f"portfolio: no trade from today's holdings meets the limits ({which}). {error}") from None


def _limit_keys(problem: Problem) -> Mapping[str, str]:
    return problem.portfolio.limit_keys(problem.assets) if hasattr(problem.portfolio, "limit_keys") else {}
