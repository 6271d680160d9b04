"""Inflation: a share of the curve's level, and a persistent part of its own."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from branchwise.contracts import State
from branchwise.models.markets.assumptions.curve import YEARS, Quoted, check_quotes
from branchwise.models.markets.assumptions.risk_factor import (
    Correlation,
    Deviation,
    Driver,
    Persistence,
    Rate,
    RiskFactor,
)
from branchwise.models.markets.risk_factors import limited_index
from branchwise.numerics.arrays import Floats

_USUAL_MEAN = 0.025


class Inflation(RiskFactor):
    """Inflation's states are last year's log inflation, the index `prices`, and an index for each floor and cap."""

    driver_names: ClassVar = ("inflation",)

    mean: Rate | None = None
    """The mean of a year's log inflation. By default it is 0.025, or follows `implied` or `real_yields`.

    Beside either of those it is a view, over the years of `returns_horizon`, and sets `risk_premium`.
    """
    maturities: list[PositiveFloat] = Field(default_factory=list)
    """The maturities of `implied` or of `real_yields`, in years."""
    implied: list[Rate] = Field(default_factory=list)
    """The rates of inflation that today's market implies. They price index-linked bonds and indexed payments."""
    real_yields: list[Rate] = Field(default_factory=list)
    """Today's real yields, in place of `implied`."""
    quoted: Quoted | None = None
    """How those are quoted. `implied` has `zero` rates, unless this is `forward`.

    `real_yields` may be `par` too, and are by default quoted as the curve is.
    """
    risk_premium: float = Field(0.0, gt=-0.05, lt=0.05)
    """How far expected inflation lies below the implied one, in the long run. Long linked bonds give that up."""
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.implied and self.real_yields:
            raise ValueError("implied and real_yields each give the real curve. Keep one.")
        if not self.is_implied:
            for key in ("maturities", "quoted", "risk_premium"):
                if getattr(self, key):
                    raise ValueError(f"{key} has no use without implied or real_yields. Give one of those.")
            return self
        key = "implied" if self.implied else "real_yields"
        check_quotes(key, self.implied or self.real_yields, self.maturities, self.quoted)
        if self.implied and self.quoted == "par":
            raise ValueError("quoted cannot be par for implied. Give zero or forward rates, or par real_yields.")
        if self.mean is not None and self.risk_premium:
            raise ValueError("mean and risk_premium each state a view of inflation. Keep one.")
        if not self.volatility and (self.risk_premium or self.mean is not None):
            view = "risk_premium" if self.risk_premium else "mean"
            raise ValueError(f"{view} sets a premium for risk, but volatility is 0. Remove it, or give a volatility.")
        return self

    @property
    def is_implied(self) -> bool:
        return bool(self.implied or self.real_yields)

    @property
    def constant_mean(self) -> float:
        return _USUAL_MEAN if self.mean is None else self.mean

    def mean_in(self, years: Floats | float) -> Floats | float:
        """The mean log inflation of the year that ends so many `years` from today, before any shock."""
        return self.constant_mean

    def drivers(self) -> Mapping[str, Driver]:
        return {"inflation": Driver(self.persistence, self.volatility, self.correlation_with)}

    def start(self) -> Mapping[str, float]:
        indices = ["prices", *(limited_index(*limits) for limits in self.limits)]
        last_year = float(self.mean_in(0.0)) if self.initial is None else self.initial
        return {"inflation": last_year} | dict.fromkeys(indices, 1.0)

    def drivers_in(self, state: State) -> State:
        mean = self.mean_in(state.get("years", 0.0))
        return {"inflation": state["inflation"] - mean - self.with_level * state.get("level", 0.0)}

    def advance(self, state: State, drivers: State, after: State) -> State:
        inflation = self.mean_in(after.get("years", 0.0)) + self.with_level * drivers["level"] + drivers["inflation"]
        increase = np.expm1(inflation)
        advanced = {"inflation": inflation, "prices": state["prices"] * (1 + increase)}
        for floor, cap in self.limits:
            index = limited_index(floor, cap)
            advanced[index] = state[index] * (1 + np.clip(increase, floor, cap))
        return advanced

    def observed(self, state: State) -> State:
        return {"inflation": state["inflation"]}


class FittedInflation(Inflation):
    """Inflation whose mean changes by year, so that the market gives today's real curve.

    That curve already allows for last year's inflation, so `initial` carries nothing over.
    """

    means: tuple[float, ...]  # for the years that end at 1, 2, ...

    @cached_property
    def _by_year(self) -> Floats:
        return np.array([self.means[0] if self.initial is None else self.initial, *self.means])

    def mean_in(self, years: Floats | float) -> Floats | float:
        return np.interp(years, YEARS, self._by_year)
