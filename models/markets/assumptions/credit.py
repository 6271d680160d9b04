"""Credit: the spread of corporate bonds over the curve, and their losses from default and downgrade."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from branchwise.contracts import State
from branchwise.models.markets.assumptions.risk_factor import Correlation, Deviation, Driver, Persistence, RiskFactor
from branchwise.numerics.arrays import Floats

_USUAL_VOLATILITY = 0.3  # of the spread, as a share of its mean
_TIGHTEST = 0.01  # of the mean spread. The skewed shock all but never reaches it.
_LOSS_VOLATILITY = 1.0  # of a year's loss, as a share of its mean


class Credit(RiskFactor):
    """Credit's states are the `credit_spread` of every maturity, and last year's `credit_loss` at the mean spread."""

    driver_names: ClassVar = ("spread", "default")
    usual_shocks: ClassVar = {"credit_spread": 0.02}
    positive_factors: ClassVar = ("credit_spread", "credit_loss")

    spread: float = Field(0.012, gt=0, lt=0.2)
    """Today's spread of corporate bonds over the curve's continuous zero rates."""
    mean: float | None = Field(None, gt=0, lt=0.2)
    """The spread's long-run mean. By default it is today's."""
    volatility: Deviation | None = None
    """The standard deviation of a year's change from the mean spread. By default it is 0.3 times that spread."""
    persistence: Persistence = 0.8
    """The part of the spread's distance from its mean that remains after a year."""
    loss: float | None = Field(None, ge=0, lt=0.2)
    """The mean loss of a year from default and downgrade. By default it is a third of the mean spread."""
    loss_share: float = Field(1.0, ge=0, le=1)
    """The share of a wider spread's extra return that is lost too. The rest is a premium, which a policy will time."""
    correlation_with: dict[str, Correlation] = Field(default_factory=dict)
    """The correlations of the spread's shock, by asset or with the curve's `level`.

    Unless it names an asset, it is -0.6 with an equal amount in each of those that have stated returns.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mean_loss > self.mean_spread:
            raise ValueError("loss is above the mean spread, so credit would earn less than the curve. Lower it.")
        if self.relative_volatility > 1:
            raise ValueError("volatility is above the mean spread, which could then not stay above zero. Lower it.")
        return self

    @property
    def mean_spread(self) -> float:
        return self.mean or self.spread

    @property
    def mean_loss(self) -> float:
        return self.mean_spread / 3 if self.loss is None else self.loss

    @property
    def relative_volatility(self) -> float:
        return _USUAL_VOLATILITY if self.volatility is None else self.volatility / self.mean_spread

    def drivers(self) -> Mapping[str, Driver]:
        return {
            "spread": Driver(0.0, self.relative_volatility, self.correlation_with, is_proportional=True),
            "default": Driver(0.0, _LOSS_VOLATILITY, {}, is_proportional=True),
        }

    def start(self) -> Mapping[str, float]:
        return {"credit_spread": self.spread, "credit_loss": self.mean_loss}

    def advance(self, state: State, drivers: State, after: State) -> State:
        expected = self.expected_spread(state["credit_spread"])
        spread = expected + self._scale(expected) * np.expm1(drivers["spread"])
        return {
            "credit_spread": np.maximum(spread, _TIGHTEST * self.mean_spread),
            "credit_loss": self.mean_loss * np.exp(drivers["default"]),
        }

    def observed(self, state: State) -> State:
        return {name: state[name] for name in ("credit_spread", "credit_loss")}

    def stated_factors(self, years: int) -> Mapping[str, tuple[float, float]]:
        mean, variance = self.spread, 0.0
        for _ in range(years):
            mean = float(self.expected_spread(mean))
            variance = self.persistence**2 * variance + float(self.relative_volatility * self._scale(mean)) ** 2
        loss = self.mean_loss, _LOSS_VOLATILITY * self.mean_loss
        return {"credit_spread": (mean, variance**0.5), "credit_loss": loss}

    def expected_spread(self, spread: Floats | float) -> Floats | float:
        """The mean spread a year after this one."""
        return self.mean_spread + self.persistence * (spread - self.mean_spread)

    def mean_excess_return(self, duration: float, years: int) -> float:
        """The mean of `excess_return` over the first `years`, for a multiple of 1 and without its convexity."""
        distance = (self.spread - self.mean_spread) * float(np.mean(self.persistence ** np.arange(years)))
        extra = distance * (duration - (duration - 1) * self.persistence)
        return self.mean_spread - self.mean_loss + (1 - self.loss_share) * extra

    def added_variance(self, duration: float, multiple: float, covariance: float) -> float:
        """What `excess_return` adds to the variance of the government bond's, in the first year."""
        exposure = multiple * (duration - 1) * float(self._scale(self.expected_spread(self.spread)))
        loss = multiple * self.mean_loss * _LOSS_VOLATILITY
        return (exposure * self.relative_volatility) ** 2 - 2 * exposure * covariance + loss**2

    def excess_return(self, before: State, after: State, duration: float, multiple: float, covariance: float) -> Floats:
        """A corporate bond's log return over that of the government bond of its `duration`.

        It earns this `multiple` of the spread. `covariance` is the government bond's with the spread's relative shock.
        """
        opening, remaining = before["credit_spread"], duration - 1

        def expected_before_losses(spread: Floats | float) -> Floats | float:
            expected = self.expected_spread(spread)
            exposure = multiple * remaining * self._scale(expected)
            convexity = (exposure * self.relative_volatility) ** 2 / 2 - exposure * covariance
            return multiple * (duration * spread - remaining * expected) + convexity

        extra = expected_before_losses(opening) - expected_before_losses(self.mean_spread)
        loss = multiple * after["credit_loss"] + self.loss_share * extra
        return multiple * (duration * opening - remaining * after["credit_spread"]) - loss

    def _scale(self, expected: Floats | float) -> Floats:
        """What the spread's shock is a share of. Its variance grows with the spread, as in Cox, Ingersoll and Ross."""
        return np.sqrt(self.mean_spread * expected)
