"""Pack a scaled program into blocks of eight nodes for the kernels, and unpack the answer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask, offsets
from branchwise.program import Coefficients, Program, elementwise, joined
from branchwise.solvers.interior.lanes import LANES
from branchwise.solvers.interior.links import MASKS, link
from branchwise.solvers.interior.scaling import Scaling, scaling
from branchwise.solvers.interior.symbolic import Front, positions
from branchwise.solvers.interior.tables import as_table
from branchwise.tree import Tree

PARTS = 8  # fixed, so that sums are formed in the same order on any number of cores

# Columns of Pattern.stages: sizes, then where the stage starts in each table of the pattern.
CONDENSED, COLUMNS, OWN, SIZE, SLOTS, NUMBER, ENTRY, BOUND, START, BELOW, UPDATE, STATE, PASSED = range(13)
# Columns of Blocks.table: the block's stage and part, its first row in each kind of array, and `Links.in_line`.
STAGE, PART, FRONT, FACTOR, VARYING, BOUNDS, IN_LINE = range(7)


class Pattern(NamedTuple):
    """What all nodes of a stage share, with the stages end to end. `stages` has two closing rows.

    A stage's *numbers* are, in turn: per own position, the cost of a column or minus the right-hand side
    of a row; per own position, 0 for a fixed column and else 1; the bounds, signed so that
    sign * x >= bound; and the matrix entries.
    """

    stages: Ints
    number: Floats
    source: Ints  # of a number that varies: its row in the block's part of `Blocks.varying`; else -1
    entries: Ints  # row position, column position, and slot
    bound_at: Ints  # position of the column that each bound limits
    bound_sign: Floats  # 1 for a lower bound, -1 for an upper
    below_start: Ints
    below: Ints
    updates: Ints
    state: Ints  # position in the front, and in the parent's
    passed: Ints  # slot left on the state, and the parent's slot that it is added to


class Blocks(NamedTuple):
    """The nodes, in blocks of lanes. Spare lanes repeat a real node with probability zero.

    In a batch, the blocks are the nodes of one tree, and each lane is another tree like it.
    """

    table: Ints
    above: Ints  # (blocks, LANES): the parent's `front_of`
    link_start: Ints
    links: Ints
    weights: Floats
    masks: Floats
    probability: Floats
    front_of: Ints  # per node: its first row in front arrays * LANES + its lane
    varying: Floats  # (rows, LANES); in a batch (trees, rows), until eight are chosen


@dataclass(frozen=True, eq=False)
class Layout:
    pattern: Pattern
    blocks: Blocks
    rows: Ints  # of a front array, the factor, the varying numbers and a bound array
    fronts: list[Front]
    scaling: Scaling

    def upward(self, blocks: Ints) -> Ints:
        """The blocks from the last stage to the first, but forward within each, for the processor's cache."""
        return blocks[np.argsort(-self.blocks.table[blocks, STAGE], kind="stable")]

    def unpack(
        self, program: Program, primal: Floats, dual: Floats, starts: list[Ints]
    ) -> tuple[list[Floats], list[Floats]]:
        """Decisions from one point and duals from another, unscaled. Each stage's nodes begin at its `starts`."""
        scale = self.scaling
        x, y = [], []
        for t, (stage, front) in enumerate(zip(program.stages, self.fronts, strict=True)):
            first = starts[t][:, None]
            x.append(primal.ravel()[first + LANES * front.column_at[: len(stage.columns)]] * scale.amount + 0.0)
            y.append(dual.ravel()[first + LANES * front.row_at] * (-program.sign * scale.price))
        return x, y


class _Packed(NamedTuple):
    numbers: Coefficients
    bound_at: Ints
    bound_sign: Floats


def lay_out(program: Program, fronts: list[Front], threaded: bool) -> Layout:
    """Each block holds eight nodes of one stage."""
    tree, scale = program.tree, scaling(program)
    part = _split(tree) if threaded else np.full(len(tree), PARTS)
    node, real = _fill_lanes(tree, part)
    stage = tree.stage[node[:, 0]]
    packed = [_pack_stage(program, t, front, scale) for t, front in enumerate(fronts)]
    varying = [p.numbers.values[node[stage == t] - tree.starts[t]].mT.reshape(-1, LANES) for t, p in enumerate(packed)]
    pattern = _pattern(program, fronts, packed)
    return Layout(pattern, *_blocks(tree, node, real, part, pattern, packed, np.concatenate(varying)), fronts, scale)


def lay_out_batched(program: Program, fronts: list[Front]) -> Layout:
    """Each block holds one node of eight trees. The trees must be alike."""
    tree, scale = program.tree.select(program.tree.descendants(0, np.zeros(1, np.int64))), scaling(program)
    node = np.repeat(np.arange(len(tree))[:, None], LANES, axis=1)
    packed = [_pack_stage(program, t, front, scale) for t, front in enumerate(fronts)]
    varying = np.hstack([p.numbers.values.reshape(program.tree.width(0), -1) for p in packed])
    pattern = _pattern(program, fronts, packed)
    blocks, rows = _blocks(tree, node, np.diff(node, prepend=-1) > 0, 0 * tree.stage, pattern, packed, varying)
    return Layout(pattern, blocks._replace(probability=tree.probability[node]), rows, fronts, scale)


def _blocks(
    tree: Tree, node: Ints, real: Mask, part: Ints, pattern: Pattern, packed: list[_Packed], varying: Floats
) -> tuple[Blocks, Ints]:
    stage = tree.stage[node[:, 0]]
    sizes = (
        pattern.stages[:-2, SIZE],
        pattern.stages[:-2, SLOTS],
        np.array([len(p.numbers.varying) for p in packed]),
        np.diff(pattern.stages[:, BOUND]),
    )
    starts = np.column_stack([offsets(size[stage]) for size in sizes])
    links = link(tree, node, real)
    table = np.column_stack([stage, part[node[:, 0]], starts[:-1], links.in_line])
    block, lane = np.nonzero(real)  # in node order
    front_of = table[block, FRONT] * LANES + lane
    blocks = Blocks(
        as_table(table),
        as_table(front_of[tree.parent[node]]),
        as_table(links.start),
        as_table(links.table),
        links.weights,
        MASKS,
        tree.probability[node] * real,
        front_of,
        np.ascontiguousarray(varying),
    )
    return blocks, starts[-1]


def _split(tree: Tree) -> Ints:
    """The part of each node, or PARTS near the root. Parts have about the same number of scenarios."""
    part = np.full(len(tree), PARTS)
    even = (t for t in range(tree.stages) if tree.leaves[tree.nodes(t)].max() * PARTS <= tree.scenarios)
    first = next(even, tree.stages)
    for t in range(first, tree.stages):
        group = offsets(tree.leaves[tree.nodes(first)])[:-1] * PARTS // tree.scenarios
        part[tree.nodes(t)] = group[tree.ancestors(t, first)]
    return part


def _fill_lanes(tree: Tree, part: Ints) -> tuple[Ints, Mask]:
    """The node in each lane, and whether it is there for the first time. A block has one stage and part."""
    ends = np.flatnonzero(np.diff(tree.stage * (PARTS + 1) + part, append=-2)) + 1
    starts = np.concatenate([[0], ends[:-1]])
    lanes = [np.arange(a, a + -(-(b - a) // LANES) * LANES) for a, b in zip(starts, ends, strict=True)]
    node = np.concatenate([np.minimum(run, end - 1) for run, end in zip(lanes, ends, strict=True)])
    real = np.concatenate([run < end for run, end in zip(lanes, ends, strict=True)])
    return node.reshape(-1, LANES), real.reshape(-1, LANES)


def _pack_stage(program: Program, t: int, front: Front, scale: Scaling) -> _Packed:
    stage, slacks = program.stages[t], np.ones(len(front.slack_rows))
    rows, columns = np.ones(len(stage.rows)), np.ones(len(stage.columns))
    low, high = stage.row_lower.times(rows / scale.amount), stage.row_upper.times(rows / scale.amount)
    lower = joined(stage.lower.times(columns / scale.amount), low.pick(front.slack_rows))
    upper = joined(stage.upper.times(columns / scale.amount), high.pick(front.slack_rows))

    def constant(values: Floats) -> Coefficients:
        return Coefficients.constant(values, program.tree.width(t))

    has_slack = constant(np.isin(np.arange(len(rows)), front.slack_rows).astype(float))
    right = elementwise(lambda bound, slack: np.where(slack, 0, -bound), low, has_slack)
    linear = joined(stage.cost.times(program.sign * columns / scale.price), constant(0 * slacks), right)
    # A fixed column keeps its lower bound, which the kernels start it at, and never moves.
    free = joined(elementwise(np.not_equal, lower, upper), constant(rows))
    bounds = joined(lower, elementwise(lambda a, b: np.where(a == b, -np.inf, -b), lower, upper))
    finite = np.flatnonzero(bounds.reduce(np.max) > -np.inf)
    order = np.argsort(np.concatenate([front.column_at, front.row_at]))
    return _Packed(
        joined(linear.pick(order), free.pick(order), bounds.pick(finite), stage.matrix, constant(-slacks)),
        np.tile(front.column_at, 2)[finite],
        np.repeat([1.0, -1.0], len(front.column_at))[finite],
    )


def _pattern(program: Program, fronts: list[Front], packed: list[_Packed]) -> Pattern:
    entries, states, passed = [], [np.zeros((0, 2), np.int64)], [np.zeros((0, 2), np.int64)]
    sources = [np.full(len(p.numbers.base), -1) for p in packed]
    for t, front in enumerate(fronts):
        sources[t][packed[t].numbers.varying] = np.arange(len(packed[t].numbers.varying))
        slots = front.slots(front.entry_row, front.entry_column)
        entries.append(np.column_stack([front.entry_row, front.entry_column, slots]))
        if t:
            at = positions(program, t - 1, fronts[t - 1], program.states[t])
            i, j = front.state_pairs()
            states.append(np.column_stack([front.own + np.arange(len(at)), at]))
            here, there = front.slots(front.own + i, front.own + j), fronts[t - 1].slots(at[i], at[j])
            passed.append(np.column_stack([here, there]))
    bound_at = [p.bound_at for p in packed]
    below_start, below = [f.below_start for f in fronts], [f.below for f in fronts]
    updates = [front.update_slots() for front in fronts]
    sizes = [[f.condensed, len(f.column_at), f.own, f.size, f.size + len(f.below)] for f in fronts] + [[0] * 5]
    tables = (sources, entries, bound_at, below_start, below, updates, states, passed)
    stages = np.column_stack([sizes, *(offsets([len(piece) for piece in table]) for table in tables)])
    arrays = (
        np.vstack([stages, stages[-1]]),
        np.concatenate([p.numbers.base for p in packed]),
        np.concatenate(sources),
        np.concatenate(entries),
        np.concatenate(bound_at),
        np.concatenate([p.bound_sign for p in packed]),
        *(np.concatenate(table).astype(np.int32) for table in (below_start, below, updates, states, passed)),
    )
    return Pattern(*map(as_table, arrays))
