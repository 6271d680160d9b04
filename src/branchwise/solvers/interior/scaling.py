"""Scale a program so that its entries, amounts and costs are all near one."""

from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, offsets
from branchwise.program import Coefficients, Program, elementwise, joined


@dataclass(frozen=True, eq=False)
class Scaling:
    """x = amount * column * scaled x, and y = price * row * scaled y."""

    column: Floats  # per path column
    row: list[Floats]  # per stage
    amount: float
    price: float


def scaling(program: Program) -> Scaling:
    column, row = _equilibrate(program)
    forced, limits, costs = [], [], []
    for stage, own, rows in zip(program.stages, np.split(column, program.column_starts[1:-1]), row, strict=True):
        lower = joined(stage.row_lower.times(rows), stage.lower.times(1 / own))
        upper = joined(stage.row_upper.times(rows), stage.upper.times(1 / own))
        forced.append(_mean_size(elementwise(lambda low, high: np.clip(0, low, high), lower, upper)))
        limits.append(_mean_size(joined(lower, upper)))
        cost = _mean_size(stage.cost) * own
        costs.append(cost.sum() / max(np.count_nonzero(cost), 1))
    # What forces x away from zero tells its size. A slack limit may be any size, and is the last resort.
    limit = np.concatenate(limits)
    amount = np.concatenate(forced).max(initial=0) or min(limit[(limit > 0) & (limit < np.inf)], default=1)
    return Scaling(column, row, *_power_of_two(np.array([amount, max(costs)])).tolist())


def _mean_size(field: Coefficients) -> Floats:
    return np.abs(field.reduce(lambda values, axis: np.abs(values).mean(axis)))


def _equilibrate(program: Program) -> tuple[Floats, list[Floats]]:
    """Ruiz's method on one path, with each entry at its mean size over the nodes."""
    row_starts = offsets([len(stage.rows) for stage in program.stages])
    i = np.concatenate([row_starts[t] + stage.entry_row for t, stage in enumerate(program.stages)])
    j = np.concatenate([stage.entry_column for stage in program.stages])
    sizes = np.concatenate([_mean_size(stage.matrix) for stage in program.stages])
    row, column = np.ones(row_starts[-1]), np.ones(program.column_starts[-1])
    for _ in range(8):
        scaled = sizes * row[i] * column[j]
        for factor, index in ((row, i), (column, j)):
            largest = np.zeros(len(factor))
            np.maximum.at(largest, index, scaled)
            factor /= np.sqrt(np.where(largest > 0, largest, 1))
    return _power_of_two(column), np.split(_power_of_two(row), row_starts[1:-1])


def _power_of_two(values: Floats) -> Floats:
    """Scaling by a power of two is exact, so a column at its bound comes back exactly there."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1))))
