"""Mehrotra's method on many small trees of one shape, eight at a time: each has one lane of every block.

Each eight are solved from start to finish in compiled code, in a workspace that stays in the processor's cache.
"""

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.numerics.compiling import inlined
from branchwise.program import Program
from branchwise.solvers.interior import kernels as k
from branchwise.solvers.interior import rules
from branchwise.solvers.interior.access import STATISTICS
from branchwise.solvers.interior.compiling import kernel
from branchwise.solvers.interior.lanes import LANES, load, store
from branchwise.solvers.interior.layout import STAGE, Blocks, Layout, Pattern


def solve_batched(program: Program, layout: Layout, roots: Ints) -> tuple[list[Floats], list[Floats]]:
    """Decisions and duals of some of the trees, not yet checked. `layout` is from `lay_out_batched`."""
    eights = np.pad(roots, (0, -len(roots) % LANES), mode="edge").reshape(-1, LANES)
    numbers = np.ascontiguousarray(layout.blocks.varying[eights].mT)
    it, way, spare = k.workspace(layout)
    points, blocks = np.empty((len(eights), *it.point.shape)), np.arange(len(layout.blocks.table))
    scratch = np.empty((STATISTICS, LANES)), np.empty((STATISTICS, LANES)), np.empty((rules.MEMORY, LANES))
    b = layout.blocks._replace(varying=np.empty(numbers.shape[1:]))
    _solve_all(
        layout.pattern,
        b,
        it,
        blocks,
        layout.upward(blocks),
        way,
        spare,
        numbers,
        points,
        *scratch,
        np.empty(LANES, bool),
    )
    eight, lane = np.divmod(np.arange(len(roots)), LANES)
    first, stage = (eight * it.point.size + lane)[:, None] + b.front_of, b.table[:, STAGE]
    return layout.unpack(program, points, points, [first[:, stage == t].ravel() for t in range(program.tree.stages)])


@kernel
def _solve_all(
    p: Pattern,
    b: Blocks,
    it: k.Iterate,
    down: Ints,
    up: Ints,
    way: k.Direction,
    spare: k.Direction,
    numbers: Floats,
    points: Floats,
    measured: Floats,
    of_direction: Floats,
    memory: Floats,
    live: Mask,
) -> None:
    """Solve every tree.

    `numbers` and `points` are (eights, rows, LANES). A tree that is done takes steps of length zero.
    """
    affine = np.int64(k.AFFINE)  # a literal would compile each pass once more
    for eight in range(len(numbers)):
        _copy(numbers[eight], b.varying)
        _fill(it.point, 0.0)
        k.place(p, b, it, down, of_direction, 0.0)
        for step in (0.0, 1.0):
            _fill(it.primal_step, step)
            _fill(it.dual_step, step)
            _fill(measured, 0.0)
            if step:
                k.substitute(p, b, it, down, of_direction, affine, way, way)
            k.advance(p, b, it, up, measured, way, step * rules.START, 0.0, rules.REGULARISATION)
        _fill(memory, np.inf)
        refine = False
        for iteration in range(rules.MAX_ITERATIONS):
            going = False
            for i in range(LANES):
                live[i] = (live[i] or not iteration) and not rules.is_done(
                    measured[:, i], memory[:, i], iteration, False
                )
                refine |= live[i] and rules.is_inexact(measured[:, i], memory[:, i])
                going |= live[i]
            if not going:
                break
            _fill(of_direction, 0.0)
            k.substitute(p, b, it, down, of_direction, affine, way, way)
            for i in range(LANES):
                it.centre[0, i] = rules.centre(measured[:, i], of_direction[:, i])
            for aim in range(k.CENTRED, k.REFINED + refine):
                way, spare = spare, way
                _fill(of_direction, 0.0)
                k.eliminate(p, b, it, up, of_direction, aim, spare, way)
                k.substitute(p, b, it, down, of_direction, aim, spare, way)
            for i in range(LANES):
                live[i] &= np.isfinite(of_direction[rules.DS_DZ, i])
                steps = rules.step_lengths(measured[:, i], of_direction[:, i], memory[:, i], False)
                it.primal_step[0, i], it.dual_step[0, i] = steps if live[i] else (0.0, 0.0)
            _fill(measured, 0.0)
            k.advance(p, b, it, up, measured, way, 0.0, 0.0, rules.REGULARISATION)
        _copy(it.point, points[eight])


@inlined
def _fill(array: Floats, value: float) -> None:
    for row in range(len(array)):
        store(array, row, value)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        store(target, row, load(source, row))
