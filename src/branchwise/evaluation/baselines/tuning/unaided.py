"""A fund that holds one mix and takes no other decision. It shows what comes and goes whatever a fund does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.evaluation.baselines.levels import liabilities
from branchwise.evaluation.baselines.rules import arrived_at
from branchwise.evaluation.baselines.tuning.terms import TradingTerms
from branchwise.evaluation.planners import Planner
from branchwise.evaluation.simulation import Simulation, simulate_weights
from branchwise.numerics.arrays import Floats
from branchwise.program.subprograms import relaxed
from branchwise.sampling.datagen import Sample


@dataclass(frozen=True, eq=False)
class Unaided:
    planner: Planner
    terms: TradingTerms
    paths: Sample
    mix: Floats

    @cached_property
    def simulated(self) -> Simulation:
        problem, weights = self.planner.problem, np.tile(self.mix, (self.paths.tree.scenarios, 1))
        return simulate_weights(problem, relaxed(problem.program(self.paths)), weights, self.planner.control)

    @cached_property
    def owed(self) -> Floats:
        """The liability, by path and stage."""
        return liabilities(self.planner.problem, self.paths).T

    @cached_property
    def flows(self) -> Floats:
        """What comes in beside the holdings, by path and stage."""
        flows, hold = self.simulated.wealth + self.owed, self.simulated.hold
        for t in range(self.paths.tree.stages):
            arrived = self.arrived(t)
            costs = self.terms.cost_of(t, arrived, hold[:, t]) if t < hold.shape[1] else 0
            flows[:, t] += costs - arrived.sum(axis=1)
        return flows

    @property
    def assets_today(self) -> float:
        return float(self.arrived(0)[0].sum() + self.flows[0, 0])

    def arrived(self, t: int) -> Floats:
        return arrived_at(self.planner.problem, self.paths, self.simulated.program, self.simulated.x[:t])
