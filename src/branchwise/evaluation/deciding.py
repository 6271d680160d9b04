"""Take one date's decision, for the policy or for a baseline, without any round trip."""

from collections.abc import Callable, Sequence

import numpy as np

from branchwise.errors import Failure, SolveError
from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import Program
from branchwise.program.round_trips import Trades, smaller_legs, with_legs_closed
from branchwise.program.subprograms import subbatch
from branchwise.scengen.problem import Problem
from branchwise.solvers.elastic import solve_elastic
from branchwise.solvers.solution import Control, Solution


def decide(problem: Problem, program: Program, t: int, control: Control) -> tuple[Floats, Mask]:
    """Each root's decision at date t, and whether it had to break a limit because nothing else was feasible."""
    solved, breached = solve_elastic(program, problem.limits, control)
    decisions, infeasible = solved.first.copy(), solved.infeasible.copy()
    while (legs := smaller_legs(problem.trades[t], decisions)).any():  # each pass closes a leg for good
        program, again = with_legs_closed(program, legs), np.flatnonzero(legs.any(axis=1))
        solved, breached[again] = solve_elastic(subbatch(program, again), problem.limits, control)
        decisions[again], infeasible[again] = solved.first, solved.infeasible
    if failed := int(np.isnan(decisions).any(axis=1).sum()):
        status: Failure = "infeasible" if infeasible.any() else "unbounded"
        raise SolveError(
            status, f"The model is {status} at stage {t} on {failed} of {len(decisions)} out-of-sample paths."
        )
    return decisions, breached


def without_round_trips_today(
    trades: Sequence[Trades], program: Program, solution: Solution, solve: Callable[[Program], Solution]
) -> Solution:
    """A tree's `solution`, or where its root makes round trips, the optimum with their smaller legs closed."""
    while (legs := smaller_legs(trades, solution.x[0])).any():
        program = with_legs_closed(program, legs)
        solution = solve(program)
    return solution
