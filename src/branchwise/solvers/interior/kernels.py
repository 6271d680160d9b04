"""Passes over the tree, compiled by Numba and cached on disk.

Per unit of node probability, and with v = -y, the optimality conditions are

    cost + A'v - sum(sign * z) = 0      A x - b = 0      sign * x - bound = s      s * z = target

where A'v includes the descendants' rows, weighted by conditional probability. Removing ds and dz leaves
a quasi-definite system in (dx, dv). `advance` and `eliminate` go from the leaves up, `substitute` and
`place` from the root down. Each takes its blocks in that order.

Memory traffic limits the speed, so ds and dz are worked out where they are needed and never stored, and
`advance` does three jobs while a block is in the cache.
"""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.solvers.interior import layout as at
from branchwise.solvers.interior import rules
from branchwise.solvers.interior.access import (
    Lanes,
    add_children,
    add_children_matrices,
    fetch_state,
    number,
    number_starts,
    record,
)
from branchwise.solvers.interior.compiling import inlined, kernel
from branchwise.solvers.interior.lanes import add_to, if_less, larger, load, size, smaller, spread, store, zeros
from branchwise.solvers.interior.layout import Blocks, Layout, Pattern

AFFINE, CENTRED, REFINED, REPAIR = range(4)  # what a direction aims for


class Iterate(NamedTuple):
    point: Floats  # per position: x, then v, then the state's x
    s: Floats  # per bound; an absent bound has s = 1 and z = 0
    z: Floats
    residual: Floats  # per position
    factor: Floats  # per slot; a finished pivot is stored inverted
    primal_step: Floats  # this and the rest have one row
    dual_step: Floats
    centre: Floats


class Direction(NamedTuple):
    point: Floats
    target: Floats  # per bound


def workspace(layout: Layout) -> tuple[Iterate, Direction, Direction]:
    fronts, slots, _, bounds = layout.rows
    iterate = Iterate(*map(zeros, (fronts, bounds, bounds, fronts, slots, 1, 1, 1)))
    return iterate, Direction(zeros(fronts), zeros(bounds)), Direction(zeros(fronts), zeros(bounds))


@inlined
def _changes(it: Iterate, way: Direction, row: int, position: int, sign: float, bound: Lanes, affine: bool) -> Lanes:
    """s, z, their changes along a direction, and 1 / (s * z). A fixed column's bound counts as absent."""
    s, z = load(it.s, row), load(it.z, row)
    inverse = 1.0 / (s * z)  # the one division serves for both
    ds = if_less(0.0, z, sign * load(it.point, position) - bound - s + sign * load(way.point, position), 0.0)
    target = spread(0.0) if affine else load(way.target, row)
    return s, z, ds, if_less(0.0, z, (target - z * ds) * (z * inverse) - z, 0.0), inverse


@inlined
def _multiply(p: Pattern, b: Blocks, block: int, sign: float, vector: Floats, result: Floats) -> None:
    """result += sign * [[0, A'], [A, 0]] @ vector"""
    stage, front = b.table[block, at.STAGE], b.table[block, at.FRONT]
    entry = number_starts(p, stage)[3]
    for k in range(p.stages[stage, at.ENTRY], p.stages[stage + 1, at.ENTRY]):
        row, column = front + p.entries[np.uint64(k), 0], front + p.entries[np.uint64(k), 1]
        value = sign * number(p, b, block, entry + k)
        add_to(result, row, value * load(vector, column))
        add_to(result, column, value * load(vector, row))


@inlined
def _step(p: Pattern, b: Blocks, it: Iterate, block: int, way: Direction, lift: float, floor: float) -> None:
    """An s or z that crosses zero is reflected, and neither falls so far that s * z is below `floor`.

    The first step also raises them to `lift`.
    """
    stage, front = b.table[block, at.STAGE], b.table[block, at.FRONT]
    primal, dual = load(it.primal_step, 0), load(it.dual_step, 0)
    bound, rows = number_starts(p, stage)[2], b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
    for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
        position, sign = front + p.bound_at[np.uint64(k)], p.bound_sign[np.uint64(k)]
        s, z, ds, dz, _ = _changes(it, way, rows + k, position, sign, number(p, b, block, bound + k), lift > 0)
        new_s = larger(size(if_less(0.0, primal, s + primal * ds, s)), 1e-4 * s)
        new_z = larger(size(if_less(0.0, dual, z + dual * dz, z)), 1e-4 * z)
        if floor > 0:
            new_s = larger(smaller(floor / new_z, s), new_s)
            new_z = larger(smaller(floor / new_s, z), new_z)
        if lift > 0:
            new_s = larger(new_s, lift)
            new_z = if_less(0.0, z, smaller(larger(new_z, lift), 1e2 / new_s), 0.0)
        store(it.s, rows + k, new_s)
        store(it.z, rows + k, new_z)
    for k in range(p.stages[stage, at.SIZE]):
        step = dual if p.stages[stage, at.COLUMNS] <= k < p.stages[stage, at.OWN] else primal
        add_to(it.point, front + k, if_less(0.0, step, step * load(way.point, front + k), 0.0))


@inlined
def _measure(p: Pattern, b: Blocks, it: Iterate, block: int, statistics: Floats) -> None:
    """The residuals of the iterate. Each bound also adds its z / s to the front's diagonal."""
    stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
    columns, own = p.stages[stage, at.COLUMNS], p.stages[stage, at.OWN]
    linear, free, bound, _ = number_starts(p, stage)
    for k in range(p.stages[stage, at.SIZE]):
        store(it.residual, front + k, number(p, b, block, linear + k) if k < own else spread(0.0))
    _multiply(p, b, block, 1.0, it.point, it.residual)
    add_children(p, b, block, it.residual)

    gap, pairs, objective = spread(0.0), spread(0.0), spread(0.0)
    primal, missed, dual = spread(0.0), spread(0.0), spread(0.0)
    amount, price = spread(1.0), spread(1.0)
    rows = b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
    for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
        position, sign = p.bound_at[np.uint64(k)], p.bound_sign[np.uint64(k)]
        s, z = load(it.s, rows + k), load(it.z, rows + k)
        add_to(it.residual, front + position, -sign * z)
        add_to(it.factor, factor + position, z / s)
        miss = size(sign * load(it.point, front + position) - number(p, b, block, bound + k) - s)
        missed = larger(missed, if_less(0.0, z, miss - 1e-14 * s, 0.0))
        gap += s * z
        pairs += if_less(0.0, z, 1.0, 0.0)
    for k in range(columns):
        dual = larger(dual, size(load(it.residual, front + k)) * number(p, b, block, free + k))
        amount = larger(amount, size(load(it.point, front + k)))
        objective += size(number(p, b, block, linear + k) * load(it.point, front + k))
    for k in range(front + columns, front + own):
        primal = larger(primal, size(load(it.residual, k)))
        price = larger(price, size(load(it.point, k)))
    record(statistics, rules.GAP, b, block, gap)
    record(statistics, rules.PAIRS, b, block, pairs)
    record(statistics, rules.OBJECTIVE, b, block, objective)
    record(statistics, rules.ROW_ERROR, b, block, primal / amount)
    record(statistics, rules.OTHER_ERROR, b, block, larger(missed / amount, dual / smaller(price, 1e3)))
    record(statistics, rules.NODE_GAP, b, block, gap)


@inlined
def _assemble(p: Pattern, b: Blocks, it: Iterate, block: int, regularisation: float) -> None:
    """The front without its bounds: regularisation, the node's rows, and what the children left."""
    stage, factor = b.table[block, at.STAGE], b.table[block, at.FACTOR]
    for k in range(p.stages[stage, at.OWN]):
        store(it.factor, factor + k, regularisation if k < p.stages[stage, at.COLUMNS] else -regularisation)
    for k in range(p.stages[stage, at.OWN], p.stages[stage, at.SLOTS]):
        store(it.factor, factor + k, 0.0)
    entry = number_starts(p, stage)[3]
    for k in range(p.stages[stage, at.ENTRY], p.stages[stage + 1, at.ENTRY]):
        add_to(it.factor, factor + p.entries[np.uint64(k), 2], number(p, b, block, entry + k))
    add_children_matrices(p, b, block, it.factor)


@inlined
def _decompose(p: Pattern, b: Blocks, it: Iterate, block: int, regularisation: float, scratch: Floats) -> None:
    """LDL' of the node's own positions. A pivot that cancellation has eaten is raised to rounding level."""
    stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
    start, update, entries = (p.stages[stage, at.START], p.stages[stage, at.UPDATE], factor + p.stages[stage, at.SIZE])
    columns, free = p.stages[stage, at.COLUMNS], number_starts(p, stage)[1]
    for first, last, sign in ((0, columns, 1.0), (columns, p.stages[stage, at.OWN], -1.0)):
        for k in range(first, last):
            store(scratch, front + k, larger(regularisation, 1e-15 * size(load(it.factor, factor + k))))
        for k in range(first, last):
            pivot = larger(size(load(it.factor, factor + k)), load(scratch, front + k))
            inverse = sign * number(p, b, block, free + k) / pivot
            store(it.factor, factor + k, inverse)
            begin = entries + p.below_start[np.uint64(start + k)]
            for i in range(begin, entries + p.below_start[np.uint64(start + k + 1)]):
                multiplier = -1.0 * inverse * load(it.factor, i)
                for j in range(begin, i + 1):
                    add_to(it.factor, factor + p.updates[np.uint64(update)], multiplier * load(it.factor, j))
                    update += 1


@inlined
def _eliminate(p: Pattern, b: Blocks, it: Iterate, block: int, aim: int, old: Direction, new: Direction) -> None:
    stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
    own, bounds = p.stages[stage, at.OWN], number_starts(p, stage)[2]
    for k in range(p.stages[stage, at.SIZE]):
        store(new.point, front + k, -1.0 * load(it.residual, front + k) if k < own else spread(0.0))
    centre = load(it.centre, 0)
    rows = b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
    for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND] if aim != REPAIR else 0):
        position, sign = front + p.bound_at[np.uint64(k)], p.bound_sign[np.uint64(k)]
        bound, target = number(p, b, block, bounds + k), spread(0.0)
        _, z, ds, dz, inverse = _changes(it, old, rows + k, position, sign, bound, aim != REFINED)
        if aim != AFFINE:
            target = centre - ds * dz if aim == CENTRED else load(old.target, rows + k)
            store(new.target, rows + k, target)
        if aim != REFINED:
            dz = if_less(0.0, z, (target - z * (sign * load(it.point, position) - bound)) * (z * inverse), 0.0)
        add_to(new.point, position, sign * dz)
    if aim == REFINED:
        _multiply(p, b, block, -1.0, old.point, new.point)
    add_children(p, b, block, new.point)
    start, below, entries = (p.stages[stage, at.START], p.stages[stage, at.BELOW], factor + p.stages[stage, at.SIZE])
    for k in range(own):
        value = -1.0 * load(it.factor, factor + k) * load(new.point, front + k)
        for i in range(p.below_start[np.uint64(start + k)], p.below_start[np.uint64(start + k + 1)]):
            add_to(new.point, front + p.below[np.uint64(below + i)], value * load(it.factor, entries + i))


@kernel
def advance(
    p: Pattern,
    b: Blocks,
    it: Iterate,
    blocks: Ints,
    statistics: Floats,
    way: Direction,
    lift: float,
    floor: float,
    regularisation: float,
) -> None:
    """Step along `way`, measure the new iterate, factorise its system, and start the affine direction in `way`."""
    for block in blocks:
        _step(p, b, it, block, way, lift, floor)
        _assemble(p, b, it, block, regularisation)
        _measure(p, b, it, block, statistics)
        _decompose(p, b, it, block, regularisation, way.point)
        _eliminate(p, b, it, block, AFFINE, way, way)


@kernel
def eliminate(
    p: Pattern, b: Blocks, it: Iterate, blocks: Ints, statistics: Floats, aim: int, old: Direction, new: Direction
) -> None:
    """Set the targets of `new` from the direction `old`, form the right-hand side, and pass it up the tree."""
    for block in blocks:
        _eliminate(p, b, it, block, aim, old, new)


@kernel
def substitute(
    p: Pattern, b: Blocks, it: Iterate, blocks: Ints, statistics: Floats, aim: int, old: Direction, new: Direction
) -> None:
    """Finish the direction `new` from the root down, and find how far it can be followed."""
    for block in blocks:
        stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
        own, end = p.stages[stage, at.OWN], front + p.stages[stage, at.SIZE]
        start, below, entries = p.stages[stage, at.START], p.stages[stage, at.BELOW], factor + end - front
        fetch_state(p, b, block, new.point)
        for k in range(front + own, end if aim == REFINED else 0):  # the system gives the change to `old`
            add_to(new.point, k, -1.0 * load(old.point, k))
        for k in range(own - 1, -1, -1):
            value = load(new.point, front + k)
            for i in range(p.below_start[np.uint64(start + k)], p.below_start[np.uint64(start + k + 1)]):
                value -= load(it.factor, entries + i) * load(new.point, front + p.below[np.uint64(below + i)])
            store(new.point, front + k, value * load(it.factor, factor + k))
        for k in range(front, end if aim == REFINED else 0):
            add_to(new.point, k, load(old.point, k))

        s_dz, z_ds, ds_dz, primal, dual = spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        bound, rows = number_starts(p, stage)[2], b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
        for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
            position, sign = front + p.bound_at[np.uint64(k)], p.bound_sign[np.uint64(k)]
            limit = number(p, b, block, bound + k)
            s, z, ds, dz, inverse = _changes(it, new, rows + k, position, sign, limit, aim == AFFINE)
            primal = smaller(ds * z * inverse, primal)  # an absent bound gives NaN here, which `smaller` drops
            dual = smaller(dz * s * inverse, dual)
            s_dz += s * dz
            z_ds += z * ds
            ds_dz += ds * dz
        record(statistics, rules.S_DZ, b, block, s_dz)
        record(statistics, rules.Z_DS, b, block, z_ds)
        record(statistics, rules.DS_DZ, b, block, ds_dz)
        record(statistics, rules.PRIMAL_BLOCK, b, block, size(primal))
        record(statistics, rules.DUAL_BLOCK, b, block, size(dual))


@kernel
def place(p: Pattern, b: Blocks, it: Iterate, blocks: Ints, statistics: Floats, dust: float) -> None:
    """Move columns inside their bounds, and onto active ones within `dust`. Without `dust`, start s and z too."""
    for block in blocks:
        stage, front = b.table[block, at.STAGE], b.table[block, at.FRONT]
        _, free, bounds, _ = number_starts(p, stage)
        rows = b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
        for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
            position, sign, bound = p.bound_at[k], p.bound_sign[k], number(p, b, block, bounds + k)
            if dust == 0:  # a distant bound starts with little weight
                present = if_less(-np.inf, bound, number(p, b, block, free + position), 0.0)
                store(it.s, rows + k, if_less(0.0, present, larger(-1.0 * bound, 1.0), 1.0))
                store(it.z, rows + k, present / load(it.s, rows + k))
            inside = larger(sign * load(it.point, front + position), bound)
            near = if_less(inside - bound, dust, bound, inside)
            active = if_less(load(it.s, rows + k), load(it.z, rows + k), near, inside)
            active = if_less(-np.inf, bound, if_less(0.0, number(p, b, block, free + position), active, bound), active)
            store(it.point, front + position, sign * active)
        fetch_state(p, b, block, it.point)
