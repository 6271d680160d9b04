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
