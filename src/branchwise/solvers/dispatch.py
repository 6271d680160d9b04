"""Choose a method, solve, and explain any failure."""

from dataclasses import replace
from typing import get_args

from branchwise.errors import InputError, SolveError
from branchwise.program import Program
from branchwise.solvers.benders.method import solve_benders
from branchwise.solvers.diagnose import diagnose
from branchwise.solvers.highs import solve_highs
from branchwise.solvers.solution import Control, Formulation, Method, Solution
from branchwise.solvers.split import solve_split
from branchwise.solvers.tree_method import solve_tree, suitable_fronts


def solve(
    program: Program, method: Method = "auto", control: Control | None = None, formulation: Formulation = "compact"
) -> Solution:
    """A checked optimum, or a `SolveError` that says why there is none."""
    if method not in get_args(Method) or formulation not in get_args(Formulation):
        raise InputError(f"The method is one of {get_args(Method)}, and the formulation of {get_args(Formulation)}.")
    if formulation == "split" and method not in ("auto", "highs"):
        raise InputError(f"The {method} method needs the compact formulation. Use highs for the split one.")
    control = control or Control()
    solvers = {"auto": _solve_auto, "highs": solve_highs, "benders": solve_benders, "tree": solve_tree}
    try:
        return solve_split(program, control).solution if formulation == "split" else solvers[method](program, control)
    except SolveError as error:
        raise diagnose(program, error) from None


def _solve_auto(program: Program, control: Control) -> Solution:
    fronts = suitable_fronts(program, control)
    if fronts is None:
        return solve_highs(program, control)
    try:
        return solve_tree(program, control, fronts)
    except SolveError as error:
        if error.status == "time_limit":
            raise
    note = "The tree method did not reach its tolerance, so HiGHS solved the problem."
    control.progress("the tree method did not reach its tolerance; falling back to HiGHS")
    return replace(solve_highs(program, control), notes=(note,))
