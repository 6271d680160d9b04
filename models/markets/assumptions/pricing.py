"""Bond prices in Hull and White's model with inflation, in yearly steps, fitted exactly to today's curve.

The factors X are the level, the slope and inflation's own part. Each year X' = persistence * X + shock. The one-year
rate is level + slope plus a path that gives today's curve. No bond then allows arbitrage against another.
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

    def log_price(self, now: Floats | float, years: Floats | float, linked: bool) -> LogPrice:
        """The log price `now` years from today, and `years` before maturity."""
        constants, loadings = self._linked if linked else self._nominal
        path = np.interp(now, YEARS, self._path) - np.interp(now + years, YEARS, self._path)
        by_factor = {
            name: np.interp(years, YEARS, column) for name, column in zip(CURVE_FACTORS, loadings.T, strict=True)
        }
        return np.asarray(path + np.interp(years, YEARS, constants)), by_factor

    @cached_property
    def _path(self) -> Floats:
        """The sum of the one-year rates that there would be with no shocks."""
        return self._nominal[0] + YEARS * self.curve.zero_rates(YEARS)

    @cached_property
    def _nominal(self) -> tuple[Floats, Floats]:
        return self._recursion(0.0, _vector())

    @cached_property
    def _linked(self) -> tuple[Floats, Floats]:
        return self._recursion(self.inflation.mean, _vector(level=self.inflation.with_level, inflation=1))

    def _recursion(self, mean: float, indexation: Floats) -> tuple[Floats, Floats]:
        """A bond's price is next year's price and indexation, discounted, under the measure that prices risk."""
        (level, slope), (level_volatility, _) = self.curve.persistence, self.curve.volatility
        persistence = _vector(level=level, slope=slope, inflation=self.inflation.persistence)
        short_rate = _vector(level=1, slope=1)
        premium = self.curve.term_premium / (level ** np.arange(_PREMIUM_YEARS - 1)).sum()
        drift = _vector(level=premium if level_volatility else 0.0)
        constants, loadings = np.zeros(len(YEARS)), np.zeros((len(YEARS), len(CURVE_FACTORS)))
        for n in range(1, len(YEARS)):
            exposure = indexation + loadings[n - 1]
            constants[n] = constants[n - 1] + mean + exposure @ drift + exposure @ self.covariance @ exposure / 2
            loadings[n] = persistence * exposure - short_rate
        return constants, loadings
