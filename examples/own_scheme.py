"""A portfolio model of your own that has liabilities, and can be backtested: a book of fixed annuities."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from branchwise import Valuation


@dataclass
class Annuities:
    holdings: dict
    payments: list  # at the end of years 1, 2, ...
    rate: float = 0.04

    def coefficients(self, paths, times):
        liability = np.array([self.discounted(round(years)).sum() for years in times])
        return {("growth", a): g for a, g in paths.growth.items()} | {"liability": liability[paths.tree.stage]}

    def model(self, times, assets):
        m, stages, dates = pyo.ConcreteModel(), range(len(times)), range(len(times) - 1)
        m.growth, m.liability = pyo.Param(stages[1:], assets, mutable=True), pyo.Param(stages, mutable=True)
        m.hold = pyo.Var(dates, assets, within=pyo.NonNegativeReals)
        m.wealth, m.deficit = pyo.Var(stages), pyo.Var(stages[1:], within=pyo.NonNegativeReals)

        def fund(t):
            if t == 0:
                return sum(self.holdings.values())
            due = sum(self.payments[round(times[t - 1]) : round(times[t])])
            return sum(m.growth[t, a] * m.hold[t - 1, a] for a in assets) - due

        m.invested = pyo.Constraint(dates, rule=lambda m, t: sum(m.hold[t, :]) == fund(t))
        m.surplus = pyo.Constraint(stages, rule=lambda m, t: m.wealth[t] == fund(t) - m.liability[t])
        m.short = pyo.Constraint(stages[1:], rule=lambda m, t: m.wealth[t] + m.deficit[t] >= 0)
        m.aim = pyo.Objective(expr=m.wealth[stages[-1]] - 2 * sum(m.deficit[:]), sense=pyo.maximize)
        return m

    def discounted(self, now):
        return self.payments[now:] * self.discount_factors(np.arange(1, len(self.payments[now:]) + 1))

    def value_liabilities(self):
        """With `discount_factors`, this is the contract `Liabilities`."""
        values = self.discounted(0)
        duration = np.average(np.arange(1, len(values) + 1), weights=values)
        return Valuation({"annuitants": self.payments}, values.sum(), duration, funding_target=1.0)

    def discount_factors(self, years):
        return (1 + self.rate) ** -years

    def roll_forward(self, years, state):
        """With `opening` and `trading_costs`, this is the contract `RollsForward`, which a backtest needs."""
        return sum(self.payments[: round(years)]), {"payments": self.payments[round(years) :]}

    def opening(self, assets):
        return {asset: self.holdings.get(asset, 0) for asset in assets}

    def trading_costs(self, assets):
        return dict.fromkeys(assets, 0)
