"""The value function's inner loops, compiled. It is read at tens of millions of points in a run."""

from functools import partial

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


@njit(error_model="numpy", inline="always")
def _cell(knots: Floats, amount: float) -> int:
    """A binary search with no branch to mispredict."""
    k, cells = 0, len(knots) - 1
    while cells > 1:
        half = cells >> 1
        k += half * (knots[k + half] < amount)
        cells -= half
    return k


@njit(error_model="numpy", inline="always")
def _on_parabola(knots: Floats, k: int, first: float, chord: float, bend: float, amount: float) -> float:
    return first + (amount - knots[k]) * chord + bend * min((amount - knots[k]) * (amount - knots[k + 1]), 0.0)


@njit(error_model="numpy", inline="always")
def _set_bumps(point: Floats, centres: Floats, bumps: Floats) -> None:
    """The inverse multiquadrics at one point. `centres` is (coordinates, bumps)."""
    for j in range(len(bumps)):
        bumps[j] = 1
    for axis in range(len(point)):
        coordinate = point[axis]
        for j in range(len(bumps)):
            bumps[j] += (coordinate - centres[axis, j]) ** 2
    for j in range(len(bumps)):
        bumps[j] = 1 / np.sqrt(bumps[j])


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
        k = _cell(knots, amount)
        left = _second_difference(values, row, per_width, per_pair, k - 1)
        right = _second_difference(values, row, per_width, per_pair, k)
        bend = _harmonic_mean(left, right)
        if kinked:
            before = _second_difference(values, row, per_width, per_pair, k - 2)
            after = _second_difference(values, row, per_width, per_pair, k + 1)
            bend += 2 * _harmonic_mean(
                min(left - (2 * before + after) / 3, 0.0), min(right - (before + 2 * after) / 3, 0.0)
            )
        chord = (values[row, k + 1] - values[row, k]) * per_width[k]
        result[point] = _on_parabola(knots, k, values[row, k], chord, bend, amount)


@partial(compiled, fastmath={"reassoc", "contract"})  # so that a sum over the terms is taken several at a time
def read_on_draws(
    knots: Floats,
    per_width: Floats,
    per_pair: Floats,
    coordinates: Floats,
    points: Floats,
    centres: Floats,
    by_knot: Floats,
    wealth: Floats,
    result: Floats,
) -> None:
    """Read V at `wealth` (nodes, amounts, outcomes), in the state of each node and outcome in turn.

    The regression's coefficients are `by_knot`, and it is worked out only at the knots around each amount.
    """
    nodes, amounts, outcomes = wealth.shape
    terms, straight = np.ones(by_knot.shape[1]), 1 + coordinates.shape[1]
    values, known_for, bumps = np.empty((1, len(knots))), np.full(len(knots), -1), terms[straight:]
    for node in range(nodes):
        for outcome in range(outcomes):
            draw = node * outcomes + outcome
            for axis in range(straight - 1):
                terms[1 + axis] = coordinates[draw, axis]
            _set_bumps(points[draw], centres, bumps)
            for number in range(amounts):
                amount = wealth[node, number, outcome]
                k = _cell(knots, amount)
                for near in range(max(k - 1, 0), min(k + 3, len(knots))):
                    if known_for[near] != draw:
                        total = 0.0
                        for j in range(len(terms)):
                            total += by_knot[near, j] * terms[j]
                        values[0, near], known_for[near] = total, draw
                left = _second_difference(values, 0, per_width, per_pair, k - 1)
                bend = _harmonic_mean(left, _second_difference(values, 0, per_width, per_pair, k))
                chord = (values[0, k + 1] - values[0, k]) * per_width[k]
                result[node, number, outcome] = _on_parabola(knots, k, values[0, k], chord, bend, amount)


@compiled
def weigh_curves(
    knots: Floats,
    per_width: Floats,
    per_pair: Floats,
    first_cells: Ints,
    values: Floats,
    grown: Floats,
    certain: Floats,
    owed: Floats,
    weights: Floats,
    means: Floats,
) -> None:
    """Add to `means` (nodes, positions) the weighted values, as `Curves.weighed` describes.

    `values` has a curve for each node and outcome, or one for all. Each is read many times, so its parabolas are worked
    out first. `first_cells` has the cell in which each of many equal parts of the knots' range begins.
    """
    cells, outcomes, parts = len(per_width), len(weights), len(first_cells)
    chords, seconds, bends = np.empty(cells), np.empty(cells + 1), np.empty(cells)
    lowest, per_part = knots[0], parts / (knots[cells] - knots[0])
    for node in range(len(grown)):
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
            amounts, weight, sums = grown[node, outcome], weights[outcome], means[node]
            for position in range(len(amounts)):
                amount = amounts[position] + certain[node, position] - owed[node, outcome]
                part = (amount - lowest) * per_part
                cell = np.uint64(first_cells[np.uint64(min(part, parts - 1.0) if part > 0 else 0.0)])
                while cell < np.uint64(cells - 1) and knots[cell + np.uint64(1)] < amount:
                    cell += np.uint64(1)
                left, right = knots[cell], knots[cell + np.uint64(1)]
                bent = min((amount - left) * (amount - right), 0.0)
                sums[position] += weight * (curve[cell] + (amount - left) * chords[cell] + bends[cell] * bent)


@compiled
def add_bumps(points: Floats, centres: Floats, terms: Floats) -> None:
    """Fill the last columns of `terms` with the bumps."""
    for point in range(len(points)):
        _set_bumps(points[point], centres, terms[point, terms.shape[1] - centres.shape[1] :])
