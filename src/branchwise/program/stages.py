"""A multistage stochastic program, equation (1): a sparse template per stage, plus what varies by node."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from branchwise.numerics.arrays import Floats, Ints, Mask, offsets
from branchwise.tree import Tree

FIELDS = ("cost", "lower", "upper", "row_lower", "row_upper", "matrix")

ByStage = Sequence[Floats]
"""One (nodes in the stage, columns or rows) array per stage."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A vector per node of one stage. Only the positions that differ between nodes are stored per node."""

    base: Floats  # (size,)
    varying: Ints  # (k,) positions
    values: Floats  # (nodes, k)

    @classmethod
    def constant(cls, base: ArrayLike, nodes: int) -> "Coefficients":
        return cls(np.asarray(base, dtype=float), np.zeros(0, np.int64), np.zeros((nodes, 0)))

    @classmethod
    def of(cls, base: Floats, varying: Ints, values: Floats) -> "Coefficients":
        """The canonical form: `base` is the first node's vector, and `varying` holds only what does vary."""
        base = base.copy()
        base[varying] = values[0]
        kept = np.flatnonzero((values != values[0]).any(axis=0))
        kept = kept[np.argsort(varying[kept])]
        return cls(base, varying[kept], values[:, kept])

    @classmethod
    def from_dense(cls, values: Floats) -> "Coefficients":
        return cls.of(values[0], np.arange(values.shape[1]), values)

    def dense(self, nodes: Ints | slice = slice(None)) -> Floats:
        """Every node's values, as (nodes, size)."""
        values = self.values[nodes]
        result = np.tile(self.base, (len(values), 1))
        result[:, self.varying] = values
        return result

    def reduce(self, extreme: Callable[..., Floats]) -> Floats:
        """Apply `np.min` or `np.max` to each position, over the nodes."""
        result = self.base.copy()
        result[self.varying] = extreme(self.values, axis=0)
        return result

    def pick(self, positions: Ints) -> "Coefficients":
        """The coefficients at these positions, in this order."""
        source = np.full(len(self.base), -1)
        source[self.varying] = np.arange(len(self.varying))
        varying = np.flatnonzero(source[positions] >= 0)
        return Coefficients(self.base[positions], varying, self.values[:, source[positions[varying]]])

    def times(self, factor: Floats) -> "Coefficients":
        return Coefficients(self.base * factor, self.varying, self.values * factor[self.varying])

    def append(self, items: Sequence[float | Floats]) -> "Coefficients":
        """More positions. Each item is a number, or one value per node."""
        per_node = {i: item for i, item in enumerate(items) if isinstance(item, np.ndarray) and item.ndim}
        return Coefficients(
            np.concatenate([self.base, [per_node[i].flat[0] if i in per_node else n for i, n in enumerate(items)]]),
            np.concatenate([self.varying, len(self.base) + np.fromiter(per_node, np.int64)]),
            np.column_stack([self.values, *per_node.values()]),
        )


def joined(*fields: Coefficients) -> Coefficients:
    starts = offsets([len(field.base) for field in fields])
    return Coefficients(
        np.concatenate([field.base for field in fields]),
        np.concatenate([start + field.varying for start, field in zip(starts, fields, strict=False)]),
        np.hstack([field.values for field in fields]),
    )


def elementwise(function: Callable[..., ArrayLike], *fields: Coefficients) -> Coefficients:
    """Apply `function` position by position, without expanding what does not vary."""
    varying = np.unique(np.concatenate([field.varying for field in fields]))
    base = np.array(function(*(field.base for field in fields)), dtype=float)
    return Coefficients.of(
        base, varying, np.asarray(function(*(field.pick(varying).dense() for field in fields)), float)
    )


@dataclass(frozen=True, eq=False)
class Stage:
    """The columns and rows that every node of one stage has: row_lower <= matrix @ x <= row_upper.

    `entry_column` counts along the whole path, so a row may use columns of any earlier stage.
    """

    name: str
    columns: tuple[str, ...]
    rows: tuple[str, ...]
    integer: Mask
    entry_row: Ints
    entry_column: Ints
    cost: Coefficients
    lower: Coefficients
    upper: Coefficients
    row_lower: Coefficients
    row_upper: Coefficients
    matrix: Coefficients

    def map_nodes(self, change: Callable[[Floats], Floats]) -> "Stage":
        """The same template over other nodes: `change` maps each (nodes, k) array to the new one."""
        fields = {name: getattr(self, name) for name in FIELDS}
        return replace(self, **{n: replace(f, values=change(f.values)) for n, f in fields.items()})

    def take(self, nodes: Ints) -> "Stage":
        return self.map_nodes(lambda values: values[nodes])


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise `offset` plus the probability-weighted sum of every node's cost @ x."""

    tree: Tree
    stages: tuple[Stage, ...]
    maximise: bool = False
    offset: float = 0.0
    name: str = "program"

    @property
    def sign(self) -> float:
        """Costs times this are to be minimised."""
        return -1.0 if self.maximise else 1.0

    @property
    def has_integers(self) -> bool:
        return any(stage.integer.any() for stage in self.stages)

    @cached_property
    def column_starts(self) -> Ints:
        """Each stage's first column along a path, then the number of columns."""
        return offsets([len(stage.columns) for stage in self.stages])

    def locate(self, columns: Ints) -> tuple[Ints, Ints]:
        """The stage of each path column, and its position there."""
        stage = np.searchsorted(self.column_starts, columns, side="right") - 1
        return stage, columns - self.column_starts[stage]

    @cached_property
    def states(self) -> list[Ints]:
        """For each stage, the earlier path columns that it or a later stage uses."""
        used, states = np.zeros(0, np.int64), []
        for t in reversed(range(len(self.stages))):
            used = np.union1d(used, self.stages[t].entry_column)
            used = used[used < self.column_starts[t]]
            states.append(used)
        return states[::-1]

    def along_path(self, x: ByStage, stage: int, columns: Ints) -> Floats:
        """The values of path columns as each node of `stage` sees them: (nodes, columns)."""
        source, position = self.locate(columns)
        values = np.empty((self.tree.width(stage), len(columns)))
        for t in np.unique(source):
            values[:, source == t] = x[t][:, position[source == t]][self.tree.ancestors(stage, t)]
        return values

    def values_of(self, x: ByStage, stage: int, names: Sequence[str]) -> Floats:
        """The named columns of a stage: (nodes, names)."""
        return x[stage][:, [self.stages[stage].columns.index(name) for name in names]]

    def node_costs(self, x: ByStage) -> Floats:
        """The cost of the decisions `x` at every node."""
        return np.concatenate([(s.cost.dense() * v).sum(axis=1) for s, v in zip(self.stages, x, strict=True)])

    def objective(self, x: ByStage) -> float:
        return float(self.tree.probability @ self.node_costs(x)) + self.offset


def label(name: str, *index: object) -> str:
    """The name that a model's variable or constraint has in a program: `hold[0,stock]`."""
    return "_".join(f"{name}[{','.join(map(str, index))}]".split())


def sum_by(terms: Floats, groups: Ints, size: int) -> Floats:
    """Add the columns of `terms` that share a group: (nodes, terms) -> (nodes, size)."""
    adder = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (size, len(groups)))
    return (adder @ terms.T).T
