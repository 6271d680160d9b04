"""One period of a market: its subperiods, equation (2), and the return compounded over them, equation (3).

A period has hundreds of shocks, but its returns and closing state depend mostly on a few combinations of
them. Those `directions` are sampled with care and the rest is plain noise, as in a Brownian bridge.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.contracts import Market, ShockShape
from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats, Ints, Keys
from branchwise.sampling.generators import normals, sobol_normals
from branchwise.sampling.matching import moments, standardise
from branchwise.sampling.outcomes import period_probabilities, shocks_for, step_probabilities
from branchwise.sampling.settings import Draws
from branchwise.tree.keys import derive

_PILOTS = 32  # different pilot samples in a period, so that their errors are not common to all nodes
_EXTRA_DIRECTIONS = 4  # for the closing state, beyond those for the returns


def compound(market: Market, state: Floats, shocks: Iterable[Floats]) -> tuple[Floats, Floats]:
    """Run from `state` (states, paths) through each subperiod's shocks: closing state and gross returns."""
    growth = np.ones((len(market.assets), state.shape[1]))
    at_once = vars(type(market)).get("advance_through_period")  # not inherited: a subclass may step in its own way
    with np.errstate(all="ignore"):
        if at_once and isinstance(shocks, np.ndarray):
            state, growth = at_once(market, state, shocks)
        else:
            for shock in shocks:
                state, returns = market.advance(state, shock)
                growth *= returns
    if not (np.isfinite(state).all() and np.isfinite(growth).all() and (growth >= 0).all()):
        raise InputError("The market gave a value that is not finite, or a loss above 100%. Check its parameters.")
    return state, growth


def by_node(simulated: tuple[Floats, Floats], nodes: int) -> tuple[Floats, Floats]:
    """Closing states and returns as (nodes, outcomes, ...), from the paths of one node after those of another."""
    closing, growth = (values.T.reshape(nodes, values.shape[1] // nodes, len(values)) for values in simulated)
    return closing, growth


@dataclass(frozen=True, eq=False)
class Period:
    market: Market
    steps: int
    typical: Floats  # an opening state, at which the directions are found
    key: Keys
    pilot_paths: int

    @property
    def dimensions(self) -> int:
        return self.steps * self.market.factors

    def run(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """Move the market through the period with `shocks`, which is (dimensions, paths)."""
        return compound(self.market, state, shocks.reshape(self.steps, self.market.factors, -1))

    @property
    def directions(self) -> Floats:
        """Orthonormal (dimensions, few): the gradients of the log returns, then of the closing state."""
        return self._gradients[0]

    @property
    def rank_of_returns(self) -> int:
        return self._gradients[1]

    @property
    def risks(self) -> int:
        """How many of the directions a family must match well: those of the returns, or without any, all."""
        return min(len(self.market.assets) or self.dimensions, self.directions.shape[1])

    @cached_property
    def _gradients(self) -> tuple[Floats, int]:
        count = self.dimensions
        bumps = np.hstack([np.eye(count), -np.eye(count)])
        state, growth = self.run(np.repeat(self.typical[:, None], 2 * count, axis=1), bumps)
        basis, ranks, extra = np.zeros((count, 0)), [], max(_EXTRA_DIRECTIONS, self.market.factors - len(growth))
        for outputs, most in ((np.log(growth + 1e-300), count), (state, extra)):
            gradients = (outputs[:, :count] - outputs[:, count:]).T
            lengths = np.linalg.norm(gradients, axis=0)
            gradients /= np.maximum(lengths if outputs is state else lengths.max(initial=0), 1e-12)
            vectors, sizes, _ = np.linalg.svd(gradients - basis @ (basis.T @ gradients), full_matrices=False)
            vectors = vectors[:, sizes > 1e-6][:, :most]
            basis = np.hstack([basis, vectors * np.sign(vectors[np.abs(vectors).argmax(0), range(vectors.shape[1])])])
            ranks.append(vectors.shape[1])
        if len(basis.T) < self.market.factors and self.steps == 1:  # a jump has no gradient, but must be spread too
            basis = np.hstack([basis, np.linalg.qr(basis, "complete")[0][:, len(basis.T) :]])
        return basis if basis.size else np.eye(count, 1), ranks[0]

    def bridge(self, points: Floats, noise: Floats) -> Floats:
        """Shocks that equal `points` (few, paths) along the directions, and `noise` across them."""
        shocks = self.directions @ (points - self.directions.T @ noise)
        shocks += noise
        return shocks

    def restandardised(self, shocks: Floats, count: int, weights: Floats | None = None) -> Floats:
        """The `shocks` (dimensions, paths) of families of `count`, moved so that they are standard once the market has
        bent them. Matching would otherwise move a bond's return far, and leave the rates that value a liability behind.
        """
        shape: ShockShape | None = getattr(self.market, "shock_shape", None)
        if shape is None:
            return shocks
        shaped = np.vstack([shape.shaped(step) for step in np.split(shocks, self.steps)])
        points = (self.directions.T @ shaped).T.reshape(-1, count, self.directions.shape[1])
        shaped = self.bridge(standardise(points, count - 1, weights).reshape(shocks.shape[1], -1).T, shaped)
        return np.vstack([shape.unshaped(step) for step in np.split(shaped, self.steps)])

    @cached_property
    def outcomes(self) -> Floats | None:
        """The probabilities of the period's discrete outcomes, if it has few enough to list."""
        return period_probabilities(self.market, self.steps)

    def run_to(self, state: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        """The closing states and returns, (nodes, outcomes, ...), of those `outcomes` after each of `state`."""
        shocks = shocks_for(np.tile(outcomes, len(state)), np.asarray(step_probabilities(self.market)), self.steps)
        return by_node(self.run(np.repeat(state.T, len(outcomes), axis=1), shocks), len(state))

    @cached_property
    def _pilots(self) -> Floats:
        """Antithetic, matched Sobol samples: (steps, factors, pilots, paths)."""
        few = self.directions.shape[1]
        half = max(self.pilot_paths // 2, 2 * few)
        keys = derive(self.key, np.arange(max(min(_PILOTS, 2048 // half), 1)))
        points = sobol_normals(keys, half, few)
        points = standardise(np.concatenate([points, -points], axis=1), few)[:, :half]
        noise = normals(derive(keys[:, None], np.arange(half)).ravel(), self.dimensions, Draws())
        shocks = self.bridge(points.reshape(-1, few).T, noise).reshape(self.steps, -1, len(keys), half)
        shocks = np.concatenate([shocks, -shocks], axis=3)
        return self.restandardised(shocks.reshape(self.dimensions, -1), 2 * half).reshape(shocks.shape)

    def pilot(self, state: Floats, keys: Keys) -> tuple[Floats, Floats]:
        """The pilot sample's closing states and returns, as (nodes, paths, ...), from each opening state (states,
        nodes).
        """
        pilots, paths = self._pilots.shape[2:]
        if pilots == 1 and (self.typical == state.T).all():  # as today, and at any date of a market without a state
            closing, growth = (np.broadcast_to(array, (len(keys), *array.shape[1:])) for array in self.from_typical)
            return closing, growth
        chosen = (derive(keys, self.key) % np.uint64(pilots)).astype(np.int64)
        shocks = (step.take(chosen, axis=1).reshape(len(step), -1) for step in self._pilots)
        return by_node(compound(self.market, np.repeat(state, paths, axis=1), shocks), len(keys))

    def moments(self, state: Floats, keys: Keys) -> tuple[Floats, Floats, Floats]:
        """The mean closing state, and the mean and covariance of returns, from each opening state (states, nodes)."""
        closing, growth = self.pilot(state, keys)
        return closing.transpose(2, 0, 1).mean(axis=2), *moments(growth)

    @cached_property
    def from_typical(self) -> tuple[Floats, Floats]:
        """The closing states and the returns, (1, paths, ...), from the `typical` state on all the pilot samples."""
        shocks = self._pilots.reshape(self.dimensions, -1)
        return by_node(self.run(np.repeat(self.typical[:, None], shocks.shape[1], axis=1), shocks), 1)
