"""The value function's inner loops, compiled. It is read at tens of millions of points in a run."""

import numpy as np
from numba import njit

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.compiling import compiled


@njit(error_model="numpy", inline="always")
def _harmonic_mean(first: float, second: float) -> float:
    return 2 * first * second / (first + second) if first * second > 0 else 0.0


@njit(error_model="numpy", inline="always")
def _second_difference(values: Floats, row: int, per_width: Floats, per_pair: Floats, k: int) -> float:
    """The divided difference over knots k to k + 2, or the nearest that there is."""
    k = min(max(k, 0), len(per_pair) - 1)
    first, middle, last = values[row, k], values[row, k + 1], values[row, k + 2]
    return ((last - middle) * per_width[k + 1] - (middle - first) * per_width[k]) * per_pair[k]


@compiled
def read_curves(
    knots: Floats,
    per_width: Floats,
    per_pair: Floats,
    values: Floats,
    kinked: bool,
    curve: Ints,
    wealth: Floats,
    result: Floats,
) -> None:
    """Read each `curve` at its `wealth`, as `Curves` describes.

    `per_width` is one over each cell's width, and `per_pair` one over that of each two cells in a row.
    """
    for point in range(len(wealth)):
        amount, row = wealth[point], curve[point]
        k, cells = 0, len(per_width)
        while cells > 1:  # a binary search with no branch to mispredict
            half = cells >> 1
            k += half * (knots[k + half] < amount)
            cells -= half
        left = _second_difference(values, row, per_width, per_pair, k - 1)
        right = _second_difference(values, row, per_width, per_pair, k)
        bend = _harmonic_mean(left, right)
        if kinked:
            before = _second_difference(values, row, per_width, per_pair, k - 2)
            after = _second_difference(values, row, per_width, per_pair, k + 1)
            bend += 2 * _harmonic_mean(
                min(left - (2 * before + after) / 3, 0.0), min(right - (before + 2 * after) / 3, 0.0)
            )
        inside = min(max(amount, knots[k]), knots[k + 1])
        chord = (values[row, k + 1] - values[row, k]) * per_width[k]
        result[point] = (
            values[row, k] + (amount - knots[k]) * chord + bend * (inside - knots[k]) * (inside - knots[k + 1])
        )


@compiled
def weigh_curves(
    knots: Floats,
    per_width: Floats,
    per_pair: Floats,
    first_cells: Ints,
    values: Floats,
    wealth: Floats,
    weights: Floats,
    means: Floats,
) -> None:
    """Add to `means` (nodes, positions) the weighted values at `wealth` (nodes, outcomes, positions).

    `values` has a curve for each node and outcome, or one for all. Each is read many times, so its parabolas are worked
    out first. `first_cells` has the cell in which each of many equal parts of the knots' range begins.
    """
    cells, outcomes, parts = len(per_width), len(weights), len(first_cells)
    chords, seconds, bends = np.empty(cells), np.empty(cells + 1), np.empty(cells)
    lowest, per_part = knots[0], parts / (knots[cells] - knots[0])
    for node in range(len(wealth)):
        for outcome in range(outcomes):
            row = node * outcomes + outcome
            curve = values[min(row, len(values) - 1)]
            if row < len(values):
                for k in range(cells):
                    chords[k] = (curve[k + 1] - curve[k]) * per_width[k]
                for k in range(cells - 1):
                    seconds[k + 1] = (chords[k + 1] - chords[k]) * per_pair[k]
                seconds[0], seconds[cells] = seconds[1], seconds[cells - 1]
                for k in range(cells):
                    bends[k] = _harmonic_mean(seconds[k], seconds[k + 1])
            amounts, weight, sums = wealth[node, outcome], weights[outcome], means[node]
            for position in range(len(amounts)):
                amount = amounts[position]
                part = (amount - lowest) * per_part
                cell = np.uint64(first_cells[np.uint64(min(part, parts - 1.0) if part > 0 else 0.0)])
                while cell < np.uint64(cells - 1) and knots[cell + np.uint64(1)] < amount:
                    cell += np.uint64(1)
                left, right = knots[cell], knots[cell + np.uint64(1)]
                bent = min((amount - left) * (amount - right), 0.0)
                sums[position] += weight * (curve[cell] + (amount - left) * chords[cell] + bends[cell] * bent)


@compiled
def add_bumps(points: Floats, centres: Floats, terms: Floats) -> None:
    """Fill the last columns of `terms` with the inverse multiquadrics. `centres` is (coordinates, bumps)."""
    count = centres.shape[1]
    squares = np.empty(count)
    for point in range(len(points)):
        for j in range(count):
            squares[j] = 1
        for axis in range(points.shape[1]):
            coordinate, along = points[point, axis], centres[axis]
            for j in range(count):
                squares[j] += (coordinate - along[j]) ** 2
        bumps = terms[point, terms.shape[1] - count :]
        for j in range(count):
            bumps[j] = 1 / np.sqrt(squares[j])
