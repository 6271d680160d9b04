"""Take one date's decision, for the policy or for a baseline, without any round trip."""

from collections.abc import Callable, Sequence

import numpy as np

from branchwise.errors import Failure, SolveError
from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import Program
from branchwise.program.round_trips import Trades, smaller_legs, with_legs_closed, with_purchases_capped
from branchwise.program.subprograms import subbatch
from branchwise.scengen.problem import Problem
from branchwise.solvers.solution import Control, Solution
from branchwise.value.lookahead import Lookahead
from branchwise.value.one_date import Decisions, solve_date


def decide(
    problem: Problem, program: Program, t: int, control: Control, ahead: Lookahead | None = None
) -> tuple[Floats, Mask]:
    """Each root's decision at date t, and whether it had to break a limit because nothing else was feasible."""
    solved = solve_date(program, ahead, problem.limits, control)
    first = solved.x.copy()
    _close_round_trips(problem, program, t, control, ahead, solved)
    # A fund that wanted to lose money, and breaks a limit all the same, would now lose it by swapping one asset for
    # another. So it may buy no more than it first did on balance, wherever that leaves it a decision.
    swapping = np.flatnonzero(solved.breached & smaller_legs(problem.trades[t], first).any(axis=1))
    if len(swapping):
        capped = with_purchases_capped(subbatch(program, swapping), problem.trades[t], first[swapping])
        later = ahead and ahead.take(swapping)
        again = solve_date(capped, later, problem.limits, control)
        _close_round_trips(problem, capped, t, control, later, again)
        has_decision = np.flatnonzero(~np.isnan(again.x).any(axis=1))
        solved.overwrite(swapping[has_decision], again.take(has_decision))
    decisions, infeasible, breached = solved.x, solved.infeasible, solved.breached
    if failed := int(np.isnan(decisions).any(axis=1).sum()):
        status: Failure = "infeasible" if infeasible.any() else "unbounded"
        raise SolveError(status, f"The model is {status} at stage {t} on {failed} of {len(decisions)} simulated paths.")
    return decisions, breached


def _close_round_trips(
    problem: Problem, program: Program, t: int, control: Control, ahead: Lookahead | None, solved: Decisions
) -> None:
    """Mend what is `solved`, in place."""
    while (legs := smaller_legs(problem.trades[t], solved.x)).any():  # each pass closes a leg for good
        program, again = with_legs_closed(program, legs), np.flatnonzero(legs.any(axis=1))
        later = ahead and ahead.take(again)
        solved.overwrite(again, solve_date(subbatch(program, again), later, problem.limits, control))


def without_round_trips_today(
    trades: Sequence[Trades], program: Program, solution: Solution, solve: Callable[[Program], Solution]
) -> Solution:
    """A tree's `solution`, or where its root makes round trips, the optimum with their smaller legs closed."""
    while (legs := smaller_legs(trades, solution.x[0])).any():
        program = with_legs_closed(program, legs)
        solution = solve(program)
    return solution
