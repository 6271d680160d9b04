"""The optimality conditions, checked per unit of node probability, on a program in its natural units.

Each error is relative to the terms that it is made of, which no choice of units can change. Where those terms
all but vanish, it is relative to a floor instead. Floors are tied to the *smallest* amount, cost and entry that
the program states, so that a large number elsewhere, such as a penalty, cannot hide an error.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import ByStage, Program
from branchwise.solvers.extensive import ExtensiveForm, flatten
from branchwise.solvers.solution import Residuals, Solution
from branchwise.solvers.units import AMOUNT, mean_size

TOLERANCE = 1e-6
_SMALL = 1e-2  # a row or column counts as at least this fraction of the smallest stated amount or cost
_ROUNDING = 1e-5  # but that counts as at least this fraction of a usual one, or rounding alone would fail
_LAST_DIGITS = 1e-8  # a column's own cost lowers its floor as far as this fraction of a usual one
_ORDINARY_ENTRY = 1e-3  # a smaller one lowers the floor of its row and its column


class _Groups:
    """The columns, or the rows, of an extensive form, grouped by the tree that they belong to."""

    def __init__(self, node: Ints, root: Ints, probability: Floats) -> None:
        self.node, self.probability, self.trees = node, probability[node], int(root[-1]) + 1
        self.root = root[node] if self.trees > 1 else root[:1]  # a lone tree's figures are broadcast

    @cached_property
    def _weights(self) -> sparse.csc_array:
        size = len(self.node)
        return sparse.csc_array((self.probability, self.root, np.arange(size + 1)), (self.trees, size))

    def expect(self, values: Floats) -> Floats:
        return self._weights @ values if self.trees > 1 else np.array([np.einsum("i,i", self.probability, values)])

    @cached_property
    def count(self) -> Floats:
        return np.maximum(self.expect(np.ones(len(self.node))), 1)

    def worst(self, values: Floats) -> Floats:
        if self.trees == 1:
            return np.array([values.max(initial=0)])
        result = np.zeros(self.trees)
        np.maximum.at(result, self.root, values)
        return result


def smallest_stated(program: Program, *fields: str) -> float:
    """The smallest number in `fields` that is not zero, at any node. It is infinite if there is none."""
    parts = (getattr(stage, name) for stage in program.stages for name in fields)
    sizes = (np.abs(numbers) for part in parts for numbers in (part.base, part.values))
    return min(float(size.min(initial=np.inf, where=size > 0)) for size in sizes)


def _fineness(program: Program) -> tuple[Floats | float, Floats | float]:
    """The factor by which a very small entry lowers the floor of each row and column of the extensive form."""
    sizes = [mean_size(stage.matrix) for stage in program.stages]
    factors = [np.where(size > 0, np.clip(size / _ORDINARY_ENTRY, _ROUNDING, 1), 1) for size in sizes]
    if all((factor == 1).all() for factor in factors):
        return 1.0, 1.0
    rows, columns = [np.ones(len(stage.rows)) for stage in program.stages], np.ones(program.column_starts[-1])
    for stage, row, factor in zip(program.stages, rows, factors, strict=True):
        np.minimum.at(row, stage.entry_row, factor)
        np.minimum.at(columns, stage.entry_column, factor)

    def at_every_node(by_stage: list[Floats]) -> Floats:
        return np.concatenate([np.tile(values, program.tree.width(t)) for t, values in enumerate(by_stage)])

    return at_every_node(rows), at_every_node(np.split(columns, program.column_starts[1:-1]))


@np.errstate(all="ignore")
def errors_by_tree(form: ExtensiveForm, x: ByStage, y: ByStage | None, derived: bool = False) -> Floats:
    """Relative primal error, dual error and gap of each tree of a batch: (3, trees).

    In a `derived` program the bounds come from earlier decisions, so a tiny one is dust and sets no floor.
    """
    program, lp, tree = form.program, form.lp, form.program.tree
    root = np.concatenate([tree.ancestors(t, 0) for t in range(tree.stages)])
    columns = _Groups(form.column_node, root, tree.probability)
    rows = _Groups(form.row_node, root, tree.probability)
    size = sparse.csr_array((np.abs(lp.matrix.data), lp.matrix.indices, lp.matrix.indptr), lp.matrix.shape)
    fine_row, fine_column = _fineness(program)

    point = flatten(x)
    extent = np.abs(point)
    activity, terms, total = lp.matrix @ point, size @ extent, columns.expect(extent)
    usual_amount = total / columns.count + _SMALL * AMOUNT
    least_amount = np.inf if derived else smallest_stated(program, "lower", "upper", "row_lower", "row_upper")
    amount = _SMALL * np.clip(least_amount, _ROUNDING * usual_amount, usual_amount)
    row_floor = np.maximum(amount[rows.root] * fine_row, (_SMALL * _ROUNDING * usual_amount)[rows.root])
    violation = np.maximum(lp.row_lower - activity, activity - lp.row_upper)
    row_error = violation / (terms + row_floor)
    bound_error = np.maximum(lp.lower - point, point - lp.upper) / (extent + amount[columns.root])
    if lp.integer.any():
        bound_error = np.maximum(bound_error, lp.integer * np.abs(point - np.round(point)))
    primal = np.maximum(rows.worst(row_error), columns.worst(bound_error))
    least_cost = smallest_stated(program, "cost")
    if y is None or np.isinf(least_cost):  # without costs, every feasible point is optimal
        return np.nan_to_num([primal, 0 * primal, 0 * primal], nan=np.inf)

    price, cost = program.sign * flatten(y), lp.cost / columns.probability
    weighted, dearness = price * rows.probability, np.abs(cost)
    reduced = cost - lp.matrix.T @ weighted / columns.probability
    dual_size = dearness + size.T @ np.abs(weighted) / columns.probability
    spent = columns.expect(dearness * extent)
    usual_cost = spent / (total + amount)  # of the columns in use, so a penalty that is avoided does not count
    unit = np.maximum(least_cost, _ROUNDING * usual_cost)
    column_floor = _SMALL * np.maximum(unit[columns.root] * fine_column, (_ROUNDING * usual_cost)[columns.root])
    stated = np.maximum(dearness, (_LAST_DIGITS * usual_cost)[columns.root])
    column_floor = np.where(cost == 0, column_floor, np.minimum(column_floor, stated))
    sides = [
        (columns, reduced, dual_size + column_floor, point, np.where(reduced > 0, lp.lower, lp.upper)),
        (rows, price, unit[rows.root], activity, np.where(price > 0, lp.row_lower, lp.row_upper)),
    ]
    # The objective's size is that of its terms, or of the dual's if those are smaller: huge terms can cancel.
    earned = sum(group.expect(np.where(np.isinf(bound), 0, np.abs(by * bound))) for group, by, _, _, bound in sides)
    scale = np.minimum(spent, earned + TOLERANCE * spent) + amount * unit

    dual, node_gap = np.zeros(len(primal)), np.zeros(len(tree))
    for group, multiplier, reference, value, bound in sides:
        # A multiplier away from its bound is a dual error or a part of the gap, whichever is smaller.
        # Even as an error, it must matter little at this point: a huge x can hide an unbounded problem.
        error = np.abs(multiplier) / reference
        gap = np.abs(multiplier * (value - bound))
        is_gap: Mask = gap < error * scale[group.root]
        dual = np.maximum(dual, group.worst(np.where(is_gap, 0, error)))
        node_gap += np.bincount(group.node, np.where(is_gap, gap, np.fmin(gap, np.abs(multiplier * value))), len(tree))
    if not derived:  # a violation that only the floor excuses must also be too cheap to mend to matter
        excused = np.flatnonzero(violation > TOLERANCE * terms)
        node_gap += np.bincount(rows.node[excused], violation[excused] * (size[excused] @ dual_size), len(tree))
    nodes = _Groups(np.arange(len(tree)), root, tree.probability)
    node_scale = scale[root] + np.bincount(columns.node, dual_size * extent, len(tree))
    gap = np.maximum(nodes.worst(node_gap / node_scale), nodes.expect(node_gap) / scale)
    return np.nan_to_num([primal, dual, gap], nan=np.inf)


def checked(
    form: ExtensiveForm, x: list[Floats], y: list[Floats] | None, method: str, derived: bool = False
) -> Solution:
    """The only way to make a `Solution`: it raises unless the answer is optimal within `TOLERANCE`."""
    errors = errors_by_tree(form, x, y, derived).max(axis=1)
    residuals = Residuals(*map(float, errors))
    if errors.max() > TOLERANCE:
        raise SolveError(
            "numerical",
            f"Numerical trouble: the answer of the {method} method misses the tolerance of {TOLERANCE:g} "
            f"({residuals}). Try another method, or look for numbers that are far apart in any choice of units.",
        )
    return Solution(form.program.objective(x), x, y, method, residuals)
