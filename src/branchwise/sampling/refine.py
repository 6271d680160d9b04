"""Table I's decisions in a tree that is open to the horizon: where to resample, to collapse, and to branch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask, offsets, ranks
from branchwise.sampling.settings import DEFAULT_BUDGET, Sampling
from branchwise.sampling.shapes import ROOT_BATCH, least_batch
from branchwise.sampling.stopping import REAL_CHANGE, changed_share
from branchwise.tree import Status, Tree
from branchwise.tree.keys import derive

SPENT = 0.95  # of the budget
_OVERRIDING = 1e200  # a score above any other, which can still be multiplied


class Action(IntEnum):
    KEEP = 0
    RESAMPLE = 1
    COLLAPSE = 2
    BRANCH = 3
    DROP = 4  # below a node that is resampled, collapsed or opened
    OPEN = 5


ACTION_NAMES = [action.name.lower() for action in Action]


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


@dataclass(frozen=True, eq=False)
class _Cases:
    """Which line of Table I applies at each node. Nodes below a resampled or collapsed one are in none."""

    resample: Mask  # line 3: EVPI is near zero
    collapse: Mask  # line 4: it is near zero again, after resampling
    branch: Mask  # line 5: it is above zero
    untested: Mask  # one child gives no EVPI by construction, which is no evidence: resample with several

    @property
    def replaced(self) -> Mask:
        return self.resample | self.untested


def plan(tree: Tree, scores: Scores, sampling: Sampling, branching: Sequence[int], assets: int) -> Plan:
    """Lines 3 to 5 of Table I, as far as the budget allows. `branching` shapes new subtrees."""
    budget = sampling.max_scenarios or DEFAULT_BUDGET
    pace = int(sampling.growth * tree.scenarios)
    if sampling.criterion == "uniform":
        return _evenly(tree, min(budget, pace), budget)

    cases = _cases(tree, scores, sampling)
    left = tree.scenarios - int((tree.leaves[cases.collapse] - 1).sum())
    added, cost = _additions(tree, cases, branching, assets, budget - left)
    priority = _priority(tree, cases, _score(scores, sampling), sampling.stage_weight, added, cost)
    afforded = _afford(cases.replaced | cases.branch, priority, cost, pace - left, budget - left)

    resample, collapse, branch = cases.replaced & afforded, cases.collapse, cases.branch & afforded
    if branch[0] and tree.children[0] < (sampling.redraw_root_below or 0):
        return _new_tree(tree, [min(tree.children[0] + added[0], budget // math.prod(branching[1:])), *branching[1:]])
    action = np.select(
        [tree.below(resample | collapse), resample, collapse, branch],
        [Action.DROP, Action.RESAMPLE, Action.COLLAPSE, Action.BRANCH],
        Action.KEEP,
    )
    result = Plan(action, np.where(collapse, 1, added * afforded), branching)
    return _no_change(tree, branching) if _is_tinkering(tree, result, budget) else result


def _score(scores: Scores, sampling: Sampling) -> Floats:
    return np.nan_to_num(scores.share if sampling.score == "share" else scores.whole, posinf=_OVERRIDING)


def _cases(tree: Tree, scores: Scores, sampling: Sampling) -> _Cases:
    live = (tree.children > 0) & (tree.status != Status.COLLAPSED)
    only_child = live & (tree.children == 1)
    today = scores.whole[0] if np.isfinite(scores.whole[0]) else 0
    near_zero = topmost(tree, live & ~only_child & (scores.whole <= sampling.near_zero * today + scores.rounding))
    was_resampled = tree.status == Status.RESAMPLED
    others = live & ~near_zero & ~tree.below(near_zero)
    untested = topmost(tree, only_child & others)
    above_zero = others & ~untested & ~tree.below(untested) & (_score(scores, sampling) > scores.rounding)
    can_collapse = (tree.parent >= 0) | (sampling.collapse != "value")  # the root must decide, so it cannot be closed
    return _Cases(near_zero & ~was_resampled, near_zero & was_resampled & can_collapse, above_zero, untested)


def _additions(tree: Tree, cases: _Cases, branching: Sequence[int], assets: int, spare: int) -> tuple[Ints, Ints]:
    """What acting at each node would add, with `spare` scenarios left: its new children, and scenarios in all."""
    batch, fresh = least_batch(assets), np.append([max(b, 2) for b in branching], 0)[tree.stage]
    per_child = below_each_child(branching)[tree.stage]
    room = spare // per_child
    more = half_as_many(tree.children, assets)
    # The root doubles until its batches are large enough, and leaves no room that only a small one would fit.
    usual = max(more[0], min(tree.children[0], ROOT_BATCH))
    more[0] = usual if room[0] >= 1.75 * usual else room[0]
    branched = np.maximum(batch, np.minimum(more, room))
    added = np.select([cases.resample, cases.untested], [fresh, np.maximum(fresh, batch)], branched)
    return added, added * per_child - np.where(cases.replaced, tree.leaves, 0)


def below_each_child(branching: Sequence[int]) -> Ints:
    """The scenarios that a new child brings, by its parent's stage."""
    return np.append(np.cumprod([1, *branching[:0:-1]])[::-1], 1)


def half_as_many(children: Ints, assets: int) -> Ints:
    """The size of a family's next batch. It comes in pairs."""
    return np.where(children < 2 * assets, least_batch(assets), 2 * np.maximum(assets, children // 4))


def _priority(tree: Tree, cases: _Cases, score: Floats, stage_weight: float, added: Ints, cost: Ints) -> Floats:
    """The gain per scenario. Resampling comes first, and an untested node is taken to matter as its parent does."""
    score = np.where(cases.untested, np.where(tree.parent < 0, _OVERRIDING, score[tree.parent]), score)
    children = np.maximum(tree.children, 1)
    less_error = 1 / children - 1 / (children + added)
    gain = tree.probability * score * stage_weight**tree.stage * less_error
    return np.where(cases.resample, np.inf, gain / np.maximum(cost, 1))


def _is_tinkering(tree: Tree, plan: Plan, budget: int) -> bool:
    """With the budget spent, a small change is not worth another iteration."""
    return tree.scenarios > SPENT * budget and changed_share(tree, regrow(tree, plan)) < REAL_CHANGE


def _no_change(tree: Tree, branching: Sequence[int]) -> Plan:
    return Plan(np.full(len(tree), Action.KEEP), np.zeros(len(tree), np.int64), branching)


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
    return _new_tree(tree, branching) if branching != before else _no_change(tree, branching)


def topmost(tree: Tree, marked: Mask) -> Mask:
    return marked & ~tree.below(marked)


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
        added = np.where(old < 0, np.where(collapsed, 1, usual), plan.added[old])
        counts = np.maximum(staying + added, 1)  # a closed leaf goes on as one path, where the tree grows longer
        parent, rank = np.repeat(np.arange(len(old)), counts), ranks(counts)
        stays = rank < staying[parent]
        new_key = derive(keys[-1][parent], np.where(old < 0, 0, salt[old])[parent], rank)
        new_batch = np.where(staying > 0, tree.batch[np.minimum(first_child[old] + staying, len(tree)) - 1] + 1, 0)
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
