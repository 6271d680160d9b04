"""Ridge regression that chooses its own strength."""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats

_STRENGTHS = 10.0 ** np.arange(1, -8, -1)  # relative to the largest squared singular value


class Fitted(NamedTuple):
    free: Floats  # (free terms, outputs)
    shrunk: Floats  # (shrunk terms, outputs)
    error: float  # mean and absolute, at a point that was left out, in deviations of its output


def ridge(free: Floats, shrunk: Floats, values: Floats) -> Fitted:
    """Fit `values` (points, outputs) to both sets of terms, with the ridge that predicts best each point left out."""
    solver = np.linalg.pinv(free)
    rest, target = shrunk - free @ (solver @ shrunk), values - free @ (solver @ values)
    squares, vectors = np.linalg.eigh(rest.T @ rest)
    rotated, spread = rest @ vectors, values.std(axis=0)
    spread = np.where(spread > 0, spread, np.inf)  # a constant output misses only by rounding, and has no say
    along, free_leverage = rotated.T @ target, (free * solver.T).sum(axis=1)
    largest = max(squares.max(initial=0), 1e-12 * (shrunk**2).sum()) or 1

    inverses = 1 / (squares + _STRENGTHS[:, None] * largest)
    leverages = free_leverage[:, None] + rotated**2 @ inverses.T
    shrunk_along = (inverses.T[..., None] * along[:, None]).reshape(len(squares), len(_STRENGTHS) * values.shape[1])
    misses = np.abs(target[:, None] - (rotated @ shrunk_along).reshape(*leverages.shape, -1))
    errors = (misses @ (1 / spread) / np.maximum(1 - leverages, 1e-9)).mean(axis=0) / values.shape[1]
    coefficients = (vectors * inverses[errors.argmin()]) @ along
    return Fitted(solver @ (values - shrunk @ coefficients), coefficients, float(errors.min()))
