"""Passes over the tree, compiled by Numba and cached on disk.

Per unit of node probability, and with v = -y, the optimality conditions are

    cost + A'v - sum(sign * z) = 0      A x - b = 0      sign * x - bound = s      s * z = target

where A'v includes the descendants' rows, weighted by conditional probability. Removing ds and dz leaves
a quasi-definite system in (dx, dv). `advance` and `eliminate` go from the leaves up, `substitute` and
`place` from the root down. Each takes its blocks in that order.

To keep a block in the cache, ds and dz are worked out where they are needed and never stored, and `advance` does
four jobs in one visit.
"""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.compiling import inlined
from branchwise.solvers.interior import layout as at
from branchwise.solvers.interior.access import (
    STATISTICS,
    Lanes,
    add_children,
    fetch_state,
    number,
    number_starts,
    record,
)
from branchwise.solvers.interior.compiling import kernel
from branchwise.solvers.interior.lanes import add_to, if_less, larger, load, size, smaller, spread, store, zeros
from branchwise.solvers.interior.layout import Blocks, Layout, Pattern

AFFINE, CENTRED, REFINED, REPAIR = range(4)  # what a direction aims for


class Iterate(NamedTuple):
    point: Floats  # per position: x, then v, then the state's x
    s: Floats  # per bound; an absent bound has s = 1 and z = 0
    z: Floats
    residual: Floats  # per position
    factor: Floats  # per slot; a finished pivot is stored inverted
    primal_step: Floats  # these three have one row
    dual_step: Floats
    centre: Floats
    scratch: Floats  # for each part, as many rows as the largest front


class Direction(NamedTuple):
    point: Floats
    target: Floats  # per bound


def workspace(layout: Layout) -> tuple[Iterate, Direction, Direction]:
    fronts, slots, _, bounds = layout.rows
    scratch = (at.PARTS + 1) * layout.pattern.stages[:, at.SIZE].max()
    iterate = Iterate(*map(zeros, (fronts, bounds, bounds, fronts, slots, 1, 1, 1, scratch)))
    return iterate, Direction(zeros(fronts), zeros(bounds)), Direction(zeros(fronts), zeros(bounds))


@inlined
def _kinds_end(p: Pattern, stage: int) -> tuple[int, int, int, int]:
    """Where each run of a front's own positions ends: slacks and their rows, if condensed; then columns and rows."""
    early = p.stages[stage, at.CONDENSED]
    return early, 2 * early, early + p.stages[stage, at.COLUMNS], p.stages[stage, at.OWN]


@inlined
def _is_row(ends: tuple[int, int, int, int], k: int) -> bool:
    return ends[0] <= k < ends[1] or ends[2] <= k < ends[3]


@inlined
def _changes(s: Lanes, z: Lanes, room: Lanes, target: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The changes ds and dz, and 1 / (s * z), where a whole step leaves `room`.

    A fixed column's bound counts as absent.
    """
    inverse = 1.0 / (s * z)  # the one division serves for both
    ds = if_less(0.0, z, room - s, 0.0)
    return ds, if_less(0.0, z, (target - z * ds) * (z * inverse) - z, 0.0), inverse


@inlined
def _moved(s: Lanes, z: Lanes, ds: Lanes, dz: Lanes, lift: float, floor: float) -> tuple[Lanes, Lanes]:
    """An s or z that crosses zero is reflected, and neither falls so far that s * z is below `floor`.

    The first step also raises them to `lift`.
    """
    new_s, new_z = larger(size(s + ds), 1e-4 * s), larger(size(z + dz), 1e-4 * z)
    if floor > 0:
        new_s = larger(smaller(floor / new_z, s), new_s)
        new_z = larger(smaller(floor / new_s, z), new_z)
    if lift > 0:
        new_s = larger(new_s, lift)
        new_z = if_less(0.0, z, smaller(larger(new_z, lift), 1e2 / new_s), 0.0)
    return new_s, new_z


@inlined
def _assemble(p: Pattern, b: Blocks, it: Iterate, block: int, scratch: int, regularisation: float) -> None:
    """Start the front's matrix and its residuals with what depends on no bound and no entry."""
    stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
    own, linear, ends = p.stages[stage, at.OWN], p.stages[stage, at.NUMBER], _kinds_end(p, stage)
    for k in range(p.stages[stage, at.SIZE]):
        store(it.residual, front + k, number(p, b, block, linear + k) if k < own else spread(0.0))
        store(it.scratch, scratch + k, 0.0)
    for k in range(own):
        store(it.factor, factor + k, -regularisation if _is_row(ends, k) else regularisation)
    for k in range(own, p.stages[stage, at.SLOTS]):
        store(it.factor, factor + k, 0.0)


@inlined
def _step(
    p: Pattern, b: Blocks, it: Iterate, block: int, scratch: int, way: Direction, lift: float, floor: float
) -> tuple[Lanes, Lanes, Lanes]:
    """Move, and give the sum of s * z, the number of bounds, and the worst miss of one.

    Each bound adds to the residual, to the diagonal, and in `scratch` to the next affine right-hand side.
    """
    stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
    primal, dual = load(it.primal_step, 0), load(it.dual_step, 0)
    bounds, rows = number_starts(p.stages, stage)[2], b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
    gap, pairs, missed = spread(0.0), spread(0.0), spread(0.0)
    for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
        position, sign, s, z = p.bound_at[k], p.bound_sign[k], load(it.s, rows + k), load(it.z, rows + k)
        room, dx = (
            sign * load(it.point, front + position) - number(p, b, block, bounds + k),
            sign * load(way.point, front + position),
        )
        ds, dz, _ = _changes(s, z, room + dx, spread(0.0) if lift > 0 else load(way.target, rows + k))
        ds, dz = if_less(0.0, primal, primal * ds, 0.0), if_less(0.0, dual, dual * dz, 0.0)
        s, z = _moved(s, z, ds, dz, lift, floor)
        room = if_less(0.0, z, room + if_less(0.0, primal, primal * dx, 0.0), s)
        store(it.s, rows + k, s)
        store(it.z, rows + k, z)
        add_to(it.residual, front + position, -sign * z)
        add_to(it.factor, factor + position, z / s)
        add_to(it.scratch, scratch + position, -sign * (z / s) * room)
        missed = larger(missed, size(room - s) - 1e-14 * s)
        gap += s * z
        pairs += if_less(0.0, z, 1.0, 0.0)
    for k in range(p.stages[stage, at.SIZE]):
        step = dual if _is_row(_kinds_end(p, stage), k) else primal
        add_to(it.point, front + k, if_less(0.0, step, step * load(way.point, front + k), 0.0))
    return gap, pairs, missed


@inlined
def _add_entries(p: Pattern, b: Blocks, it: Iterate, block: int) -> None:
    """The node's rows, and what its children left, to the matrix and to the residuals."""
    stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
    entry = number_starts(p.stages, stage)[3]
    for k in range(p.stages[stage, at.ENTRY], p.stages[stage + 1, at.ENTRY]):
        row, column, value = front + p.entries[k, 0], front + p.entries[k, 1], number(p, b, block, entry + k)
        add_to(it.factor, factor + p.entries[k, 2], value)
        add_to(it.residual, row, value * load(it.point, column))
        add_to(it.residual, column, value * load(it.point, row))
    add_children(
        b,
        block,
        it.factor,
        np.intp(at.FACTOR),
        p.passed,
        p.stages[stage + 1, at.PASSED],
        p.stages[stage + 2, at.PASSED],
    )
    _add_states(p, b, block, it.residual)


@inlined
def _add_states(p: Pattern, b: Blocks, block: int, vector: Floats) -> None:
    stage = b.table[block, at.STAGE]
    add_children(
        b, block, vector, np.intp(at.FRONT), p.state, p.stages[stage + 1, at.STATE], p.stages[stage + 2, at.STATE]
    )


@inlined
def _measure(p: Pattern, b: Blocks, it: Iterate, block: int, missed: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The size of the objective, the rows' relative error, and that of the bounds and of the reduced costs."""
    stage, front = b.table[block, at.STAGE], b.table[block, at.FRONT]
    linear, free, _, _ = number_starts(p.stages, stage)
    objective, primal, dual, amount, price = spread(0.0), spread(0.0), spread(0.0), spread(1.0), spread(1.0)
    for k in range(p.stages[stage, at.OWN]):
        residual, value = size(load(it.residual, front + k)), size(load(it.point, front + k))
        if _is_row(_kinds_end(p, stage), k):
            primal, price = larger(primal, residual), larger(price, value)
        else:
            dual, amount = larger(dual, residual * number(p, b, block, free + k)), larger(amount, value)
            objective += size(number(p, b, block, linear + k)) * value
    return objective, primal / amount, larger(missed / amount, dual / smaller(price, 1e3))


@inlined
def _decompose(
    p: Pattern, b: Blocks, it: Iterate, block: int, scratch: int, regularisation: float, right: Floats
) -> None:
    """LDL' of the node's own positions, with `right` eliminated on the way.

    A pivot that cancellation has eaten is raised to rounding level.
    """
    stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
    start, update, entries = p.stages[stage, at.START], p.stages[stage, at.UPDATE], factor + p.stages[stage, at.SIZE]
    ends, free, below = _kinds_end(p, stage), number_starts(p.stages, stage)[1], p.stages[stage, at.BELOW]
    end = 0
    for k in range(p.stages[stage, at.OWN]):
        if k == end:
            end = ends[0] if k < ends[0] else ends[1] if k < ends[1] else ends[2] if k < ends[2] else ends[3]
            for j in range(k, end):
                store(it.scratch, scratch + j, larger(regularisation, 1e-15 * size(load(it.factor, factor + j))))
        pivot = larger(size(load(it.factor, factor + k)), load(it.scratch, scratch + k))
        inverse = (-1.0 if _is_row(ends, k) else 1.0) * number(p, b, block, free + k) / pivot
        store(it.factor, factor + k, inverse)
        begin, value = p.below_start[start + k], load(right, front + k)
        for i in range(begin, p.below_start[start + k + 1]):
            multiplier = -1.0 * inverse * load(it.factor, entries + i)
            add_to(right, front + p.below[below + i], multiplier * value)
            for j in range(begin, i + 1):
                add_to(it.factor, factor + p.updates[update], multiplier * load(it.factor, entries + j))
                update += 1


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
        stage, front, part = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.PART]
        scratch = part * (len(it.scratch) // (at.PARTS + 1))
        _assemble(p, b, it, block, scratch, regularisation)
        gap, pairs, missed = _step(p, b, it, block, scratch, way, lift, floor)
        _add_entries(p, b, it, block)
        objective, row_error, other_error = _measure(p, b, it, block, missed)
        record(
            statistics,
            part * STATISTICS,
            load(b.probability, block),
            (gap, pairs, objective, row_error, other_error, gap),
        )
        for k in range(p.stages[stage, at.SIZE]):
            residual = load(it.residual, front + k) if k < p.stages[stage, at.OWN] else spread(0.0)
            store(way.point, front + k, load(it.scratch, scratch + k) - residual)
        _add_states(p, b, block, way.point)
        _decompose(p, b, it, block, scratch, regularisation, way.point)


@inlined
def _aim(p: Pattern, b: Blocks, it: Iterate, block: int, aim: int, old: Direction, new: Direction) -> None:
    """Set the targets of `new`, and add the bounds' part to its right-hand side."""
    stage, front, centre = b.table[block, at.STAGE], b.table[block, at.FRONT], load(it.centre, 0)
    bounds, rows = number_starts(p.stages, stage)[2], b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
    for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
        position, sign, s, z = front + p.bound_at[k], p.bound_sign[k], load(it.s, rows + k), load(it.z, rows + k)
        room = sign * load(it.point, position) - number(p, b, block, bounds + k)
        target = load(old.target, rows + k) if aim == REFINED else spread(0.0)
        ds, dz, inverse = _changes(s, z, room + sign * load(old.point, position), target)
        if aim == CENTRED:
            target = centre - ds * dz
            dz = if_less(0.0, z, (target - z * room) * (z * inverse), 0.0)
        store(new.target, rows + k, target)
        add_to(new.point, position, sign * dz)


@kernel
def eliminate(
    p: Pattern, b: Blocks, it: Iterate, blocks: Ints, statistics: Floats, aim: int, old: Direction, new: Direction
) -> None:
    """Form the right-hand side of `new` from the direction `old`, and pass it up the tree."""
    for block in blocks:
        stage, front, factor = b.table[block, at.STAGE], b.table[block, at.FRONT], b.table[block, at.FACTOR]
        own, entry = p.stages[stage, at.OWN], number_starts(p.stages, stage)[3]
        for k in range(p.stages[stage, at.SIZE]):
            store(new.point, front + k, -1.0 * load(it.residual, front + k) if k < own else spread(0.0))
        if aim != REPAIR:
            _aim(p, b, it, block, aim, old, new)
        for k in range(p.stages[stage, at.ENTRY], p.stages[stage + 1, at.ENTRY] if aim == REFINED else 0):
            row, column, value = front + p.entries[k, 0], front + p.entries[k, 1], -1.0 * number(p, b, block, entry + k)
            add_to(new.point, row, value * load(old.point, column))
            add_to(new.point, column, value * load(old.point, row))
        _add_states(p, b, block, new.point)
        start, below, entries = p.stages[stage, at.START], p.stages[stage, at.BELOW], factor + p.stages[stage, at.SIZE]
        for k in range(own):
            value = -1.0 * load(it.factor, factor + k) * load(new.point, front + k)
            for i in range(p.below_start[start + k], p.below_start[start + k + 1]):
                add_to(new.point, front + p.below[below + i], value * load(it.factor, entries + i))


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
            for i in range(p.below_start[start + k], p.below_start[start + k + 1]):
                value -= load(it.factor, entries + i) * load(new.point, front + p.below[below + i])
            store(new.point, front + k, value * load(it.factor, factor + k))
        for k in range(front, end if aim == REFINED else 0):
            add_to(new.point, k, load(old.point, k))

        s_dz, z_ds, ds_dz, primal, dual = spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        bounds, rows = number_starts(p.stages, stage)[2], b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
        for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
            position, sign, s, z = front + p.bound_at[k], p.bound_sign[k], load(it.s, rows + k), load(it.z, rows + k)
            room = sign * load(it.point, position) - number(p, b, block, bounds + k) + sign * load(new.point, position)
            ds, dz, inverse = _changes(s, z, room, spread(0.0) if aim == AFFINE else load(new.target, rows + k))
            primal = smaller(ds * z * inverse, primal)  # an absent bound gives NaN here, which `smaller` drops
            dual = smaller(dz * s * inverse, dual)
            s_dz += s * dz
            z_ds += z * ds
            ds_dz += ds * dz
        first = b.table[block, at.PART] * STATISTICS
        record(statistics, first, load(b.probability, block), (s_dz, z_ds, ds_dz, size(primal), size(dual)))


@kernel
def place(p: Pattern, b: Blocks, it: Iterate, blocks: Ints, statistics: Floats, dust: float) -> None:
    """Move columns inside their bounds, and onto active ones within `dust`. Without `dust`, start s and z too."""
    for block in blocks:
        stage, front = b.table[block, at.STAGE], b.table[block, at.FRONT]
        _, free, bounds, _ = number_starts(p.stages, stage)
        rows = b.table[block, at.BOUNDS] - p.stages[stage, at.BOUND]
        for k in range(p.stages[stage, at.BOUND], p.stages[stage + 1, at.BOUND]):
            position, sign, bound = p.bound_at[k], p.bound_sign[k], number(p, b, block, bounds + k)
            is_free = number(p, b, block, free + position)
            if dust == 0:  # a distant bound starts with little weight
                present = if_less(-np.inf, bound, is_free, 0.0)
                store(it.s, rows + k, if_less(0.0, present, larger(-1.0 * bound, 1.0), 1.0))
                store(it.z, rows + k, present / load(it.s, rows + k))
            inside = larger(sign * load(it.point, front + position), bound)
            near = if_less(inside - bound, dust, bound, inside)
            active = if_less(load(it.s, rows + k), load(it.z, rows + k), near, inside)
            active = if_less(-np.inf, bound, if_less(0.0, is_free, active, bound), active)
            store(it.point, front + position, sign * active)
        fetch_state(p, b, block, it.point)
