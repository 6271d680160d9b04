"""A program's natural units, which do not depend on the units that it was written in.

Multiplying a row or a column by any factor changes its unit by that factor, and nothing else. So every solver,
and the check of its answer, sees the same program whether money is counted in billions or in cents.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from branchwise.numerics.arrays import Floats, Ints, Mask, offsets
from branchwise.program import ByStage, Coefficients, Program, elementwise

AMOUNT = 128.0  # what the largest amount that a program forces becomes
_DATA_WEIGHT = 0.02  # of a bound or a cost, against an entry: they decide only what the entries leave open
_OUTVOTING, _MUCH = 0.7, 8  # the weight at which two of them beat an entry; and a difference, in doublings
_REWEIGHTINGS = (1, 1, 2, 2, 2)  # the power of its misfit by which an edge loses weight, after each fit
_DENSE = 200  # vertices, up to which a dense factor is quickest
_FACTORISED = 1_500  # vertices; a larger graph's factor might be dense
_EQUILIBRATIONS = 8


@dataclass(frozen=True, eq=False)
class Units:
    """In each stage, x = column * scaled x, and scaled row = row * the row. The objective keeps its value.

    All are powers of two, so scaling is exact, and a column at its bound comes back exactly there.
    """

    column: list[Floats]
    row: list[Floats]

    def scaled(self, program: Program) -> Program:
        along_path = np.concatenate(self.column)
        stages = (
            replace(
                stage,
                cost=stage.cost.times(column),
                lower=stage.lower.times(1 / column),
                upper=stage.upper.times(1 / column),
                row_lower=stage.row_lower.times(row),
                row_upper=stage.row_upper.times(row),
                matrix=stage.matrix.times(row[stage.entry_row] * along_path[stage.entry_column]),
            )
            for stage, column, row in zip(program.stages, self.column, self.row, strict=True)
        )
        return replace(program, stages=tuple(stages))

    def decisions(self, x: ByStage) -> list[Floats]:
        """Back from the scaled program's."""
        return [values * unit for values, unit in zip(x, self.column, strict=True)]

    def scaled_decisions(self, x: ByStage) -> list[Floats]:
        return [values / unit for values, unit in zip(x, self.column, strict=True)]

    def duals(self, y: ByStage) -> list[Floats]:
        return [values * unit for values, unit in zip(y, self.row, strict=True)]


@dataclass(frozen=True, eq=False)
class _Graph:
    """One path of a program, with each number at its mean size over the nodes.

    The vertices are the rows, the columns, and then one for amounts and one for the objective. Each matrix entry,
    bound and cost is an edge. A vertex's *level* is the base 2 logarithm of its unit.
    """

    rows: int
    entries: int  # the edges that are matrix entries, which come first
    tail: Ints
    head: Ints
    size: Floats  # in base 2 logarithms
    forced: Floats  # per row and column: how far its bounds keep it from zero
    limit: Floats  # and its nearest bound that is not zero, or infinity

    def sizes_at(self, level: Floats) -> Floats:
        return self.size + level[self.head] - level[self.tail]


def natural_units(program: Program, data_weight: float = _DATA_WEIGHT) -> Units:
    """Entries near one, and the largest forced amount near `AMOUNT`. Integer columns keep the unit 1."""
    graph = _graph(program)
    level = _without_large_entries(graph, _fitted(graph, data_weight)[:-2])
    level += _largest_amount(graph, level) - np.log2(AMOUNT)
    if program.has_integers:
        level = _with_whole_numbers(graph, level, np.concatenate([stage.integer for stage in program.stages]))
    row, column = np.split(np.exp2(np.round(level)), [graph.rows])
    row_starts = offsets([len(stage.rows) for stage in program.stages])
    return Units(np.split(column, program.column_starts[1:-1]), np.split(1 / row, row_starts[1:-1]))


def units_to_try(program: Program) -> Iterator[Units]:
    """The natural units, and then those in which bounds and costs can outvote an entry, if they are much different."""
    yield (first := natural_units(program))
    second = natural_units(program, _OUTVOTING)
    if np.ptp(np.log2(np.concatenate(first.column) / np.concatenate(second.column))) > _MUCH:
        yield second


def mean_size(field: Coefficients) -> Floats:
    """Each number's mean size over the nodes where it is not zero, since a closed node's stage has only zeros."""

    def where_used(values: Floats, axis: int) -> Floats:
        return np.abs(values).sum(axis) / np.maximum(np.count_nonzero(values, axis), 1)

    return np.abs(field.reduce(where_used))


def _graph(program: Program) -> _Graph:
    stages = program.stages
    row_starts = offsets([len(stage.rows) for stage in stages])
    rows, columns = int(row_starts[-1]), int(program.column_starts[-1])
    bounds = [(s.row_lower, s.row_upper) for s in stages] + [(s.lower, s.upper) for s in stages]
    forced = np.concatenate([mean_size(elementwise(lambda low, high: np.clip(0, low, high), *pair)) for pair in bounds])
    limits = np.hstack([[mean_size(lower), mean_size(upper)] for lower, upper in bounds])
    limit = np.where(limits > 0, limits, np.inf).min(axis=0)

    amounts, objective = rows + columns, rows + columns + 1
    entries = [(row_starts[t] + s.entry_row, rows + s.entry_column, mean_size(s.matrix)) for t, s in enumerate(stages)]
    costs = np.concatenate([mean_size(stage.cost) for stage in stages])
    data = [
        (np.arange(amounts), np.full(amounts, amounts), np.where(limit < np.inf, limit, 0)),
        (np.full(columns, objective), rows + np.arange(columns), costs),
    ]
    tail, head, size = map(np.concatenate, zip(*entries, *data, strict=True))
    used, count = size > 0, sum(np.count_nonzero(sizes) for *_, sizes in entries)
    return _Graph(rows, int(count), tail[used], head[used], np.log2(size[used]), forced, limit)


def _fitted(graph: _Graph, data_weight: float) -> Floats:
    """The levels that bring all edges nearest to one: Curtis and Reid's least squares, made robust by reweighting.

    So a penalty, a far bound or a stray entry is outvoted, and stays the exception that it is.
    """
    vertices, tail, head = len(graph.limit) + 2, graph.tail, graph.head
    say = np.where(np.arange(len(tail)) < graph.entries, 1, data_weight)
    everyone = np.arange(vertices)
    pattern = np.concatenate([tail, head, everyone]), np.concatenate([head, tail, everyone])
    weight, level = say, np.zeros(vertices)
    for power in _REWEIGHTINGS:
        degree = np.bincount(tail, weight, vertices) + np.bincount(head, weight, vertices)
        # The edges fix the levels only up to a constant, which the small addition to the diagonal settles.
        laplacian = sparse.coo_array((np.concatenate([-weight, -weight, degree + 1e-9]), pattern))
        pull = np.bincount(tail, weight * graph.size, vertices) - np.bincount(head, weight * graph.size, vertices)
        level = _solved(laplacian, pull.astype(float), level)
        weight = say / np.maximum(np.abs(graph.sizes_at(level)), 1) ** power
    return level


def _solved(edges: sparse.coo_array, right: Floats, start: Floats) -> Floats:
    if len(right) <= _DENSE:
        return np.linalg.solve(edges.toarray(), right)
    laplacian = edges.tocsc()
    if len(right) <= _FACTORISED:
        return linalg.splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(right)
    jacobi = sparse.diags_array(1 / laplacian.diagonal()).tocsr()
    return linalg.cg(laplacian, right, start, rtol=0, atol=1e-5, maxiter=5_000, M=jacobi)[0]


def _without_large_entries(graph: _Graph, level: Floats) -> Floats:
    """Ruiz's method, one way only: a large entry harms a solver, and a small one may just not matter."""
    row, column = graph.tail[: graph.entries], graph.head[: graph.entries]
    for _ in range(_EQUILIBRATIONS):
        entries, largest = graph.size[: graph.entries] + level[column] - level[row], np.zeros(len(level))
        np.maximum.at(largest, row, entries)
        np.maximum.at(largest, column, entries)
        level = level + np.where(np.arange(len(level)) < graph.rows, 0.5, -0.5) * largest
    return level


@np.errstate(divide="ignore")
def _largest_amount(graph: _Graph, level: Floats) -> float:
    """What forces x away from zero tells its size. A slack limit may be any size, and is the last resort."""
    forced, limit = (
        (np.log2(graph.forced) - level).max(initial=-np.inf),
        (np.log2(graph.limit) - level).min(initial=np.inf),
    )
    return float(next((size for size in (forced, limit) if np.isfinite(size)), 0))


def _with_whole_numbers(graph: _Graph, level: Floats, integer: Mask) -> Floats:
    """Integer columns go back to the unit 1, and rows of nothing else follow them."""
    row, column = graph.tail[: graph.entries], graph.head[: graph.entries]
    whole = np.concatenate([np.zeros(graph.rows, bool), integer])
    level = np.where(whole, 0, level)
    mixed, smallest = np.bincount(row, ~whole[column], len(level)) > 0, np.full(len(level), np.inf)
    np.minimum.at(smallest, row, graph.size[: graph.entries] + level[column] - level[row])
    return level + np.where(mixed | np.isinf(smallest), 0, smallest)
