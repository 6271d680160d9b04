"""The probabilities that new families are given. The points at which their children stand follow from those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Keys, offsets
from branchwise.sampling.outcomes import covering_probabilities
from branchwise.sampling.tails import staggered_weights, tail_weights
from branchwise.tree import Tree
from branchwise.tree.keys import derive, unit_interval

Kind = Literal["equal", "tails", "staggered"]
_GOLDEN_STEP = 0.6180339887498949  # spreads any run of neighbours evenly


@dataclass(frozen=True, eq=False)
class Weighting:
    """A family has the probabilities of its period's discrete `outcomes` if it can hold them, or else of its `kind`."""

    kind: Kind = "equal"
    seed: int = 0
    outcomes: Sequence[Floats | None] = ()  # by period
    slices_root: bool = False  # the root's children are slices of the one factor, which are cut anew for every tree

    def count_of_outcomes(self, t: int) -> float:
        """How many children leave nothing to add to a node of stage t. Continuous shocks never run out."""
        listed = self.outcomes[t] if t < len(self.outcomes) else None
        return np.inf if listed is None else len(listed)

    def outcomes_by_node(self, tree: Tree) -> Floats:
        return np.array([self.count_of_outcomes(t) for t in range(tree.stages)])[tree.stage]

    def stagger(self, key: Keys) -> float:
        return float(unit_interval(derive(key, self.seed))[0])

    def of_families(self, t: int, sizes: Ints, key: Keys) -> Floats:
        """The probabilities of the children of one node of stage t after another. A size may be zero."""
        weights, starts = np.empty(sizes.sum()), offsets(sizes)
        for size in np.unique(sizes[sizes > 0]).tolist():
            families = np.flatnonzero(sizes == size)
            staggers = (self.stagger(derive(key, t, size)) + _GOLDEN_STEP * np.arange(len(families))) % 1
            weights[starts[families, None] + np.arange(size)] = self._of_size(t, size, staggers)
        return weights

    def of_family(self, t: int, size: int) -> Floats:
        """The probabilities in a typical family."""
        return self._of_size(t, size, np.array([0.5])).ravel()

    def applied(self, tree: Tree) -> Tree:
        """The `tree` with these probabilities, for one in which no family has been added to."""
        if self.kind == "equal" and all(listed is None for listed in self.outcomes):
            return tree
        probability = np.ones(len(tree))
        for t in range(1, tree.stages):
            nodes, conditional = tree.nodes(t), self.of_families(t - 1, tree.children[tree.nodes(t - 1)], tree.key[:1])
            probability[nodes] = conditional * probability[tree.parent[nodes]]
        return replace(tree, probability=probability)

    def _of_size(self, t: int, size: int, staggers: Floats) -> Floats:
        if size >= self.count_of_outcomes(t):
            return covering_probabilities(np.asarray(self.outcomes[t]), size)
        if self.kind == "staggered":
            return staggered_weights(size, staggers)
        return tail_weights(size) if self.kind == "tails" else np.full(size, 1 / size)
