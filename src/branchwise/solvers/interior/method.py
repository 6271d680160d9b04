"""Mehrotra's predictor-corrector method on one tree, whose subtrees are shared among threads.

The barrier is weighted by node probability, so rare nodes converge as fast as likely ones.

In a large tree a few nodes always block the step, and the usual rule lets them hold back all the rest. A
*bold* step goes further and reflects their s and z at zero, and keeps each s * z near its aim so that it does
not block the next. That leaves residuals at those nodes only, which an infeasible method removes like any others.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.threads import thread_count
from branchwise.program import Program
from branchwise.solvers.interior import kernels as k
from branchwise.solvers.interior import rules
from branchwise.solvers.interior.access import STATISTICS, SUMS
from branchwise.solvers.interior.lanes import LANES
from branchwise.solvers.interior.layout import PART, PARTS, Layout, lay_out
from branchwise.solvers.interior.symbolic import Front
from branchwise.solvers.solution import Control

_DUST = (1e-7, 1e-9, 1e-11)  # a column this near an active bound is put on it; the first that the rows allow
_POLISHING_STEPS, _POLISHED = 3, 1e-11  # the gap at which they end
_THREADED_WORK = 500_000  # multiplications per factorisation from which threads pay
_BOLD_NODES, _BOLD_ITERATIONS = 1_000, 120
_BOLD_FLOOR = 0.8  # of the s * z aimed for
_BOLD_FACTOR, _BOLD_STEP = 100, 0.8  # a bold step is this many times the safe one, up to this length


def interior_point(
    program: Program, fronts: list[Front], control: Control, careful: bool = False
) -> tuple[list[Floats], list[Floats]]:
    """Decisions and duals, not yet checked. `careful` refines every direction and takes only safe steps."""
    tree = program.tree
    work = sum(front.work * tree.width(t) for t, front in enumerate(fronts))
    layout = lay_out(program, fronts, threaded=work > _THREADED_WORK)
    with ThreadPoolExecutor(max(thread_count() - 1, 1)) as pool, np.errstate(all="ignore"):
        solver = _Solver(layout, pool, careful)
        solver.run(control, bold=len(tree) >= _BOLD_NODES and not careful)
        converged = solver.it.point.copy()
        solver.remove_dust(converged)
    return layout.unpack(program, solver.it.point, converged, np.split(layout.blocks.front_of, tree.starts[1:-1]))


class _Solver:
    def __init__(self, layout: Layout, pool: ThreadPoolExecutor, careful: bool) -> None:
        self.layout, self.pool, self.careful, self.refine = layout, pool, careful, careful
        self.memory, self.row_error = np.full(rules.MEMORY, np.inf), 0.0
        self.it, self.way, self.spare = k.workspace(layout)
        part, threads = layout.blocks.table[:, PART], min(thread_count(), PARTS)
        shares = (np.flatnonzero(part * threads // PARTS == thread) for thread in range(threads))
        # The blocks near the root, and then each thread's.
        self.down = [np.flatnonzero(part == PARTS), *(blocks for blocks in shares if len(blocks))]
        self.up = [layout.upward(blocks) for blocks in self.down]

    def run(self, control: Control, bold: bool) -> None:
        self._sweep(k.place, 0.0)
        self._advance(0, 0)
        self._sweep(k.substitute, k.AFFINE, self.way, self.way)
        measured = self._advance(1, 1, rules.START)
        for iteration in range(rules.MAX_ITERATIONS):
            control.remaining()
            if rules.is_done(measured, self.memory, iteration, self.careful):
                self._polish(measured)
                break
            control.progress("step {}: residual {:.1e}, gap {:.1e}".format(iteration + 1, *rules.errors(measured)))
            steps, floor = self._search(measured), 0.0
            if not steps.any():
                break
            if bold and iteration < _BOLD_ITERATIONS and steps.min() < _BOLD_STEP:
                steps = np.maximum(np.minimum(_BOLD_FACTOR * steps, _BOLD_STEP), steps)
                self.memory[rules.EXPECTED_ERROR], floor = np.inf, _BOLD_FLOOR * self.it.centre[0, 0]
            measured = self._advance(steps[0], steps[1], floor=floor)

    def _search(self, measured: Floats) -> Floats:
        """Leave the next direction in `way`, and give the safe step lengths: zeros if it broke down."""
        self.refine |= rules.is_inexact(measured, self.memory)
        self.it.centre[:] = rules.centre(measured, self._sweep(k.substitute, k.AFFINE, self.way, self.way))
        centred = self._direction(k.CENTRED)
        centred = self._direction(k.REFINED) if self.refine else centred
        if not np.isfinite(centred[rules.DS_DZ]):
            return np.zeros(2)
        return np.array(rules.step_lengths(measured, centred, self.memory, self.careful))

    def _polish(self, measured: Floats) -> None:
        """The last steps are the longest, and a few more set dust well apart from small amounts."""
        iterate = self.it.point, self.it.s, self.it.z
        for _ in range(_POLISHING_STEPS):
            (error, gap), self.row_error = rules.errors(measured), measured[rules.ROW_ERROR]
            if not gap > _POLISHED:
                return
            before = [array.copy() for array in iterate]
            measured = self._advance(*self._search(measured))
            new_error, new_gap = rules.errors(measured)
            if not (new_error <= max(error, 10 * rules.FEASIBLE) and new_gap < gap):
                for array, values in zip(iterate, before, strict=True):
                    array[:] = values
                return

    def remove_dust(self, converged: Floats) -> None:
        """Put columns on their active bounds, then make up what the rows lose by that.

        Each further repair lets more of those columns stay off their bounds, where nothing else can meet a row.
        """
        allowed = max(self.row_error, rules.FEASIBLE / 10)
        for dust in _DUST:
            self.it.point[:] = converged
            self._sweep(k.place, dust)
            self._advance(0, 0)
            for near in (dust, dust / 100, _DUST[-1]):
                self._direction(k.REPAIR)
                self.it.point[:] += self.way.point
                self._sweep(k.place, near)
                if self._advance(0, 0)[rules.ROW_ERROR] <= allowed:
                    return
        self.it.point[:] = converged  # dust is better than a broken row

    def _advance(self, primal: float, dual: float, lift: float = 0.0, floor: float = 0.0) -> Floats:
        self.it.primal_step[:], self.it.dual_step[:] = primal, dual
        regularisation = rules.REGULARISATION * (10 if self.careful else 1)
        return self._sweep(k.advance, self.way, lift, floor, regularisation, upward=True)

    def _direction(self, aim: int) -> Floats:
        """Compute a new direction into `way`. The one before it stays in `spare`."""
        self.way, self.spare = self.spare, self.way
        self._sweep(k.eliminate, aim, self.spare, self.way, upward=True)
        return self._sweep(k.substitute, aim, self.spare, self.way)

    def _sweep(self, kernel: Callable[..., None], *arguments: Any, upward: bool = False) -> Floats:
        """Run a kernel over the tree, and give its statistics."""
        statistics = np.zeros((STATISTICS * (PARTS + 1), LANES))
        top, *shares = self.up if upward else self.down

        def run(blocks: Ints) -> None:
            kernel(self.layout.pattern, self.layout.blocks, self.it, blocks, statistics, *arguments)

        if not upward:
            run(top)
        others = [self.pool.submit(run, blocks) for blocks in shares[1:]]
        for blocks in shares[:1]:
            run(blocks)
        for other in others:
            other.result()
        if upward:
            run(top)
        by_part = statistics.reshape(PARTS + 1, STATISTICS, LANES)
        return np.append(by_part[:, :SUMS].sum(axis=(0, 2)), by_part[:, SUMS:].max(axis=(0, 2)))
