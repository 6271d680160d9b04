"""What a study allows the loop to do to a tree: its budget, its pace, and the sizes that families may take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Ints, Mask
from branchwise.sampling.refine import SPENT
from branchwise.sampling.settings import DEFAULT_BUDGET, Sampling
from branchwise.sampling.shapes import least_batch, opening_family
from branchwise.sampling.weighting import Weighting
from branchwise.tree import Tree

_LAST_STEP = 0.3  # of the budget: so much is spent at once, and of more, half


@dataclass(frozen=True, eq=False)
class Growth:
    """How a study's trees may grow. `shape` is the branching of new subtrees, for every period to the horizon."""

    sampling: Sampling
    shape: Sequence[int]
    factors: int
    weighting: Weighting

    @property
    def budget(self) -> int:
        return self.sampling.max_scenarios or DEFAULT_BUDGET

    @property
    def is_sliced(self) -> bool:
        return self.weighting.slices_root

    def redraws(self, tree: Tree) -> bool:
        """Whether the root grows by drawing the whole tree anew, and not by a further batch."""
        is_narrow = tree.children[0] < (self.sampling.redraw_root_below or 0)
        return bool(self.is_sliced or self.weighting.outcomes or is_narrow)

    def least_for_root(self, tree: Tree) -> int:
        """The fewest children that the root can gain."""
        return 0 if self.is_sliced else 1 if self.redraws(tree) else least_batch(self.factors)

    def can_act(self, tree: Tree) -> bool:
        return self.is_sliced or tree.scenarios <= SPENT * self.budget

    def wider(self, tree: Tree, closed: Mask) -> Ints:
        """The children that each node would have if it were opened or widened. It cannot if that is no more."""
        outcomes = self.weighting.outcomes_by_node(tree)
        widened = np.maximum(tree.children + 2 * np.maximum(tree.children // 4, 1), least_batch(self.factors))
        wanted = np.where(closed, opening_family(self.factors), widened)
        return np.where(outcomes <= 2 * wanted, outcomes, wanted).astype(np.int64)

    def helps_root(self, tree: Tree) -> bool:
        """Whether more children would. A root with every outcome gains only where their subtrees are samples."""
        is_sample = tree.children < self.weighting.outcomes_by_node(tree)
        return bool((is_sample & ((tree.children > 1) | (tree.parent < 0))).any())

    def pace(self, tree: Tree, size: int, is_closed: bool) -> int:
        """The scenarios that may be added now to `size`. They come in steps, so that EVPI can be seen to settle."""
        left = self.budget - size
        if not is_closed:
            return min(left, max(int(self.sampling.growth * tree.scenarios) - size, 0))
        return left if left <= _LAST_STEP * self.budget else left // 2
