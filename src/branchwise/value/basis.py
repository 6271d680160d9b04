"""Regression on the market's state: linear in all of it, and a polynomial in the few directions that matter most."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from branchwise.numerics.arrays import Floats

_DEGREES = {0: 1, 1: 5, 2: 4, 3: 3}  # by the number of directions
_POINTS_PER_TERM = 3
_RIDGES = (1e-9, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e3)  # on the curved terms, per point


@dataclass(frozen=True, eq=False)
class Basis:
    """A polynomial is never read beyond its data. Only the linear terms go on, as a liability's index must."""

    mean: Floats  # (states,)
    axes: Floats  # (states, independent ones): to coordinates that are uncorrelated, with variance one
    directions: Floats  # (independent ones, few)
    reach: Floats  # (2, few): the data's range along each direction

    @classmethod
    def linear(cls, states: Floats) -> "Basis":
        mean, deviation = states.mean(axis=0), states.std(axis=0)
        unit = np.where(deviation > 1e-10 * np.abs(mean), deviation, np.inf)
        _, sizes, rotation = np.linalg.svd((states - mean) / unit / np.sqrt(len(states)), full_matrices=False)
        kept = np.flatnonzero(sizes > 1e-5)[: len(states) // _POINTS_PER_TERM]
        return cls(mean, rotation[kept].T / sizes[kept] / unit[:, None], np.zeros((len(kept), 0)), np.zeros((2, 0)))

    def curved(self, states: Floats, values: Floats) -> "Basis":
        """With a polynomial along the directions in which `values` (points, outputs) change most."""
        coordinates = (states - self.mean) @ self.axes
        spread = values.std(axis=0)
        gradients = coordinates.T @ ((values - values.mean(axis=0)) / np.where(spread > 0, spread, 1))
        directions = np.linalg.svd(gradients)[0][:, : max(_DEGREES)] if gradients.size else self.directions
        reach = np.quantile(coordinates @ directions, [0.005, 0.995], axis=0)
        return replace(self, directions=directions, reach=reach)

    def terms(self, states: Floats) -> Floats:
        """(points, states) -> (points, terms)"""
        coordinates = (states - self.mean) @ self.axes
        along = np.clip(coordinates @ self.directions, *self.reach) / 2
        few = along.shape[1]
        powers = (
            p for degree in range(2, _DEGREES[few] + 1) for p in combinations_with_replacement(range(few), degree)
        )
        return np.column_stack([np.ones(len(states)), coordinates, *(along[:, p].prod(axis=1) for p in powers)])

    def fit(self, states: Floats, values: Floats) -> Floats:
        """Coefficients (terms, outputs), with as much ridge as predicts best each point that is left out."""
        terms = self.terms(states)
        is_curved = np.arange(terms.shape[1]) > self.axes.shape[1]
        spread = values.std(axis=0) + 1e-300

        def fitted(ridge: float) -> tuple[float, Floats]:
            solver = np.linalg.solve(terms.T @ terms + np.diag(len(terms) * (ridge * is_curved + 1e-12)), terms.T)
            coefficients, leverage = solver @ values, (terms * solver.T).sum(axis=1)
            left_out = (values - terms @ coefficients) / np.maximum(1 - leverage, 1e-6)[:, None]
            return float(np.abs(left_out / spread).mean()), coefficients

        return min(map(fitted, _RIDGES if is_curved.any() else _RIDGES[:1]), key=lambda found: found[0])[1]
