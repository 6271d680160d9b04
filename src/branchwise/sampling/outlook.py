"""What may happen in the one period after a node, sampled in three ways for three purposes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.numerics.arrays import Floats, Keys
from branchwise.numerics.threads import map_threads
from branchwise.sampling.datagen import Simulator
from branchwise.sampling.generators import normals, sobol_normals
from branchwise.sampling.period import Period
from branchwise.sampling.settings import Draws
from branchwise.sampling.tails import tail_weights, weighted_family
from branchwise.tree.keys import derive

_NODES_AT_ONCE = 32
_STATELESS_DRAWS = 4096  # one sample serves every node of a market without a state, so it can be large


@dataclass(frozen=True, eq=False)
class Outcomes:
    state: Floats  # (nodes, outcomes, states)
    growth: Floats  # (nodes, outcomes, assets)
    weights: Floats  # (outcomes,)


class Outlook:
    """Each method takes a date, the market's state at its nodes (nodes, states), and the nodes' keys."""

    def __init__(self, simulator: Simulator, draws: int, sizes: Sequence[int], has_state: bool) -> None:
        """`draws` is the size of `many`, and `sizes` that of each period's family."""
        self._sizes = sizes
        self._seed, self._has_state = simulator.seed, has_state
        self._periods = [
            replace(p, pilot_paths=draws if self._has_state else _STATELESS_DRAWS) for p in simulator.periods
        ]

    def family(self, t: int, state: Floats, keys: Keys, times: int = 1) -> Outcomes:
        """Few enough to decide on, with the market's moments and with tails."""
        weights = tail_weights(times * self._sizes[t])
        common = None if self._has_state else self._periods[t].moments(state[:1].T, np.zeros(1, np.uint64))

        def draw(period: Period, state: Floats, keys: Keys) -> tuple[Floats, Floats]:
            _, mean, covariance = common or period.moments(state.T, keys)
            return weighted_family(period, state, keys, weights, mean, covariance)[:2]

        return Outcomes(*self._in_chunks(draw, t, state, keys, 0), weights)

    def many(self, t: int, state: Floats, keys: Keys) -> Outcomes:
        """Enough to value a decision accurately. They are matched, and so not quite unbiased."""
        state, growth = self._in_chunks(lambda period, state, keys: period.pilot(state.T, keys), t, state, keys, 0)
        return Outcomes(state, growth, np.full(growth.shape[1], 1 / growth.shape[1]))

    def unbiased(self, t: int, state: Floats, keys: Keys, pairs: int) -> Outcomes:
        """Each has exactly the market's distribution: scrambled Sobol points and their mirror images, unmatched."""

        def draw(period: Period, state: Floats, keys: Keys) -> tuple[Floats, Floats]:
            points = sobol_normals(keys, pairs, period.directions.shape[1]).reshape(len(keys) * pairs, -1)
            noise = normals(derive(keys[:, None], np.arange(pairs), 1).ravel(), period.dimensions, Draws())
            shocks = period.bridge(points.T, noise).reshape(-1, len(keys), pairs)
            found = period.run(np.repeat(state.T, 2 * pairs, axis=1), np.concatenate([shocks, -shocks], axis=2))
            closing, growth = (values.T.reshape(len(keys), 2 * pairs, len(values)) for values in found)
            return closing, growth

        return Outcomes(*self._in_chunks(draw, t, state, keys, 1), np.full(2 * pairs, 0.5 / pairs))

    def _in_chunks(
        self, draw: Callable[[Period, Floats, Keys], tuple[Floats, Floats]], t: int, state: Floats, keys: Keys, use: int
    ) -> tuple[Floats, Floats]:
        period, keys = self._periods[t], derive(keys, self._seed, use)
        chunks = [slice(first, first + _NODES_AT_ONCE) for first in range(0, len(keys), _NODES_AT_ONCE)]
        closing, growth = zip(*map_threads(lambda chunk: draw(period, state[chunk], keys[chunk]), chunks), strict=True)
        return np.concatenate(closing), np.concatenate(growth)
