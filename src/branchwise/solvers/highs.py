"""HiGHS, behind one boundary: whole arrays go in, and statuses are mapped once."""

import threading
from typing import Any

import highspy
import numpy as np

from branchwise.errors import Failure, SolveError
from branchwise.numerics.arrays import Floats
from branchwise.solvers.extensive import LinearProgram
from branchwise.solvers.solution import Control

_Model = highspy.HighsModelStatus
_FAILURES: dict[Any, Failure] = {
    _Model.kInfeasible: "infeasible",
    _Model.kUnbounded: "unbounded",
    _Model.kUnboundedOrInfeasible: "unbounded",  # a proof tells the two apart
}
_QUICK_ENTRIES = 20_000  # a continuous problem this small ends before a user could want to interrupt it
_ALWAYS = {"output_flag": False, "small_matrix_value": 1e-12}  # by default it drops entries up to 1e-9
_WHOLE_NUMBERS = {"mip_rel_gap": 1e-8, "mip_abs_gap": 1e-10, "mip_feasibility_tolerance": 1e-8}
TIGHT: dict[str, Any] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Highs:
    """One HiGHS instance, which may be reused for many problems by one thread."""

    def __init__(self, control: Control | None = None, **options: Any) -> None:
        self.native = highspy.Highs()
        self._control = control or Control()
        self._slow = False
        self.set(**_ALWAYS | _WHOLE_NUMBERS | options)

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

    def has_feasible_point(self) -> bool:
        return bool(self.native.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible)

    def bound(self) -> float:
        """The objective that no point in whole numbers can beat."""
        return float(self.native.getInfo().mip_dual_bound)


def cost_scale(cost: Floats, largest: float = 1e6, quantile: float = 0.1) -> float:
    """A factor that lifts small costs well above HiGHS's absolute tolerances, but none above `largest`.

    Weighting by probability makes costs tiny, and HiGHS then calls a wrong point optimal.
    """
    sizes = np.abs(cost[cost != 0])
    return float(min(1 / np.quantile(sizes, quantile), largest / sizes.max())) if sizes.size else 1.0


def amount_unit(lp: LinearProgram) -> float:
    """A unit for x that does the same for the smallest bound, as far as rounding leaves room."""
    sizes = np.abs(np.concatenate([lp.lower, lp.upper, lp.row_lower, lp.row_upper]))
    return float(2 ** np.floor(np.log2(np.clip(sizes.min(initial=1, where=sizes > 0), 1e-6, 1))))
