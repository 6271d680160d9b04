"""Funds of deposits and stock whose every decision can be priced by dynamic programming on a grid.

It uses nothing of Branchwise. Its state is wealth, the weight of stock, and whether there is a crisis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import map_coordinates
from scipy.special import ndtr

RATE, MEAN, VOLATILITY = 0.03, 0.075, 0.16
CRASH_BELOW = -1.75  # deviations: one year in 25
WEALTH, WEIGHTS = np.linspace(0, 300, 601), np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Market:
    """A crash costs the stock `crash` more, and starts a year of crisis, which has `panic` times the volatility."""

    crash: float = 0.0
    panic: float = 1.0

    assets = ("deposits", "stock")
    factors, step = 1, 1.0

    @property
    def states(self):
        return ("crisis",) if self.panic != 1 else ()

    def start(self):
        return np.zeros(len(self.states))

    def advance(self, state, shocks):
        [shock], crisis = shocks, state.sum(axis=0)
        crashed = shock < CRASH_BELOW
        volatility = VOLATILITY * (1 + crisis * (self.panic - 1))
        stock = np.exp(MEAN - volatility**2 / 2 + volatility * shock - self.crash * crashed)
        return crashed[None][: len(self.states)] * 1.0, np.array([np.full_like(stock, np.exp(RATE)), stock])


@dataclass(frozen=True)
class Fund:
    """An `frc` fund of 100, of which `stock` is in stock today."""

    market: Market = Market()
    years: int = 4
    growth: float = 0.03
    points: tuple = (0.7, 1.0, 1.4)
    slopes: tuple = (6.0, 2.0, 0.7, 0.2)
    cost: float = 0.0
    turnover: float = 2.0
    stock: float = 0.0

    @property
    def settings(self):
        portfolio = {"model": "frc", "holdings": {"deposits": 100 - self.stock, "stock": self.stock}, "max_weight": 1}
        portfolio |= {"transaction_cost": self.cost, "max_turnover": self.turnover, "target_growth": self.growth}
        portfolio |= {"utility_breakpoints": list(self.points), "utility_slopes": list(self.slopes)}
        market = {"model": f"{__file__}:Market", "parameters": vars(self.market)}
        return {"horizon.periods": [1] * self.years, "market": market, "portfolio": portfolio}

    def utility(self, wealth, t):
        ratios = np.array([-10, *self.points, 100])
        levels = np.append(0, np.cumsum(np.diff(ratios) * self.slopes))
        reached = np.interp(wealth / (100 * (1 + self.growth) ** t), ratios, levels)
        return 100 / self.years * (1 + reached - np.interp(1, ratios, levels))

    @cached_property
    def _after_today(self):
        """The value of each wealth and weight after today's trade."""
        arriving = [np.tile(self.utility(WEALTH, self.years)[:, None], len(WEIGHTS))] * 2
        for t in range(self.years - 1, 0, -1):
            staying = [self._expected(arriving, crisis) for crisis in range(1 + len(self.market.states))]
            arriving = [self._traded(self.utility(WEALTH, t)[:, None] + value) for value in staying]
        return self._expected(arriving, 0)

    def _expected(self, arriving, crisis):
        edges = np.concatenate([np.linspace(-5.5, CRASH_BELOW, 61)[:-1], np.linspace(CRASH_BELOW, 5.5, 121)])
        chance = np.diff(ndtr(edges))
        shocks = -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi) / chance
        state, (safe, risky) = self.market.advance(np.full((1, len(shocks)), crisis), shocks[None])
        total = 0
        for p, after, deposits, stock in zip(chance, state.sum(axis=0).astype(int), safe, risky, strict=True):
            growth = deposits + WEIGHTS * (stock - deposits)
            total += p * _read(arriving[after], WEALTH[:, None] * growth, WEIGHTS * stock / growth)
        return total / chance.sum()

    def _traded(self, staying):
        """The best trade from each wealth and weight, among those to a weight on the grid or to the turnover limit."""
        best, most = staying, self.turnover / (1 + self.turnover * self.cost)
        for weight in WEIGHTS:
            side = np.sign(weight - WEIGHTS)
            trade = np.clip((weight - WEIGHTS) / (1 + side * self.cost * weight), -most, most)
            left = 1 - self.cost * np.abs(trade)
            best = np.maximum(best, _read(staying, WEALTH[:, None] * left, (WEIGHTS + trade) / left))
        return best

    def value(self, stock):
        """Of holding so much `stock` after today's trade, and doing the best from then on. It is a smooth curve."""
        wealth = 100 - self.cost * np.abs(stock - self.stock)
        return RectBivariateSpline(WEALTH, WEIGHTS, self._after_today).ev(wealth, stock / wealth)

    @cached_property
    def optimum(self):
        """The best objective, and today's amount of stock."""
        stock = np.linspace(0, 100, 10_001)
        trade = np.abs(stock - self.stock)
        stock = stock[(trade <= self.turnover * (100 - self.cost * trade) + 0.01) & (stock <= 100 - self.cost * trade)]
        values = self.value(stock)
        return float(values.max()), float(stock[values.argmax()])


def _read(grid, wealth, weight):
    places = np.broadcast_arrays(wealth / WEALTH[1], weight / WEIGHTS[1])
    return map_coordinates(grid, places, order=1, mode="nearest")
