"""Bond prices in Hull and White's model with inflation, in yearly steps, fitted exactly to today's curve.

The factors X are the level, the slope and inflation's own part. Each year X' = persistence * X + shock. The one-year
rate is level + slope plus a path that gives today's curve. Where inflation is implied, a path of its mean
gives today's real curve. No bond then allows arbitrage against another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.contracts import LogPrice
from branchwise.models.markets.assumptions.curve import YEARS, Curve
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.numerics.arrays import Floats

CURVE_FACTORS = ("level", "slope", "inflation")
_PREMIUM_YEARS = 10


def _vector(**by_factor: float) -> Floats:
    return np.array([by_factor.get(name, 0.0) for name in CURVE_FACTORS])


@dataclass(frozen=True, eq=False)
class BondPrices:
    """The prices of zero-coupon bonds. An index-linked one pays the growth of prices from the day it is priced."""

    curve: Curve
    inflation: Inflation
    covariance: Floats  # of the shocks to `CURVE_FACTORS`
    implied: Floats | None  # the log growth of prices by each of `YEARS`, at which bonds break even today
    horizon: int  # the years over which a view of inflation holds

    def log_price(self, now: Floats | float, years: Floats | float, linked: bool) -> LogPrice:
        """The log price `now` years from today, and `years` before maturity."""
        constants, loadings = self._linked if linked else self._nominal
        path = np.interp(now, YEARS, self._path) - np.interp(now + years, YEARS, self._path)
        if linked and self.implied is not None:
            path = path + np.interp(now + years, YEARS, self._mean_prices) - np.interp(now, YEARS, self._mean_prices)
        by_factor = {
            name: np.interp(years, YEARS, column) for name, column in zip(CURVE_FACTORS, loadings.T, strict=True)
        }
        return np.asarray(path + np.interp(years, YEARS, constants)), by_factor

    @property
    def indexation(self) -> Floats:
        """The loadings of a year's log inflation on the factors at its end."""
        return _vector(level=self.inflation.with_level, inflation=1)

    @property
    def persistence(self) -> Floats:
        level, slope = self.curve.persistence
        return _vector(level=level, slope=slope, inflation=self.inflation.persistence)

    @property
    def drift(self) -> Floats:
        """What is added to each year's shocks under the measure that prices risk."""
        return self._drift(self.inflation_premium)

    @property
    def inflation_means(self) -> Floats:
        """The mean log inflation of the years 1, 2, ... that gives today's real curve."""
        return np.diff(self._mean_prices)

    @cached_property
    def inflation_premium(self) -> float:
        """The stated premium, or the one at which inflation has its stated mean over the horizon."""
        if self.implied is None or self.inflation.mean is None:
            return self.inflation.risk_premium
        without, with_one = (self._mean_prices_at(premium)[self.horizon] / self.horizon for premium in (0.0, 1.0))
        return float((self.inflation.mean - without) / (with_one - without))

    @cached_property
    def _mean_prices(self) -> Floats:
        return self._mean_prices_at(self.inflation_premium)

    def _mean_prices_at(self, premium: float) -> Floats:
        """The mean log growth of prices by each of `YEARS`: what is implied, less the premia and the convexity."""
        assert self.implied is not None
        return self.implied + self._nominal[0] - self._recursion(0.0, self.indexation, self._drift(premium))[0]

    @cached_property
    def _path(self) -> Floats:
        """The sum of the one-year rates that there would be with no shocks."""
        return self._nominal[0] + YEARS * self.curve.zero_rates(YEARS)

    @cached_property
    def _nominal(self) -> tuple[Floats, Floats]:
        return self._recursion(0.0, _vector(), self._drift(0.0))

    @cached_property
    def _linked(self) -> tuple[Floats, Floats]:
        mean = self.inflation.constant_mean if self.implied is None else 0.0
        return self._recursion(mean, self.indexation, self.drift)

    def _drift(self, inflation_premium: float) -> Floats:
        level = self.curve.term_premium / (self.curve.persistence[0] ** np.arange(_PREMIUM_YEARS - 1)).sum()
        inflation = inflation_premium * (1 - self.inflation.persistence)
        return _vector(level=level if self.curve.volatility[0] else 0.0, inflation=inflation)

    def _recursion(self, mean: float, indexation: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """A bond's price is next year's price and indexation, discounted, under the measure that prices risk."""
        persistence, short_rate = self.persistence, _vector(level=1, slope=1)
        constants, loadings = np.zeros(len(YEARS)), np.zeros((len(YEARS), len(CURVE_FACTORS)))
        for n in range(1, len(YEARS)):
            exposure = indexation + loadings[n - 1]
            constants[n] = constants[n - 1] + mean + exposure @ drift + exposure @ self.covariance @ exposure / 2
            loadings[n] = persistence * exposure - short_rate
        return constants, loadings
