"""The units in which the method counts amounts and prices. Rows and columns arrive in their natural units."""

from dataclasses import dataclass

import numpy as np

from branchwise.program import Program, elementwise, joined
from branchwise.solvers.units import mean_size


@dataclass(frozen=True)
class Scaling:
    """Two units, such that x = amount * scaled x, and y = price * scaled y.

    Both are powers of two, so scaling is exact.
    """

    amount: float
    price: float


def scaling(program: Program) -> Scaling:
    """Twice the largest amount that is forced, which measures a little faster, and the dearest stage's mean cost."""
    forced, limits, costs = [], [], []
    for stage in program.stages:
        lower, upper = joined(stage.row_lower, stage.lower), joined(stage.row_upper, stage.upper)
        forced.append(mean_size(elementwise(lambda low, high: np.clip(0, low, high), lower, upper)))
        limits.append(mean_size(joined(lower, upper)))
        cost = mean_size(stage.cost)
        costs.append(cost.sum() / max(np.count_nonzero(cost), 1))
    limit = np.concatenate(limits)
    amount = np.concatenate(forced).max(initial=0) or min(limit[(limit > 0) & (limit < np.inf)], default=1)
    return Scaling(*np.exp2(np.round(np.log2([2 * amount, max(costs) or 1]))).tolist())
