"""The yield curve: today's yields, and the level and the slope that move them. `pricing.py` gives its bonds' prices."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from branchwise.contracts import State
from branchwise.models.markets.assumptions.risk_factor import (
    Correlation,
    Deviation,
    Driver,
    Persistence,
    Rate,
    RiskFactor,
)
from branchwise.numerics.arrays import Floats

YEARS = np.arange(402.0)  # the longest horizon, and the latest payment after it
Quoted = Literal["par", "zero", "forward"]


class Curve(RiskFactor):
    """The curve's states are the `years` from today, and the `level` and the `slope` of the one-year rate."""

    driver_names: ClassVar = ("level", "slope")

    maturities: list[PositiveFloat] = Field(default=[1, 10, 30], min_length=1)
    """The maturities of today's yields, in years."""
    yields: list[Rate] = Field(default=[0.035, 0.04, 0.043])
    """Today's yields, as fractions."""
    quoted: Quoted = "par"
    """How those are quoted: `par` yields have half-yearly coupons, and `zero` rates compound yearly.

    A `forward` rate is that of the one year which ends at its maturity.
    """
    persistence: tuple[Persistence, Persistence] = (0.97, 0.6)
    """The part of the level and of the slope that remains after a year."""
    volatility: tuple[Deviation, Deviation] = (0.008, 0.008)
    """The standard deviations of a year's shocks to the level and to the slope."""
    slope_correlation: Correlation = -0.3
    """The correlation of those two shocks."""
    term_premium: float = Field(0.005, gt=-0.05, lt=0.05)
    """What a ten-year bond is expected to earn above deposits. It is never fitted."""
    correlation_with: dict[str, Correlation] = Field(default_factory=dict)
    """The correlations of the level's shock, by asset. Other assets follow through their correlations with these.

    By default it is -0.9 with the longest asset that `bonds` replaces.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_quotes("yields", self.yields, self.maturities, self.quoted)
        if not np.isfinite(self.zero_rates(YEARS)).all():
            raise ValueError("yields rise too steeply for any prices to give them. Check them.")
        return self

    def zero_rates(self, years: Floats) -> Floats:
        """Today's zero rates, compounded continuously. Beyond the last maturity the quoted rate is flat."""
        if self.quoted == "forward":
            growth, years = (
                log_growth(np.array(self.maturities), np.array(self.yields), "forward"),
                np.maximum(years, 1),
            )
            return np.interp(years, YEARS, growth) / years
        dates, rates = continuous_rates(np.array(self.maturities), np.array([self.yields]), self.quoted)
        return np.interp(years, dates, rates[0])

    def loadings_of_rate(self, years: float) -> dict[str, float]:
        """How far the zero rate of this maturity moves with each driver."""
        pairs = zip(self.driver_names, self.persistence, strict=True)
        return {name: (1 - persistence**years) / (1 - persistence) / years for name, persistence in pairs}

    def drivers(self) -> Mapping[str, Driver]:
        return {
            "level": Driver(self.persistence[0], self.volatility[0], self.correlation_with),
            "slope": Driver(self.persistence[1], self.volatility[1], {"level": self.slope_correlation}),
        }

    def start(self) -> Mapping[str, float]:
        return {"years": 0.0, "level": 0.0, "slope": 0.0}

    def drivers_in(self, state: State) -> State:
        return {"level": state["level"], "slope": state["slope"]}

    def advance(self, state: State, drivers: State, after: State) -> State:
        return {"years": state["years"] + 1, "level": drivers["level"], "slope": drivers["slope"]}


def check_quotes(key: str, rates: Sequence[float], maturities: Sequence[float], quoted: str | None) -> None:
    """Refuse the `rates` of this `key` if they do not fit their `maturities`."""
    if len(rates) != len(maturities):
        raise ValueError(f"{key} has {len(rates)} entries for {len(maturities)} maturities.")
    if (np.diff(maturities) <= 0).any():
        raise ValueError("maturities must rise from each to the next.")
    if quoted == "forward" and any(years % 1 or years > YEARS[-1] for years in maturities):
        raise ValueError(f"maturities must be whole years up to {YEARS[-1]:g}: each ends the year of a forward rate.")


def log_growth(maturities: Floats, rates: Floats, quoted: str) -> Floats:
    """The logarithm of what 1 grows to by each of `YEARS`, at `zero` or `forward` rates that compound yearly."""
    if quoted == "forward":
        return np.append(0, np.cumsum(np.log1p(np.interp(YEARS[1:], maturities, rates))))
    return YEARS * np.interp(YEARS, maturities, np.log1p(rates))


def continuous_rates(maturities: Floats, yields: Floats, quoted: str) -> tuple[Floats, Floats]:
    """Dates, and continuous zero rates (curves, dates), from yields (curves, maturities) as they are `quoted`."""
    return (maturities, np.log1p(yields)) if quoted == "zero" else bootstrapped(maturities, yields)


def bootstrapped(maturities: Floats, par: Floats) -> tuple[Floats, Floats]:
    """Half-yearly dates, and continuous zero rates (curves, dates) from par yields (curves, maturities)."""
    dates = np.arange(1, max(int(2 * maturities[-1]), 1) + 1) / 2
    coupons, prices = np.array([np.interp(dates, maturities, row) for row in par]) / 2, np.zeros((len(par), len(dates)))
    for i in range(len(dates)):
        prices[:, i] = (1 - coupons[:, i] * prices.sum(axis=1)) / (1 + coupons[:, i])
    with np.errstate(all="ignore"):
        return dates, -np.log(prices) / dates
