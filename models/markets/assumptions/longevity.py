"""Longevity: members may outlive their mortality table, or fall short of it."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from branchwise.contracts import State
from branchwise.models.markets.assumptions.risk_factor import Driver, RiskFactor
from branchwise.models.markets.risk_factors import LONGEVITY, SURVIVORS


class Longevity(RiskFactor):
    """The state `longevity` is a random walk: how far the force of mortality is below the table's, at every age.

    `survivors` is the number who are alive, as a multiple of those expected.
    """

    driver_names: ClassVar = (LONGEVITY,)
    usual_shocks: ClassVar = {LONGEVITY: 0.004}  # about one more year of life at 65

    volatility: float = Field(0.0007, ge=0, lt=0.01)
    """The volatility of the force of mortality, in a year. Times the duration, it is that of the liability."""

    def drivers(self) -> Mapping[str, Driver]:
        return {LONGEVITY: Driver(1.0, self.volatility, {})}

    def start(self) -> Mapping[str, float]:
        return {LONGEVITY: 0.0, SURVIVORS: 1.0}

    def drivers_in(self, state: State) -> State:
        return {LONGEVITY: state[LONGEVITY]}

    def advance(self, state: State, drivers: State, after: State) -> State:
        return {LONGEVITY: drivers[LONGEVITY], SURVIVORS: state[SURVIVORS] * np.exp(drivers[LONGEVITY])}

    def observed(self, state: State) -> State:
        return {LONGEVITY: state[LONGEVITY]}

    def stated_factors(self, years: int) -> Mapping[str, tuple[float, float]]:
        return {LONGEVITY: (0.0, self.volatility * years**0.5)}
