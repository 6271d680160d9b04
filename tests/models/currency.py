"""A whole risk factor for the assumptions market: an exchange rate that returns to parity, and cash held abroad."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from branchwise.models.markets.assumptions.risk_factor import Driver, RiskFactor


class Currency(RiskFactor):
    driver_names: ClassVar = ("currency",)
    usual_shocks: ClassVar = {"exchange_rate": 0.2}

    correlation_with: dict[str, float] = Field(default_factory=dict)

    def drivers(self):
        return {"currency": Driver(0.7, 0.08, self.correlation_with)}

    def start(self):
        return {"currency": 0.0}

    def drivers_in(self, state):
        return {"currency": state["currency"]}

    def advance(self, state, drivers, after):
        return {"currency": drivers["currency"]}

    def observed(self, state):
        return {"exchange_rate": state["currency"]}

    def returns(self, before, after):
        return {"abroad": np.exp(0.03 + after["currency"] - before["currency"])}
