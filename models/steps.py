"""The steps of Table I for a resolved study, in memory. Tasks add storage and caching around them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.arrays import Floats, Mask
from branchwise.evaluation.cvar_floor import weight_for
from branchwise.evpi.marginal import marginal_score
from branchwise.evpi.nodal import NodalEVPI, nodal_evpi
from branchwise.extensions import with_cvar
from branchwise.keys import derive
from branchwise.models.plugins import blamed_on
from branchwise.models.resolving import build_problem, first_tree
from branchwise.models.study import Study
from branchwise.problem import Problem
from branchwise.program import Program
from branchwise.sampling.arbitrage import arbitrage_by_node
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.sampling.refine import Plan, Scores, plan
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control, Solution, silent
from branchwise.tree import Tree

_ROUNDING = 1e-7  # of the objective's size


@dataclass(frozen=True, eq=False)
class Steps:
    study: Study

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.study)

    @cached_property
    def _simulator(self) -> Simulator:
        return self.problem.simulator(self.study.seed, self.study.sampling.draws)

    @cached_property
    def branching(self) -> list[int]:
        """The shape of new subtrees: the first tree's mean branching."""
        tree = first_tree(self.study)
        return [round(tree.width(t + 1) / tree.width(t)) for t in range(tree.stages - 1)]

    @property
    def target(self) -> list[float] | None:
        target = getattr(self.problem.portfolio, "target", None)
        return [float(value) for value in target(self.problem.times)] if callable(target) else None

    def seed_for(self, purpose: str) -> int:
        """A seed that shares no random numbers with the study's own, or with that of another purpose."""
        return int(derive(self.study.seed, *purpose.encode())[0]) >> 1

    def control(self, progress: Callable[[str], None] = silent, time_limit: float | None = None) -> Control:
        return Control(time_limit or math.inf, progress, repeated=True)

    def datagen(self, tree: Tree) -> Sample:
        with blamed_on(self.study.market.model):
            return self._simulator.sample(tree)

    def arbitrage(self, sample: Sample) -> Mask:
        return arbitrage_by_node(sample.tree, sample.growth)

    def scengen(self, sample: Sample) -> tuple[Program, float]:
        """The program, and the weight that it puts on CVaR."""
        with blamed_on(self.study.portfolio.model):
            program = self.problem.program(sample)
        weight = weight_for(program, self.study.risk, self.solve)
        return with_cvar(program, self.study.risk.cvar_level, weight) if weight else program, weight

    def solve(self, program: Program, progress: Callable[[str], None] = silent) -> Solution:
        return solve(program, self.study.solver.method, self.control(progress, self.study.solver.time_limit))

    def allocation(self, program: Program, solution: Solution) -> dict[str, float]:
        return dict(zip(self.problem.assets, self.problem.holdings(program, solution.x, 0)[0].tolist(), strict=True))

    def fund_columns(self, sample: Sample, wealth: Floats, held: Floats) -> dict[str, Floats]:
        """Table columns with a value per node. A model with a coefficient `liability` is a pension fund."""
        liability = self.problem.coefficients(sample).get("liability")
        holdings = {f"hold_{asset}": held[:, i] for i, asset in enumerate(self.problem.assets)}
        return {"wealth": wealth} | ({} if liability is None else {"liability": liability}) | holdings

    def evpi(self, program: Program, solution: Solution) -> NodalEVPI:
        return nodal_evpi(program, solution, self.control(), self.study.sampling.evpi_paths, self.study.seed)

    def plan(self, program: Program, solution: Solution, nodal: NodalEVPI | None) -> Plan:
        """Table I's decisions. Only the `evpi` criterion needs `nodal`."""
        tree, sampling = program.tree, self.study.sampling
        if sampling.criterion == "evpi" and nodal:
            whole, share = nodal.evpi, nodal.share
        else:
            share = marginal_score(program, solution) if sampling.criterion == "marginal" else np.zeros(len(tree))
            whole = tree.accumulate(share)
        size = float(tree.probability @ np.abs(program.node_costs(solution.x)))
        return plan(
            tree, Scores(whole, share, _ROUNDING * size), sampling, self.branching, len(self.problem.market.assets)
        )
