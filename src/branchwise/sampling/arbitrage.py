"""Arbitrage among siblings: a portfolio that costs nothing, loses in no child, and gains in some.

There is none exactly when some strictly positive weights on the children give all assets the same mean.
"""

import numpy as np

from branchwise.numerics.arrays import Floats, Mask
from branchwise.tree import Tree

_TOLERANCE, _DOUBT = 1e-9, 1e-6


def has_arbitrage(growth: Floats) -> Mask:
    """Whether each family allows arbitrage, from its children's returns as (families, children, assets)."""
    families, _, assets = growth.shape
    if assets < 2:
        return np.zeros(families, bool)
    # An orthonormal basis of the payoffs that cost nothing.
    payoffs, sizes, _ = np.linalg.svd(growth[:, :, 1:] - growth[:, :, :1], full_matrices=False)
    payoffs = payoffs * (sizes > _TOLERANCE)[:, None]
    is_arbitrage, waiting = np.zeros(families, bool), np.arange(families)
    if payoffs.shape[2] == 2:
        is_arbitrage, is_clear = _in_a_half_plane(payoffs)
        waiting = waiting[~is_clear]
    held = np.zeros((families, payoffs.shape[2], 1))
    # Maximise exponential utility by Newton's method. Either marginal utility becomes the weights that rule
    # arbitrage out, or the position grows into an arbitrage. Both are checked, not assumed.
    for _ in range(30):
        if not len(waiting):
            break
        basis = payoffs[waiting]
        gain = basis @ held[waiting]
        weights = np.exp(gain.min(axis=1, keepdims=True) - gain)
        slope = basis.mT @ weights
        step = np.linalg.solve(basis.mT @ (weights * basis) + 1e-12 * np.eye(basis.shape[2]), slope)
        change = basis @ step
        prices = weights * (1 - change)
        priced = (prices - basis @ (basis.mT @ prices)).min(axis=(1, 2)) > _TOLERANCE
        profitable = gain.min(axis=(1, 2)) > _TOLERANCE
        is_arbitrage[waiting[profitable]] = True
        held[waiting] += step / np.maximum(-change.min(axis=1, keepdims=True), 1)
        waiting = waiting[~(priced | profitable)]
    is_arbitrage[waiting] = [_by_linear_program(payoffs[family]) for family in waiting]
    return is_arbitrage


def _in_a_half_plane(payoffs: Floats) -> tuple[Mask, Mask]:
    """With two payoffs, arbitrage is a gap of over half a turn among the children. Also where that is beyond doubt."""
    angles = np.sort(np.arctan2(payoffs[:, :, 1], payoffs[:, :, 0]), axis=1)
    excess = np.diff(angles, axis=1, append=angles[:, :1] + 2 * np.pi).max(axis=1) - np.pi
    is_clear = (np.abs(excess) > _DOUBT) & (np.abs(payoffs).max(axis=2).min(axis=1) > _DOUBT)
    return is_clear & (excess > 0), is_clear


def _by_linear_program(payoffs: Floats) -> bool:
    """The rare borderline family: maximise the total gain, with each child's gain between 0 and 1."""
    from scipy.optimize import LinearConstraint, milp  # slow to import

    best = milp(-payoffs.sum(axis=0), constraints=LinearConstraint(payoffs, 0, 1), bounds=(-np.inf, np.inf))
    return bool(best.success and best.fun < -0.5)


def arbitrage_by_node(tree: Tree, growth: Floats) -> Mask:
    """Whether each node's children allow arbitrage. A node with one child has no risk, and is not counted."""
    is_arbitrage = np.zeros(len(tree), bool)
    for count in np.unique(tree.children[tree.children > 1]):
        nodes = np.flatnonzero(tree.children == count)
        is_arbitrage[nodes] = has_arbitrage(growth[np.searchsorted(tree.parent, nodes)[:, None] + np.arange(count)])
    return is_arbitrage
