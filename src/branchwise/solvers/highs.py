"""HiGHS, behind one boundary: whole arrays go in, and statuses are mapped once."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import highspy
import numpy as np

from branchwise.errors import Failure, SolveError
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.solvers.extensive import LinearProgram, extensive_form
from branchwise.solvers.solution import Control, Solution
from branchwise.solvers.verify import checked

Answer = TypeVar("Answer")
_Model = highspy.HighsModelStatus
_FAILURES: dict[Any, Failure] = {
    _Model.kInfeasible: "infeasible",
    _Model.kUnbounded: "unbounded",
    _Model.kUnboundedOrInfeasible: "unbounded",  # `diagnose` tells the two apart
}
_QUICK_ENTRIES = 20_000  # a continuous problem this small ends before a user could want to interrupt it
_INTERIOR_ROWS = 20_000  # from here HiGHS's interior point method beats its simplex method on trees
TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Highs:
    """One HiGHS instance, which may be reused for many problems by one thread."""

    def __init__(self, control: Control | None = None, **options: Any) -> None:
        self.native = highspy.Highs()
        self._control = control or Control()
        self._slow = False
        self.set(output_flag=False, mip_rel_gap=1e-8, mip_feasibility_tolerance=1e-8, **options)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self.native.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS does not accept {name} = {value!r}")

    def load(self, lp: LinearProgram) -> None:
        matrix = lp.matrix
        self._slow = matrix.nnz > _QUICK_ENTRIES or bool(lp.integer.any())
        status = self.native.passModel(
            *matrix.shape[::-1],
            matrix.nnz,
            highspy.MatrixFormat.kRowwise,
            highspy.ObjSense.kMinimize,
            0.0,
            *(lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data),
            lp.integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolveError("numerical", "HiGHS refused the problem. Look for a coefficient beyond 1e15.")

    def run(self) -> Failure | None:
        """Solve what is loaded. None means optimal."""
        if self._control.time_limit < np.inf:  # HiGHS counts its limit over all runs of an instance
            self.set(time_limit=self.native.getRunTime() + self._control.remaining())
        if self._slow and threading.current_thread() is threading.main_thread():
            self._run_interruptibly()
        else:
            self.native.run()
        status = self.native.getModelStatus()
        if status == _Model.kTimeLimit:
            raise self._control.out_of_time()
        return None if status == _Model.kOptimal else _FAILURES.get(status, "numerical")

    def _run_interruptibly(self) -> None:
        """Signals reach only Python code in the main thread, so that thread just waits."""
        self.native.HandleUserInterrupt = True
        solver = self.native.startSolve()
        try:
            while not self.native.wait(0.1)[0]:
                pass
        except BaseException:
            self.native.cancelSolve()
            solver.join(timeout=2)
            raise
        finally:
            self.native.HandleUserInterrupt = False

    def answer(self) -> tuple[Floats, Floats]:
        """The columns' values and the rows' duals."""
        solution = self.native.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


def cost_scale(cost: Floats) -> float:
    """A factor that lifts small costs well above HiGHS's absolute tolerances.

    Weighting by probability makes costs tiny, and HiGHS then calls a wrong point optimal.
    """
    sizes = np.abs(cost[cost != 0])
    return float(min(1 / np.quantile(sizes, 0.1), 1e6 / sizes.max())) if sizes.size else 1.0


def amount_unit(lp: LinearProgram) -> float:
    """A unit for x that brings a fund of billions down to where absolute tolerances can be met."""
    forced = np.abs(np.clip(0, lp.row_lower, lp.row_upper))
    largest = forced[np.isfinite(forced)].max(initial=1)
    return 1.0 if lp.integer.any() else float(2 ** np.ceil(np.log2(max(largest / 1e5, 1))))


def first_accepted(
    lp: LinearProgram, control: Control, accept: Callable[[Floats, Floats], Answer], **options: Any
) -> Answer:
    """Hand HiGHS's values and duals to `accept`, and solve with more care for as long as that raises."""
    if lp.matrix.shape[0] > _INTERIOR_ROWS and not lp.integer.any():
        options = {"solver": "ipm"} | options
    scale, unit = cost_scale(lp.cost), amount_unit(lp)
    scaled = replace(lp.in_units_of(unit), cost=lp.cost * scale)
    trouble = SolveError("numerical", "Numerical trouble: HiGHS found no answer. Rescale the model.")
    for care in ({}, TIGHT, TIGHT | {"solver": "simplex", "presolve": "off"}):
        highs = Highs(control, **(options | care))
        highs.load(scaled)
        failure = highs.run()
        if failure is None:
            x, y = highs.answer()
            try:
                return accept(np.clip(np.where(lp.integer, np.round(x), x * unit), lp.lower, lp.upper) + 0.0, y / scale)
            except SolveError as error:
                trouble = error
        elif failure != "numerical":
            raise SolveError(failure, f"The problem is {failure}.")
    raise trouble


def solve_highs(program: Program, control: Control, **options: Any) -> Solution:
    """Solve the deterministic equivalent. `options` go to HiGHS."""
    form = extensive_form(program)

    def accept(x: Floats, y: Floats) -> Solution:
        return checked(form, form.decisions(x), None if program.has_integers else form.duals(y), "highs")

    return first_accepted(form.lp, control, accept, **options)
