"""An investor who spends: each year a retiree chooses how much to live on, and how to invest the rest."""

from dataclasses import dataclass

import pyomo.environ as pyo


@dataclass
class Retiree:
    """A year's spending comes in `tiers`, from necessities to luxuries. Each has a size and a utility per unit."""

    savings: float
    tiers: list[tuple[float, float]]
    bequest: float  # the utility of a unit that is left at the horizon
    discount: float = 0.97  # of utility, a year

    def coefficients(self, paths, times):
        return {("growth", asset): growth for asset, growth in paths.growth.items()}

    def model(self, times, assets):
        m, last = pyo.ConcreteModel(), len(times) - 1
        dates, tiers = range(last), range(len(self.tiers))
        m.growth = pyo.Param(range(1, last + 1), assets, mutable=True)
        m.wealth = pyo.Var(range(last + 1))
        m.hold = pyo.Var(dates, assets, within=pyo.NonNegativeReals)
        m.spending = pyo.Var(dates)
        m.tier = pyo.Var(dates, tiers, bounds=lambda m, t, k: (0, self.tiers[k][0]))

        @m.Constraint(range(last + 1))
        def arrival(m, t):
            return m.wealth[t] == (sum(m.growth[t, a] * m.hold[t - 1, a] for a in assets) if t else self.savings)

        @m.Constraint(dates)
        def budget(m, t):
            return m.spending[t] + sum(m.hold[t, :]) == m.wealth[t]

        @m.Constraint(dates)
        def in_tiers(m, t):
            return m.spending[t] == sum(m.tier[t, :])

        enjoyed = sum(self.discount ** times[t] * self.tiers[k][1] * m.tier[t, k] for t in dates for k in tiers)
        left = self.discount ** times[last] * self.bequest * m.wealth[last]
        m.utility = pyo.Objective(expr=enjoyed + left, sense=pyo.maximize)
        return m
