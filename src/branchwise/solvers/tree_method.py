"""The tree interior point method as a solver: run, check, and try again with more care."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from branchwise.errors import InputError, SolveError
from branchwise.numerics.memory import refuse_beyond_memory
from branchwise.program import Coefficients, Program, Stage
from branchwise.solvers.extensive import extensive_form
from branchwise.solvers.interior.symbolic import Front, analyse
from branchwise.solvers.retrying import first_passing, with_milder_penalties
from branchwise.solvers.sizing import bytes_for_tree
from branchwise.solvers.solution import Control, Solution
from branchwise.solvers.verify import checked
from branchwise.tree import Tree

# Limits for `auto`. Below these numbers of matrix entries, HiGHS is done before the kernels are loaded.
_SMALL, _SMALL_REPEATED = 100_000, 5_000
_FEWEST_PATHS = 8  # the tree must repeat its stages about this often to fill the lanes
_FILL = 150  # multiplications per matrix entry; more are allowed as the problem grows, since HiGHS slows faster
_DENSE = 5_000_000  # multiplications at one node


def solve_tree(program: Program, control: Control, fronts: list[Front] | None = None) -> Solution:
    # Loading Numba takes about a second, which small problems never need to pay.
    from branchwise.solvers.interior.method import interior_point

    if program.has_integers:
        raise InputError("The tree method cannot solve a problem with integer columns. Use the highs method.")
    known = fronts or analyse(program)
    refuse_beyond_memory(bytes_for_tree(program, known), f"Solving {program.tree.scenarios:,} scenarios")
    form = cache(lambda: extensive_form(program))  # built after the solve, whose memory is then free
    uncondensed = cache(lambda: analyse(program, condense=False))

    def attempt(solved: Program, careful: bool) -> Solution:
        x, y = interior_point(solved, uncondensed() if careful else known, control, careful)
        return checked(form(), x, y, "tree")

    def ways() -> Iterator[Callable[[], Solution]]:
        for careful in (False, True):
            yield partial(attempt, program, careful)
            yield from (partial(attempt, milder, careful) for milder in with_milder_penalties(program))

    return first_passing(ways(), lambda: form().lp, control)


def suitable_fronts(program: Program, control: Control) -> list[Front] | None:
    """The program's fronts if the tree method is likely to beat HiGHS on it, and otherwise None."""
    sizes = [(program.tree.width(t), len(stage.entry_row)) for t, stage in enumerate(program.stages)]
    entries = sum(width * count for width, count in sizes)
    if program.has_integers or entries < (_SMALL_REPEATED if control.repeated else _SMALL):
        return None
    if entries < _FEWEST_PATHS * sum(count for _, count in sizes):
        return None
    try:
        fronts = analyse(program, _DENSE)
    except SolveError:
        return None
    work = sum(front.work * width for front, (width, _) in zip(fronts, sizes, strict=True))
    return fronts if work <= _FILL * entries * max(entries / _SMALL, 1) ** 0.5 else None


def load_kernels() -> None:
    """Load the kernels, or compile them if this is their first use, by solving the smallest of programs."""
    solve_tree(smallest_program(), Control())


def smallest_program() -> Program:
    unit, none = Coefficients.constant([1.0], 1), Coefficients.constant([0.0], 1)
    entry = np.zeros(1, np.int64)
    stage = Stage("only", ("x",), ("row",), np.zeros(1, bool), entry, entry, unit, none, unit, none, unit, unit)
    return Program(Tree.from_branching([]), (stage,))
