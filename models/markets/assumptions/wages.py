"""Wages: an index that rises with prices, and by a real growth of its own."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from branchwise.contracts import State
from branchwise.models.markets.assumptions.risk_factor import Correlation, Deviation, Driver, RiskFactor


class Wages(RiskFactor):
    """The states of wages are the index `wages`, and last year's log growth of it over prices."""

    driver_names: ClassVar = ("wages",)
    usual_shocks: ClassVar = {"real_wage_growth": 0.03}

    real_growth: float = Field(0.01, gt=-0.1, lt=0.1)
    """The expected growth of wages over prices, in a year."""
    volatility: Deviation = 0.012
    """The standard deviation of that growth, which is independent from year to year."""
    correlation_with: dict[str, Correlation] = Field(default_factory=dict)
    """The correlations of its shock, by asset or with `level`, `inflation` or `spread`."""

    @property
    def log_growth(self) -> float:
        return float(np.log1p(self.real_growth))

    def drivers(self) -> Mapping[str, Driver]:
        return {"wages": Driver(0.0, self.volatility, self.correlation_with, is_proportional=True)}

    def start(self) -> Mapping[str, float]:
        return {"real_wage_growth": self.log_growth, "wages": 1.0}

    def advance(self, state: State, drivers: State, after: State) -> State:
        real = self.log_growth + drivers["wages"]
        return {"real_wage_growth": real, "wages": state["wages"] * np.exp(after["inflation"] + real)}

    def observed(self, state: State) -> State:
        return {"real_wage_growth": state["real_wage_growth"]}

    def stated_factors(self, years: int) -> Mapping[str, tuple[float, float]]:
        return {"real_wage_growth": (self.log_growth - self.volatility**2 / 2, self.volatility)}
