"""A fund's risk in the coming year, whatever the study's first period is."""

from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats
from branchwise.sampling.settings import Draws
from branchwise.scengen.problem import Problem, simulator_for
from branchwise.tree import Tree

LEVEL = 0.95
_DRAWS = 40_000  # which give a 1-in-20 loss to about 0.6% of itself


@dataclass(frozen=True, eq=False)
class YearAhead:
    """Equally likely outcomes of a pension scheme's year. They depend on no seed, so every run has the same."""

    growth: Floats  # (outcomes, assets)
    due: Floats  # net of regular contributions
    liability: Floats
    liability_today: float

    @classmethod
    def of(cls, problem: Problem) -> "YearAhead":
        sample = simulator_for(problem.market, [1.0], 0, Draws(shocks="plain")).sample(Tree.from_branching([_DRAWS]))
        terms = problem.portfolio.coefficients(sample.paths(problem.market), [0.0, 1.0])
        today, liability = float(terms["liability"][0]), terms["liability"][1:]
        return cls(sample.growth[1:, problem.held], terms["pensions"][1:], liability, today)

    def funding_fall(self, held: Floats) -> float:
        """The fall in the funding ratio that these holdings exceed one time in twenty."""
        ratios = (self.growth @ held - self.due) / self.liability
        return float(held.sum() / self.liability_today - np.quantile(ratios, 1 - LEVEL))
