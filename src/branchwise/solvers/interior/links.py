"""How blocks of nodes are tied to their children's blocks, so that the kernels never loop over single nodes.

A *link* takes one block of children to one parent: their lanes are weighted, summed, and added to the lanes of a mask.
Where each lane's child stands in the same lane, a single link *in line* serves all eight parents.
"""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask, offsets, run_starts
from branchwise.solvers.interior.lanes import LANES
from branchwise.tree import Tree

CHILD, MASK = range(2)  # the columns of a link. One in line has the mask -1.
# Each lane alone, and then with all later ones: the last node of a block also fills its spare lanes.
MASKS = np.vstack([np.eye(LANES), np.triu(np.ones((LANES, LANES)))])


class Links(NamedTuple):
    start: Ints  # per block, and a closing one
    table: Ints
    weights: Floats  # (links, LANES)
    in_line: Mask  # per block: whether its parents stand in the same lanes of one block


def link(tree: Tree, node: Ints, real: Mask) -> Links:
    """Tie each block to its children's.

    `node` is (blocks, LANES), and `real` says where each stands for the first time.
    """
    block, lane = np.nonzero(real)
    parent = tree.parent[node]
    in_line = (parent[:, 0] >= 0) & (node[block[parent[:, 0]]] == parent).all(axis=1)
    in_line &= (real[block[parent[:, 0]]] == real).all(axis=1) | (node == node[:, :1]).all(axis=1)

    child = np.arange(tree.width(0), len(tree))
    above, is_in_line = tree.parent[child], in_line[block[child]]
    firsts = (
        run_starts(block[child] * (len(tree) + 1) + np.where(is_in_line, len(tree), above)) if len(child) else child
    )
    weights = np.zeros((len(firsts), LANES))
    weights[np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(child))), lane[child]] = tree.conditional[
        child
    ]
    children, parents = block[child[firsts]], above[firsts]
    weights = np.where(in_line[children, None], tree.conditional[node[children]], weights)
    mask = np.where(in_line[children], -1, lane[parents] + LANES * (node[block[parents], -1] == parents))
    start = offsets(np.bincount(block[parents], minlength=len(node)))
    return Links(start, np.column_stack([children, mask]), weights, in_line)
