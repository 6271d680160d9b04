"""Evaluate a Pyomo expression in parameters at all nodes of a stage at once."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr

from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats, Ints
from branchwise.tree import Tree

_OPERATIONS: list[tuple[type, Callable[..., Any]]] = [
    (expr.SumExpression, lambda *terms: sum(terms)),
    (expr.DivisionExpression, np.divide),
    (expr.ProductExpression, lambda *factors: math.prod(factors)),
    (expr.NegationExpression, np.negative),
    (expr.PowExpression, np.float_power),
    (expr.numeric_expr.MaxExpression, lambda *terms: np.max(np.broadcast_arrays(*terms), axis=0)),
    (expr.numeric_expr.MinExpression, lambda *terms: np.min(np.broadcast_arrays(*terms), axis=0)),
]


def index_of(item: Any) -> tuple[Any, ...]:
    index = item.index()
    return index if isinstance(index, tuple) else (index,)


def parameter_key(item: Any) -> Hashable:
    """A parameter's key in `coefficients`: "price" for `price[2]`, and ("growth", "stock") for `growth[2, "stock"]`."""
    name, rest = item.parent_component().name, index_of(item)[1:]
    return (name, *rest) if rest else name


class Evaluator:
    """An expression becomes a number if it is the same everywhere, and else one value per node of the stage."""

    def __init__(self, tree: Tree, stage: int, data: Mapping[Hashable, Floats]) -> None:
        self._data = data
        self._nodes: list[Ints] = [tree.starts[t] + tree.ancestors(stage, t) for t in range(stage + 1)]

    def __call__(self, node: Any) -> Any:
        if not hasattr(node, "is_expression_type"):
            return float(node)
        if not node.is_expression_type():
            return self._leaf(node)
        arguments = [self(argument) for argument in node.args]
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, expr.UnaryFunctionExpression) and hasattr(np, node.getname()):
            return getattr(np, node.getname())(*arguments)
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return operation(*arguments)
        raise InputError(f"Cannot evaluate {node} along the tree. Compute it in coefficients() instead.")

    def _leaf(self, node: Any) -> Any:
        if node.is_parameter_type() and node.is_component_type() and (key := parameter_key(node)) in self._data:
            return np.asarray(self._data[key], dtype=float)[self._nodes[index_of(node)[0]]]
        value = pyo.value(node, exception=False)
        if value is None:
            raise InputError(f"Parameter {node.name} has no value. Give it one, or fill it in coefficients().")
        return float(value)
