"""Give a family of standard points the skewness and tails of a normal distribution, as nearly as its size allows.

Matching the mean and covariance leaves third and fourth moments to chance, and they decide most of the error in
today's allocation. A new batch also makes up for what the family's earlier batches lack.
"""

from functools import lru_cache

import numpy as np

from branchwise.numerics.arrays import Floats

LARGEST_BALANCED = 1024  # children, since the work grows with the square of their number
_STATE_WEIGHT = 0.7  # of the dimensions that drive only the closing state
_MATCHING = 30  # the weight of keeping the batch's own mean and covariance
_STEPS = 80
_REMEMBERED = 128  # batches


def balance(points: Floats, earlier: Floats, risks: int) -> Floats:
    """Move `points` (batch, dimensions), which join `earlier`. The result still needs standardising."""
    if len(points) + len(earlier) > LARGEST_BALANCED:
        return points
    return _balanced(points.tobytes(), earlier.tobytes(), points.shape[1], risks).copy()


@lru_cache(maxsize=_REMEMBERED)
def _balanced(points: bytes, earlier: bytes, dimensions: int, risks: int) -> Floats:
    """Standard points depend on no market, so each iteration, and each date of a backtest, asks for the same again."""
    from scipy.optimize import minimize  # slow to import

    given = np.frombuffer(earlier).reshape(-1, dimensions), np.where(np.arange(dimensions) < risks, 1, _STATE_WEIGHT)
    optimum = minimize(_mismatch, np.frombuffer(points), given, "L-BFGS-B", True, options={"maxiter": _STEPS})
    return optimum.x.reshape(-1, dimensions)


def _mismatch(flat: Floats, earlier: Floats, weight: Floats) -> tuple[float, Floats]:
    """The squared distance of the family's moment tensors from the normal's, up to a constant, and its gradient.

    The squared norm of the k-th tensor is the mean k-th power of the points' inner products.
    """
    points = flat.reshape(-1, len(weight))
    count, new = len(points), points * weight
    family = np.vstack([earlier * weight, new])
    spread, shifted = (new * new) @ weight**2, new @ family.T
    shifted += 1  # its fourth power holds every power of an inner product, so few passes over the pairs are needed
    cubes = shifted * shifted
    cubes *= shifted
    twice = np.where(np.arange(len(family)) < len(earlier), 2, 1)  # a pair with an earlier point appears once here
    by_point = np.einsum("ij,ij->j", cubes, shifted) - count - 4 * family @ new.sum(axis=0)
    pairs = twice @ by_point / len(family)
    value = (pairs - (6 * spread**2 + 12 * spread).sum()) / len(family)
    slope = 8 * (cubes @ family - family.sum(axis=0)) / len(family) - 24 * (spread[:, None] + 1) * new * weight**2
    slope *= weight / len(family)

    leading = points[:, : count - 1]  # all that so few points can make uncorrelated
    mean, excess = points.mean(axis=0), leading.T @ leading / count - np.eye(leading.shape[1])
    lengths = (points * points).mean(axis=0) - 1
    value += _MATCHING * (mean @ mean + (excess**2).sum() + lengths @ lengths)
    slope += _MATCHING * (2 * mean + 4 * points * lengths) / count
    slope[:, : count - 1] += _MATCHING * 4 * leading @ excess / count
    return value, slope.ravel()
