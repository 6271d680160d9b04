"""How the kernels reach a block's numbers, its statistics, and its parents and children."""

from typing import Any

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.solvers.interior.compiling import inlined
from branchwise.solvers.interior.lanes import LANES, add_to, larger, load, spread, store, with_lane
from branchwise.solvers.interior.layout import (
    BOUND,
    ENTRY,
    FACTOR,
    FRONT,
    NUMBER,
    OWN,
    PART,
    PASSED,
    STAGE,
    STATE,
    VARYING,
    Blocks,
    Pattern,
)

Lanes = Any
SUMS, STATISTICS = 3, 6  # a part's first statistics are probability-weighted sums, and the rest are maxima


@inlined
def number(p: Pattern, b: Blocks, block: int, index: int) -> Lanes:
    source = p.source[np.uint64(index)]
    return spread(p.number[np.uint64(index)]) if source < 0 else load(b.varying, b.table[block, VARYING] + source)


@inlined
def number_starts(p: Pattern, stage: int) -> tuple[int, int, int, int]:
    """What to add to a position, a position, a bound or an entry to get its linear term, freedom or value."""
    linear, own = p.stages[stage, NUMBER], p.stages[stage, OWN]
    bound = linear + 2 * own - p.stages[stage, BOUND]
    return linear, linear + own, bound, bound + p.stages[stage + 1, BOUND] - p.stages[stage, ENTRY]


@inlined
def record(statistics: Floats, kind: int, b: Blocks, block: int, values: Lanes) -> None:
    """`statistics` has STATISTICS rows for each part."""
    row = b.table[block, PART] * STATISTICS + kind
    so_far = load(statistics, row)
    store(statistics, row, so_far + values * load(b.probability, block) if kind < SUMS else larger(values, so_far))


@inlined
def add_children(p: Pattern, b: Blocks, block: int, vector: Floats) -> None:
    """Add the conditional mean of what the children left on their state."""
    stage, front = b.table[block, STAGE] + 1, b.table[block, FRONT]
    if b.children[block, 0] == 0:
        return
    first, last = p.stages[stage, STATE], p.stages[stage + 1, STATE]
    if b.abreast:
        for child in range(b.first_child[block, 0], b.first_child[block, 0] + b.children[block, 0]):
            row, weight = b.table[child, FRONT] + p.stages[stage, OWN] - first, b.conditional[child]
            for k in range(first, last):
                add_to(vector, front + p.state_in_parent[np.uint64(k)], weight * load(vector, row + k))
        return
    for i in range(LANES):
        for child in range(b.first_child[block, i], b.first_child[block, i] + b.children[block, i]):
            row, j = b.front_of[child] // LANES + p.stages[stage, OWN] - first, b.front_of[child] % LANES
            for k in range(first, last):
                here = np.uint64(front + p.state_in_parent[np.uint64(k)])
                vector[here, i] += b.conditional[child] * vector[np.uint64(row + k), np.uint64(j)]


@inlined
def add_children_matrices(p: Pattern, b: Blocks, block: int, factor: Floats) -> None:
    stage, start = b.table[block, STAGE] + 1, b.table[block, FACTOR]
    if b.children[block, 0] == 0:
        return
    first, last = p.stages[stage, PASSED], p.stages[stage + 1, PASSED]
    if b.abreast:
        for child in range(b.first_child[block, 0], b.first_child[block, 0] + b.children[block, 0]):
            row, weight = b.table[child, FACTOR], b.conditional[child]
            for k in range(first, last):
                add_to(factor, start + p.passed[k, 1], weight * load(factor, row + p.passed[k, 0]))
        return
    for i in range(LANES):
        for child in range(b.first_child[block, i], b.first_child[block, i] + b.children[block, i]):
            row, j = b.factor_of[child] // LANES, np.uint64(b.factor_of[child] % LANES)
            for k in range(first, last):
                here, there = np.uint64(start + p.passed[k, 1]), np.uint64(row + p.passed[k, 0])
                factor[here, i] += b.conditional[child] * factor[there, j]


@inlined
def fetch_state(p: Pattern, b: Blocks, block: int, vector: Floats) -> None:
    """Copy the state from the parents' fronts."""
    stage = b.table[block, STAGE]
    first = p.stages[stage, STATE]
    here = b.table[block, FRONT] + p.stages[stage, OWN] - first
    for k in range(first, p.stages[stage + 1, STATE]):
        values, position = spread(0.0), np.uint64(p.state_in_parent[np.uint64(k)])
        if b.abreast:
            store(vector, here + k, load(vector, np.uint64(b.table[b.parent[block, 0], FRONT]) + position))
            continue
        for i in range(LANES):
            parent = np.uint64(b.front_of[np.uint64(b.parent[block, i])])
            values = with_lane(values, i, vector[parent // np.uint64(LANES) + position, parent % np.uint64(LANES)])
        store(vector, here + k, values)
