"""A Gaussian yield curve with inflation: Hull and White's model in yearly steps, fitted exactly to today's curve.

The factors X are the level, the slope and inflation's own part. Each year X' = persistence * X + shock. The one-year
rate is level + slope plus a path that gives today's curve. No bond then allows arbitrage against another.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats

Correlation = Annotated[float, Field(ge=-1, le=1)]
Persistence = Annotated[float, Field(ge=0, lt=1)]
Rate = Annotated[float, Field(gt=-0.1, lt=0.5)]
Deviation = Annotated[float, Field(ge=0, lt=0.1)]
_YEARS = np.arange(402.0)  # the longest horizon, and the latest payment after it
_PREMIUM_YEARS = 10


class Curve(Settings):
    maturities: list[PositiveFloat] = Field(default=[1, 10, 30], min_length=1)
    """In years, of today's yields."""
    yields: list[Rate] = Field(default=[0.035, 0.04, 0.043])
    """Today's, as fractions."""
    quoted: Literal["par", "zero"] = "par"
    """Par yields with half-yearly coupons, or zero-coupon rates that compound yearly."""
    persistence: tuple[Persistence, Persistence] = (0.97, 0.6)
    """The part of the level and of the slope that remains after a year."""
    volatility: tuple[Deviation, Deviation] = (0.008, 0.008)
    """Of a year's shock to the level and to the slope."""
    slope_correlation: Correlation = -0.3
    """Of those two shocks."""
    term_premium: float = Field(0.005, gt=-0.05, lt=0.05)
    """What a ten-year bond is expected to earn above deposits."""
    correlation_with: dict[str, Correlation] = Field(default_factory=dict)
    """Of the level's shock, by asset. Other assets follow through their correlations with these."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.yields) != len(self.maturities):
            raise ValueError(f"yields has {len(self.yields)} entries for {len(self.maturities)} maturities.")
        if (np.diff(self.maturities) <= 0).any():
            raise ValueError("maturities must rise from each to the next.")
        if not np.isfinite(self.zero_rates(_YEARS)).all():
            raise ValueError("yields rise too steeply for any prices to give them. Check them.")
        return self

    def zero_rates(self, years: Floats) -> Floats:
        """Today's, compounded continuously. They are flat beyond the last maturity."""
        maturities, yields = np.array(self.maturities), np.array(self.yields)
        if self.quoted == "zero":
            return np.interp(years, maturities, np.log1p(yields))
        dates, rates = bootstrapped(maturities, yields[None])
        return np.interp(years, dates, rates[0])


class Inflation(Settings):
    mean: Rate = 0.025
    """Of a year's log inflation."""
    volatility: Deviation = 0.012
    """Of its own shock."""
    persistence: Persistence = 0.0
    """The part of that which remains after a year."""
    with_level: float = Field(0.0, ge=0, le=1.5)
    """How much inflation rises for a rise in the curve's level. Real yields rise by the rest."""
    initial: Rate | None = None
    """Last year's. By default the mean."""
    correlation_with: dict[str, Correlation] = Field(default_factory=dict)
    """Of its shock, by asset or with `level`."""
    limits: list[tuple[float, float]] = Field(default_factory=list)
    """Floors and caps on a year's increase, each of which gets an index. A pension fund adds its own."""


def bootstrapped(maturities: Floats, par: Floats) -> tuple[Floats, Floats]:
    """Half-yearly dates, and continuous zero rates (curves, dates) from par yields (curves, maturities)."""
    dates = np.arange(1, max(int(2 * maturities[-1]), 1) + 1) / 2
    coupons, prices = np.array([np.interp(dates, maturities, row) for row in par]) / 2, np.zeros((len(par), len(dates)))
    for i in range(len(dates)):
        prices[:, i] = (1 - coupons[:, i] * prices.sum(axis=1)) / (1 + coupons[:, i])
    with np.errstate(all="ignore"):
        return dates, -np.log(prices) / dates


@dataclass(frozen=True, eq=False)
class Prices:
    """Of zero-coupon bonds. An index-linked one pays the growth of prices from the day on which it is priced."""

    curve: Curve
    inflation: Inflation
    covariance: Floats  # of the three factors' shocks

    def log_price(self, now: Floats | float, years: Floats | float, linked: bool) -> tuple[Floats, Floats]:
        """The constant and the factors' loadings (..., 3), `now` years from today and `years` before maturity."""
        constants, loadings = self._terms[linked]
        path = np.interp(now, _YEARS, self._path) - np.interp(now + years, _YEARS, self._path)
        return np.asarray(path + np.interp(years, _YEARS, constants)), np.stack(
            [np.interp(years, _YEARS, d) for d in loadings.T], -1
        )

    @cached_property
    def _path(self) -> Floats:
        """The sum of the one-year rates that there would be with no shocks."""
        return self._terms[False][0] + _YEARS * self.curve.zero_rates(_YEARS)

    @cached_property
    def _terms(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        indexation = np.array([self.inflation.with_level, 0, 1])
        return self._recursion(0.0, 0 * indexation), self._recursion(self.inflation.mean, indexation)

    def _recursion(self, mean: float, indexation: Floats) -> tuple[Floats, Floats]:
        """A bond is worth next year's price and indexation, discounted, under the measure that prices risk."""
        persistence, level = np.array([*self.curve.persistence, self.inflation.persistence]), self.curve.persistence[0]
        drift = (
            self.curve.term_premium / (level ** np.arange(_PREMIUM_YEARS - 1)).sum() * (self.curve.volatility[0] > 0)
        )
        constants, loadings = np.zeros(len(_YEARS)), np.zeros((len(_YEARS), 3))
        for n in range(1, len(_YEARS)):
            exposure = indexation + loadings[n - 1]
            constants[n] = constants[n - 1] + mean + exposure[0] * drift + exposure @ self.covariance @ exposure / 2
            loadings[n] = persistence * exposure - [1, 1, 0]
        return constants, loadings
