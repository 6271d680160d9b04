"""What may happen in the one period after a node, sampled in a way that suits each purpose."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.numerics.arrays import Floats, Keys
from branchwise.numerics.threads import map_threads
from branchwise.sampling.datagen import Simulator
from branchwise.sampling.families import FamilyPool
from branchwise.sampling.generators import normals
from branchwise.sampling.period import by_node
from branchwise.sampling.settings import Draws
from branchwise.sampling.tails import tail_weights, unbiased_points
from branchwise.tree.keys import derive

_FEWEST_NODES, _DRAWS_AT_ONCE = 32, 8192  # in a chunk
_MOST_OUTCOMES = 128  # of a discrete period, that are taken in place of a sample
_STATELESS_DRAWS = 4096  # one sample serves every node of a market without a state, so it can be large


@dataclass(frozen=True, eq=False)
class Outcomes:
    state: Floats  # (nodes, outcomes, states)
    growth: Floats  # (nodes, outcomes, assets)
    weights: Floats  # (outcomes,)


class OneStepSampler:
    """Each method takes a date, the market's state at its nodes (nodes, states), and the nodes' keys."""

    def __init__(self, simulator: Simulator, draws: int, sizes: Sequence[int], has_state: bool) -> None:
        """`draws` is the size of `many`, and `sizes` that of each period's family."""
        self.sizes = sizes
        self._seed, self._has_state = simulator.seed, has_state
        self._periods = [
            replace(p, pilot_paths=draws if self._has_state else _STATELESS_DRAWS) for p in simulator.periods
        ]
        self._pools: dict[tuple[int, bytes], FamilyPool] = {}

    def nudged(self, t: int, state: Floats) -> Outcomes:
        """The outcomes one deviation up each of the period's directions, and then one down each."""
        period = self._periods[t]
        shocks = np.hstack([period.directions, -period.directions])
        simulated = period.run(np.repeat(state.T, shocks.shape[1], axis=1), np.tile(shocks, len(state)))
        return Outcomes(*by_node(simulated, len(state)), np.full(shocks.shape[1], 1 / shocks.shape[1]))

    def family(self, t: int, state: Floats, keys: Keys, times: int = 1) -> Outcomes:
        """Outcomes that are few enough to decide on, with the market's moments and with tails."""
        return self._listed(t, state) or self.weighted(t, state, keys, tail_weights(times * self.sizes[t]))

    def weighted(self, t: int, state: Floats, keys: Keys, weights: Floats) -> Outcomes:
        """Outcomes with these probabilities, and with the market's moments."""
        if (listed := self._listed(t, state)) and len(listed.weights) <= len(weights):
            return listed
        if (kind := (t, weights.tobytes())) not in self._pools:
            self._pools[kind] = FamilyPool(self._periods[t], weights)
        pool, keys = self._pools[kind], derive(keys, self._seed, 0)
        drawn = _in_chunks(lambda nodes: pool.families(state[nodes], keys[nodes]), len(keys), len(pool.weights))
        return Outcomes(*drawn, pool.weights)

    def many(self, t: int, state: Floats, keys: Keys) -> Outcomes:
        """Enough outcomes to value a decision accurately. They are matched, and so not quite unbiased."""
        period, keys = self._periods[t], derive(keys, self._seed, 0)
        if listed := self._listed(t, state):
            return listed
        if not state.shape[1]:  # all nodes then share one sample, which chunks would copy
            closing, growth = period.pilot(state.T, keys)
            return Outcomes(closing, growth, np.full(growth.shape[1], 1 / growth.shape[1]))
        closing, growth = _in_chunks(
            lambda nodes: period.pilot(state[nodes].T, keys[nodes]), len(keys), period.pilot_paths
        )
        return Outcomes(closing, growth, np.full(growth.shape[1], 1 / growth.shape[1]))

    def unbiased(self, t: int, state: Floats, keys: Keys, along: Floats, pairs: int) -> Outcomes:
        """Unmatched outcomes, so that any weighted mean is unbiased.

        They are stratified `along` each node's direction.
        """
        period, keys, slices = self._periods[t], derive(keys, self._seed, 1), tail_weights(pairs)

        def draw(nodes: slice) -> tuple[Floats, Floats]:
            chosen = keys[nodes]
            points = unbiased_points(chosen, slices, along[nodes]).reshape(-1, along.shape[1]).T
            if len(points) == period.dimensions:  # the directions leave nothing to noise
                shocks = period.directions @ points
            else:
                noise = normals(derive(chosen[:, None], np.arange(pairs), 1).ravel(), period.dimensions, Draws())
                noise = noise.reshape(-1, len(chosen), pairs)
                shocks = period.bridge(points, np.concatenate([noise, -noise], axis=2).reshape(len(noise), -1))
            return by_node(period.run(np.repeat(state[nodes].T, 2 * pairs, axis=1), shocks), len(chosen))

        return Outcomes(*_in_chunks(draw, len(keys), 2 * pairs), np.tile(slices / 2, 2))

    def _listed(self, t: int, state: Floats) -> Outcomes | None:
        """Every outcome of a period that has only a few."""
        period = self._periods[t]
        if period.outcomes is None or len(period.outcomes) > _MOST_OUTCOMES:
            return None
        return Outcomes(*period.run_to(state, np.arange(len(period.outcomes))), period.outcomes)


def _in_chunks(draw: Callable[[slice], tuple[Floats, Floats]], nodes: int, outcomes: int) -> tuple[Floats, Floats]:
    step = max(_DRAWS_AT_ONCE // outcomes, _FEWEST_NODES)
    chunks = [slice(first, first + step) for first in range(0, nodes, step)]
    closing, growth = zip(*map_threads(draw, chunks), strict=True)
    return np.concatenate(closing), np.concatenate(growth)
