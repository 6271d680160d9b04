"""Close nodes: in place of a node's decisions and all that follows them, one row and a few columns stand for V."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from branchwise.numerics.arrays import Floats, Mask
from branchwise.program import FIELDS, ByStage, Coefficients, Program, Stage, label
from branchwise.program.extensions import Column, Entry, Row, component, extend
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree
from branchwise.value.curves import concave_slopes
from branchwise.value.function import ContinuationValue, PositionPrices, ValueFunction
from branchwise.value.memory import known_at

REBALANCING_COST = "mix_charge"  # the column's stored name
BAND = "closing_band"  # these columns add up to a closed node's wealth
LEVEL, WEALTH_ROW = "closing_level", "closing_wealth"
CLOSING = (BAND, LEVEL, WEALTH_ROW)  # all that closing adds to a node
_TOTAL, _SUMMED, _CHARGED, _EXCESS, _BEYOND = "mix_total", "mix_summed", "mix_charged", "mix_excess", "mix_beyond"
OF_REBALANCING = (REBALANCING_COST, _TOTAL, _SUMMED, _CHARGED, _EXCESS, _BEYOND)  # all that it adds to the parent


@dataclass(frozen=True, eq=False)
class Pieces:
    """V at each node of a stage, as straight pieces between `knots`. The first and the last go on without end."""

    prices: Floats  # (nodes, columns)
    owed: Floats  # (nodes,)
    knots: Floats  # (nodes, pieces + 1)
    values: Floats  # the same
    least_slopes: Floats | float  # (nodes, pieces)

    @classmethod
    def of(cls, continuation: ContinuationValue, knots: Floats) -> "Pieces":
        """Cut V at `knots`, which is (parents, positions, outcomes, knots). The nodes come in that order."""
        shape, prices = knots.shape[:-1], continuation.pricing.prices(continuation.growth)[:, None]
        (curves, curve), of_usual_size = continuation.curves(), knots / continuation.size[..., None]
        values = curves.at(of_usual_size, curve[..., None])
        flat = knots.reshape(-1, knots.shape[-1])
        return cls(
            np.broadcast_to(prices, (*shape, prices.shape[-1])).reshape(-1, prices.shape[-1]),
            np.broadcast_to(continuation.owed, shape).ravel(),
            flat,
            values.reshape(flat.shape),
            _least_slopes(continuation.function, of_usual_size.reshape(flat.shape)[:, 1:]),
        )


def _least_slopes(function: ValueFunction, ends: Floats) -> Floats | float:
    """The least slopes of the pieces that end at these levels of wealth, where a concave function is flattest."""
    if function.least_slopes is None:
        return -np.inf
    return function.least_slopes[np.searchsorted(function.knots[1:-1], ends)]


def at_own_knots(continuation: ContinuationValue) -> Pieces:
    return Pieces.of(continuation, continuation.size[..., None] * continuation.function.knots)


def closed_nodes(tree: Tree, periods: int) -> Mask:
    """The nodes where the tree stops branching before the horizon. The root is never closed, since it must decide."""
    alone = (tree.leaves == 1) & (tree.stage > 0)
    return alone & ~tree.below(alone) & (tree.stage < periods)


def close(problem: Problem, program: Program, sample: Sample, values: Mapping[int, ValueFunction]) -> Program:
    """The program on `sample`'s tree, with its closed nodes closed. `program` may lack the last stage."""
    tree = sample.tree
    if len(program.stages) < tree.stages:
        program = with_empty_stage(program, tree)
    closed = closed_nodes(tree, len(problem.periods))
    idle = closed | tree.below(closed)
    for t in np.unique(tree.stage[idle]).tolist():
        program = _silenced(program, t, idle[tree.nodes(t)])
    for t in np.unique(tree.stage[closed]).tolist():
        nodes = tree.nodes(t)
        continuation = values[t].given(known_at(problem, sample, t)[None], sample.growth[None, nodes])
        program = add_closure(program, t, values[t].pricing, at_own_knots(continuation), closed[nodes])
    return program


def closing_wealth(program: Program, x: ByStage, t: int) -> Floats:
    return program.values_of(x, t, [name for name in program.stages[t].columns if component(name) == BAND]).sum(axis=1)


def with_empty_stage(program: Program, tree: Tree) -> Program:
    t, none = len(program.stages), np.zeros(0, np.int64)
    fields = dict.fromkeys(FIELDS, Coefficients.constant([], tree.width(t)))
    return replace(program, tree=tree, stages=(*program.stages, Stage(f"T{t}", (), (), none > 0, none, none, **fields)))


def add_closure(
    program: Program, t: int, pricing: PositionPrices, pieces: Pieces, closed: Mask | bool = True
) -> Program:
    """Close a stage: row `closing_wealth` fills the bands of V from the lowest up.

    At the nodes that stay open all of it is zero.
    """

    def only(values: Floats | float) -> Floats | float:
        return values if np.all(closed) else np.where(closed, values, 0)

    slopes, widths = np.maximum(concave_slopes(pieces.knots, pieces.values), pieces.least_slopes), np.diff(pieces.knots)
    middle = slopes.shape[1] // 2
    at_zero = pieces.values[:, middle] - (slopes * widths)[:, 1:middle].sum(axis=1) - slopes[:, 0] * pieces.knots[:, 1]
    uppers: list[Floats | float] = [pieces.knots[:, 1], *widths.T[1:-1], np.inf]
    bands = [
        Column(label(BAND, t, k), only(-program.sign * slopes[:, k]), only(0.0 if k else -np.inf), only(upper))
        for k, upper in enumerate(uppers)
    ]
    level = Column(label(LEVEL, t), only(-program.sign * at_zero), only(1.0), only(1.0))
    row = Row(label(WEALTH_ROW, t), only(pieces.owed), only(pieces.owed))
    entries: list[Entry] = [(row.name, name, only(pieces.prices[:, j])) for j, name in enumerate(pricing.columns)]
    entries += [(row.name, band.name, -1.0) for band in bands]
    if pricing.kinks:
        program = with_rebalancing_cost(program, t - 1, pricing)
        entries.append((row.name, label(REBALANCING_COST, t - 1), only(-1.0)))
    return extend(program, t, [*bands, level], [row], entries)


def with_rebalancing_cost(program: Program, t: int, pricing: PositionPrices) -> Program:
    """Add the parents' rebalancing cost, the column `mix_charge`, which each closed child deducts from its wealth."""
    held, total, rebalancing_cost = (pricing.columns[: pricing.holdings], label(_TOTAL, t), label(REBALANCING_COST, t))
    summed, charged = Row(label(_SUMMED, t), 0.0, 0.0), Row(label(_CHARGED, t), 0.0, 0.0)
    columns, rows = [Column(total, lower=-np.inf), Column(rebalancing_cost, lower=-np.inf)], [summed, charged]
    entries: list[Entry] = [
        (summed.name, total, -1.0),
        (charged.name, rebalancing_cost, -1.0),
        *((summed.name, h, 1.0) for h in held),
    ]
    for k, kink in enumerate(pricing.kinks):
        excess, beyond = label(_EXCESS, t, k), label(_BEYOND, t, k)
        columns.append(Column(excess))
        rows.append(Row(beyond, 0.0, np.inf))
        entries += [(beyond, excess, 1.0), (beyond, held[kink.holding], -1.0), (beyond, total, kink.weight)]
        entries.append((charged.name, excess, kink.cost))
    return extend(program, t, columns, rows, entries)


def _silenced(program: Program, t: int, idle: Mask) -> Program:
    """Every node of a stage has the same rows, so at and below a closed node they are made to say 0 = 0."""
    stage = program.stages[t]
    is_past = stage.entry_column < program.column_starts[t]

    def zeroed(name: str) -> Coefficients:
        values = getattr(stage, name).dense()
        kept = np.isinf(values) if name.startswith("row") else ~is_past if name == "matrix" else False
        return Coefficients.from_dense(np.where(~idle[:, None] | kept, values, 0))

    fields: dict[str, Any] = {name: zeroed(name) for name in FIELDS}
    silent = replace(stage, **fields)
    return replace(program, stages=(*program.stages[:t], silent, *program.stages[t + 1 :]))
