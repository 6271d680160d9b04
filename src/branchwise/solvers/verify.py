"""The optimality conditions, checked on the original problem and per unit of node probability."""

from functools import cached_property

import numpy as np
from scipy import sparse

from branchwise.errors import SolveError
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import ByStage
from branchwise.solvers.extensive import ExtensiveForm, flatten
from branchwise.solvers.solution import Residuals, Solution

TOLERANCE = 1e-6
_SMALL = 1e-2  # a row or column counts as at least this fraction of a typical one in its tree


class _Groups:
    """The columns, or the rows, of an extensive form, grouped by the tree that they belong to."""

    def __init__(self, node: Ints, root: Ints, probability: Floats) -> None:
        self.node, self.root, self.probability = node, root[node], probability[node]
        self.trees = int(root[-1]) + 1
        self._weights = sparse.csc_array(
            (self.probability, self.root, np.arange(len(node) + 1)), (self.trees, len(node))
        )

    def expect(self, values: Floats) -> Floats:
        return self._weights @ values

    @cached_property
    def count(self) -> Floats:
        return np.maximum(self.expect(np.ones(len(self.node))), 1)

    def worst(self, values: Floats) -> Floats:
        result = np.zeros(self.trees)
        np.maximum.at(result, self.root, values)
        return result


@np.errstate(all="ignore")
def errors_by_tree(form: ExtensiveForm, x: ByStage, y: ByStage | None) -> Floats:
    """Relative primal error, dual error and gap of each tree of a forest: (3, trees)."""
    lp, tree = form.lp, form.program.tree
    root = np.concatenate([tree.ancestors(t, 0) for t in range(tree.stages)])
    columns = _Groups(form.column_node, root, tree.probability)
    rows = _Groups(form.row_node, root, tree.probability)
    size = sparse.csr_array((np.abs(lp.matrix.data), lp.matrix.indices, lp.matrix.indptr), lp.matrix.shape)

    point = flatten(x)
    extent = np.abs(point)
    activity, terms = lp.matrix @ point, size @ extent
    amount = _SMALL * (columns.expect(extent) / columns.count + 1)
    row_error = np.maximum(lp.row_lower - activity, activity - lp.row_upper) / (terms + amount[rows.root])
    bound_error = np.maximum(lp.lower - point, point - lp.upper) / (extent + amount[columns.root])
    if lp.integer.any():
        bound_error = np.maximum(bound_error, lp.integer * np.abs(point - np.round(point)))
    primal = np.maximum(rows.worst(row_error), columns.worst(bound_error))
    if y is None:
        return np.nan_to_num([primal, 0 * primal, 0 * primal], nan=np.inf)

    price, cost = form.program.sign * flatten(y), lp.cost / columns.probability
    reduced = cost - lp.matrix.T @ (price * rows.probability) / columns.probability
    worth = np.abs(cost) + size.T @ np.abs(price * rows.probability) / columns.probability
    usual_cost = columns.expect(np.abs(cost)) / columns.count
    unit = _SMALL * (columns.expect(worth) / columns.count + (usual_cost == 0))
    scale = columns.expect(np.abs(cost * point)) + amount * (usual_cost + (usual_cost == 0))

    dual, node_gap = np.zeros(len(primal)), np.zeros(len(tree))
    for group, multiplier, reference, value, lower, upper in (
        (columns, reduced, worth + unit[columns.root], point, lp.lower, lp.upper),
        (rows, price, unit[rows.root] / _SMALL, activity, lp.row_lower, lp.row_upper),
    ):
        # A multiplier away from its bound is a dual error or a part of the gap, whichever is smaller.
        # Even as an error, it must matter little at this point: a huge x can hide an unbounded problem.
        error = np.abs(multiplier) / reference
        gap = np.abs(multiplier * (value - np.where(multiplier > 0, lower, upper)))
        is_gap: Mask = gap < error * scale[group.root]
        dual = np.maximum(dual, group.worst(np.where(is_gap, 0, error)))
        node_gap += np.bincount(group.node, np.where(is_gap, gap, np.fmin(gap, np.abs(multiplier * value))), len(tree))
    nodes = _Groups(np.arange(len(tree)), root, tree.probability)
    node_scale = scale[root] + np.bincount(columns.node, worth * extent, len(tree))
    gap = np.maximum(nodes.worst(node_gap / node_scale), nodes.expect(node_gap) / scale)
    return np.nan_to_num([primal, dual, gap], nan=np.inf)


def checked(form: ExtensiveForm, x: list[Floats], y: list[Floats] | None, method: str) -> Solution:
    """The only way to make a `Solution`: it raises unless the answer is optimal within `TOLERANCE`."""
    errors = errors_by_tree(form, x, y).max(axis=1)
    residuals = Residuals(*map(float, errors))
    if errors.max() > TOLERANCE:
        raise SolveError(
            "numerical",
            f"Numerical trouble: the answer of the {method} method misses the tolerance of {TOLERANCE:g} "
            f"({residuals}). Try another method, or rescale the model's largest and smallest coefficients.",
        )
    return Solution(form.program.objective(x), x, y, method, residuals)
