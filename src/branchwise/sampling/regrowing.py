"""Line 1 of Table I: the next tree, from the last one and what was decided at each of its nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, offsets, ranks
from branchwise.sampling.weighting import Weighting
from branchwise.tree import Status, Tree
from branchwise.tree.keys import derive

_EQUALLY_LIKELY = Weighting()


class Action(IntEnum):
    KEEP = 0
    RESAMPLE = 1
    COLLAPSE = 2
    BRANCH = 3
    DROP = 4  # below a node whose family is drawn anew, or that is collapsed or opened
    OPEN = 5


ACTION_NAMES = [action.name.lower() for action in Action]


@dataclass(frozen=True, eq=False)
class Plan:
    action: Ints
    added: Ints  # new children of each node, drawn as one batch
    branching: Sequence[int]  # of the subtrees below new children
    new_root: Sequence[float] = ()  # the probabilities of the root's children, if the whole tree is drawn anew


def regrow(tree: Tree, plan: Plan, weighting: Weighting = _EQUALLY_LIKELY) -> Tree:
    """The next tree. Unless the root is new, every node that stays keeps its key and batch, and so its draws."""
    if not len(plan.new_root):
        return _acted_on(tree, plan, weighting)
    shape = _acted_on(tree, replace(plan, added=np.append(0, plan.added[1:])), weighting)
    return _drawn_anew(shape, np.array(plan.new_root), weighting)


def _acted_on(tree: Tree, plan: Plan, weighting: Weighting) -> Tree:
    status = tree.status.copy()
    status[(plan.action == Action.BRANCH) & (status == Status.RESAMPLED)] = Status.OPEN
    status[plan.action == Action.RESAMPLE] = Status.RESAMPLED
    status[plan.action == Action.COLLAPSE] = Status.COLLAPSED
    first_child = 1 + offsets(tree.children)
    kept = np.bincount(tree.parent[1:], plan.action[1:] != Action.DROP, len(tree)).astype(np.int64)
    # New children's keys depend on an old child's, so that resampling never repeats a draw.
    salt = tree.key[np.minimum(first_child[:-1], len(tree) - 1)]

    old = np.zeros(1, np.int64)  # each node's number in the old tree, or -1
    parents, chances, keys, batches, statuses = [], [], [tree.key[:1]], [tree.batch[:1]], [status[:1]]
    for t, usual in enumerate(plan.branching):
        collapsed = statuses[-1] == Status.COLLAPSED
        staying = np.where(old < 0, 0, kept[old])
        added = np.where(old < 0, np.where(collapsed, 1, usual), plan.added[old])
        counts = np.maximum(staying + added, 1)  # a closed leaf goes on as one path, where the tree grows longer
        parent, rank = np.repeat(np.arange(len(old)), counts), ranks(counts)
        stays = rank < staying[parent]
        new_key = derive(keys[-1][parent], np.where(old < 0, 0, salt[old])[parent], rank)
        new_batch = np.where(staying > 0, tree.batch[np.minimum(first_child[old] + staying, len(tree)) - 1] + 1, 0)
        old = np.where(stays, first_child[old][parent] + rank, -1)
        within_batch = tree.conditional[old]
        within_batch[~stays] = weighting.of_families(t, counts - staying, new_key[-1:])
        parents.append(parent)
        chances.append(within_batch * np.where(stays, staying[parent], (counts - staying)[parent]) / counts[parent])
        keys.append(np.where(stays, tree.key[old], new_key))
        batches.append(np.where(stays, tree.batch[old], new_batch[parent]))
        statuses.append(np.where(stays, status[old], np.where(collapsed[parent], Status.COLLAPSED, Status.OPEN)))
    shape = Tree.from_parents(parents, chances)
    return replace(shape, key=np.concatenate(keys), batch=np.concatenate(batches), status=np.concatenate(statuses))


def _drawn_anew(tree: Tree, root: Floats, weighting: Weighting) -> Tree:
    """A tree of new draws, in which each node has as many children as the one whose place it takes."""
    places, parents, chances, keys = [np.zeros(1, np.int64)], [], [], [tree.key[:1]]
    for t in range(tree.stages - 1):
        counts = tree.children[places[-1]] if t else np.array([len(root)])
        parents.append(np.repeat(np.arange(len(counts)), counts))
        keys.append(derive(keys[-1][parents[-1]], tree.key[-1], ranks(counts)))
        chances.append(weighting.of_families(t, counts, keys[-1][-1:]) if t else root)
        places.append(_successors(tree, places[-1][parents[-1]], chances[-1]))
    status = tree.status[np.concatenate(places)]
    return replace(Tree.from_parents(parents, chances), key=np.concatenate(keys), status=status)


def _successors(tree: Tree, parents: Ints, chances: Floats) -> Ints:
    """The child of each of `parents` whose place a new child takes: the one at the same quantile of its family.

    `chances` are the probabilities of whole new families, one after another.
    """
    quantile = (np.cumsum(chances) - chances / 2) % 1
    first = np.searchsorted(tree.parent, parents)
    cumulative = np.cumsum(tree.conditional)
    child = np.searchsorted(cumulative, cumulative[first - 1] + quantile)
    return np.clip(child, first, first + tree.children[parents] - 1)
