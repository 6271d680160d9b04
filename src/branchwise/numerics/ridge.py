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
    rotated, spread = rest @ vectors, values.std(axis=0) + 1e-300
    along, free_leverage = rotated.T @ target, (free * solver.T).sum(axis=1)
    largest = max(squares.max(initial=0), 1e-12 * (shrunk**2).sum()) or 1

    def left_out(inverse: Floats) -> float:
        leverage = free_leverage + rotated**2 @ inverse
        errors = (target - (rotated * inverse) @ along) / np.maximum(1 - leverage, 1e-9)[:, None]
        return float(np.abs(errors / spread).mean())

    inverse = min((1 / (squares + strength * largest) for strength in _STRENGTHS), key=left_out)
    coefficients = (vectors * inverse) @ along
    return Fitted(solver @ (values - shrunk @ coefficients), coefficients, left_out(inverse))
