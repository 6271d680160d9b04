"""Put a program in its natural units, choose a method, solve, and explain any failure."""

from dataclasses import replace
from typing import get_args

from branchwise.errors import InputError, SolveError
from branchwise.numerics.memory import refuse_beyond_memory
from branchwise.program import Program
from branchwise.solvers.benders.method import solve_benders
from branchwise.solvers.diagnose import diagnose, refuse_crossed_bounds
from branchwise.solvers.highs_method import solve_highs
from branchwise.solvers.sizing import bytes_needed, widths_of
from branchwise.solvers.solution import BestSoFar, Control, Formulation, Method, Solution
from branchwise.solvers.split import solve_split
from branchwise.solvers.tree_method import solve_tree, suitable_fronts
from branchwise.solvers.units import Units, units_to_try

_NAMES = {"tree": "the tree method", "highs": "HiGHS", "benders": "Benders"}


def solve(
    program: Program, method: Method = "auto", control: Control | None = None, formulation: Formulation = "compact"
) -> Solution:
    """A checked optimum, or a `SolveError` that says why there is none."""
    if method not in get_args(Method) or formulation not in get_args(Formulation):
        raise InputError(f"The method is one of {get_args(Method)}, and the formulation of {get_args(Formulation)}.")
    if formulation == "split" and method not in ("auto", "highs"):
        raise InputError(f"The {method} method needs the compact formulation. Use highs for the split one.")
    control = control or Control()
    by_highs = method in ("highs", "benders") or formulation == "split" or program.has_integers
    _refuse_if_too_large(program, by_highs)
    refuse_crossed_bounds(program)
    solvers = {"auto": _solve_auto, "highs": solve_highs, "benders": solve_benders, "tree": solve_tree}
    for units in units_to_try(program):
        scaled = units.scaled(program)
        try:
            solution = (
                solve_split(scaled, control).solution if formulation == "split" else solvers[method](scaled, control)
            )
            return _restored(solution, units)
        except BestSoFar as error:
            raise error.explained(_restored(error.best, units), program.sign) from None
        except SolveError as error:
            failure = diagnose(scaled, error, control)
        if failure.status != "numerical":
            break
    raise failure


def _refuse_if_too_large(program: Program, by_highs: bool) -> None:
    need = bytes_needed(program.stages, widths_of(program), by_highs)
    refuse_beyond_memory(need, f"Solving {program.tree.scenarios:,} scenarios")


def _restored(solution: Solution, units: Units) -> Solution:
    return replace(solution, x=units.decisions(solution.x), y=None if solution.y is None else units.duals(solution.y))


def _solve_auto(program: Program, control: Control) -> Solution:
    """The method that suits the program's structure, and then the others for as long as the trouble is numerical."""
    fronts = suitable_fronts(program, control)
    methods = {"tree": lambda: solve_tree(program, control, fronts), "highs": lambda: solve_highs(program, control)}
    methods["benders"] = lambda: solve_benders(program, control)
    order = (
        ["highs"] if program.has_integers else ["tree", "highs", "benders"] if fronts else ["highs", "tree", "benders"]
    )
    troubles: list[SolveError] = []
    for name in order:
        if name != "tree" and not program.has_integers:
            _refuse_if_too_large(program, by_highs=True)
        if troubles:
            control.progress(f"no answer has passed the check; trying {_NAMES[name]}")
        try:
            solution = methods[name]()
        except SolveError as error:
            if error.status != "numerical":
                raise
            troubles.append(error)
            continue
        note = f"{_NAMES[order[0]]} did not reach its tolerance, so {_NAMES[name]} solved the problem."
        return replace(solution, notes=(note[0].upper() + note[1:],)) if troubles else solution
    raise troubles[0]
