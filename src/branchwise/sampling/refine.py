"""Table I's decisions by the criterion alone, as in the paper: where to resample, to collapse, and to branch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.sampling.regrowing import Action, Plan, regrow
from branchwise.sampling.settings import DEFAULT_BUDGET, Sampling
from branchwise.sampling.shapes import ROOT_BATCH, least_batch
from branchwise.sampling.stopping import REAL_CHANGE, changed_share
from branchwise.tree import Status, Tree

SPENT = 0.95  # of the budget
_OVERRIDING = 1e200  # a score above any other, which can still be multiplied


@dataclass(frozen=True, eq=False)
class Scores:
    """The criterion at each node, in the objective's units."""

    whole: Floats
    share: Floats  # the part due to the node's own branching
    rounding: float  # anything below this is zero


@dataclass(frozen=True, eq=False)
class Cases:
    """Which line of Table I applies at each node. Nodes below a resampled or collapsed one are in none."""

    resample: Mask  # line 3: EVPI is near zero
    collapse: Mask  # line 4: it is near zero again, after resampling
    branch: Mask  # line 5: it is above zero
    untested: Mask  # one child gives no EVPI by construction, which is no evidence: resample with several

    @property
    def replaced(self) -> Mask:
        return self.resample | self.untested


def plan(
    tree: Tree, scores: Scores, sampling: Sampling, branching: Sequence[int], factors: int, outcomes: Floats
) -> Plan:
    """Lines 3 to 5 of Table I, as far as the budget allows.

    `branching` shapes new subtrees. A node with as many children as it has discrete `outcomes` needs no more.
    """
    budget = sampling.max_scenarios or DEFAULT_BUDGET
    pace = int(sampling.growth * tree.scenarios)
    if sampling.criterion == "uniform":
        return _evenly(tree, min(budget, pace), budget)

    cases = cases_of(tree, scores, sampling, outcomes)
    left = tree.scenarios - int((tree.leaves[cases.collapse] - 1).sum())
    added, cost = _additions(tree, cases, branching, factors, budget - left, outcomes)
    priority = _priority(tree, cases, _score(scores, sampling), sampling.stage_weight, added, cost)
    afforded = _afford(cases.replaced | cases.branch, priority, cost, pace - left, budget - left)

    resample, collapse, branch = cases.replaced & afforded, cases.collapse, cases.branch & afforded
    was_single = (np.append(branching, 0) == 1)[tree.stage] & (tree.stage > 0)  # a new tree would make it so again
    has_deepened = (was_single & ((tree.children > 1) | resample)).any()
    if branch[0] and tree.children[0] < (sampling.redraw_root_below or 0) and not has_deepened:
        return _new_tree(tree, [min(tree.children[0] + added[0], budget // math.prod(branching[1:])), *branching[1:]])
    action = np.select(
        [tree.below(resample | collapse), resample, collapse, branch],
        [Action.DROP, Action.RESAMPLE, Action.COLLAPSE, Action.BRANCH],
        Action.KEEP,
    )
    result = Plan(action, np.where(collapse, 1, added * afforded), branching)
    return no_change(tree, branching) if _is_tinkering(tree, result, budget) else result


def _score(scores: Scores, sampling: Sampling) -> Floats:
    return np.nan_to_num(scores.share if sampling.score == "share" else scores.whole, posinf=_OVERRIDING)


def near_zero(scores: Scores, sampling: Sampling) -> float:
    """The score up to which information is taken to be worth nothing."""
    return float(sampling.near_zero * np.nan_to_num(scores.whole[0], posinf=0) + scores.rounding)


def cases_of(tree: Tree, scores: Scores, sampling: Sampling, outcomes: Floats | float = np.inf) -> Cases:
    live = (tree.children > 0) & (tree.status != Status.COLLAPSED) & (tree.children < outcomes)
    only_child = live & (tree.children == 1)
    low = topmost(tree, live & ~only_child & (scores.whole <= near_zero(scores, sampling)))
    was_resampled = tree.status == Status.RESAMPLED
    others = live & ~low & ~tree.below(low)
    untested = topmost(tree, only_child & others)
    above_zero = others & ~untested & ~tree.below(untested) & (_score(scores, sampling) > scores.rounding)
    can_collapse = (tree.parent >= 0) | (sampling.collapse != "value")  # the root must decide, so it cannot be closed
    return Cases(low & ~was_resampled, low & was_resampled & can_collapse, above_zero, untested)


def _additions(
    tree: Tree, cases: Cases, branching: Sequence[int], factors: int, spare: int, outcomes: Floats
) -> tuple[Ints, Ints]:
    """What acting at each node would add, with `spare` scenarios left: its new children, and scenarios in all."""
    batch, fresh = least_batch(factors), np.append([max(b, 2) for b in branching], 0)[tree.stage]
    per_child = below_each_child(branching)[tree.stage]
    room = spare // per_child
    more = half_as_many(tree.children, factors)
    more[0] = root_batch(tree.children[0], more[0], room[0])
    branched = np.maximum(batch, np.minimum(more, room))
    added = np.select([cases.resample, cases.untested], [fresh, np.maximum(fresh, batch)], branched)
    added = np.where(cases.replaced & (outcomes <= 2 * added), outcomes, added).astype(np.int64)
    return added, added * per_child - np.where(cases.replaced, tree.leaves, 0)


def root_batch(children: int, least: int, room: int) -> int:
    """The root doubles until its batches are large enough, and leaves no `room` that only a small one would fit."""
    usual = max(least, min(children, ROOT_BATCH))
    return usual if room >= 1.75 * usual else room


def below_each_child(branching: Sequence[int]) -> Ints:
    """The scenarios that a new child brings, by its parent's stage."""
    return np.append(np.cumprod([1, *branching[:0:-1]])[::-1], 1)


def half_as_many(children: Ints, factors: int) -> Ints:
    """The size of a family's next batch. It comes in pairs."""
    return np.maximum(least_batch(factors), (children >= 2 * factors) * 2 * np.maximum(factors, children // 4))


def _priority(tree: Tree, cases: Cases, score: Floats, stage_weight: float, added: Ints, cost: Ints) -> Floats:
    """The gain per scenario. Resampling comes first, and an untested node is taken to matter as its parent does."""
    score = np.where(cases.untested, np.where(tree.parent < 0, _OVERRIDING, score[tree.parent]), score)
    children = np.maximum(tree.children, 1)
    less_error = 1 / children - 1 / (children + added)
    gain = tree.probability * score * stage_weight**tree.stage * less_error
    return np.where(cases.resample, np.inf, gain / np.maximum(cost, 1))


def _is_tinkering(tree: Tree, plan: Plan, budget: int) -> bool:
    """With the budget spent, a small change is not worth another iteration."""
    return tree.scenarios > SPENT * budget and changed_share(tree, regrow(tree, plan)) < REAL_CHANGE


def no_change(tree: Tree, branching: Sequence[int]) -> Plan:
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
    return _new_tree(tree, branching) if branching != before else no_change(tree, branching)


def topmost(tree: Tree, marked: Mask) -> Mask:
    return marked & ~tree.below(marked)
