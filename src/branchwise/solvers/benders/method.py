"""Nested Benders with a cut per child: forward for a policy, backward for cuts, until the bounds meet."""

import queue
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from branchwise.errors import InputError, SolveError
from branchwise.numerics.arrays import Floats
from branchwise.numerics.threads import map_threads, thread_count
from branchwise.program import Program
from branchwise.solvers.benders.decomposition import decompose, grouping_stage
from branchwise.solvers.benders.subproblem import Cut, Subproblem
from branchwise.solvers.extensive import ExtensiveForm, extensive_form
from branchwise.solvers.highs import TIGHT, Highs, amount_unit, cost_scale
from branchwise.solvers.retrying import first_passing
from branchwise.solvers.solution import Control, Solution
from branchwise.solvers.verify import checked

MAX_PASSES = 2_000
_GAP = 1e-8  # relative gap from which the answer is checked
_CUT_TOLERANCE = 1e-10


def solve_benders(program: Program, control: Control, grouped_from: int | None = None) -> Solution:
    """Subtrees rooted in stage `grouped_from` are solved whole. By default their size decides."""
    if program.has_integers:
        raise InputError("Benders cuts are not valid for a problem with integer columns. Use the highs method.")
    form = extensive_form(program)
    last = grouping_stage(program) if grouped_from is None else grouped_from

    def attempt(warm: bool, lifted: bool) -> Solution:
        if not warm:
            control.progress("starting again without warm starts")
        return _Benders(form, last, control, warm, lifted).run()

    ways = (partial(attempt, warm, lifted) for warm, lifted in ((True, False), (False, True), (False, False)))
    return first_passing(ways, lambda: form.lp, control)


class _Benders:
    """Nested Benders decomposition.

    With `lifted`, the smallest amounts and costs are raised well above HiGHS's tolerances.
    """

    def __init__(self, form: ExtensiveForm, last: int, control: Control, warm: bool, lifted: bool) -> None:
        self.form, self.control, self.warm = form, control, warm
        self.unit = amount_unit(form.lp) if lifted else 1.0
        lp = form.lp.in_units_of(self.unit)
        conditional = lp.cost / form.program.tree.probability[form.column_node]
        self.scale = cost_scale(conditional, 1e12, quantile=0) if lifted else cost_scale(conditional)
        self.levels = decompose(replace(form, lp=lp), last, self.scale)
        self.x = np.zeros(len(lp.cost))
        limits = np.abs(np.concatenate([lp.row_lower, lp.row_upper, lp.lower, lp.upper]))
        self.box = 10 * float(limits[np.isfinite(limits)].max(initial=1))
        self.solvers: queue.SimpleQueue[Highs] = queue.SimpleQueue()
        for _ in range(thread_count()):
            self.solvers.put(Highs(control, presolve="off", **TIGHT))

    def run(self) -> Solution:
        form, root, largest_box = self.form, self.levels[0][0], 1e6 * self.box
        for number in range(1, MAX_PASSES + 1):
            reached = self._forward()
            feasible = all(node.point is not None for level in reached for node in level)
            upper = float(form.lp.cost @ self.x) if feasible else np.inf
            cuts = self._backward(reached)
            lower = root.offer.value / self.scale if root.offer else -np.inf
            gap = (upper - lower) / (np.abs(form.lp.cost) @ np.abs(self.x) + 1e-6 / self.scale)
            policy, bound = (form.program.sign * value * self.unit + form.program.offset for value in (upper, lower))
            self.control.progress(f"pass {number}: policy {policy:.8g}, bound {bound:.8g}, gap {gap:.1e}, {cuts} cuts")
            if gap <= _GAP:
                with suppress(SolveError):  # rare nodes may need more passes than the total does
                    return self._solution()
            if cuts:
                continue
            if not any(node.boxed for level in reached for node in level):
                return self._solution()
            if self.box > largest_box:
                raise SolveError("unbounded", "The problem is unbounded.")
            self.box *= 100
        raise SolveError("numerical", f"Numerical trouble: Benders left a gap of {gap:.1e} after {number} passes.")

    def _solve(self, nodes: list[Subproblem]) -> None:
        def work(chunk: list[Subproblem]) -> None:
            highs = self.solvers.get()
            try:
                for node in chunk:
                    node.solve(highs, self.x[node.state], self.box, self.warm)
            finally:
                self.solvers.put(highs)

        size = min(len(nodes) // 8 + 1, 32)
        map_threads(work, [nodes[i : i + size] for i in range(0, len(nodes), size)])

    def _forward(self) -> list[list[Subproblem]]:
        """Decide from the root down, as far as nodes are feasible."""
        reached, nodes = [], self.levels[0]
        while nodes:
            self._solve(nodes)
            reached.append(nodes)
            for node in nodes:
                if node.point is not None:
                    self.x[node.columns] = node.point[: len(node.columns)]
            nodes = [child for node in nodes if node.point is not None for child in node.children]
        return reached

    def _backward(self, reached: list[list[Subproblem]]) -> int:
        cuts = 0
        for nodes in reversed(reached[:-1]):
            cuts += sum(node.take_cuts(_CUT_TOLERANCE) for node in nodes if node.point is not None)
            self._solve(nodes)
        return cuts

    def _solution(self) -> Solution:
        return checked(self.form, self.form.decisions(self.x * self.unit), self.form.duals(self._duals()), "benders")

    def _duals(self) -> Floats:
        """Duals of the extensive form, whose objective is the lower bound.

        A node's last duals will not do, because at a kink they need not be the ones that its parent relies
        on. Instead each cut passes its multiplier down to the duals that proved it.
        """
        root = self.levels[0][0]
        if root.offer is None:
            raise SolveError("numerical", "Numerical trouble: Benders found no bound. Try the highs method.")
        y, weights = np.zeros(len(self.form.lp.row_lower)), defaultdict[Cut, float](float)
        weights[root.offer] = 1 / self.scale
        proofs: dict[Subproblem, list[Cut]] = defaultdict(list, {root: [root.offer]})
        for level in self.levels:
            for node in level:
                total = np.zeros(len(node.rows) + len(node.cuts))
                for proof in proofs[node]:
                    total[: len(proof.duals)] += weights[proof] * proof.duals
                y[node.rows] = total[: len(node.rows)]
                for (child, cut), multiplier in zip(node.cuts, total[len(node.rows) :], strict=True):
                    if multiplier:
                        proofs[child] += [] if cut in weights else [cut]
                        weights[cut] += multiplier
        return y
