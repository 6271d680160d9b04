"""Solve one date from many trial states: the points that V is fitted to."""

from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.threads import map_threads
from branchwise.program import Program, label, sum_by
from branchwise.program.endings import ENDING, VALUE
from branchwise.program.subprograms import given_history, relaxed
from branchwise.sampling.one_step import OneStepSampler, Outcomes
from branchwise.solvers.solution import Control
from branchwise.value.function import ValueFunction
from branchwise.value.holdings import Positions
from branchwise.value.lookahead import Lookahead, restarted
from branchwise.value.memory import remembering
from branchwise.value.one_date import Decisions, solve_date
from branchwise.value.settings import AFTER_TODAY, AT_HORIZON, Aim, Effort
from branchwise.value.trial_states import LearningDate, trial_positions

_VALUED_AT_ONCE = 500_000  # numbers


@dataclass(frozen=True, eq=False)
class Points:
    """The solved trial states. Arrays are (histories, trial states, ...), and NaN where the model had no decision."""

    amounts: Floats  # per position
    slopes: Floats  # of V, per position
    value: Floats
    wealth: Floats  # as V measures it


def solve_trial_states(
    date: LearningDate, histories: Ints, effort: Effort, aim: Aim, sampler: OneStepSampler, control: Control
) -> Points:
    """Integer decisions are relaxed, since V needs duals and must be concave."""
    problem, forward, t, later = date.problem, date.forward, date.t, date.later
    levels = effort.levels * (AT_HORIZON if later is None else AFTER_TODAY if t == 1 else 1)
    past, amounts, arrived = trial_positions(date, histories, levels)
    trials = arrived.shape[1]
    program = restarted(relaxed(forward.program), t, date.carried, np.repeat(histories, trials))
    nodes = forward.sample.tree.starts[t] + histories
    state, keys, own = forward.sample.state[nodes], forward.sample.tree.key[nodes], program.stages[1]
    ahead = None
    if later:
        family = remembering(problem, forward.sample, t, histories, sampler.family(t, state, keys))
        ahead = Lookahead.of(program, past, later, family, arrived)
    solved = solve_date(given_history(program, 1, [past]), ahead, problem.limits, control, may_skip=True)
    x = [past, solved.x]
    wealth = problem.wealth(program, x, 1, named_for=t)
    value = -program.sign * (own.cost.dense() * solved.x).sum(axis=1)
    if later:
        position = later.pricing.position(program, x, 1).reshape(len(histories), trials, -1)
        many = remembering(problem, forward.sample, t, histories, sampler.many(t, state, keys))
        value += expected_value(later, np.nan_to_num(position), many).ravel()
    else:
        value += aim.term(wealth)
    wealth = arrived.ravel() if date.goes_by_arrival else wealth
    slopes = _position_slopes(date.positions, _slopes(program, solved, ahead), past, amounts)
    if problem.can_end:
        above_price, if_ended = program.values_of(x, 1, [label(ENDING, t), label(VALUE, t)]).T
        value = np.where(above_price >= 0, -program.sign * if_ended, value)
        slopes[above_price >= 0] = np.nan
    return Points(
        *(array.reshape(len(histories), trials, *array.shape[1:]) for array in (amounts, slopes, value, wealth))
    )


def expected_value(later: ValueFunction, position: Floats, many: Outcomes) -> Floats:
    """Each decision is valued on many more outcomes than it was made on, so it cannot profit from their noise."""
    knots = len(later.knots) if many.state.size else 0  # without a state, all outcomes share one curve
    step = max(_VALUED_AT_ONCE // (len(many.weights) * (knots + position.shape[1])), 1)
    chunks = [slice(first, first + step) for first in range(0, len(position), step)]
    return np.concatenate(
        map_threads(lambda c: later.given(many.state[c], many.growth[c]).expected(position[c], many.weights), chunks)
    )


def _slopes(program: Program, solved: Decisions, ahead: Lookahead | None) -> Floats:
    """What one more of each carried column would gain, as (funds, columns)."""
    carried, stage = program.stages[0].columns, program.stages[1]
    past = np.flatnonzero(stage.entry_column < len(carried))
    terms = stage.matrix.pick(past).dense() * solved.duals[:, stage.entry_row[past]]
    slopes = program.sign * sum_by(terms, stage.entry_column[past], len(carried))
    if ahead:
        for name in ahead.passed_on:
            slopes[:, carried.index(name)] += ahead.marginal_value(name, solved.slopes)
    return slopes


def _position_slopes(kinds: Positions, slopes: Floats, past: Floats, amounts: Floats) -> Floats:
    """A holding's slope is that of its lots, in the proportions held."""
    count = len(kinds.names)
    is_itself = np.bincount(kinds.owner, ~np.isin(kinds.carried, kinds.columns), count) == 0
    with np.errstate(all="ignore"):
        through_lots = np.where(amounts != 0, sum_by(slopes * past, kinds.owner, count) / amounts, np.nan)
    return np.where(is_itself, sum_by(slopes, kinds.owner, count), through_lots)
