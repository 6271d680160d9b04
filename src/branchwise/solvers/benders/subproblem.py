"""One node's linear program, its cuts, and how it is solved.

Its columns are the node's own, then its state (ancestors' columns, fixed at their current values), then one
column per child for that child's cost to go. A subproblem keeps arrays and a basis, and borrows a solver.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from branchwise.errors import Failure, SolveError
from branchwise.numerics.arrays import Floats, Ints
from branchwise.solvers.extensive import LinearProgram
from branchwise.solvers.highs import Highs

_NEARLY_FEASIBLE = 1e-9  # relative distance of a state from the feasible ones that counts as rounding


@dataclass(eq=False)
class Cut:
    """A plane, value + slope @ (state - at), under a node's cost to go or its distance from feasibility.

    `duals` are the row duals that prove it. They are kept so that the duals of the whole problem can be
    put together at the end.
    """

    value: float
    slope: Floats
    at: Floats
    duals: Floats
    feasibility: bool = False


@dataclass(eq=False)
class Subproblem:
    lp: LinearProgram
    columns: Ints  # the extensive form's numbers of the own columns, the state and the rows
    state: Ints
    rows: Ints
    children: list["Subproblem"] = field(default_factory=list)
    links: list[Ints] = field(default_factory=list)  # where each child's state stands in `lp`
    cuts: list[tuple["Subproblem", Cut]] = field(default_factory=list)  # in the order of their rows
    basis: Any = None
    solved_for: tuple[bytes, int, float] | None = None
    point: Floats | None = None  # the last solution, or None if the state was infeasible
    offer: Cut | None = None  # the cut from the last solve, if it gave a valid one
    boxed: bool = False

    @property
    def first_future(self) -> int:
        return len(self.columns) + len(self.state)

    def solve(self, highs: Highs, state: Floats, box: float, warm: bool) -> None:
        """Solve at `state`. While cuts leave the node unbounded, its columns stay within `box`."""
        if self.solved_for == (key := (state.tobytes(), len(self.cuts), box)):
            return
        self.solved_for, self.boxed = key, False
        lp = self._at(state)
        failure = self._run(highs, lp, warm)
        if failure is not None:
            distance, state = self._nearest_feasible(highs, state)
            if distance.value > _NEARLY_FEASIBLE * (1 + np.abs(state).max(initial=0)):
                self.point, self.offer = None, distance
                return
            lp = self._at(state)
            failure = self._run(highs, lp, warm=False)
        self.boxed = failure == "unbounded" and bool(self.children)
        if self.boxed:
            for size in (box, 1e2 * box, 1e4 * box, 1e6 * box):
                own = np.arange(len(lp.cost)) < len(self.columns)
                lower = np.where(own & np.isinf(lp.lower), np.minimum(lp.upper, 0) - size, lp.lower)
                upper = np.where(own & np.isinf(lp.upper), np.maximum(lp.lower, 0) + size, lp.upper)
                if (failure := self._run(highs, replace(lp, lower=lower, upper=upper), warm=False)) != "infeasible":
                    break  # otherwise the box was too small to hold a feasible point
        if failure is not None:
            raise SolveError("unbounded" if failure == "unbounded" else "numerical", "A subproblem has no optimum.")
        solution = highs.native.getSolution()
        self.basis = highs.native.getBasis()
        self.point = np.clip(solution.col_value, lp.lower, lp.upper)
        slope = np.array(solution.col_dual[len(self.columns) : self.first_future])
        is_bound = not self.boxed and np.isinf(lp.lower[self.first_future :]).all()
        self.offer = Cut(float(lp.cost @ self.point), slope, state, np.array(solution.row_dual)) if is_bound else None

    def take_cuts(self, tolerance: float) -> int:
        """Add the children's offers that cut off the last solution, and say how many did."""
        assert self.point is not None
        lp, new = self.lp, []
        for number, (child, link) in enumerate(zip(self.children, self.links, strict=True)):
            cut, future = child.offer, self.first_future + number
            if cut is None:
                continue
            constant = cut.value - cut.slope @ cut.at
            excess = constant + cut.slope @ self.point[link] - self.point[future]
            if cut.feasibility:
                new.append(((child, cut), link, -cut.slope, constant))
            elif lp.lower[future] == 0 or excess > tolerance * (1 + abs(cut.value)):
                lp.lower[future], lp.upper[future] = -np.inf, np.inf  # it was held at 0 until its first cut
                new.append(((child, cut), np.append(link, future), np.append(-cut.slope, 1), constant))
        if new:
            cuts, indices, values, constants = zip(*new, strict=True)
            ends = lp.matrix.nnz + np.cumsum([len(row) for row in indices])
            parts = (lp.matrix.data, *values), (lp.matrix.indices, *indices), (lp.matrix.indptr, ends)
            self.lp = replace(
                lp,
                matrix=sparse.csr_array(
                    tuple(map(np.concatenate, parts)), (len(lp.row_lower) + len(new), len(lp.cost))
                ),
                row_lower=np.append(lp.row_lower, constants),
                row_upper=np.append(lp.row_upper, np.full(len(new), np.inf)),
            )
            self.cuts += cuts
            self.basis.row_status += [highspy.HighsBasisStatus.kBasic] * len(new)
        return len(new)

    def _at(self, state: Floats) -> LinearProgram:
        lower, upper = self.lp.lower.copy(), self.lp.upper.copy()
        lower[len(self.columns) : self.first_future] = upper[len(self.columns) : self.first_future] = state
        return replace(self.lp, lower=lower, upper=upper)

    def _run(self, highs: Highs, lp: LinearProgram, warm: bool) -> Failure | None:
        highs.load(lp)
        if warm and self.basis is not None:
            highs.native.setBasis(self.basis)
        return highs.run()

    def _nearest_feasible(self, highs: Highs, state: Floats) -> tuple[Cut, Floats]:
        """Minimise the 1-norm distance from `state` to a state that leaves the node feasible."""
        lp, count = self._at(state), len(state)
        moves = lp.matrix[:, len(self.columns) : self.first_future]
        highs.load(lp.least_use_of(sparse.hstack([moves, -moves])))
        if failure := highs.run():
            raise SolveError("numerical" if failure == "numerical" else "infeasible", "No state is feasible.")
        point, duals = highs.answer()
        up, down = point[len(lp.cost) :].reshape(2, count)
        return Cut(float((up + down).sum()), -(moves.T @ duals), state, duals, feasibility=True), state + up - down
