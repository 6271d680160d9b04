"""Recourse problems that are no funds: a shop orders stock before it knows the demand."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo


@dataclass
class Demand:
    """Independent lognormal demands for several goods, and no assets."""

    factors: int = 3
    step = 1.0

    @property
    def states(self):
        return [f"demand_{good}" for good in range(self.factors)]

    def start(self):
        return np.full(self.factors, 100.0)

    def advance(self, state, shocks):
        return 100 * np.exp(0.3 * shocks)


@dataclass
class Customers:
    """Each step brings as many customers as the number of its outcome. The state has those of the last two."""

    outcome_probabilities: list
    step: float = 1.0
    states = ("demand_0", "latest")

    def start(self):
        return np.zeros(2)

    def advance(self, state, outcomes):
        return np.array([outcomes + (state[1] if self.step < 1 else 0), outcomes])


@dataclass
class Shop:
    """It buys at 1 and sells at 4. What is not sold is lost."""

    goods: int = 1
    whole: bool = False

    def coefficients(self, paths, times):
        return {("demand", good): paths.state[f"demand_{good}"] for good in range(self.goods)}

    def model(self, times, assets):
        m, later, goods = pyo.ConcreteModel(), range(1, len(times)), range(self.goods)
        m.demand = pyo.Param(later, goods, mutable=True)
        m.order = pyo.Var(
            range(len(later)), goods, within=pyo.NonNegativeIntegers if self.whole else pyo.NonNegativeReals
        )
        m.sold = pyo.Var(later, goods, bounds=lambda m, t, good: (0, m.demand[t, good]))
        m.stock = pyo.Constraint(later, goods, rule=lambda m, t, good: m.sold[t, good] <= m.order[t - 1, good])
        m.profit = pyo.Objective(expr=4 * sum(m.sold.values()) - sum(m.order.values()), sense=pyo.maximize)
        return m
