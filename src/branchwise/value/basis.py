"""Regression on the market's state: a linear trend, and smooth bumps that are narrowest where the values change most.

It is kernel ridge regression with inverse multiquadrics. Its metric is learnt from the fit's own gradients
(Radhakrishnan, Beaglehole, Pandit and Belkin), so that many states cost little if few of them matter.
"""

from dataclasses import dataclass, replace

import numpy as np

from branchwise.numerics.arrays import Floats, for_kernel
from branchwise.numerics.ridge import ridge
from branchwise.numerics.threads import map_threads

_POINTS_PER_TERM = 3  # of the trend
_CENTRES_PER_STATE, _MOST_CENTRES = 24, 400
_SCALES = (0.15, 0.3, 0.6, 1.2)  # of the metric, per deviation of the direction that matters most
_REFITS = 3
_NUDGE = 0.1  # in deviations
_JITTER = 1e-9  # on the diagonal of the kernel's matrix, which is otherwise singular to rounding
_STATES_AT_ONCE = 512  # whose terms stay in the cache


@dataclass(frozen=True, eq=False)
class RegressionBasis:
    """The bumps fade away beyond the data. Only the trend goes on, as a liability's index must."""

    mean: Floats  # (states,)
    axes: Floats  # (states, independent ones): to coordinates that are uncorrelated, with variance one
    metric: Floats  # (independent ones, the same): from those to where the bumps are round
    centres: Floats  # (bumps, independent ones), in those coordinates

    @classmethod
    def linear(cls, states: Floats) -> "RegressionBasis":
        mean, deviation = states.mean(axis=0), states.std(axis=0)
        unit = np.where(deviation > 1e-10 * np.abs(mean), deviation, np.inf)
        _, sizes, rotation = np.linalg.svd((states - mean) / unit / np.sqrt(len(states)), full_matrices=False)
        kept = np.flatnonzero(sizes > 1e-5)[: len(states) // _POINTS_PER_TERM]
        axes = rotation[kept].T / sizes[kept] / unit[:, None]
        return cls(mean, axes, np.eye(len(kept)), np.zeros((0, len(kept))))

    def curved(self, states: Floats, values: Floats) -> "RegressionBasis":
        """This basis with bumps, in the metric that predicts best each point of `values` (points, outputs) that is left
        out.
        """
        coordinates, basis = self.coordinates(states), self
        if not coordinates.size:
            return self
        values = values / np.where(values.std(axis=0) > 0, values.std(axis=0), 1)
        centres = coordinates[: min(_CENTRES_PER_STATE * coordinates.shape[1], _MOST_CENTRES)]
        coefficients = self.fit(states, values)
        for _ in range(_REFITS):
            shape = basis._relevance(coordinates, coefficients)
            candidates = [replace(self, metric=scale * shape, centres=centres) for scale in _SCALES]
            fits = map_threads(lambda candidate: candidate._fitted(states, values), candidates)
            basis, (coefficients, _) = min(zip(candidates, fits, strict=True), key=lambda pair: pair[1][1])
        return basis

    def coordinates(self, states: Floats) -> Floats:
        return (states - self.mean) @ self.axes

    def terms(self, states: Floats) -> Floats:
        """The regression's terms (points, terms) at `states` (points, states)."""
        return self.terms_at(self.coordinates(states))

    def combined(self, coordinates: Floats, coefficients: Floats) -> Floats:
        """The terms times `coefficients` (terms, outputs), for very many points."""
        from branchwise.value.kernels import add_bumps  # Numba is slow to import

        (points, centres), straight = self.in_metric(coordinates), 1 + coordinates.shape[1]
        room = np.ones((min(len(points), _STATES_AT_ONCE), len(coefficients)))
        result = np.empty((len(points), coefficients.shape[1]))
        for first in range(0, len(points), _STATES_AT_ONCE):
            chunk, terms = slice(first, first + _STATES_AT_ONCE), room[: len(points) - first]
            terms[:, 1:straight] = coordinates[chunk]
            add_bumps(points[chunk], centres, terms)
            np.matmul(terms, coefficients, out=result[chunk])
        return result

    def in_metric(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The points, and the centres as columns, where the bumps are round."""
        return for_kernel(coordinates @ self.metric), for_kernel((self.centres @ self.metric).T)

    def fit(self, states: Floats, values: Floats) -> Floats:
        """Coefficients (terms, outputs)."""
        return self._fitted(states, values)[0]

    def leading(self, coordinates: Floats, count: int) -> Floats:
        """The coordinates along the `count` directions that matter most."""
        directions = self.metric[:, :count]
        return coordinates @ (directions / np.maximum(np.linalg.norm(directions, axis=0), 1e-300))

    def terms_at(self, coordinates: Floats) -> Floats:
        from branchwise.value.kernels import add_bumps  # Numba is slow to import

        terms = np.empty((len(coordinates), 1 + coordinates.shape[1] + len(self.centres)))
        terms[:, 0], terms[:, 1 : 1 + coordinates.shape[1]] = 1, coordinates
        add_bumps(*self.in_metric(coordinates), terms)
        return terms

    def _fitted(self, states: Floats, values: Floats) -> tuple[Floats, float]:
        """The coefficients, and the error at points left out. The ridge is on the kernel's own norm."""
        terms, straight = self.terms(states), 1 + self.axes.shape[1]
        kernel = self.terms_at(self.centres)[:, straight:] + _JITTER * np.eye(len(self.centres))
        whitening = np.linalg.inv(np.linalg.cholesky(kernel)).T
        fitted = ridge(terms[:, :straight], terms[:, straight:] @ whitening, values)
        return np.vstack([fitted.free, whitening @ fitted.shrunk]), fitted.error

    def _relevance(self, coordinates: Floats, coefficients: Floats) -> Floats:
        """Directions in order, each as long as the square root of the fit's steepness along it. The first is 1."""
        nudges = _NUDGE * np.eye(coordinates.shape[1])
        changes = [(self.terms_at(coordinates + d) - self.terms_at(coordinates - d)) @ coefficients for d in nudges]
        gradients = np.reshape(changes, (len(nudges), -1))
        directions, squares, _ = np.linalg.svd(gradients @ gradients.T)
        return directions * (squares / squares[0]) ** 0.25 if squares[0] > 0 else directions
