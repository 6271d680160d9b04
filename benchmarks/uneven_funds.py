"""Funds whose risk is uneven over the tree, with what each first decision loses, by dynamic programming on a grid.

Volatility is high after a bad year and low otherwise, and a shortfall at the horizon is steep. So a few nodes lie
beside a kink, and most do not. The dynamic programming uses nothing of Branchwise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

OPENING = 100.0
WEALTH = np.unique(np.concatenate([np.linspace(0, 600, 121), np.linspace(60, 160, 501)]).round(9))


@dataclass(frozen=True)
class Market:
    """The share `stormy` of years is followed by a volatility of `storm`, and the others by one of `lull`."""

    first: float = 0.18
    storm: float = 0.4
    lull: float = 0.06
    stormy: float = 0.2
    sharpe: float = 0.25

    assets, states, factors, step = ("deposits", "stock"), ("volatility",), 1, 1.0

    def start(self):
        return np.array([self.first])

    def stock(self, volatility, shock):
        return np.exp(volatility * (self.sharpe + shock - volatility / 2))

    def advance(self, state, shocks):
        stock = self.stock(state[0], shocks[0])
        return np.where(ndtr(shocks) < self.stormy, self.storm, self.lull), np.array([np.ones_like(stock), stock])


@dataclass(frozen=True)
class Saver:
    """Each unit above the `floor` gains 1, and each unit below it loses `steepness`."""

    floor: float = 95.0
    steepness: float = 5.0

    def coefficients(self, paths, times):
        return {"stock": paths.growth["stock"]}

    def model(self, times, assets):
        m, last = pyo.ConcreteModel(), len(times) - 1
        m.stock = pyo.Param(range(1, last + 1), mutable=True)
        m.hold = pyo.Var(range(last), assets, within=pyo.NonNegativeReals)
        m.wealth = pyo.Var(range(last + 1))
        m.above, m.below = (pyo.Var([last], within=pyo.NonNegativeReals) for _ in range(2))
        m.rows = pyo.ConstraintList()
        m.rows.add(m.wealth[0] == OPENING)
        for t in range(last):
            m.rows.add(m.hold[t, "deposits"] + m.hold[t, "stock"] == m.wealth[t])
            m.rows.add(m.wealth[t + 1] == m.hold[t, "deposits"] + m.stock[t + 1] * m.hold[t, "stock"])
        m.rows.add(m.above[last] - m.below[last] == m.wealth[last] - self.floor)
        m.gain = pyo.Objective(expr=m.above[last] - self.steepness * m.below[last], sense=pyo.maximize)
        return m


@dataclass(frozen=True)
class Fund:
    market: Market = Market()
    saver: Saver = Saver()
    years: int = 3

    @classmethod
    def drawn(cls, seed):
        """A variant whose every figure is drawn at random, so that none is chosen to suit a method."""
        uniform = np.random.default_rng(seed).uniform
        figures = uniform([0.12, 0.25, 0.04, 0.1, 0.15, 85, 4], [0.25, 0.5, 0.12, 0.35, 0.35, 97, 10]).round(2).tolist()
        return cls(Market(*figures[:5]), Saver(*figures[5:]))

    @property
    def settings(self):
        return {
            "horizon.periods": [1] * self.years,
            "market": {"model": f"{__file__}:Market", "parameters": vars(self.market)},
            "portfolio": {"model": f"{__file__}:Saver"} | vars(self.saver),
        }

    def _expected(self, later, volatility, wealth, stock):
        """The mean value after a year. `later` has the values on the grid in a storm and in a lull."""
        turn = ndtri(self.market.stormy)
        edges = np.concatenate([np.linspace(-6, turn, 151)[:-1], np.linspace(turn, 6, 101)])
        chance = np.diff(ndtr(edges))
        shocks = -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi) / chance
        arrived = wealth[..., None] + stock[..., None] * (self.market.stock(volatility, shocks) - 1)
        storm, lull = np.split(arrived, [150], axis=-1)
        values = [np.interp(part, WEALTH, value) for part, value in zip((storm, lull), later, strict=True)]
        return np.concatenate(values, axis=-1) @ chance + np.maximum(arrived - WEALTH[-1], 0) @ chance

    def _best(self, later, volatility):
        """By golden section, since the value is concave in the amount of stock."""
        low, high = np.zeros_like(WEALTH), WEALTH
        for _ in range(24):
            left, right = low + 0.382 * (high - low), high - 0.382 * (high - low)
            rises = self._expected(later, volatility, WEALTH, left) < self._expected(later, volatility, WEALTH, right)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        return self._expected(later, volatility, WEALTH, (low + high) / 2)

    @cached_property
    def value(self):
        """The objective as a function of today's amount of stock, if the best is done from then on."""
        surplus = WEALTH - self.saver.floor
        later = [np.minimum(surplus, self.saver.steepness * surplus)] * 2
        for _ in range(self.years - 1):
            later = [self._best(later, volatility) for volatility in (self.market.storm, self.market.lull)]
        stock = np.linspace(0, OPENING, 201)
        return CubicSpline(stock, self._expected(later, self.market.first, np.full(201, OPENING), stock))

    @cached_property
    def optimum(self):
        """The best objective, and today's amount of stock."""
        stock = np.linspace(0, OPENING, 10_001)
        return float(self.value(stock).max()), float(stock[self.value(stock).argmax()])

    def loss(self, stock):
        return self.optimum[0] - self.value(stock)
