"""A reduced-gradient method on a dense tableau, with Newton steps (after Murtagh and Saunders), compiled.

Each problem minimises cost @ x - sum of p[j] * V[j](prices[j] @ x + offset[j]), with bounds on x and on its rows.
Every row has a slack that equals it, so the variables z are the columns and then the slacks, and only they have bounds.
The tableau gives the *basic* variables in terms of the others, which rest at a bound or are *free* between two.

A problem starts from the last one's basis. Dual simplex pivots make that feasible, and Newton steps in the free
variables make it optimal. The answer is then checked against the original rows, without the tableau.

Numba's cache knows only the file of a kernel, so all that one calls is in this file.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numba import njit

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.numerics.compiling import compiled

_LOWER, _FREE, _UPPER = -1, 0, 1  # where a variable that is not basic stands
_FEASIBLE, _OPTIMAL, _PIVOT = 1e-10, 1e-8, 1e-8  # relative to the amounts, the marginal values, and one
_CHECKED = 1e-6  # the largest residual that passes, relative to its own terms
_DUST = 5e-8  # of the amounts
_ROUNDING = 1e-13
_LINE_STEPS = 60

# No `fastmath`: a fresh kernel and a cached one would round differently, and so settle ties differently.
helper = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Rows(NamedTuple):
    """The linear part. `base` has the costs, the lower and the upper bounds of z, and then the matrix's entries."""

    columns: int
    rows: int
    entry_row: Ints
    entry_column: Ints
    base: Floats
    varying: Ints  # the positions in `base` that differ between problems
    values: Floats  # (problems, varying)


class Children(NamedTuple):
    """The smooth part. V's slope runs straight from the middle of one cell of its knots to that of the next."""

    priced: Ints  # the columns that the children's wealth depends on
    probability: Floats  # (children,)
    family: Ints  # (problems,)
    prices: Floats  # (families, priced, children)
    offset: Floats  # (problems, children)
    curve: Ints  # (families, children): a row of `values`
    values: Floats  # (curves, knots)
    knots: Floats
    least_slopes: Floats  # (knots - 1,)


class Answers(NamedTuple):
    """Every array has a row per problem, which means nothing unless the problem has `passed` its check."""

    x: Floats
    y: Floats  # the rows' duals
    slopes: Floats  # of each child's function, at its wealth
    passed: Mask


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


class Slopes(NamedTuple):
    """V's concave slopes for one family, and where each child stands on them."""

    middles: Floats  # (cells,)
    at_middles: Floats  # (children, cells)
    cell: Ints
    wealth: Floats
    slope: Floats
    bend: Floats  # minus the second derivative

    @classmethod
    def empty(cls, knots: Floats, children: int) -> "Slopes":
        middles, cell = (knots[:-1] + knots[1:]) / 2, np.zeros(children, np.int64)
        return cls(middles, np.zeros((children, len(middles))), cell, *np.zeros((3, children)))


@helper
def _pivot(b: Tableau, row: int, column: int) -> None:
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
            if abs(factor) > _ROUNDING or i == rows:
                for k in range(columns):
                    other[k] += factor * pivotal[k]
    b.basic[row], b.others[column] = b.others[column], b.basic[row]


@helper
def _factorise(b: Tableau, lp: Rows, entries: Floats, keep: bool) -> None:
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
            b.side[k], b.z[k] = _LOWER, 0
    for k in range(lp.columns):
        if was_basic[k]:
            best, size = -1, 1e-6
            for i in range(lp.rows):
                if b.basic[i] >= lp.columns and not was_basic[b.basic[i]] and abs(b.tableau[i, k]) > size:
                    best, size = i, abs(b.tableau[i, k])
            if best >= 0:
                _pivot(b, best, k)


@helper
def _place(b: Tableau, lower: Floats, upper: Floats, growth: float) -> None:
    """Put each variable that is not basic at its bound, or if it is free, at `growth` times what it was."""
    for v in b.others:
        if b.side[v] == _LOWER and lower[v] == -np.inf:
            b.side[v] = _FREE
        if b.side[v] == _UPPER and upper[v] == np.inf:
            b.side[v] = _FREE
        wanted = growth * b.z[v] if b.side[v] == _FREE else b.side[v] * np.inf
        if wanted <= lower[v]:
            b.z[v], b.side[v] = lower[v], _LOWER
        elif wanted >= upper[v]:
            b.z[v], b.side[v] = upper[v], _UPPER
        else:
            b.z[v] = wanted


@helper
def _settle(b: Tableau, totals: Floats) -> None:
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
def _make_feasible(b: Tableau, lower: Floats, upper: Floats, tolerance: float, most_pivots: int) -> bool:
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
        b.z[leaving], b.side[leaving] = (lower[leaving], _LOWER) if miss > 0 else (upper[leaving], _UPPER)
        b.side[b.others[column]] = _FREE
        _pivot(b, row, column)
    return False


@helper
def _load_family(s: Slopes, children: Children, family: int) -> None:
    """Make each child's slopes fall, outward from the middle. What a mended cell loses, the next ones make up."""
    knots, cells = children.knots, len(s.middles)
    for j in range(len(s.cell)):
        if j and children.curve[family, j] == children.curve[family, j - 1]:
            for k in range(cells):
                s.at_middles[j, k] = s.at_middles[j - 1, k]
            continue
        values, slopes = children.values[children.curve[family, j]], s.at_middles[j]
        for k in range(cells):
            slopes[k] = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
        for outward in (1, -1):
            lost = 0.0
            for k in range(cells // 2 + outward, cells if outward > 0 else -1, outward):
                if lost != 0 or outward * (slopes[k] - slopes[k - outward]) > 0:
                    width = knots[k + 1] - knots[k]
                    wanted = slopes[k] + lost / width
                    slopes[k] = outward * min(outward * wanted, outward * slopes[k - outward])
                    lost = (wanted - slopes[k]) * width
        for k in range(cells):
            slopes[k] = max(slopes[k], children.least_slopes[k])


@helper
def _read_slopes(s: Slopes, change: Floats, step: float) -> None:
    """Each child's slope and bend, when its wealth has moved by `step` times its `change`."""
    middles, last = s.middles, len(s.middles) - 2
    for j in range(len(s.cell)):
        wealth, k = s.wealth[j] + step * change[j], s.cell[j]
        while k < last and wealth > middles[k + 1]:
            k += 1
        while k > 0 and wealth < middles[k]:
            k -= 1
        inside = min(max(wealth, middles[k]), middles[k + 1])
        bend = (s.at_middles[j, k] - s.at_middles[j, k + 1]) / (middles[k + 1] - middles[k])
        s.cell[j], s.slope[j] = k, s.at_middles[j, k] - bend * (inside - middles[k])
        s.bend[j] = bend if inside == wealth else 0.0


@helper
def _read_wealth(s: Slopes, z: Floats, children: Children, problem: int) -> None:
    prices = children.prices[children.family[problem]]
    for j in range(len(s.wealth)):
        s.wealth[j] = children.offset[problem, j]
    for a in range(len(children.priced)):
        amount = z[children.priced[a]]
        for j in range(len(s.wealth)):
            s.wealth[j] += prices[a, j] * amount
    _read_slopes(s, s.wealth, 0.0)


@helper
def _differentiate(b: Tableau, cost: Floats, s: Slopes, children: Children, prices: Floats) -> float:
    """Set the gradient and the reduced gradient, and give the largest marginal value of a priced column."""
    rows, columns = b.tableau.shape
    largest = 0.0
    for a in range(len(children.priced)):
        marginal = 0.0
        for j in range(len(s.slope)):
            marginal += children.probability[j] * s.slope[j] * prices[a, j]
        b.gradient[children.priced[a]] = cost[children.priced[a]] - marginal
        largest = max(largest, abs(marginal))
    for k in range(columns):
        b.reduced[k] = b.gradient[b.others[k]]
    for i in range(rows):
        factor, row = b.gradient[b.basic[i]], b.tableau[i]
        if factor != 0:
            for k in range(columns):
                b.reduced[k] += factor * row[k]
    return largest


@helper
def _newton_direction(hessian: Floats, gradient: Floats, count: int, least: float) -> None:
    """Replace `gradient` by the step, by Cholesky's method. A flat direction gets the curvature `least`."""
    for i in range(count):
        own = hessian[i, i]
        for j in range(i + 1):
            total = hessian[i, j]
            for k in range(j):
                total -= hessian[i, k] * hessian[j, k]
            hessian[i, j] = total / hessian[j, j] if j < i else np.sqrt(max(total, 0.0) + least + 1e-11 * own)
        total = -gradient[i]
        for k in range(i):
            total -= hessian[i, k] * gradient[k]
        gradient[i] = total / hessian[i, i]
    for i in range(count - 1, -1, -1):
        total = gradient[i]
        for k in range(i + 1, count):
            total -= hessian[k, i] * gradient[k]
        gradient[i] = total / hessian[i, i]


@helper
def _longest_step(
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


@helper
def _line_search(s: Slopes, probability: Floats, change: Floats, at_start: float, longest: float) -> float:
    """A step at which the derivative, which is `at_start` at zero, has nearly vanished; or else the `longest`.

    The slopes are left as they are at that step. It is infinite if the objective falls without end.
    """
    straight = at_start
    for j in range(len(change)):
        straight += probability[j] * s.slope[j] * change[j]
    low, high, at_low, at_high, step = 0.0, np.inf, at_start, 0.0, min(1.0, longest)
    for number in range(_LINE_STEPS):
        _read_slopes(s, change, step)
        derivative, curvature = straight, 0.0
        for j in range(len(change)):
            derivative -= probability[j] * s.slope[j] * change[j]
            curvature += probability[j] * s.bend[j] * change[j] ** 2
        if (derivative <= 0 and step == longest) or (0.2 * at_start <= derivative <= -0.02 * at_start):
            return step
        if derivative < 0:
            low, at_low = step, derivative
        else:
            high, at_high = step, derivative
        newton = step - derivative / curvature if curvature > 0 else np.inf
        if high == np.inf:
            step = min(newton, 1e3 * step, longest)
        elif low < newton < high and number % 4 < 3:
            step = newton
        else:
            step = low + (high - low) * min(max(at_low / (at_low - at_high), 0.01), 0.5)
    _read_slopes(s, change, low)
    return low if high < np.inf else np.inf


@helper
def _optimise(
    b: Tableau, s: Slopes, children: Children, problem: int, data: Floats, amount: float, work: Floats
) -> float:
    """From a feasible point, go to the optimum. Gives the tolerance on marginal values there, or NaN on a failure."""
    rows, columns = b.tableau.shape
    total, count_of_children = rows + columns, len(s.wealth)
    cost, bounds = data[:columns], data[columns : columns + 2 * total]
    lower, upper, prices = bounds[:total], bounds[total:], children.prices[children.family[problem]]
    hessian, changes = work[:columns], work[columns : 2 * columns]
    move, rates, change = work[2 * columns], work[2 * columns + 1], work[2 * columns + 2, :count_of_children]
    free, place = b.free, b.place
    smallest, dearest = np.inf, 0.0
    for k in range(columns):
        b.gradient[k] = cost[k]
        if cost[k] != 0:
            smallest, dearest = min(smallest, abs(cost[k])), max(dearest, abs(cost[k]))
    _read_wealth(s, b.z, children, problem)
    is_stalled = False
    for iteration in range(40 + 6 * total):
        marginal = _differentiate(b, cost, s, children, prices)
        unit = marginal if marginal > 0 else smallest if dearest > 0 else 1.0
        tolerance = _OPTIMAL * unit + 10 * _ROUNDING * dearest

        # The free columns move. So does the one at a bound that gains most, if they have little left to gain.
        count, steepest, released, gain = 0, 0.0, -1, 0.0
        for k in range(columns):
            v = b.others[k]
            if b.side[v] == _FREE:
                free[count], count, steepest = k, count + 1, max(steepest, abs(b.reduced[k]))
            elif lower[v] < upper[v] and b.side[v] * b.reduced[k] > tolerance:
                merit = abs(b.reduced[k]) * (1.0 if iteration < total else 0.01 + (k + 1) * iteration * 0.618034 % 1)
                if merit > gain:
                    released, gain = k, merit
        if released >= 0 and (steepest <= tolerance or (gain > 2 * steepest and not is_stalled)):
            free[count], count, b.side[b.others[released]] = released, count + 1, _FREE
        elif steepest <= tolerance:
            return tolerance

        for i in range(rows):
            place[b.basic[i]] = i
        for k in range(columns):
            place[b.others[k]] = rows + k
        for f in range(count):
            for j in range(count_of_children):
                changes[f, j] = 0
            for a in range(len(children.priced)):
                at = place[children.priced[a]]
                rate = b.tableau[at, free[f]] if at < rows else 1.0 if at - rows == free[f] else 0.0
                if rate != 0:
                    for j in range(count_of_children):
                        changes[f, j] += rate * prices[a, j]
            for g in range(f + 1):
                curvature = 0.0
                for j in range(count_of_children):
                    curvature += children.probability[j] * s.bend[j] * changes[f, j] * changes[g, j]
                hessian[f, g] = curvature
            move[f] = b.reduced[free[f]] if abs(b.reduced[free[f]]) > 0.1 * tolerance else 0.0
        _newton_direction(hessian, move, count, 0.1 * tolerance / amount)

        derivative = 0.0
        for j in range(count_of_children):
            change[j] = 0
        for f in range(count):
            derivative += b.reduced[free[f]] * move[f]
            for j in range(count_of_children):
                change[j] += move[f] * changes[f, j]
        longest, stopper = _longest_step(b, free, count, move, rates, bounds, 0.5 * _FEASIBLE * amount)
        step = longest
        if count_of_children and longest > 0:
            step = _line_search(s, children.probability, change, derivative, longest)
        if not step < np.inf:
            return np.nan
        is_stalled = step == 0
        for i in range(rows):
            b.z[b.basic[i]] += step * rates[i]
        for f in range(count):
            b.z[b.others[free[f]]] += step * move[f]
        for j in range(count_of_children):
            s.wealth[j] += step * change[j]
        if step == longest:
            v = b.basic[stopper] if stopper < rows else b.others[free[stopper - rows]]
            b.z[v], b.side[v] = (upper[v], _UPPER) if rates[stopper] > 0 else (lower[v], _LOWER)
            if stopper < rows:
                entering = free[0]
                for f in range(1, count):
                    if abs(b.tableau[stopper, free[f]]) > abs(b.tableau[stopper, entering]):
                        entering = free[f]
                _pivot(b, stopper, entering)
    return np.nan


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
        near, flat = 1e-2 * _CHECKED * size[v] + 100 * _FEASIBLE * amount, _CHECKED * dual_size[v] + 10 * floor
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


@partial(compiled, _nrt=False, no_cfunc_wrapper=True)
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
            _load_family(s, children, children.family[problem])
        before, amount = amount, _amount(lower, upper)
        for attempt in range(2):  # the second starts cold
            is_warm = attempt == 0 and problem > first and passed[problem - 1]
            if is_new_matrix or not is_warm:
                _factorise(b, lp, entries, is_warm)
            _place(b, lower, upper, amount / before)
            _settle(b, work[0])
            if _make_feasible(b, lower, upper, _FEASIBLE * amount, 20 + 4 * total):
                floor = _optimise(b, s, children, problem, data, amount, work)
                _settle(b, work[0])
                for k in range(columns):
                    x[problem, k] = min(max(b.z[k], lower[k]), upper[k])
                for i in range(rows):
                    y[problem, i] = 0
                for k in range(columns):
                    if b.others[k] >= columns:
                        y[problem, b.others[k] - columns] = b.reduced[k]
                _read_wealth(s, x[problem], children, problem)
                _differentiate(b, data[:columns], s, children, children.prices[children.family[problem]])
                for j in range(count):
                    slopes[problem, j] = s.slope[j]
                passed[problem] = floor > 0 and _passes(
                    lp, data, x[problem], y[problem], b.gradient, amount, floor, work
                )
                _remove_dust(x[problem], lower, upper, _DUST * amount)
            if passed[problem] or not is_warm:
                break
