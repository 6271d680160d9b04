"""A recourse problem that is no fund: a hydro plant and a thermal one share a demand, and the rain is uncertain.

With the figures in reservoir.toml the least expected cost is 8,333.33, as in the first tutorial of SDDP.jl.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo


@dataclass
class Rain:
    """Each period's inflow is one of `inflows`, with its probability."""

    inflows: list[float]
    outcome_probabilities: list[float]

    states, step = ("inflow",), 1.0

    def start(self):
        return np.zeros(1)

    def advance(self, state, outcomes):
        return np.array([np.take(self.inflows, outcomes)])


@dataclass
class Utility:
    """Water is free, but what is used now cannot save dearer fuel later."""

    capacity: float
    demand: float
    fuel_costs: list[float]

    def coefficients(self, paths, times):
        return {"rain": paths.state["inflow"]}

    def model(self, times, assets):
        m, periods = pyo.ConcreteModel(), range(1, len(times))
        m.rain = pyo.Param(periods, mutable=True)
        m.stored = pyo.Var(periods, bounds=(0, self.capacity))
        m.released = pyo.Var(periods, within=pyo.NonNegativeReals)
        m.burnt = pyo.Var(periods, within=pyo.NonNegativeReals)

        @m.Constraint(periods)
        def balance(m, t):  # what is neither stored nor released spills
            return m.stored[t] + m.released[t] <= (m.stored[t - 1] if t > 1 else self.capacity) + m.rain[t]

        @m.Constraint(periods)
        def supply(m, t):
            return m.released[t] + m.burnt[t] == self.demand

        m.fuel = pyo.Objective(expr=sum(cost * m.burnt[t] for t, cost in zip(periods, self.fuel_costs, strict=True)))
        return m
