"""Mehrotra's predictor-corrector method, run on every tree of a forest at once.

The barrier is weighted by node probability, so rare nodes converge as fast as likely ones.

In a large tree a few nodes always block the step, and the usual rule lets them hold back all the rest. A
*bold* step goes further and reflects their s and z at zero. That leaves residuals at those nodes only,
which an infeasible method removes like any others.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from branchwise.arrays import Floats, Ints
from branchwise.program import Program
from branchwise.solvers.interior import kernels as k
from branchwise.solvers.interior.access import STATISTICS, SUMS
from branchwise.solvers.interior.lanes import LANES
from branchwise.solvers.interior.layout import PART, PARTS, Layout, lay_out
from branchwise.solvers.interior.symbolic import Front
from branchwise.solvers.solution import Control
from branchwise.threads import thread_count

MAX_ITERATIONS = 500
_FEASIBLE = 1e-10  # relative residuals at which a tree is done
_OPTIMAL = 1e-9  # relative gap, at the worst node, at which a tree is done
_DUST = (1e-7, 1e-9, 1e-11)  # a column this near an active bound is put on it; the first that the rows allow
_PATIENCE = 40  # iterations without progress before a tree is given up
_THREADED_WORK = 500_000  # multiplications per factorisation from which threads pay
_REGULARISATION = 1e-9
_START = 0.2  # the least s and z of the first iterate
_BOLD_NODES, _BOLD_ITERATIONS = 1_000, 120
_BOLD_FACTOR, _BOLD_STEP = 10, 0.8  # a bold step is this many times the safe one, up to this length
_LAG = 1e-5  # the barrier waits for residuals that are this many times larger


def interior_point(
    program: Program, fronts: list[Front], control: Control, careful: bool = False
) -> tuple[list[Floats], list[Floats]]:
    """Decisions and duals, not yet checked. `careful` refines every direction and takes only safe steps."""
    tree = program.tree
    work = sum(front.work * tree.width(t) for t, front in enumerate(fronts))
    layout = lay_out(program, fronts, threaded=tree.width(0) == 1 and work > _THREADED_WORK)
    with ThreadPoolExecutor(max(thread_count() - 1, 1)) as pool, np.errstate(all="ignore"):
        solver = _Solver(layout, tree.width(0), pool, careful)
        solver.run(control, bold=tree.width(0) == 1 and len(tree) >= _BOLD_NODES and not careful)
        converged = solver.it.point.copy()
        if tree.width(0) == 1:
            solver.remove_dust(converged)
    return layout.unpack(program, solver.it.point, converged)


class _Solver:
    def __init__(self, layout: Layout, trees: int, pool: ThreadPoolExecutor, careful: bool) -> None:
        self.layout, self.trees, self.pool, self.careful, self.refine = layout, trees, pool, careful, careful
        fronts, slots, _, bounds = layout.rows
        point, s, z, residual, factor = map(_lanes, (fronts, bounds, bounds, fronts, slots))
        self.it = k.Iterate(point, s, z, residual, factor, np.ones(trees, bool), *np.zeros((3, trees)))
        self.way, self.spare = (k.Direction(_lanes(fronts), _lanes(bounds)) for _ in range(2))
        part, threads = layout.blocks.table[:, PART], min(thread_count(), PARTS)
        self.top = np.flatnonzero(part == PARTS)
        shares = (np.flatnonzero(part * threads // PARTS == thread) for thread in range(threads))
        self.shares = [blocks for blocks in shares if len(blocks)]

    def run(self, control: Control, bold: bool) -> None:
        it = self.it
        self._sweep(k.place, 0.0)
        self._advance(0, 0)
        self._sweep(k.substitute, k.AFFINE, self.way, self.way)
        measured = self._advance(1, 1, _START)
        best, waited = np.full((3, self.trees), np.inf), np.zeros(self.trees)
        expected = np.full(self.trees, np.inf)
        for iteration in range(MAX_ITERATIONS):
            control.remaining()
            error = measured[[k.ROW_ERROR, k.OTHER_ERROR]].max(axis=0)
            gap = measured[k.NODE_GAP] / (measured[k.OBJECTIVE] + 1e-3)
            merit = np.maximum(error / _FEASIBLE, gap / _OPTIMAL)
            better = [merit, gap, error] < 0.9 * best
            best, waited = (
                np.where(better, [merit, gap, error], best),
                np.where(better.any(axis=0), 0, waited + 1),
            )
            lost = ~np.isfinite(measured[k.GAP]) | (waited > _PATIENCE) | (measured[k.OBJECTIVE] > 1e18)
            exhausted = (gap < 1e-6 * _OPTIMAL) & ~better[0]
            it.live[(merit <= 1) | lost | exhausted] = False
            if not it.live.any():
                break
            if self.trees == 1:
                control.progress(f"step {iteration + 1}: residual {error[0]:.1e}, gap {gap[0]:.1e}")
            # Residuals that fall more slowly than the step promised show that directions are inexact.
            self.refine |= bool((it.live & (error > 10 * expected) & (error > np.maximum(gap, _FEASIBLE))).any())
            found = self._search(measured, error)
            it.live[~np.isfinite(found[k.DS_DZ])] = False
            steps = _longest(found, 0.9 if self.careful else np.clip(1 - gap, 0.95, 0.999))
            expected = error * (1 - steps.min(axis=0))
            if bold and iteration < _BOLD_ITERATIONS and steps.min() < _BOLD_STEP:
                steps, expected = (
                    np.maximum(np.minimum(_BOLD_FACTOR * steps, _BOLD_STEP), steps),
                    np.inf * error,
                )
            measured = self._advance(*np.where(it.live, steps, 0))

    def _search(self, measured: Floats, error: Floats) -> Floats:
        """Leave the step's direction in `way`, and give its statistics."""
        gap = measured[k.GAP]
        found = self._sweep(k.substitute, k.AFFINE, self.way, self.way)
        primal, dual = _longest(found)
        reached = gap + primal * found[k.Z_DS] + dual * found[k.S_DZ] + primal * dual * found[k.DS_DZ]
        centring = np.clip(np.where(gap > 0, reached / gap, 0) ** 3, 1e-6, 0.3)
        mean = gap / np.maximum(measured[k.PAIRS], 1e-300)
        self.it.centre[:] = np.maximum(centring * mean, np.minimum(mean / 2, _LAG * error))
        found = self._direction(k.CENTRED)
        return self._direction(k.REFINED) if self.refine else found

    def remove_dust(self, converged: Floats) -> None:
        """Put columns on their active bounds, then let the others make up what the rows lose by that."""
        it = self.it
        it.live[:] = True
        for dust in _DUST:
            it.point[:] = converged
            self._sweep(k.place, dust)
            self._advance(0, 0)
            self._direction(k.REPAIR)
            it.point[:] += self.way.point
            self._sweep(k.place, dust)
            if self._advance(0, 0)[k.ROW_ERROR, 0] <= 10 * _FEASIBLE:
                break

    def _advance(self, primal: Floats | float, dual: Floats | float, lift: float = 0.0) -> Floats:
        self.it.primal_step[:], self.it.dual_step[:] = primal, dual
        return self._sweep(k.advance, self.way, lift, _REGULARISATION * (10 if self.careful else 1), upward=True)

    def _direction(self, aim: int) -> Floats:
        """Compute a new direction into `way`. The one before it stays in `spare`."""
        self.way, self.spare = self.spare, self.way
        self._sweep(k.eliminate, aim, self.spare, self.way, upward=True)
        return self._sweep(k.substitute, aim, self.spare, self.way)

    def _sweep(self, kernel: Callable[..., None], *arguments: Any, upward: bool = False) -> Floats:
        """Run a kernel over the forest, with the subtrees shared among threads. Gives (statistics, trees)."""
        statistics = np.zeros((STATISTICS * (PARTS + 1 if self.trees == 1 else 1), self.trees + LANES - 1))

        def run(blocks: Ints) -> None:
            kernel(self.layout.pattern, self.layout.blocks, self.it, blocks, statistics, *arguments)

        if not upward:
            run(self.top)
        others = [self.pool.submit(run, blocks) for blocks in self.shares[1:]]
        for blocks in self.shares[:1]:
            run(blocks)
        for other in others:
            other.result()
        if upward:
            run(self.top)
        if self.trees > 1:
            return statistics[:, : self.trees]
        by_part = statistics.reshape(PARTS + 1, STATISTICS, LANES)
        return np.append(by_part[:, :SUMS].sum(axis=(0, 2)), by_part[:, SUMS:].max(axis=(0, 2)))[:, None]


def _longest(found: Floats, fraction: Floats | float = 1.0) -> Floats:
    """The primal and dual step lengths that go `fraction` of the way to the nearest bound."""
    return np.minimum(fraction / found[[k.PRIMAL_BLOCK, k.DUAL_BLOCK]], 1)


def _lanes(rows: int) -> Floats:
    """Zeros, with each row on one cache line."""
    memory = np.zeros((rows + 1) * LANES)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)
