"""Table I's decisions: where to resample, where to take one scenario, and where to branch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from branchwise.arrays import Floats, Ints, Mask, offsets, ranks
from branchwise.keys import derive
from branchwise.sampling.settings import DEFAULT_BUDGET, Sampling
from branchwise.sampling.shapes import ROOT_BATCH, least_batch
from branchwise.sampling.stopping import REAL_CHANGE, changed_share
from branchwise.tree import Status, Tree

SPENT = 0.95  # of the budget


class Action(IntEnum):
    KEEP = 0
    RESAMPLE = 1
    COLLAPSE = 2
    BRANCH = 3
    DROP = 4  # below a node that is resampled or collapsed


@dataclass(frozen=True, eq=False)
class Scores:
    """The criterion at each node, in the objective's units."""

    whole: Floats
    share: Floats  # the part due to the node's own branching
    rounding: float  # anything below this is zero


@dataclass(frozen=True, eq=False)
class Plan:
    action: Ints
    added: Ints  # new children of each node, drawn as one batch
    branching: Sequence[int]  # of the subtrees below new children


def plan(tree: Tree, scores: Scores, sampling: Sampling, branching: Sequence[int], assets: int) -> Plan:
    """`branching` shapes new subtrees."""
    budget = sampling.max_scenarios or DEFAULT_BUDGET
    if sampling.criterion == "uniform":
        return _evenly(tree, min(budget, int(sampling.growth * tree.scenarios)), budget)
    open_ = (tree.children > 0) & (tree.status != Status.COLLAPSED)
    # A node with one child has no EVPI of its own by construction, which is no evidence.
    untested = open_ & (tree.children == 1)
    root = scores.whole[0] if np.isfinite(scores.whole[0]) else 0
    quiet = _topmost(tree, open_ & ~untested & (scores.whole <= sampling.near_zero * root + scores.rounding))
    collapse = quiet & (tree.status == Status.RESAMPLED)
    free = open_ & ~quiet & ~_below(tree, quiet)
    untested = _topmost(tree, untested & free)
    free &= ~_below(tree, untested)

    left = tree.scenarios - int((tree.leaves[collapse] - 1).sum())
    added, cost = _additions(tree, quiet, untested, branching, assets, budget - left)

    # Sampling error falls like 1 / children. An untested node is assumed to matter as much as its parent.
    score = np.nan_to_num(scores.share if sampling.score == "share" else scores.whole, posinf=1e200)
    score = np.where(untested, np.where(tree.parent < 0, 1e200, score[tree.parent]), score)
    children = np.maximum(tree.children, 1)
    gain = tree.probability * score * sampling.stage_weight**tree.stage * (1 / children - 1 / (children + added))
    priority = np.where(quiet, np.inf, gain / np.maximum(cost, 1))
    wanted = (quiet & ~collapse) | (free & (untested | (score > scores.rounding)))

    chosen = _afford(wanted, priority, cost, int(sampling.growth * tree.scenarios) - left, budget - left)
    if chosen[0] and free[0] and 1 < tree.children[0] < (sampling.redraw_root_below or 0):
        return _new_tree(tree, [min(tree.children[0] + added[0], budget // math.prod(branching[1:])), *branching[1:]])
    resample = chosen & (quiet | untested)
    dropped = _below(tree, resample | collapse)
    actions = [Action.DROP, Action.COLLAPSE, Action.RESAMPLE, Action.BRANCH]
    action = np.select([dropped, collapse, resample, chosen], actions, Action.KEEP)
    result = Plan(action, np.where(collapse, 1, added * chosen), branching)
    # With the budget spent, tinkering is not worth another iteration.
    if tree.scenarios > SPENT * budget and changed_share(tree, regrow(tree, result)) < REAL_CHANGE:
        return Plan(0 * action, 0 * added, branching)
    return result


def _additions(
    tree: Tree, quiet: Mask, untested: Mask, branching: Sequence[int], assets: int, spare: int
) -> tuple[Ints, Ints]:
    """What acting at each node would add, with `spare` scenarios left: its new children, and scenarios in all."""
    batch, fresh = least_batch(assets), np.append([max(b, 2) for b in branching], 0)[tree.stage]
    per_child = np.append(np.cumprod([1, *branching[:0:-1]])[::-1], 1)[tree.stage]
    room = spare // per_child
    more = np.where(tree.children < 2 * assets, batch, 2 * np.maximum(assets, tree.children // 4))  # half, in pairs
    # The root doubles until its batches are large enough, and leaves no room that only a small one would fit.
    usual = max(more[0], min(tree.children[0], ROOT_BATCH))
    more[0] = usual if room[0] >= 1.75 * usual else room[0]
    added = np.select([quiet, untested], [fresh, np.maximum(fresh, batch)], np.maximum(batch, np.minimum(more, room)))
    return added, added * per_child - np.where(quiet | untested, tree.leaves, 0)


def _new_tree(tree: Tree, branching: Sequence[int]) -> Plan:
    is_root = tree.parent < 0
    return Plan(np.where(is_root, Action.BRANCH, Action.DROP), is_root * branching[0], [int(b) for b in branching])


def _afford(wanted: Mask, priority: Floats, cost: Ints, pace: int, room: int) -> Mask:
    """Take actions in order of priority, up to the `pace` of growth and never beyond the budget's `room`."""
    chosen = wanted & (cost <= 0)
    waiting = np.flatnonzero(wanted & ~chosen)
    waiting = waiting[np.argsort(-priority[waiting], kind="stable")]
    spent = int(cost[chosen].sum())
    while len(waiting := waiting[cost[waiting] <= room - spent]) and (spent < pace or not chosen.any()):
        total = spent + np.cumsum(cost[waiting])
        count = max(int(np.searchsorted(total, min(pace, room), side="right")), 1)
        chosen[waiting[:count]], spent, waiting = True, int(total[count - 1]), waiting[count:]
    return chosen


def _evenly(tree: Tree, pace: int, budget: int) -> Plan:
    """The uniform criterion: a new tree, with one more child at a time where there are fewest."""
    before = [tree.width(t + 1) // tree.width(t) for t in range(tree.stages - 1)]
    branching = list(before)
    while (size := math.prod(branching)) < pace or branching == before:
        fitting = [t for t, b in enumerate(branching) if size // b * (b + 1) <= budget]
        if not fitting:
            break
        branching[min(fitting, key=branching.__getitem__)] += 1
    return _new_tree(tree, branching) if branching != before else Plan(0 * tree.stage, 0 * tree.stage, branching)


def _below(tree: Tree, marked: Mask) -> Mask:
    below = np.zeros(len(tree), bool)
    for t in range(1, tree.stages):
        parents = tree.parent[tree.nodes(t)]
        below[tree.nodes(t)] = marked[parents] | below[parents]
    return below


def _topmost(tree: Tree, marked: Mask) -> Mask:
    return marked & ~_below(tree, marked)


def regrow(tree: Tree, plan: Plan) -> Tree:
    """The next tree. Every node that stays keeps its key and batch, and so its draws."""
    status = tree.status.copy()
    status[(plan.action == Action.BRANCH) & (status == Status.RESAMPLED)] = Status.OPEN
    status[plan.action == Action.RESAMPLE] = Status.RESAMPLED
    status[plan.action == Action.COLLAPSE] = Status.COLLAPSED
    first_child = 1 + offsets(tree.children)
    kept = np.bincount(tree.parent[1:], plan.action[1:] != Action.DROP, len(tree)).astype(np.int64)
    # New children's keys depend on an old child's, so that resampling never repeats a draw.
    salt = tree.key[np.minimum(first_child[:-1], len(tree) - 1)]

    old = np.zeros(1, np.int64)  # each node's number in the old tree, or -1
    parents, keys, batches, statuses = [], [tree.key[:1]], [tree.batch[:1]], [status[:1]]
    for usual in plan.branching:
        collapsed = statuses[-1] == Status.COLLAPSED
        staying = np.where(old < 0, 0, kept[old])
        counts = staying + np.where(old < 0, np.where(collapsed, 1, usual), plan.added[old])
        parent, rank = np.repeat(np.arange(len(old)), counts), ranks(counts)
        stays = rank < staying[parent]
        new_key = derive(keys[-1][parent], np.where(old < 0, 0, salt[old])[parent], rank)
        new_batch = np.where(staying > 0, tree.batch[first_child[old] + staying - 1] + 1, 0)
        old = np.where(stays, first_child[old][parent] + rank, -1)
        parents.append(parent)
        keys.append(np.where(stays, tree.key[old], new_key))
        batches.append(np.where(stays, tree.batch[old], new_batch[parent]))
        statuses.append(np.where(stays, status[old], np.where(collapsed[parent], Status.COLLAPSED, Status.OPEN)))
    shape = Tree.from_parents(parents)
    return Tree(
        shape.parent,
        shape.stage,
        shape.probability,
        np.concatenate(keys),
        np.concatenate(batches),
        np.concatenate(statuses),
    )
