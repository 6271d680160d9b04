"""Table I for a tree with closed nodes: which to open, which to close, and how much to leave for the root.

A family's error is taken to be its node's EVPI times a power of its size. Families err independently, so theirs
counts with the square of their probability. V errs alike at many nodes, so its error counts with the probability
itself. The root's is an error in the slopes that decide today, which falls only as one over its children. The
budget goes wherever the sum falls most for each scenario added.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.sampling.refine import SPENT, Action, Plan, Scores, below_each_child, half_as_many, topmost
from branchwise.sampling.settings import DEFAULT_BUDGET, Sampling
from branchwise.sampling.shapes import least_batch, opening_family
from branchwise.tree import Status, Tree

_LAST_STEP = 0.3  # of the budget: so much is spent at once, and of more, half
_NEARLY_ALL = 0.8
_WIDTHS = 64  # of the root that are compared


@dataclass(frozen=True, eq=False)
class Probes:
    """Errors that are measured on draws that are not the tree's.

    The arrays are per node, and errors are in the objective's units.
    """

    score: Floats  # the criterion, for the one period ahead
    of_value: Floats  # V's error beyond what a family's would leave, per unit of score
    of_family: Floats  # a family's error, per unit of score and of `error_of`
    of_root: float  # its error, times its number of children


def error_of(children: Floats | Ints | int) -> Floats:
    """The error of a matched family, in proportion. It falls faster than that of independent draws."""
    return np.maximum(children, 1.0) ** -1.5


@dataclass(frozen=True, eq=False)
class _Offers:
    """What could be done below the root, the best buy first. `gain` and `cost` are running totals."""

    nodes: Ints
    added: Ints
    gain: Floats
    cost: Ints

    def within(self, scenarios: Floats | float) -> Ints:
        return np.searchsorted(self.cost, scenarios, side="right")


def steer(
    tree: Tree, closed: Mask, scores: Scores, probes: Probes, sampling: Sampling, shape: Sequence[int], assets: int
) -> Plan:
    """Choose every node's action. `shape` is the branching of new subtrees, for every period to the horizon."""
    budget, inner = sampling.max_scenarios or DEFAULT_BUDGET, (tree.children > 1) & (tree.parent >= 0)
    zero = sampling.near_zero * np.nan_to_num(scores.whole[0], posinf=0) + scores.rounding
    collapse = topmost(tree, inner & (scores.whole <= zero) & (probes.score <= zero))  # twice, on different draws
    size = tree.scenarios - int((tree.leaves[collapse] - 1).sum())

    live = (probes.score > zero) & (tree.status != Status.COLLAPSED) & ~tree.below(collapse)
    offers = _offers(tree, live & closed, live & ~closed, probes, shape, assets)
    width = _best_width(tree.children[0], probes.of_root, offers, size, budget)
    pace, wanted = _pace(size, budget), budget * tree.children[0] / width - size
    taken = offers.within(wanted if pace and tree.stages == 2 else min(wanted, pace))  # the first opening is one step
    added = np.zeros(len(tree), np.int64)
    added[offers.nodes[:taken]] = offers.added[:taken]
    opened = closed & (added > 0)

    shape = _inherited(tree, (closed & ~opened) | collapse, shape, assets)
    spare = pace - (offers.cost[taken - 1] if taken else 0)
    batch = min(width - tree.children[0], spare // below_each_child(shape)[0])
    added[0] = batch if batch >= least_batch(assets) else 0
    action = np.select(
        [tree.below(collapse | opened), collapse, opened, added > 0],
        [Action.DROP, Action.COLLAPSE, Action.OPEN, Action.BRANCH],
        Action.KEEP,
    )
    longer = opened[tree.nodes(tree.stages - 1)].any()
    return Plan(action, np.where(collapse, 1, added), shape[: tree.stages - 1 + longer])


def _pace(size: int, budget: int) -> int:
    """The scenarios that may be added now. The budget is spent in steps, so that EVPI can be seen to settle."""
    left = budget - size
    if size > SPENT * budget:
        return 0
    return left if left <= _LAST_STEP * budget else left // 2


def _inherited(tree: Tree, closed: Mask, shape: Sequence[int], assets: int) -> list[int]:
    """The root's new children are open if nearly all the others are. Otherwise they start closed, to be judged."""
    first = tree.nodes(1)
    if len(shape) > 1 and shape[1] == 1 and tree.probability[first] @ ~closed[first] > _NEARLY_ALL:
        return [shape[0], opening_family(assets), *shape[2:]]
    return list(shape)


def _offers(tree: Tree, closed: Mask, is_open: Mask, probes: Probes, shape: Sequence[int], assets: int) -> _Offers:
    added = np.where(closed, opening_family(assets), half_as_many(tree.children, assets))
    widened = tree.probability * (error_of(tree.children) - error_of(tree.children + added))
    cancelling = (
        np.where(tree.stage > 1, tree.children[tree.parent], 1) ** 0.5
    )  # among siblings, in their parent's mean
    gain = tree.probability * probes.score * np.where(closed, probes.of_value / cancelling, probes.of_family * widened)
    cost = added * below_each_child(shape)[tree.stage] - closed
    nodes = np.flatnonzero((closed | is_open) & (gain > 0))
    nodes = nodes[np.argsort(-gain[nodes] / cost[nodes], kind="stable")]
    return _Offers(nodes, added[nodes], np.cumsum(gain[nodes]), np.cumsum(cost[nodes]))


def _best_width(children: int, of_root: float, offers: _Offers, size: int, budget: int) -> int:
    """The root's children once the budget is spent, supposing that new ones will want what the old ones do."""
    widest = max(budget * children // size, children)
    widths = np.geomspace(widest, children, _WIDTHS).round()  # a tie goes to the first
    gains = np.append(0, offers.gain)[offers.within(budget * children / widths - size)]
    return int(widths[np.argmax(gains - of_root / widths)])
