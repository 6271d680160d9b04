"""The later increases of indexed payments, as a valuation expects them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtr

from branchwise.contracts import InflationProcess, Market
from branchwise.models.liabilities.streams import Stream
from branchwise.numerics.arrays import Floats


class Increase(NamedTuple):
    """Yearly log rates, each the mean over the years until a payment."""

    rate: Floats | float  # of the payment's own increases
    inflation: Floats | float  # at which that rate is expected
    share: Floats | float  # of a change in inflation that the payment follows


@dataclass(frozen=True, eq=False)
class Increases:
    market: Market
    inflation: Floats | float  # the log rate that is expected: one for all years, or one for each of years 1, 2, ...

    @classmethod
    def in_market(cls, market: Market, assumed: float | None) -> "Increases":
        """At the `assumed` inflation, or else the one that the market implies, or else the market's mean."""
        if assumed is not None:
            return cls(market, float(np.log1p(assumed)))
        if (implied := getattr(market, "implied_inflation", None)) is not None:
            return cls(market, np.asarray(implied, dtype=float))
        return cls(market, market.inflation_moments()[0] if isinstance(market, InflationProcess) else 0.0)

    def of(self, stream: Stream, now: float, years: Floats) -> Increase:
        """The increases from `now` until each payment, so many `years` later."""
        if stream.index == "none":
            return Increase(0.0, 0.0, 0.0)
        rate, share = self._limited(stream.limits) if stream.limits else (self.inflation, 1.0)
        if stream.index == "wages":
            rate = rate + cast(Any, self.market).real_wage_growth
        return Increase(*(_mean_over(by_year, now, years) for by_year in (rate, self.inflation, share)))

    def _limited(self, limits: tuple[float, float]) -> tuple[Floats | float, Floats | float]:
        """Bachelier's formula for an increase between a floor and a cap, and the chance that neither binds."""
        deviation = max(cast(InflationProcess, self.market).inflation_moments()[1], 1e-9)
        low, high = ((limit - self.inflation) / deviation for limit in np.log1p(np.maximum(limits, -0.9)))

        def above(strike: Floats) -> Floats:
            return np.exp(-(strike**2) / 2) / np.sqrt(2 * np.pi) - strike * ndtr(-strike)

        return self.inflation + deviation * (low + above(low) - above(high)), ndtr(high) - ndtr(low)


def _mean_over(by_year: Floats | float, now: float, years: Floats) -> Floats | float:
    """The mean over each of `years` from `now`. The last year's figure holds after it."""
    if not np.ndim(by_year):
        return by_year
    figures = np.pad(by_year, (0, int(now + years.max(initial=0)) + 1), mode="edge")
    ends, sums, spans = np.arange(len(figures) + 1), np.append(0, np.cumsum(figures)), np.where(years, years, 1)
    return (np.interp(now + spans, ends, sums) - np.interp(now, ends, sums)) / spans
