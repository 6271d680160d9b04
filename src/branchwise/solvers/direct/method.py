"""Hand a batch of one-date problems to the compiled method, in natural units. What it cannot solve is marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask, for_kernel
from branchwise.numerics.threads import map_threads
from branchwise.program import Program
from branchwise.program.stages import joined
from branchwise.solvers.solution import Control
from branchwise.solvers.tree_method import smallest_program
from branchwise.solvers.units import Units, natural_units

_IN_TURN = 512  # problems that start from one another's bases. No result depends on the number of threads.
_LARGEST_TABLEAU = 250_000  # entries, beyond which sparse methods do better


@dataclass(frozen=True, eq=False)
class Recourse:
    """What each problem's children add to its objective: a concave function of their wealth, and higher is better.

    A child's wealth is its `prices` times the `columns`, plus its `offset`. Several problems may share a family.
    """

    columns: Sequence[str]
    probability: Floats  # (children,)
    family: Ints  # (problems,)
    prices: Floats  # (families, children, columns)
    offset: Floats  # (problems, children)
    curve: Ints  # (families, children): a row of `values`
    values: Floats  # (curves, knots), which are made concave and smooth between the knots
    knots: Floats
    least_slopes: Floats  # (knots - 1,)

    @classmethod
    def none(cls, problems: int) -> "Recourse":
        family, curve, knots = np.zeros(problems, np.int64), np.zeros((1, 0), np.int64), np.arange(3.0)
        prices, offset = np.zeros((1, 0, 0)), np.zeros((problems, 0))
        return cls((), np.zeros(0), family, prices, offset, curve, np.zeros((1, 3)), knots, np.zeros(2))

    def take(self, problems: Ints) -> "Recourse":
        return replace(self, family=self.family[problems], offset=self.offset[problems])


@dataclass(frozen=True, eq=False)
class DirectSolution:
    """Every array has a row per problem, which means nothing unless the problem has `passed` its check."""

    x: Floats
    y: Floats  # the duals, as in a `Solution`
    slopes: Floats  # of each child's function, at its wealth
    passed: Mask


def suits(program: Program) -> bool:
    """Whether a batch is continuous, has one stage, and is small enough for a dense tableau."""
    first = program.stages[0]
    size = len(first.rows) * len(first.columns)
    return len(program.stages) == 1 and not program.has_integers and 0 < size <= _LARGEST_TABLEAU


def solve_directly(
    program: Program, control: Control, recourse: Recourse | None = None, units: Units | None = None
) -> DirectSolution:
    """Solve a batch. Its natural `units` may be given, where they are known from one much like it."""
    from branchwise.solvers.direct import kernels  # Numba is slow to import

    count, units = program.tree.width(0), units or natural_units(program)
    recourse = recourse or Recourse.none(count)
    [stage], [column_unit] = units.scaled(program).stages, units.column
    cost = stage.cost.times(np.full(len(stage.columns), program.sign))
    numbers = joined(cost, stage.lower, stage.row_lower, stage.upper, stage.row_upper, stage.matrix)
    arrays = (stage.entry_row, stage.entry_column, numbers.base, numbers.varying, numbers.values)
    rows = kernels.Rows(len(stage.columns), len(stage.rows), *map(for_kernel, arrays))

    priced = np.array([stage.columns.index(name) for name in recourse.columns], np.int64)
    prices = (recourse.prices * column_unit[priced]).mT
    of_children = (recourse.probability, recourse.family, prices, recourse.offset, recourse.curve, recourse.values)
    children = kernels.Children(priced, *map(for_kernel, (*of_children, recourse.knots, recourse.least_slopes)))

    x, y = np.zeros((count, len(stage.columns))), np.zeros((count, len(stage.rows)))
    answers = kernels.Answers(x, y, np.zeros(recourse.offset.shape), np.zeros(count, bool))

    def solve_from(first: int) -> None:
        control.remaining()
        kernels.solve_in_turn(rows, children, first, min(first + _IN_TURN, count), answers)

    map_threads(solve_from, range(0, count, _IN_TURN))
    return DirectSolution(x * column_unit, units.duals([program.sign * y])[0], answers.slopes, answers.passed)


def load_kernels() -> None:
    """Load the kernels, or compile them if this is their first use, by solving the smallest of programs."""
    solve_directly(smallest_program(), Control())
