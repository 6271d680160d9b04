"""The scenario tree as arrays, and the paper's nodal partition matrix (its Figure 2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats, Ints, Keys, Mask, offsets, ranks
from branchwise.tree.keys import derive


class Status(IntEnum):
    """What the sampling loop has done to the subtree below a node."""

    OPEN = 0
    RESAMPLED = 1
    COLLAPSED = 2


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes in stage order and, within a stage, in the order of their parents.

    Stages count from 0 and every leaf is in the last one. Several roots make a batch of independent
    trees, each of probability 1.
    """

    parent: Ints  # -1 at a root
    stage: Ints
    probability: Floats  # of reaching the node from its root
    key: Keys
    batch: Ints  # siblings with the same number were drawn together
    status: Ints

    @classmethod
    def from_parents(cls, parents: Sequence[Ints], conditional: Sequence[Floats] | None = None) -> "Tree":
        """Build from each later stage's parents, counted within the stage before and sorted.

        Siblings are equally likely unless `conditional` gives each later stage's probabilities.
        """
        roots = int(parents[0][-1]) + 1 if parents else 1
        parent, probability, key = [np.full(roots, -1)], [np.ones(roots)], [derive(np.arange(roots), 0)]
        start = 0
        for t, local in enumerate(parents):
            counts = np.bincount(local, minlength=len(key[-1]))
            share = conditional[t] if conditional is not None else 1 / counts[local]
            parent.append(local + start)
            start += len(counts)
            probability.append(probability[-1][local] * share)
            key.append(derive(key[-1][local], Status.OPEN, ranks(counts)))
        stage = np.repeat(np.arange(len(key)), [len(k) for k in key])
        return cls(
            np.concatenate(parent),
            stage,
            np.concatenate(probability),
            np.concatenate(key),
            np.zeros_like(stage),
            np.zeros_like(stage),
        )

    @classmethod
    def from_branching(cls, branching: Sequence[int], roots: int = 1) -> "Tree":
        """The tree in which every node of stage t has `branching[t]` children."""
        if not branching:
            zeros = np.zeros(roots, np.int64)
            return cls(zeros - 1, zeros, np.ones(roots), derive(np.arange(roots), 0), zeros, zeros)
        sizes = np.cumprod([roots, *branching])
        return cls.from_parents([np.repeat(np.arange(n), b) for n, b in zip(sizes, branching, strict=False)])

    @classmethod
    def from_partition(cls, matrix: ArrayLike) -> "Tree":
        """Build from a nodal partition matrix: a row per scenario, a column per stage, a label per node."""
        labels = np.asarray(matrix)
        if labels.ndim != 2 or labels.shape[1] < 2 or not len(labels):
            raise InputError("A partition matrix needs a row per scenario and at least two columns.")
        if (labels[:, 0] != labels[0, 0]).any():
            raise InputError("Column 1 of the partition matrix is the root. Give every row the same label.")
        node = np.zeros(len(labels), np.int64)
        parents = []
        for t in range(1, labels.shape[1]):
            _, first, label = np.unique(labels[:, t], return_index=True, return_inverse=True)
            if (stray := np.flatnonzero(node != node[first][label])).size:
                row = stray[0]
                raise InputError(
                    f"Rows {first[label[row]] + 1} and {row + 1} of the partition matrix share node "
                    f"{labels[row, t]} in column {t + 1} but differ in column {t}. "
                    "Scenarios that have parted cannot meet again: give one of them a new label."
                )
            order = np.lexsort((first, node[first]))
            parents.append(node[first][order])
            node = np.argsort(order)[label]
        if len(parents[-1]) != len(labels):
            raise InputError("Two rows of the partition matrix are the same. Give each its own last label.")
        return cls.from_parents(parents)

    def to_partition(self) -> Ints:
        """The nodal partition matrix, with nodes labelled from 1 in stage order."""
        last = self.stages - 1
        return np.column_stack([self.starts[t] + self.ancestors(last, t) + 1 for t in range(self.stages)])

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def starts(self) -> Ints:
        """The first node of each stage, then the number of nodes."""
        return offsets(np.bincount(self.stage))

    @property
    def stages(self) -> int:
        return len(self.starts) - 1

    @property
    def scenarios(self) -> int:
        return self.width(self.stages - 1)

    def width(self, stage: int) -> int:
        return int(self.starts[stage + 1] - self.starts[stage])

    def nodes(self, stage: int) -> slice:
        return slice(int(self.starts[stage]), int(self.starts[stage + 1]))

    def parents(self, stage: int) -> Ints:
        """Each node's parent, counted within the stage before."""
        return self.parent[self.nodes(stage)] - self.starts[stage - 1]

    def ancestors(self, stage: int, earlier: int) -> Ints:
        """Each node's ancestor, counted within stage `earlier`."""
        node = np.arange(self.starts[stage], self.starts[stage + 1])
        for _ in range(stage - earlier):
            node = self.parent[node]
        return node - self.starts[earlier]

    @cached_property
    def children(self) -> Ints:
        """The number of children of each node."""
        return np.bincount(self.parent[self.width(0) :], minlength=len(self))

    @cached_property
    def leaves(self) -> Ints:
        """The number of scenarios through each node."""
        last = self.stages - 1
        return np.concatenate([np.bincount(self.ancestors(last, t)) for t in range(self.stages)])

    @cached_property
    def conditional(self) -> Floats:
        """The probability of each node given its parent."""
        return np.where(self.parent < 0, 1.0, self.probability / self.probability[self.parent])

    @property
    def trees_are_alike(self) -> bool:
        """Whether every tree of a batch has the same shape and probabilities."""
        trees = self.width(0)
        return all(
            self.width(t) % trees == 0 and not np.ptp(values[self.nodes(t)].reshape(trees, -1), axis=0).any()
            for t in range(self.stages)
            for values in (self.children, self.probability)
        )

    def expect(self, values: Floats, stage: int, earlier: int) -> Floats:
        """Conditional mean, at each node of stage `earlier`, of values given per node of `stage`."""
        for t in range(stage, earlier, -1):
            weight = self.conditional[self.nodes(t)].reshape(-1, *[1] * (values.ndim - 1))
            values = np.add.reduceat(values * weight, offsets(self.children[self.nodes(t - 1)])[:-1], axis=0)
        return values

    def accumulate(self, values: Floats) -> Floats:
        """Each node's value plus the conditional mean of all its descendants' values."""
        total = values.astype(float)
        for t in range(self.stages - 1, 0, -1):
            total[self.nodes(t - 1)] += self.expect(total[self.nodes(t)], t, t - 1)
        return total

    def below(self, marked: Mask) -> Mask:
        """The descendants of the marked nodes."""
        below = np.zeros(len(self), bool)
        for t in range(1, self.stages):
            parents = self.parent[self.nodes(t)]
            below[self.nodes(t)] = marked[parents] | below[parents]
        return below

    def select(self, picks: Sequence[Ints], first: int = 0) -> "Tree":
        """The batch of whole subtrees whose nodes in stage `first + i` are `picks[i]`."""
        kept = np.concatenate([self.starts[first + i] + pick for i, pick in enumerate(picks)])
        stage = self.stage[kept] - first
        parent = np.where(stage > 0, np.searchsorted(kept, self.parent[kept]), -1)
        root = np.arange(len(kept))
        for _ in picks[1:]:
            root = np.where(parent[root] < 0, root, parent[root])
        probability = self.probability[kept] / self.probability[kept[root]]
        return Tree(parent, stage, probability, self.key[kept], self.batch[kept], self.status[kept])

    def first_stages(self, count: int) -> "Tree":
        return self.select([np.arange(self.width(t)) for t in range(count)])

    def descendants(self, stage: int, nodes: Ints) -> list[Ints]:
        """The sorted `nodes` of `stage`, and then their descendants in each later stage, counted within it."""
        picks = [nodes]
        for t in range(stage, self.stages - 1):
            counts = self.children[self.starts[t] + picks[-1]]
            first = np.searchsorted(self.parent, self.starts[t] + picks[-1]) - self.starts[t + 1]
            picks.append(np.repeat(first, counts) + ranks(counts))
        return picks
