"""Share a budget of scenarios among the stages, by their EVPI.

With n children, a stage's nodes still see about 1/n of the future, and the tree's optimum is too good by that part of
their EVPI. The shape comes from earlier trees, since one that answered to its own draws would bias the bound.
"""

import math
from collections.abc import Sequence

import numpy as np

from branchwise.errors import SolveError
from branchwise.evpi.nodal import nodal_evpi
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.solvers.solution import Control, Solution

_LEAST_SHARE = 0.01  # of the largest. A small tree may have missed what makes a stage matter.
_FADING = 0.5  # the guess at a stage's share, from that of the stage before


def first_shares(stages: int) -> Floats:
    return _FADING ** np.arange(stages - 1.0)


def measured_shares(program: Program, solution: Solution, control: Control, before: Floats) -> Floats:
    """The mean EVPI that each period's own branching accounts for. One that did not branch shows none."""
    tree = program.tree
    try:
        share = nodal_evpi(program, solution, control).share
    except SolveError as error:
        if error.status == "time_limit":
            raise
        return before
    shares = np.bincount(tree.stage, tree.probability * share)[:-1]
    if not 0 < shares.max() < np.inf:
        return before
    for t in range(len(shares)):
        if tree.width(t + 1) == tree.width(t):
            shares[t] = _FADING * shares[t - 1] if t else shares.max()
    return np.maximum(shares / shares.max(), _LEAST_SHARE)


def branching(shares: Sequence[float] | Floats, counts: Sequence[float], budget: int) -> list[int]:
    """Double whichever stage gains most by it, up to its `counts` of outcomes. The first gets what is left over."""
    sizes = [1] * len(counts)

    def doubled(t: int) -> int:
        return int(min(2 * sizes[t], counts[t]))

    def gain(t: int) -> float:
        left = 0 if doubled(t) == counts[t] else 1 / doubled(t)
        return float(shares[t] * (1 / sizes[t] - left) / math.log(doubled(t) / sizes[t]))

    def can_grow(t: int) -> bool:
        return sizes[t] < counts[t] and math.prod(sizes) // sizes[t] * doubled(t) <= budget

    while growing := list(filter(can_grow, range(len(sizes)))):
        best = max(growing, key=gain)
        sizes[best] = doubled(best)
    if unfilled := [t for t, size in enumerate(sizes) if size < counts[t]]:
        t = unfilled[0]
        sizes[t] = int(min(budget // (math.prod(sizes) // sizes[t]), counts[t]))
    return sizes
