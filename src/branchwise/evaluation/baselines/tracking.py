"""A baseline's decision: trade as near to given weights as the model's own limits and costs allow."""

from dataclasses import replace

import numpy as np

from branchwise.evaluation.baselines.other_decisions import spends
from branchwise.evaluation.deciding import decide
from branchwise.evaluation.planners import without_dust
from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import Coefficients, Program, label
from branchwise.program.extensions import Column, Entry, Row, component, extend
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control
from branchwise.value.holdings import positions
from branchwise.value.one_date import solve_date

# A baseline's priorities, per unit of money. A unit that moves between two assets mends two units of straying.
LOSS = 0.95  # more than the straying that it could mend, so no money is wasted for the sake of the weights
STRAY = 0.3  # more than any trade's cost
FORCED = 0.65  # a variable of `alarms` that costs money, as a forced sale: less than avoiding it by shrinking the fund
_NEW_MONEY = 2.0  # a loan or the sponsor's: more than straying or a forced sale
_THRIFT = 0.05  # of a unit held, while the decisions beside the trades are settled
_PENALISED = 100.0  # one that the objective penalises, as a missed payment
_OWN_OBJECTIVE = 0.01  # at most, beside those. It settles what only measures the outcome, such as a utility.


def track(problem: Problem, now: Program, t: int, weights: Floats, control: Control) -> tuple[Floats, Mask]:
    """Decide date t of the paths in `now`, for `weights` (paths, assets). Also gives the paths that broke a limit."""
    columns = now.stages[0].columns
    is_held = np.isin(columns, [label("hold", t, asset) for asset in problem.assets])
    is_wealth = np.isin(columns, label("wealth", t))
    if spends(problem):  # only the mix is wanted of this
        return decide(problem, _aimed(problem, now, t, weights, np.where(is_held, -LOSS, 0)), t, control)
    if is_wealth.any() and not problem.measures_wealth_on_arrival(t):
        prices = _NEW_MONEY * is_held - (_NEW_MONEY + LOSS) * is_wealth  # new money is held, but is no wealth
        return decide(problem, _aimed(problem, now, t, weights, prices), t, control)

    # Here only the holdings show a loss, and new money would pass for a gain. So what the objective counts, and what
    # is owed later, is settled first by a fund that holds as little as it can.
    if is_wealth.any() and (is_settled := _has_consequences(problem, now, t) & ~is_held & ~is_wealth).any():
        thrifty = _aimed(problem, now, t, weights, np.where(is_held, _THRIFT, 0))
        now = _with_fixed(now, is_settled, solve_date(thrifty, None, problem.limits, control).x[:, : len(columns)])
    return decide(problem, _aimed(problem, now, t, weights, np.where(is_held, -LOSS, 0)), t, control)


def _aimed(problem: Problem, now: Program, t: int, weights: Floats, prices: Floats) -> Program:
    """One date's program, with the aim of holding `weights`. `prices` are by column, per unit of money."""
    stage, money = now.stages[0], problem.as_money[t]
    hold, weights = [label("hold", t, asset) for asset in problem.assets], without_dust(weights)
    own = now.sign * stage.cost.dense()
    is_undesired = np.array([component(c) in getattr(problem.portfolio, "alarms", ()) for c in stage.columns])
    prices = prices + is_undesired * np.where(own.any(axis=0), _PENALISED, FORCED)
    sizes = np.abs(own / money).max(axis=0)
    cost = money * prices + _OWN_OBJECTIVE * own / (sizes[~is_undesired].max(initial=0) or sizes.max() or 1)
    now = replace(now, stages=(replace(stage, cost=Coefficients.from_dense(cost)),), maximise=False)
    total, summed = Column("track_total", lower=-np.inf), Row("track_summed", 0.0, 0.0)
    columns, rows = [total], [summed]
    entries: list[Entry] = [(summed.name, total.name, -1.0)]
    for name, weight in zip(hold, weights.T, strict=True):
        row, over, under = Row(f"track[{name}]", 0.0, 0.0), f"track_over[{name}]", f"track_under[{name}]"
        rows.append(row)
        columns += [Column(over, STRAY), Column(under, STRAY)]
        entries += [(summed.name, name, 1.0), (row.name, name, 1.0), (row.name, total.name, -weight)]
        entries += [(row.name, over, -1.0), (row.name, under, 1.0)]
    return extend(now, 0, columns, rows, entries)


def _has_consequences(problem: Problem, now: Program, t: int) -> Mask:
    """The columns that the objective counts, and those that are carried beside the holdings."""
    program, stage = problem.trial_program, now.stages[0]
    carried = positions(program, t + 1, problem.market.assets, program.states[t + 1])
    return np.asarray(stage.cost.dense().any(axis=0) | np.isin(stage.columns, carried.names[carried.holdings :]))


def _with_fixed(now: Program, is_fixed: Mask, values: Floats) -> Program:
    """A path that has no `values` is left free, so that the solve which follows reports its failure."""
    stage, fixed = now.stages[0], is_fixed & ~np.isnan(values)
    lower, upper = (Coefficients.from_dense(np.where(fixed, values, own.dense())) for own in (stage.lower, stage.upper))
    return replace(now, stages=(replace(stage, lower=lower, upper=upper),))
