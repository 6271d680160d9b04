"""A reduced-gradient method on a dense tableau, compiled.

Each problem minimises cost @ x - sum of p[j] * V[j](prices[j] @ x + offset[j]), with bounds on x and on its rows.
It starts from the last one's basis. Dual simplex pivots make that feasible, and Newton steps make it optimal.
The answer is then checked against the original rows, without the tableau.
"""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Mask
from branchwise.numerics.compiling import helper, kernel_of
from branchwise.solvers.direct.descent import differentiate, optimise
from branchwise.solvers.direct.slopes import Children, Slopes, load_family, read_wealth
from branchwise.solvers.direct.tableau import FEASIBLE, Rows, Tableau, factorise, make_feasible, place_nonbasic, settle

_CHECKED = 1e-6  # the largest residual that passes, relative to its own terms
_DUST = 5e-8  # of the amounts


class Answers(NamedTuple):
    """Every array has a row per problem, which means nothing unless the problem has `passed` its check."""

    x: Floats
    y: Floats  # the rows' duals
    slopes: Floats  # of each child's function, at its wealth
    passed: Mask


@helper
def _passes(
    lp: Rows, data: Floats, x: Floats, y: Floats, gradient: Floats, amount: float, floor: float, work: Floats
) -> bool:
    """Whether x and the duals y meet the conditions of an optimum, on the original rows."""
    total = lp.columns + lp.rows
    lower, upper, entries = data[lp.columns :], data[lp.columns + total :], data[lp.columns + 2 * total :]
    level, size, reduced, dual_size = work[0], work[1], work[2], work[3]
    for k in range(lp.columns):
        level[k], size[k], reduced[k], dual_size[k] = x[k], abs(x[k]), gradient[k], abs(gradient[k])
    for i in range(lp.rows):
        level[lp.columns + i], size[lp.columns + i] = 0, 0
        reduced[lp.columns + i], dual_size[lp.columns + i] = y[i], 0
    for e in range(len(lp.entry_row)):
        i, k = lp.entry_row[e], lp.entry_column[e]
        level[lp.columns + i] += entries[e] * x[k]
        size[lp.columns + i] += abs(entries[e] * x[k])
        reduced[k] -= entries[e] * y[i]
        dual_size[k] += abs(entries[e] * y[i])
    for v in range(total):
        near, flat = 1e-2 * _CHECKED * size[v] + 100 * FEASIBLE * amount, _CHECKED * dual_size[v] + 10 * floor
        if not (lower[v] - near <= level[v] <= upper[v] + near):
            return False
        if not (reduced[v] <= flat or level[v] <= lower[v] + near):
            return False
        if not (reduced[v] >= -flat or level[v] >= upper[v] - near):
            return False
    return True


@helper
def _remove_dust(x: Floats, lower: Floats, upper: Floats, dust: float) -> None:
    """Put a column on a bound that it all but touches. Later problems start from x, and dust would trouble them."""
    for k in range(len(x)):
        if min(x[k] - lower[k], upper[k] - x[k]) <= dust:
            x[k] = lower[k] if x[k] - lower[k] <= upper[k] - x[k] else upper[k]


@helper
def _amount(lower: Floats, upper: Floats) -> float:
    """The size of a problem: the largest amount that a bound forces, or failing that the least that one allows."""
    forced, allowed = 0.0, np.inf
    for v in range(len(lower)):
        forced = max(forced, lower[v], -upper[v])
        allowed = min(allowed, upper[v] if upper[v] > 0 else np.inf, -lower[v] if lower[v] < 0 else np.inf)
    return forced if forced > 0 else allowed if allowed < np.inf else 1.0


def solve_in_turn(lp: Rows, children: Children, first: int, last: int, answers: Answers) -> None:
    """Solve the problems from `first` up to `last`, each from the basis of the one before."""
    count = len(children.probability)
    work = np.zeros((2 * lp.columns + 4, max(lp.columns + lp.rows, count)))
    b, s = Tableau.empty(lp.rows, lp.columns), Slopes.empty(children.knots, count)
    _solve_in_turn(lp._replace(base=lp.base.copy()), children, first, last, answers, b, s, work)


@kernel_of(__file__, "descent", "slopes", "tableau")
def _solve_in_turn(
    lp: Rows, children: Children, first: int, last: int, answers: Answers, b: Tableau, s: Slopes, work: Floats
) -> None:
    columns, rows, count = lp.columns, lp.rows, len(children.probability)
    total, data, (x, y, slopes, passed) = columns + rows, lp.base, answers
    lower, upper = data[columns : columns + total], data[columns + total : columns + 2 * total]
    entries, amount = data[columns + 2 * total :], 1.0

    for problem in range(first, last):
        is_new_matrix = False
        for p in range(len(lp.varying)):
            is_new_matrix |= lp.varying[p] >= columns + 2 * total and data[lp.varying[p]] != lp.values[problem, p]
            data[lp.varying[p]] = lp.values[problem, p]
        if problem == first or children.family[problem] != children.family[problem - 1]:
            load_family(s, children, children.family[problem])
        before, amount = amount, _amount(lower, upper)
        for attempt in range(2):  # the second starts cold
            is_warm = attempt == 0 and problem > first and passed[problem - 1]
            if is_new_matrix or not is_warm:
                factorise(b, lp, entries, is_warm)
            place_nonbasic(b, lower, upper, amount / before)
            settle(b, work[0])
            if make_feasible(b, lower, upper, FEASIBLE * amount, 20 + 4 * total):
                floor = optimise(b, s, children, problem, data, amount, work)
                settle(b, work[0])
                for k in range(columns):
                    x[problem, k] = min(max(b.z[k], lower[k]), upper[k])
                for i in range(rows):
                    y[problem, i] = 0
                for k in range(columns):
                    if b.others[k] >= columns:
                        y[problem, b.others[k] - columns] = b.reduced[k]
                read_wealth(s, x[problem], children, problem)
                differentiate(b, data[:columns], s, children, children.prices[children.family[problem]])
                for j in range(count):
                    slopes[problem, j] = s.slope[j]
                passed[problem] = floor > 0 and _passes(
                    lp, data, x[problem], y[problem], b.gradient, amount, floor, work
                )
                _remove_dust(x[problem], lower, upper, _DUST * amount)
            if passed[problem] or not is_warm:
                break
