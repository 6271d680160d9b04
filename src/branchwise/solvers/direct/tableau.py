"""The linear part of a problem as a dense tableau, with the simplex method's steps on it.

Every row has a slack that equals it, so the variables z are the columns and then the slacks, and only they have bounds.
The tableau gives the *basic* variables in terms of the others, which rest at a bound or are *free* between two.
"""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.compiling import helper

LOWER, FREE, UPPER = -1, 0, 1  # where a variable that is not basic stands
FEASIBLE = 1e-10  # relative to the amounts
ROUNDING = 1e-13
_PIVOT = 1e-8  # the least entry that may be one


class Rows(NamedTuple):
    """The linear part. `base` has the costs, the lower and the upper bounds of z, and then the matrix's entries."""

    columns: int
    rows: int
    entry_row: Ints
    entry_column: Ints
    base: Floats
    varying: Ints  # the positions in `base` that differ between problems
    values: Floats  # (problems, varying)


class Tableau(NamedTuple):
    tableau: Floats  # (rows, columns)
    basic: Ints  # the variable of each of its rows
    others: Ints  # the variable of each of its columns
    side: Ints  # by variable
    z: Floats
    gradient: Floats  # by variable
    reduced: Floats  # by column of the tableau
    free: Ints  # the columns of the tableau that move in a step
    place: Ints  # by variable: its row of the tableau, or after those its column

    @classmethod
    def empty(cls, rows: int, columns: int) -> "Tableau":
        total = rows + columns
        basic, others, side, free, place = (np.zeros(size, np.int64) for size in (rows, columns, total, columns, total))
        z, gradient, reduced = np.zeros(total), np.zeros(total), np.zeros(columns)
        return cls(np.zeros((rows, columns)), basic, others, side, z, gradient, reduced, free, place)


@helper
def pivot(b: Tableau, row: int, column: int) -> None:
    """Exchange a basic variable for another."""
    tableau = b.tableau
    rows, columns = tableau.shape
    inverse = 1 / tableau[row, column]
    pivotal = tableau[row]
    for k in range(columns):
        pivotal[k] *= -inverse
    pivotal[column] = inverse
    for i in range(rows + 1):
        other = tableau[i] if i < rows else b.reduced
        factor = other[column]
        if i != row and factor != 0:
            other[column] = 0
            if abs(factor) > ROUNDING or i == rows:
                for k in range(columns):
                    other[k] += factor * pivotal[k]
    b.basic[row], b.others[column] = b.others[column], b.basic[row]


@helper
def factorise(b: Tableau, lp: Rows, entries: Floats, keep: bool) -> None:
    """Build the tableau from the matrix, and with `keep`, bring back as much of the basis as is not singular."""
    was_basic = b.place
    for v in range(len(was_basic)):
        was_basic[v] = 0
    for i in range(lp.rows):
        was_basic[b.basic[i]] = keep
        b.basic[i] = lp.columns + i
        for k in range(lp.columns):
            b.tableau[i, k] = 0
    for e in range(len(entries)):
        b.tableau[lp.entry_row[e], lp.entry_column[e]] += entries[e]
    for k in range(lp.columns):
        b.others[k] = k
        if not keep:
            b.side[k], b.z[k] = LOWER, 0
    for k in range(lp.columns):
        if was_basic[k]:
            best, size = -1, 1e-6
            for i in range(lp.rows):
                if b.basic[i] >= lp.columns and not was_basic[b.basic[i]] and abs(b.tableau[i, k]) > size:
                    best, size = i, abs(b.tableau[i, k])
            if best >= 0:
                pivot(b, best, k)


@helper
def place_nonbasic(b: Tableau, lower: Floats, upper: Floats, growth: float) -> None:
    """Put each variable that is not basic at its bound, or if it is free, at `growth` times what it was."""
    for v in b.others:
        if b.side[v] == LOWER and lower[v] == -np.inf:
            b.side[v] = FREE
        if b.side[v] == UPPER and upper[v] == np.inf:
            b.side[v] = FREE
        wanted = growth * b.z[v] if b.side[v] == FREE else b.side[v] * np.inf
        if wanted <= lower[v]:
            b.z[v], b.side[v] = lower[v], LOWER
        elif wanted >= upper[v]:
            b.z[v], b.side[v] = upper[v], UPPER
        else:
            b.z[v] = wanted


@helper
def settle(b: Tableau, totals: Floats) -> None:
    """Work out the basic variables from the others."""
    rows, columns = b.tableau.shape
    for i in range(rows):
        totals[i] = 0
    for k in range(columns):
        amount = b.z[b.others[k]]
        if amount != 0:
            for i in range(rows):
                totals[i] += b.tableau[i, k] * amount
    for i in range(rows):
        b.z[b.basic[i]] = totals[i]


@helper
def make_feasible(b: Tableau, lower: Floats, upper: Floats, tolerance: float, most_pivots: int) -> bool:
    """The dual simplex method, for reduced costs as near to the last ones as the bounds' sides allow."""
    rows, columns = b.tableau.shape
    largest = 0.0
    for k in range(columns):
        largest = max(largest, abs(b.reduced[k]))
    for k in range(columns):  # no two are alike, or it could cycle
        b.reduced[k] = -b.side[b.others[k]] * (abs(b.reduced[k]) + 1e-6 * (largest or 1.0) * (1 + k * 0.618034 % 1))
    for _ in range(most_pivots):
        row, miss = -1, 0.0
        for i in range(rows):
            v = b.basic[i]
            needed = min(max(b.z[v], lower[v]), upper[v]) - b.z[v]
            if abs(needed) > max(abs(miss), tolerance):
                row, miss = i, needed
        if row < 0:
            return True
        column, least = -1, np.inf
        for k in range(columns):
            v, rate = b.others[k], b.tableau[row, k]
            if abs(rate) > _PIVOT and lower[v] < upper[v] and b.side[v] * rate * miss <= 0:
                ratio = (abs(b.reduced[k]) + 1e-9 * (largest or 1.0)) / abs(rate)
                if ratio < least:
                    column, least = k, ratio
        if column < 0:
            return False
        move, leaving = miss / b.tableau[row, column], b.basic[row]
        b.z[b.others[column]] += move
        for i in range(rows):
            b.z[b.basic[i]] += move * b.tableau[i, column]
        b.z[leaving], b.side[leaving] = (lower[leaving], LOWER) if miss > 0 else (upper[leaving], UPPER)
        b.side[b.others[column]] = FREE
        pivot(b, row, column)
    return False


@helper
def longest_step(
    b: Tableau, free: Ints, count: int, move: Floats, rates: Floats, bounds: Floats, slack: float
) -> tuple[float, int]:
    """How far the `free` columns can `move`, and what stops them: a row of the tableau, or after those a free column.

    Of the variables that stop it within `slack`, the fastest is taken, which gives the best pivot (Harris).
    """
    rows, total = len(b.basic), bounds.shape[0] // 2
    fastest = 0.0
    for f in range(count):
        rates[rows + f], fastest = move[f], max(fastest, abs(move[f]))
    for i in range(rows):
        rate = 0.0
        for f in range(count):
            rate += b.tableau[i, free[f]] * move[f]
        rates[i] = rate
    reach, step, stopper, speed = np.inf, np.inf, -1, 0.0
    for is_second in (False, True):
        for i in range(rows + count):
            if abs(rates[i]) > 1e-3 * _PIVOT * fastest:
                v = b.basic[i] if i < rows else b.others[free[i - rows]]
                room = max(bounds[total + v] - b.z[v] if rates[i] > 0 else b.z[v] - bounds[v], 0.0)
                if not is_second:
                    reach = min(reach, (room + slack) / abs(rates[i]))
                elif room < np.inf and room <= reach * abs(rates[i]) and abs(rates[i]) > speed:
                    step, stopper, speed = room / abs(rates[i]), i, abs(rates[i])
    return step, stopper
