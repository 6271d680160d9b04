"""Matched families for very many nodes, from a pool of shocks that the nodes of one period share.

Matching a family takes a pilot sample and three factorisations. But in most markets the state only scales each asset's
returns, whatever the shocks are, and matching is blind to scale. A family that was matched once then serves every node.
That is checked at each node, and one where it fails is matched by itself.
"""

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Keys
from branchwise.sampling.matching import match, moments
from branchwise.sampling.period import Period, by_node
from branchwise.sampling.tails import weighted_shocks
from branchwise.tree.keys import derive

_MOST_MEMBERS, _MOST_CHILDREN = 16, 4096  # in a pool. Each member has errors of its own, so that they average out.
_IN_PROPORTION = 1e-10


class FamilyPool:
    """Families of children with the probabilities `weights`, each matched at the period's typical state."""

    def __init__(self, period: Period, weights: Floats) -> None:
        members = min(max(_MOST_CHILDREN // len(weights), 1), _MOST_MEMBERS)
        self.weights, self._period, self._keys = weights, period, derive(period.key, np.arange(members), len(weights))
        self._shocks = weighted_shocks(period, self._keys, weights).reshape(period.dimensions, members, len(weights))
        typical = np.tile(period.typical, (members, 1))
        _, self._drawn = self._simulated(typical, np.arange(members))
        self._matched, _ = match(self._drawn, *moments(period.from_typical[1]), weights)

    def families(self, state: Floats, keys: Keys) -> tuple[Floats, Floats]:
        """The closing states and the gross returns, (nodes, children, ...), after each `state` (nodes, states)."""
        member = (keys % np.uint64(len(self._keys))).astype(np.int64)
        if not state.shape[1]:
            return np.zeros((len(keys), len(self.weights), 0)), self._matched[member]
        closing, growth = self._simulated(state, member)
        with np.errstate(all="ignore"):
            ratios = growth / self._drawn[member]
            is_scaled = (np.abs(ratios - ratios[:, :1]) <= _IN_PROPORTION * ratios).all(axis=(1, 2))
            matched = self._matched[member] * ratios[:, :1]
        if len(rest := np.flatnonzero(~is_scaled)):
            _, mean, covariance = self._period.moments(state[rest].T, keys[rest])
            matched[rest], _ = match(growth[rest], mean, covariance, self.weights)
        return closing, matched

    def _simulated(self, state: Floats, member: Ints) -> tuple[Floats, Floats]:
        shocks = self._shocks.take(member, axis=1).reshape(len(self._shocks), -1)
        return by_node(self._period.run(np.repeat(state.T, len(self.weights), axis=1), shocks), len(member))
