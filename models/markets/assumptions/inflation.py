"""Inflation: a share of the curve's level, and a persistent part of its own."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from branchwise.contracts import State
from branchwise.models.markets.assumptions.risk_factor import (
    Correlation,
    Deviation,
    Driver,
    Persistence,
    Rate,
    RiskFactor,
)
from branchwise.models.markets.risk_factors import limited_index


class Inflation(RiskFactor):
    """Inflation's states are last year's log inflation, the index `prices`, and an index for each floor and cap."""

    driver_names: ClassVar = ("inflation",)

    mean: Rate = 0.025
    """The mean of a year's log inflation."""
    volatility: Deviation = 0.012
    """The standard deviation of its own shock."""
    persistence: Persistence = 0.0
    """The part of that shock which remains after a year."""
    with_level: float = Field(0.0, ge=0, le=1.5)
    """How much inflation rises for a rise in the curve's level. Real yields rise by the rest."""
    initial: Rate | None = None
    """Last year's log inflation. By default it is the mean."""
    correlation_with: dict[str, Correlation] = Field(default_factory=dict)
    """The correlations of its shock, by asset or with the curve's `level`."""
    limits: list[tuple[float, float]] = Field(default_factory=list)
    """Floors and caps on a year's increase, each of which gets an index. A pension fund adds its own."""

    def drivers(self) -> Mapping[str, Driver]:
        return {"inflation": Driver(self.persistence, self.volatility, self.correlation_with)}

    def start(self) -> Mapping[str, float]:
        indices = ["prices", *(limited_index(*limits) for limits in self.limits)]
        return {"inflation": self.mean if self.initial is None else self.initial} | dict.fromkeys(indices, 1.0)

    def drivers_in(self, state: State) -> State:
        return {"inflation": state["inflation"] - self.mean - self.with_level * state.get("level", 0.0)}

    def advance(self, state: State, drivers: State) -> State:
        inflation = self.mean + self.with_level * drivers["level"] + drivers["inflation"]
        increase = np.expm1(inflation)
        advanced = {"inflation": inflation, "prices": state["prices"] * (1 + increase)}
        for floor, cap in self.limits:
            index = limited_index(floor, cap)
            advanced[index] = state[index] * (1 + np.clip(increase, floor, cap))
        return advanced

    def observed(self, state: State) -> State:
        return {"inflation": state["inflation"]}
