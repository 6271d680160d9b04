"""Tell whether a fund has decisions beside its mix that weigh today against later: to spend, or to raise money.

A rule for the mix says nothing of those, and one date's objective is no guide to them.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from branchwise.evaluation.baselines.rule_terms import trading_terms
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import Coefficients, Program
from branchwise.program.extensions import component
from branchwise.program.round_trips import own_matrix
from branchwise.program.subprograms import first_stages, given_history, relaxed
from branchwise.program.tiers import tier_columns
from branchwise.scengen.problem import Problem
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control
from branchwise.value.holdings import positions

_TIE = 1e-4  # the weight of the aim that only settles ties
_DEAR = 2.0  # the price of what the objective charges for, which is more than holding it would gain
_LESS = 1e-3  # of the holdings


@lru_cache(maxsize=4)
def spends(problem: Problem) -> bool:
    """Whether at some date the objective gains from holding less than could be held without borrowing.

    A fund that trades as the built-in ones do cannot, since its money goes nowhere but into its holdings.
    """
    program, x = relaxed(problem.trial_program), list[Floats]()
    for t in range(len(problem.periods) if problem.is_fund else 0):
        if trading_terms(problem, t):
            return False
        now = _without_debts(problem, given_history(first_stages(program, t + 1), t, x), t)
        own, held = _own_cost_and_holdings(problem, now, t)
        hoarding, myopic = _cheapest(now, _TIE * own - held), _cheapest(now, own - _TIE * held)
        if np.isnan(hoarding + myopic).any():
            return False
        if ((hoarding - myopic) @ held > _LESS * np.abs(hoarding) @ held).any():
            return True
        x.append(hoarding)
    return False


@lru_cache(maxsize=4)
def has_other_decisions(problem: Problem) -> bool:
    """Whether the fund spends, or can add to its holdings at will, as from a sponsor or a credit line."""
    if not problem.is_fund or spends(problem):
        return problem.is_fund
    program, x, dates = relaxed(problem.trial_program), list[Floats](), range(len(problem.periods))
    if all(trading_terms(problem, t) for t in dates):
        return any(len(new_money(problem, t)) for t in dates)
    for t in dates:
        now = given_history(first_stages(program, t + 1), t, x)
        own, held = _own_cost_and_holdings(problem, now, t)
        is_paid_for = (own > 0).any(axis=0) & (now.stages[0].lower.dense() == 0).all(axis=0)
        unaided = _cheapest(_without_debts(problem, now, t), _TIE * own - held + _DEAR * is_paid_for)
        aided = _cheapest(_closed(now, _is_alarm(problem, now)), _TIE * own - held)
        if np.isnan(unaided).any():
            return False
        if np.isnan(aided).any() or ((aided - unaided) @ held > _LESS * np.abs(unaided) @ held).any():
            return True  # without an optimum, it could raise any amount
        x.append(unaided)
    return False


@lru_cache(maxsize=256)
def new_money(problem: Problem, t: int) -> Ints:
    """The columns of date t that bring in money at will, for a fund that trades as the built-in ones do."""
    program, trading = problem.trial_program, trading_terms(problem, t)
    assert trading
    stage = program.stages[t]
    not_at_will = np.append(trading.columns, tier_columns(stage))
    columns = np.setdiff1d(np.flatnonzero(own_matrix(program, t)[trading.cash_row]), not_at_will)
    alarms = getattr(problem.portfolio, "alarms", ())
    is_chosen = np.array([component(stage.columns[j]) not in alarms for j in columns], bool)
    return columns[is_chosen & (stage.upper.reduce(np.max)[columns] > 0)]


def _own_cost_and_holdings(problem: Problem, now: Program, t: int) -> tuple[Floats, Floats]:
    """Date t's own costs, scaled to at most 1 per unit of money, and a 1 for each column that is a holding."""
    own = now.sign * now.stages[0].cost.dense()
    own /= np.abs(own / problem.as_money[t]).max() or 1
    return own, np.array([component(name) == "hold" for name in now.stages[0].columns], float)


def _without_debts(problem: Problem, now: Program, t: int) -> Program:
    """Date t's program, in which nothing is carried beside the holdings, and nothing sets off a warning."""
    program, stage = problem.trial_program, now.stages[0]
    carried = positions(program, t + 1, problem.market.assets, program.states[t + 1])
    is_debt = np.isin(stage.columns, carried.names[carried.holdings :]) & ~stage.cost.dense().any(axis=0)
    return _closed(now, _is_alarm(problem, now) | is_debt)


def _is_alarm(problem: Problem, now: Program) -> Mask:
    alarms = getattr(problem.portfolio, "alarms", ())
    return np.array([component(name) in alarms for name in now.stages[0].columns], bool)


def _closed(now: Program, is_closed: Mask) -> Program:
    """The program in which those of these columns that start at zero stay there."""
    stage = now.stages[0]
    upper = np.where(is_closed & (stage.lower.dense() == 0), 0, stage.upper.dense())
    return replace(now, stages=(replace(stage, upper=Coefficients.from_dense(upper)),))


def _cheapest(now: Program, cost: Floats) -> Floats:
    aimed = replace(now, stages=(replace(now.stages[0], cost=Coefficients.from_dense(cost)),), maximise=False)
    return solve_batch(aimed, Control(), vertices=True, may_skip=True).first
