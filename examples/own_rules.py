"""Constraints and costs of your own, for a built-in fund.

In a study:  [portfolio.additions.turnover]  model = "own_rules.py:TurnoverLimit"  share = 0.1
"""

from dataclasses import dataclass


@dataclass
class TurnoverLimit:
    """Purchases at a date are at most this share of the fund."""

    share: float = 0.1

    def constraint(self, m, t, years):
        return sum(m.buy[t, :]) <= self.share * sum(m.hold[t, :])


@dataclass
class ManagerFees:
    """Each asset's manager is paid a share of it every year, in advance."""

    rates: dict

    def payment(self, m, t, years):
        return sum(years * rate * m.hold[t, asset] for asset, rate in self.rates.items())


@dataclass
class HedgeShortfall:
    """Each unit of the liability that the matching assets leave uncovered counts against the objective."""

    matching: list
    cost: float = 0.01

    def penalty(self, m, t, years):
        uncovered = m.liability[t] - sum(m.hold[t, asset] for asset in self.matching)
        return [0, years * self.cost * uncovered]
