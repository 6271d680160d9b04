"""How the kernels reach a block's numbers, its statistics, and its parents and children."""

from typing import Any

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.compiling import inlined
from branchwise.solvers.interior import layout as at
from branchwise.solvers.interior.lanes import LANES, add_to, lane_at, larger, load, spread, store, total, with_lane
from branchwise.solvers.interior.layout import Blocks, Pattern
from branchwise.solvers.interior.links import CHILD, MASK

Lanes = Any
SUMS, STATISTICS = 3, 6  # a part's first statistics are probability-weighted sums, and the rest are maxima


@inlined
def number(p: Pattern, b: Blocks, block: int, index: int) -> Lanes:
    source = p.source[index]
    return spread(p.number[index]) if source < 0 else load(b.varying, b.table[block, at.VARYING] + source)


@inlined
def number_starts(stages: Ints, stage: int) -> tuple[int, int, int, int]:
    """What to add to a position, a position, a bound or an entry to get its linear term, freedom or value."""
    linear, own = stages[stage, at.NUMBER], stages[stage, at.OWN]
    bound = linear + 2 * own - stages[stage, at.BOUND]
    return linear, linear + own, bound, bound + stages[stage + 1, at.BOUND] - stages[stage, at.ENTRY]


@inlined
def record(statistics: Floats, first: int, probability: Lanes, values: tuple[Lanes, ...]) -> None:
    """Store a block's statistics. `statistics` has STATISTICS rows for each part, and this block's start at `first`."""
    for kind in range(len(values)):
        so_far, value = load(statistics, first + kind), values[kind]
        store(statistics, first + kind, so_far + value * probability if kind < SUMS else larger(value, so_far))


@inlined
def add_children(b: Blocks, block: int, array: Floats, kind: int, pairs: Ints, first: int, last: int) -> None:
    """Add the conditional mean of what the children left on their state, in an array of fronts or of factors.

    Each of the `pairs` from `first` to `last` is a child's row, and the parent's that it is added to.
    """
    start = b.table[block, kind]
    for link in range(b.link_start[block], b.link_start[block + 1]):
        child, mask = b.table[b.links[link, CHILD], kind], b.links[link, MASK]
        weight, lanes = load(b.weights, link), load(b.masks, max(mask, 0))
        for k in range(first, last):
            left = weight * load(array, child + pairs[k, 0])
            add_to(array, start + pairs[k, 1], left if mask < 0 else lanes * total(left))


@inlined
def fetch_state(p: Pattern, b: Blocks, block: int, vector: Floats) -> None:
    """Copy the state from the parents' fronts."""
    stage, front, first = b.table[block, at.STAGE], b.table[block, at.FRONT], b.above[block, 0]
    in_line, alike = b.table[block, at.IN_LINE], first == b.above[block, LANES - 1]
    for k in range(p.stages[stage, at.STATE], p.stages[stage + 1, at.STATE]):
        position = p.state[k, 1]
        if in_line:
            values = load(vector, first // LANES + position)
        else:
            values = spread(lane_at(vector, first + LANES * position))
            for i in range(1, LANES if not alike else 0):
                values = with_lane(values, i, lane_at(vector, b.above[block, i] + LANES * position))
        store(vector, front + p.state[k, 0], values)
