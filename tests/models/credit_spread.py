"""A whole risk factor for the assumptions market: a credit spread, and a floating-rate asset that earns it."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from branchwise.models.markets.assumptions.risk_factor import Driver, RiskFactor


class CreditSpread(RiskFactor):
    driver_names: ClassVar = ("spread",)
    usual_shocks: ClassVar = {"credit_spread": 0.02}

    mean: float = 0.012
    correlation_with: dict[str, float] = Field(default_factory=dict)

    def drivers(self):
        return {"spread": Driver(0.7, 0.004, self.correlation_with)}

    def start(self):
        return {"spread": self.mean}

    def drivers_in(self, state):
        return {"spread": state["spread"] - self.mean}

    def advance(self, state, drivers):
        return {"spread": self.mean + drivers["spread"]}

    def observed(self, state):
        return {"credit_spread": state["spread"]}

    def returns(self, before, after):
        return {"corporates": np.exp(0.03 + 5 * before["spread"] - 4 * after["spread"])}
