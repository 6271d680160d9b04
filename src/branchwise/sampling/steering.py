"""Table I by measured errors: spend the scenario budget where it steadies today's decision.

What counts is how the tree misjudges the differences between today's decision and a few others. The value function and
small families err alike at many nodes, so their errors add up to a bias, which only acting at those nodes removes.
The root's draws err at random, and more children average that out. The budget is split to make the sum of the two
squares least.
"""

from dataclasses import dataclass, replace

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.sampling.growth import Growth
from branchwise.sampling.refine import Scores, below_each_child, cases_of, half_as_many, near_zero, root_batch, topmost
from branchwise.sampling.regrowing import Action, Plan, regrow
from branchwise.sampling.shapes import opening_family, proper_family
from branchwise.sampling.tails import staggered_weights
from branchwise.tree import Status, Tree

_NEARLY_ALL = 0.8
_NARROWEST = 0.5  # of its children are kept by a sliced root that gives way to other nodes
_LASTING = 1 / 3  # of the errors that are left is not trusted to cancel, since other decisions would add them otherwise
_SLICING = 0.4  # a slice is cut in proportion to this power of its error, between 1/3 for a curve and 1/2 for a jump


@dataclass(frozen=True, eq=False)
class Errors:
    """How far the tree misjudges what other decisions today would gain, in the objective's units.

    Arrays have a row per node, and those of a bias a column per other decision. None counts its node's probability.
    """

    bias: Floats
    bias_after: Floats  # the node is opened or widened
    variance: Floats  # from the node's own draws, as far as `of_root` lacks it
    variance_after: Floats
    of_root: Floats  # the standard error of each of the root's children


@dataclass(frozen=True, eq=False)
class _Offers:
    """What could be done below the root, the best buy first. The running totals start with none of it done."""

    nodes: Ints
    cost: Ints
    squared_bias: Floats
    variance: Floats


def steer(tree: Tree, closed: Mask, scores: Scores, probed: Floats | None, errors: Errors, growth: Growth) -> Plan:
    """Choose every node's action. In a tree with closed nodes, `probed` is the criterion on other draws."""
    resample, collapse, live = _table_one(tree, scores, probed, growth)
    size, wider = tree.scenarios - int((tree.leaves[collapse] - 1).sum()), growth.wider(tree, closed)
    cost = wider * below_each_child(growth.shape)[tree.stage] - tree.leaves
    offers = _offers(tree, live & (wider > tree.children), cost, errors)
    wanted, width = _best_split(tree, size, offers, errors, growth)

    is_closed = bool(closed.any())
    pace = growth.pace(tree, size, is_closed)
    is_spent = size + pace >= growth.budget
    taken = wanted if is_spent else min(wanted, int(np.searchsorted(offers.cost, pace, side="right")) - 1)
    acted = topmost(tree, np.isin(np.arange(len(tree)), offers.nodes[:taken]))
    action = np.select(
        [tree.below(acted | resample | collapse), collapse, resample | (acted & ~closed & (tree.children == 1))],
        [Action.DROP, Action.COLLAPSE, Action.RESAMPLE],
        np.where(acted, np.where(closed, Action.OPEN, Action.BRANCH), Action.KEEP),
    )
    added = np.select([collapse, resample, acted], [1, tree.children, wider], 0)
    shape = _inherited(tree, (closed & ~acted) | collapse, growth) if is_closed else list(growth.shape)
    is_longer = (acted & closed)[tree.nodes(tree.stages - 1)].any()
    below_root = Plan(action, added, shape[: tree.stages - 1 + is_longer])
    return _with_root(tree, below_root, width, size + pace, is_closed, errors, growth)


def _table_one(tree: Tree, scores: Scores, probed: Floats | None, growth: Growth) -> tuple[Mask, Mask, Mask]:
    """The nodes to resample and to collapse, since information is worth nothing there, and those where it is not."""
    is_free = (tree.parent >= 0) & (tree.status != Status.COLLAPSED)
    if probed is None:
        cases = cases_of(tree, scores, growth.sampling, growth.weighting.outcomes_by_node(tree))
        fits = tree.children * below_each_child(growth.shape)[tree.stage] <= tree.leaves
        is_idle = cases.resample | cases.collapse
        is_idle |= tree.below(is_idle | cases.untested)
        return cases.resample & fits, cases.collapse, is_free & (tree.children > 0) & ~is_idle
    zero = near_zero(scores, growth.sampling)
    collapse = topmost(tree, is_free & (tree.children > 1) & (scores.whole <= zero) & (probed <= zero))
    return np.zeros(len(tree), bool), collapse, is_free & (probed > zero) & ~tree.below(collapse)


def _offers(tree: Tree, is_possible: Mask, cost: Ints, errors: Errors) -> _Offers:
    chance = tree.probability
    gain = chance * (np.linalg.norm(errors.bias, axis=1) - np.linalg.norm(errors.bias_after, axis=1))
    nodes = np.flatnonzero(is_possible & (gain > 0) & (cost > 0))
    nodes = nodes[np.argsort(-gain[nodes] / cost[nodes], kind="stable")]
    bias = np.vstack([chance @ errors.bias, (chance[:, None] * (errors.bias_after - errors.bias))[nodes]])
    variance = np.append(chance**2 @ errors.variance, (chance**2 * (errors.variance_after - errors.variance))[nodes])
    forgone = np.cumsum(np.append(gain[nodes], 0)[::-1])[::-1]
    squared_bias = ((np.cumsum(bias, axis=0) ** 2).sum(axis=1) + (_LASTING * forgone) ** 2) / bias.shape[1]
    return _Offers(nodes, np.cumsum(np.append(0, cost[nodes])), squared_bias, np.cumsum(variance))


def _best_split(tree: Tree, size: int, offers: _Offers, errors: Errors, growth: Growth) -> tuple[int, int]:
    """How many offers to take, and the root's children with the rest, if new ones will want what the old ones do."""
    widening, children = growth.budget / (size + offers.cost), tree.children[0]
    proper = proper_family(growth.factors) / children  # the error of fewer children cannot be told from them
    can_grow = growth.helps_root(tree) and (widening[0] - 1) * children >= max(growth.least_for_root(tree), 1)
    if proper > 1 and can_grow:
        return 0, int(children * widening[0])
    affordable = widening >= (np.clip(proper, _NARROWEST, 1) if growth.is_sliced else 1)
    has_room = growth.is_sliced | ((widening - 1) * children >= growth.least_for_root(tree))
    widening = np.where(has_room & growth.helps_root(tree), widening, 1)
    of_root = float(((tree.probability[tree.nodes(1)] * errors.of_root) ** 2).sum())
    total = offers.squared_bias + offers.variance / widening + of_root / widening ** (2 if growth.is_sliced else 1)
    best = int(np.where(affordable, total, np.inf).argmin())
    return best, int(children * widening[best])


def _inherited(tree: Tree, closed: Mask, growth: Growth) -> list[int]:
    """The root's new children are open if nearly all the others are. Otherwise they start closed, to be judged."""
    first, shape = tree.nodes(1), list(growth.shape)
    is_open = len(shape) > 1 and shape[1] == 1 and tree.probability[first] @ ~closed[first] > _NEARLY_ALL
    return [shape[0], opening_family(growth.factors), *shape[2:]] if is_open else shape


def _with_root(tree: Tree, plan: Plan, width: int, paced: int, is_closed: bool, errors: Errors, growth: Growth) -> Plan:
    """Move the root towards `width` children, as far as a tree of about `paced` scenarios allows."""
    children, is_anew, shaped = int(tree.children[0]), growth.redraws(tree), regrow(tree, plan)
    each = shaped.scenarios / children if is_anew else below_each_child(plan.branching)[0]
    room = min(width - children, int((growth.budget - shaped.scenarios) / each))
    batch = int((paced - shaped.scenarios) / each)
    if not (is_closed or growth.is_sliced):
        batch = root_batch(children, max(batch, int(half_as_many(tree.children[:1], growth.factors)[0])), room)
    batch = max(min(batch, room), 0)
    if batch < growth.least_for_root(tree) or not growth.helps_root(tree):
        return plan
    plan = replace(plan, action=np.append(Action.BRANCH, plan.action[1:]), added=np.append(batch, plan.added[1:]))
    most = min(max(paced, round((children + batch) * each)), growth.budget)
    return _with_new_root(tree, plan, children + batch, most, errors, growth) if is_anew else plan


def _with_new_root(tree: Tree, plan: Plan, width: int, most: int, errors: Errors, growth: Growth) -> Plan:
    """Draw the tree anew, with up to `width` children at the root and no more than `most` scenarios.

    Slices are cut finest where the last ones erred, which is where the value of today's decision bends.
    """
    before, stagger = tree.probability[tree.nodes(1)], np.array([growth.weighting.stagger(tree.key[-1:])])
    asked = np.convolve((before * errors.of_root) ** _SLICING, [0.25, 0.5, 0.25])[1:-1]
    following = (before, asked / asked.sum()) if asked.any() else None
    while True:
        if growth.is_sliced:
            root = staggered_weights(width, stagger, following)[0]
        else:
            root = growth.weighting.of_family(0, width)
        plan = replace(plan, added=np.append(width, plan.added[1:]), new_root=root.tolist())
        if (scenarios := regrow(tree, plan, growth.weighting).scenarios) <= most or width == 1:
            return plan
        width = max(min(width - 1, int(width * most / scenarios)), 1)
