"""A portfolio model of your own: the financial planning problem of Birge and Louveaux.

In a study:  [portfolio]  model = "own_portfolio.py:Goal"  goal = 80
"""

from dataclasses import dataclass

import pyomo.environ as pyo


@dataclass
class Goal:
    wealth: float = 55
    goal: float = 80
    shortfall_cost: float = 4

    def coefficients(self, paths, times):
        """The value of growth[t, asset] at every node of the tree."""
        return {("growth", asset): growth for asset, growth in paths.growth.items()}

    def model(self, times, assets):
        """One path. The first index of everything is its stage."""
        last = len(times) - 1
        m = pyo.ConcreteModel("goal")
        m.growth = pyo.Param(range(1, last + 1), assets, mutable=True)
        m.hold = pyo.Var(range(last), assets, within=pyo.NonNegativeReals)
        m.wealth = pyo.Var(range(last + 1))
        m.surplus = pyo.Var([last], within=pyo.NonNegativeReals)
        m.shortfall = pyo.Var([last], within=pyo.NonNegativeReals)

        @m.Constraint(range(last + 1))
        def value(m, t):
            return m.wealth[t] == (sum(m.growth[t, a] * m.hold[t - 1, a] for a in assets) if t else self.wealth)

        @m.Constraint(range(last))
        def invested(m, t):
            return sum(m.hold[t, a] for a in assets) == m.wealth[t]

        @m.Constraint([last])
        def outcome(m, t):
            return m.wealth[t] - self.goal == m.surplus[t] - m.shortfall[t]

        m.utility = pyo.Objective(expr=m.surplus[last] - self.shortfall_cost * m.shortfall[last], sense=pyo.maximize)
        return m

    def target(self, times):
        """Optional: ending below the last value counts as a shortfall."""
        return [self.wealth * (self.goal / self.wealth) ** (years / times[-1]) for years in times]
