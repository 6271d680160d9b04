"""One date's decision of a baseline: its mix by its own rule, and everything else as the policy would."""

from dataclasses import replace

import numpy as np

from branchwise.evaluation.baselines.other_decisions import has_other_decisions, new_money
from branchwise.evaluation.baselines.rebalancing import by_rule
from branchwise.evaluation.baselines.rule_terms import trading_terms
from branchwise.evaluation.baselines.tracking import track
from branchwise.evaluation.deciding import decide
from branchwise.evaluation.planners import OnSmallTrees, OnValues, Planner, holding
from branchwise.numerics.arrays import Floats, Ints, Mask, shares
from branchwise.program import ByStage, Coefficients, Program
from branchwise.program.extensions import component
from branchwise.program.subprograms import first_stages, given_history, subbatch
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.solvers.direct.method import suits
from branchwise.solvers.solution import Control

_LESS, _CLEARLY = 0.03, 0.7  # money is valued over that share of the fund, and against that share of its price


def nearest_decision(
    problem: Problem, program: Program, x: ByStage, aims: Floats, control: Control
) -> tuple[Floats, Mask]:
    """The decision of the date after `x` that comes nearest to the weights `aims`, and the paths that broke a limit.

    It is worked out by the rule itself where that can be done, and otherwise by the solver.
    """
    t = len(x)
    is_horizon = t == len(problem.periods)
    decided, passed = by_rule(problem, program, x, aims[:, :0] if is_horizon else aims)
    breached = np.zeros(len(passed), bool)
    if len(left := np.flatnonzero(~passed)):
        now = given_history(subbatch(first_stages(program, t + 1), left), t, [values[left] for values in x])
        solved, breached[left] = (
            decide(problem, now, t, control) if is_horizon else track(problem, now, t, aims[left], control)
        )
        decided[left] = solved[:, : decided.shape[1]]
    return decided, breached


def on_equal_terms(planner: Planner, paths: Sample, program: Program, x: ByStage, aims: Floats) -> tuple[Floats, Mask]:
    """The same, with the `planner` to decide what is spent, borrowed or asked of the sponsor."""
    problem, control, t = planner.problem, planner.control, len(x)
    decided, breached = nearest_decision(problem, program, x, aims, control)
    if not has_other_decisions(problem):
        return decided, breached
    if t == len(problem.periods):
        return planner.decide(paths, program, x)
    reached = problem.holdings(program, [*x, decided], t)
    mix = np.where(reached.sum(axis=1, keepdims=True) > 0, shares(reached), aims)
    if not trading_terms(problem, t):
        planned, broke = planner.decide(paths, program, x, mix)
        return planned, breached | broke

    # New money is invested by the rule. Held to the mix that was reached without it, it could force a trade.
    columns = new_money(problem, t)
    planned = _planned_where_needed(planner, paths, program, [*x, decided], mix, breached)
    if len(aided := np.flatnonzero((planned[:, columns] > 0).any(axis=1))):
        funded = _with_at_least(subbatch(first_stages(program, t + 1), aided), columns, planned[np.ix_(aided, columns)])
        earlier = [values[aided] for values in x]
        decided[aided], breached[aided] = nearest_decision(problem, funded, earlier, aims[aided], control)
    return decided, breached


def _planned_where_needed(
    planner: Planner, paths: Sample, program: Program, x: ByStage, mix: Floats, breached: Mask
) -> Floats:
    """The last of the decisions `x` again, by the planner.

    A fund to which money is clearly worth less than its price would take none, so it keeps its decision.
    """
    problem, t, planned = planner.problem, len(x) - 1, x[-1].copy()
    stage = program.stages[t]
    price = (program.sign * stage.cost.pick(new_money(problem, t)).dense()).min(initial=np.inf)
    if not (isinstance(planner, OnValues) and t and price > 0):
        return planner.decide(paths, program, x[:-1], mix)[0]
    now, ahead = planner.posed(paths, program, x[:-1], np.arange(len(planned)))
    now = holding(problem, now, t, mix)
    if not (ahead and suits(now)):
        return planner.decide(paths, program, x[:-1], mix)[0]
    ahead, held = ahead.with_curves(), problem.holdings(program, x, t).sum(axis=1)
    lost = ahead.loss_from_shrinking(ahead.later.pricing.position(program, x, t), _LESS)
    is_alarm = [component(name) in getattr(problem.portfolio, "alarms", ()) for name in stage.columns]
    is_in_trouble = breached | (planned[:, is_alarm] > 0).any(axis=1)
    if len(funds := np.flatnonzero(is_in_trouble | (lost >= _CLEARLY * price * _LESS * held))):
        solved, _ = decide(problem, subbatch(now, funds), t, planner.control, ahead.among(funds))
        planned[funds] = solved[:, : planned.shape[1]]
    return planned


def is_slow(planner: Planner) -> bool:
    """Whether each decision on equal terms takes a small tree."""
    return isinstance(planner, OnSmallTrees) and has_other_decisions(planner.problem)


def _with_at_least(program: Program, columns: Ints, amounts: Floats) -> Program:
    """The program in which these `columns` of its last stage are at least the `amounts`."""
    *earlier, stage = program.stages
    lower = stage.lower.dense()
    lower[:, columns] = np.minimum(amounts, stage.upper.pick(columns).dense())
    return replace(program, stages=(*earlier, replace(stage, lower=Coefficients.from_dense(lower))))
