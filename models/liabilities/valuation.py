"""A scheme's payments, as they fall due and as they are valued at each node."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from branchwise.models.liabilities.benefits import PensionClass
from branchwise.models.markets.assumptions.market import AssumedMarket, limited_index
from branchwise.numerics.arrays import Floats

State = Mapping[str, Floats]
_AT_ONCE = 2048  # nodes


class Benefits(PensionClass):
    index: Literal["prices", "none"] = "none"
    """With prices, the payments are in today's money. With none, they are the amounts that will be paid."""
    floor: float | None = Field(None, gt=-1, lt=0.5)
    """The least increase in a year."""
    cap: float | None = Field(None, gt=-1, lt=0.5)
    """The largest."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.limits and self.index == "none":
            raise ValueError('index must be "prices" for a floor or a cap to have any use.')
        if self.limits and self.limits[0] > self.limits[1]:
            raise ValueError("floor is above cap. Lower it.")
        return self

    @property
    def limits(self) -> tuple[float, float] | None:
        if self.floor is None and self.cap is None:
            return None
        return -1.0 if self.floor is None else self.floor, 1.0 if self.cap is None else self.cap

    @property
    def state(self) -> str | None:
        """The market's index that it follows."""
        return None if self.index == "none" else limited_index(*self.limits) if self.limits else "prices"


@dataclass(frozen=True, eq=False)
class Basis:
    """How payments are valued: on the market's curve plus `spread`, or at a fixed `rate`."""

    rate: float | None
    spread: float
    inflation: float  # the log rate that is assumed with a fixed rate
    market: AssumedMarket | None
    early: float  # years before its year's end at which a payment is made

    def value(self, benefits: Benefits, state: State, now: float) -> Floats | float:
        """Of the payments after `now`."""
        amounts, years = self._timed(benefits, now, np.inf)
        return self._worth(benefits, state, now, amounts, years)

    def due(self, benefits: Benefits, state: State, since: float, now: float) -> Floats | float:
        """The payments for the years that end after `since` and by `now`, with interest up to `now`."""
        amounts, years = self._timed(benefits, since, now)
        constant, loadings = self._log_discount(benefits, now, np.ones(1))
        late = (since + years - now)[:, None]
        return self._summed(benefits, state, amounts, late[:, 0] * constant, late * loadings)

    def duration(self, classes: Sequence[Benefits], state: State) -> float:
        """Macaulay's, today."""
        timed = [(one, *self._timed(one, 0, np.inf)) for one in classes]
        weighted = sum(np.sum(self._worth(one, state, 0, amounts * years, years)) for one, amounts, years in timed)
        return float(weighted / sum(np.sum(self.value(one, state, 0)) for one in classes))

    def discount(self, years: Floats) -> Floats:
        """Today's, of money."""
        return np.exp(self._log_discount(Benefits(payments=[]), 0, years)[0])

    def _timed(self, benefits: Benefits, since: float, until: float) -> tuple[Floats, Floats]:
        ends = np.arange(1.0, len(benefits.schedule) + 1)
        chosen = (ends > since + 1e-9) & (ends <= until + 1e-9)
        return benefits.schedule[chosen], ends[chosen] - self.early - since

    def _worth(self, benefits: Benefits, state: State, now: float, amounts: Floats, years: Floats) -> Floats | float:
        return self._summed(benefits, state, amounts, *self._log_discount(benefits, now, years))

    def _summed(
        self, benefits: Benefits, state: State, amounts: Floats, constants: Floats, loadings: Floats
    ) -> Floats | float:
        index, amounts = state[benefits.state] if benefits.state else 1.0, amounts * np.exp(constants)
        if not (self.market and loadings.any()):
            return index * float(amounts.sum())
        factors = self.market.factors_in(state).T
        chunks = range(0, len(factors), _AT_ONCE)
        return index * np.concatenate([np.exp(factors[i : i + _AT_ONCE] @ loadings.T) @ amounts for i in chunks])

    def _log_discount(self, benefits: Benefits, now: float, years: Floats) -> tuple[Floats, Floats]:
        """Net of later increases: the constants, and the loadings (years, 3) on the market's factors."""
        increase, share = self._increases(benefits)
        if self.rate is not None or not (self.market and self.market.prices):
            return years * (increase - np.log1p(self.rate or 0)), np.zeros((len(years), 3))
        fixed, on_fixed = self.market.prices.log_price(now, years, linked=False)
        linked, on_linked = self.market.prices.log_price(now, years, linked=True)
        beyond_expected = linked - fixed - years * self.inflation
        constants = fixed + years * (increase - self.spread) + share * beyond_expected
        return constants, on_fixed + share * (on_linked - on_fixed)

    def _increases(self, benefits: Benefits) -> tuple[float, float]:
        """The expected log increase of a year, and the share of a change in inflation that it follows."""
        if benefits.index == "none":
            return 0.0, 0.0
        if not (benefits.limits and self.market):
            return self.inflation, 1.0
        own = self.market.inflation
        deviation = max(own.volatility / np.sqrt(1 - own.persistence**2), 1e-9)
        low, high = (np.log1p(np.maximum(benefits.limits, -0.9)) - self.inflation) / deviation

        def above(strike: float) -> float:
            return float(np.exp(-(strike**2) / 2) / np.sqrt(2 * np.pi) - strike * ndtr(-strike))

        return self.inflation + deviation * (low + above(low) - above(high)), float(ndtr(high) - ndtr(low))
