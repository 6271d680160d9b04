"""From a feasible point to the optimum, by Newton steps in the free variables (after Murtagh and Saunders)."""

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.numerics.compiling import helper
from branchwise.solvers.direct.slopes import Children, Slopes, line_search, read_wealth
from branchwise.solvers.direct.tableau import FEASIBLE, FREE, LOWER, ROUNDING, UPPER, Tableau, longest_step, pivot

_OPTIMAL = 1e-8  # relative to the marginal values


@helper
def differentiate(b: Tableau, cost: Floats, s: Slopes, children: Children, prices: Floats) -> float:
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
def optimise(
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
    read_wealth(s, b.z, children, problem)
    is_stalled = False
    for iteration in range(40 + 6 * total):
        marginal = differentiate(b, cost, s, children, prices)
        unit = marginal if marginal > 0 else smallest if dearest > 0 else 1.0
        tolerance = _OPTIMAL * unit + 10 * ROUNDING * dearest

        # The free columns move. So does the one at a bound that gains most, if they have little left to gain.
        count, steepest, released, gain = 0, 0.0, -1, 0.0
        for k in range(columns):
            v = b.others[k]
            if b.side[v] == FREE:
                free[count], count, steepest = k, count + 1, max(steepest, abs(b.reduced[k]))
            elif lower[v] < upper[v] and b.side[v] * b.reduced[k] > tolerance:
                merit = abs(b.reduced[k]) * (1.0 if iteration < total else 0.01 + (k + 1) * iteration * 0.618034 % 1)
                if merit > gain:
                    released, gain = k, merit
        if released >= 0 and (steepest <= tolerance or (gain > 2 * steepest and not is_stalled)):
            free[count], count, b.side[b.others[released]] = released, count + 1, FREE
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
        longest, stopper = longest_step(b, free, count, move, rates, bounds, 0.5 * FEASIBLE * amount)
        step = longest
        if count_of_children and longest > 0:
            step = line_search(s, children.probability, change, derivative, longest)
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
            b.z[v], b.side[v] = (upper[v], UPPER) if rates[stopper] > 0 else (lower[v], LOWER)
            if stopper < rows:
                entering = free[0]
                for f in range(1, count):
                    if abs(b.tableau[stopper, free[f]]) > abs(b.tableau[stopper, entering]):
                        entering = free[f]
                pivot(b, stopper, entering)
    return np.nan
