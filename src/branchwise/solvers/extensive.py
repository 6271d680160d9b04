"""The deterministic equivalent of a program, as one sparse linear program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from branchwise.numerics.arrays import Floats, Ints, Mask, offsets
from branchwise.program import ByStage, Program
from branchwise.tree import Tree


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cost @ x with row_lower <= matrix @ x <= row_upper and lower <= x <= upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Mask

    def in_units_of(self, unit: float) -> "LinearProgram":
        bounds = ("lower", "upper", "row_lower", "row_upper")
        return replace(self, **{name: getattr(self, name) / unit for name in bounds})

    def relaxed(self) -> "LinearProgram":
        return replace(self, integer=np.zeros_like(self.integer))

    def has_crossed_bounds(self) -> bool:
        return bool(is_crossed(self.lower, self.upper).any() or is_crossed(self.row_lower, self.row_upper).any())

    def least_use_of(self, entries: sparse.sparray) -> "LinearProgram":
        """The problem of using as little as possible of some new columns, which are not negative."""
        zeros = np.zeros(entries.shape[1])
        return replace(
            self,
            cost=np.append(0 * self.cost, zeros + 1),
            lower=np.append(self.lower, zeros),
            upper=np.append(self.upper, zeros + np.inf),
            matrix=sparse.hstack([self.matrix, entries], format="csr"),
            integer=np.append(self.integer, zeros > 0),
        )


def is_crossed(lower: Floats, upper: Floats) -> Mask:
    return (lower > upper) | (lower == np.inf) | (upper == -np.inf)


@dataclass(frozen=True, eq=False)
class ExtensiveForm:
    """Columns and rows node by node. The costs in `lp` are weighted by probability and minimised."""

    program: Program
    lp: LinearProgram
    column_node: Ints
    row_node: Ints

    def decisions(self, x: Floats) -> list[Floats]:
        return self._by_stage(x, [len(stage.columns) for stage in self.program.stages])

    def duals(self, y: Floats) -> list[Floats]:
        """Turn the duals of `lp` into those of the program, per unit of probability."""
        y = self.program.sign * y / self.program.tree.probability[self.row_node]
        return self._by_stage(y, [len(stage.rows) for stage in self.program.stages])

    def _by_stage(self, flat: Floats, sizes: list[int]) -> list[Floats]:
        return unflatten(self.program.tree, flat, sizes)


def unflatten(tree: Tree, flat: Floats, sizes: Sequence[int]) -> list[Floats]:
    """Values node by node -> one (nodes, size) array per stage."""
    pieces = np.split(flat, offsets([tree.width(t) * size for t, size in enumerate(sizes)])[1:-1])
    return [piece.reshape(tree.width(t), sizes[t]) for t, piece in enumerate(pieces)]


def flatten(by_stage: ByStage) -> Floats:
    return np.concatenate([values.ravel() for values in by_stage])


def extensive_form(program: Program) -> ExtensiveForm:
    tree, stages = program.tree, program.stages
    columns = np.array([len(stage.columns) for stage in stages])[tree.stage]
    rows = np.array([len(stage.rows) for stage in stages])[tree.stage]
    first_column = offsets(columns)
    indices, values, lengths = [], [], []
    for t, stage in enumerate(stages):
        order = np.lexsort((stage.entry_column, stage.entry_row))
        source, position = program.locate(stage.entry_column[order])
        along = np.column_stack([first_column[tree.starts[s] + tree.ancestors(t, s)] for s in range(t + 1)])
        indices.append((along[:, source] + position).astype(np.int32).ravel())
        values.append(stage.matrix.dense()[:, order].ravel())
        lengths.append(np.tile(np.bincount(stage.entry_row, minlength=len(stage.rows)), tree.width(t)))
    matrix = sparse.csr_array(
        (np.concatenate(values), np.concatenate(indices), offsets(np.concatenate(lengths)).astype(np.int32)),
        shape=(rows.sum(), columns.sum()),
    )
    column_node, row_node = np.repeat(np.arange(len(tree)), columns), np.repeat(np.arange(len(tree)), rows)

    def gather(name: str) -> Floats:
        return flatten([getattr(stage, name).dense() for stage in stages])

    lp = LinearProgram(
        gather("cost") * (program.sign * tree.probability)[column_node],
        gather("lower"),
        gather("upper"),
        matrix,
        gather("row_lower"),
        gather("row_upper"),
        np.concatenate([np.tile(stage.integer, tree.width(t)) for t, stage in enumerate(stages)]),
    )
    return ExtensiveForm(program, lp, column_node, row_node)
