"""A resolved study with its market and portfolio model built: what every step starts from."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

from branchwise.models.plugins import blamed_on
from branchwise.models.study.resolving import build_problem, first_tree
from branchwise.models.study.settings import Study
from branchwise.numerics.arrays import Floats
from branchwise.program import Program
from branchwise.sampling.datagen import Sample, Simulator
from branchwise.scengen.problem import Problem
from branchwise.solvers.dispatch import solve
from branchwise.solvers.solution import Control, Solution, silent
from branchwise.tree.keys import derive


@dataclass(frozen=True, eq=False)
class Instance:
    study: Study

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.study)

    @cached_property
    def simulator(self) -> Simulator:
        """Of the sampling loop's trees."""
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

    def blaming_plugins(self) -> AbstractContextManager[None]:
        return blamed_on(self.study.market.model, self.study.portfolio.model)

    def control(self, progress: Callable[[str], None] = silent, time_limit: float | None = None) -> Control:
        return Control(time_limit or math.inf, progress, repeated=True)

    def solve(self, program: Program, progress: Callable[[str], None] = silent) -> Solution:
        return solve(program, self.study.solver.method, self.control(progress, self.study.solver.time_limit))

    def allocation(self, program: Program, solution: Solution) -> dict[str, float]:
        return dict(zip(self.problem.assets, self.problem.holdings(program, solution.x, 0)[0].tolist(), strict=True))

    def fund_columns(self, sample: Sample, wealth: Floats, held: Floats) -> dict[str, Floats]:
        """Table columns with a value per node. A model with a coefficient `liability` is a pension fund."""
        liability = self.problem.coefficients(sample).get("liability")
        holdings = {f"hold_{asset}": held[:, i] for i, asset in enumerate(self.problem.assets)}
        return {"wealth": wealth} | ({} if liability is None else {"liability": liability}) | holdings
