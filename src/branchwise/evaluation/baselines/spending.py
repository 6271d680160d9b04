"""Tell whether a fund must weigh today against later, as an investor who spends does.

A rule for the mix then says nothing of its other decisions, and one date's objective is no guide to them.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from branchwise.evaluation.baselines.rule_terms import trading_terms
from branchwise.numerics.arrays import Floats
from branchwise.program import Coefficients, Program
from branchwise.program.extensions import component
from branchwise.program.subprograms import first_stages, given_history, relaxed
from branchwise.scengen.problem import Problem
from branchwise.solvers.batch import solve_batch
from branchwise.solvers.solution import Control
from branchwise.value.holdings import positions

_TIE = 1e-4  # the weight of the aim that only settles ties
_LESS = 1e-3  # of the holdings


@lru_cache(maxsize=4)
def spends(problem: Problem) -> bool:
    """Whether at some date the objective gains from holding less than could be held without borrowing.

    A fund that trades as the built-in ones do is taken not to, since a rule calls on its sponsor only when it must.
    """
    program, x = relaxed(problem.trial_program), list[Floats]()
    for t in range(len(problem.periods) if problem.is_fund else 0):
        if trading_terms(problem, t):
            return False
        now = _without_debts(problem, given_history(first_stages(program, t + 1), t, x), t)
        own = now.sign * now.stages[0].cost.dense()
        own /= np.abs(own / problem.as_money[t]).max() or 1
        held = np.array([component(name) == "hold" for name in now.stages[0].columns], float)
        hoarding, myopic = _cheapest(now, _TIE * own - held), _cheapest(now, own - _TIE * held)
        if np.isnan(hoarding + myopic).any():
            return False
        if ((hoarding - myopic) @ held > _LESS * np.abs(hoarding) @ held).any():
            return True
        x.append(hoarding)
    return False


def _without_debts(problem: Problem, now: Program, t: int) -> Program:
    """Date t's program, in which nothing is carried beside the holdings, and nothing sets off a warning."""
    program, stage = problem.trial_program, now.stages[0]
    carried = positions(program, t + 1, problem.market.assets, program.states[t + 1])
    is_alarm = np.array([component(name) in getattr(problem.portfolio, "alarms", ()) for name in stage.columns], bool)
    is_debt = np.isin(stage.columns, carried.names[carried.holdings :]) & ~stage.cost.dense().any(axis=0)
    upper = np.where((is_alarm | is_debt) & (stage.lower.dense() == 0), 0, stage.upper.dense())
    return replace(now, stages=(replace(stage, upper=Coefficients.from_dense(upper)),))


def _cheapest(now: Program, cost: Floats) -> Floats:
    aimed = replace(now, stages=(replace(now.stages[0], cost=Coefficients.from_dense(cost)),), maximise=False)
    return solve_batch(aimed, Control(), vertices=True, may_skip=True).first
