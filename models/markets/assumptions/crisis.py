"""Crisis years: the shock that risky assets have in common comes from a mixture of two normal distributions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats

_MOST_OF_VARIANCE = 0.9  # that the difference between a crisis and a calm year may account for


def likeliest_crisis(fall: float) -> float:
    """The highest probability that a crisis can have, if it is so many deviations deep."""
    return _MOST_OF_VARIANCE / (_MOST_OF_VARIANCE + fall**2)


class Lasting(Settings):
    persistence: float = Field(0.6, ge=0, le=0.9)
    """The part of a crisis's extra variance that remains after each later year."""
    rates: float | None = Field(None, gt=-0.1, lt=0.1)
    """The mean surprise in the 20-year rate in a crisis: down as in 2008, or up as in 2022.

    By default it is one standard deviation down.
    """
    spread: float | None = Field(None, ge=0, lt=0.1)
    """The mean widening of the credit spread in a crisis. By default its shock is 1.5 standard deviations up."""
    inflation: float | None = Field(None, gt=-0.1, lt=0.2)
    """The mean surprise in inflation in a crisis. By default it follows from the correlations."""


class Crisis(Settings):
    probability: float = Field(0.1, gt=0, lt=0.5)
    """The chance that a year is one of crisis."""
    fall: float = Field(1.2, ge=0)
    """The common shock's mean in a crisis, in deviations below its usual one."""
    panic: float = Field(1.8, ge=1, le=5)
    """The common shock's deviation in a crisis, as a multiple of that in other years."""
    lasting: Lasting | None = None
    """Crises that reach rates and spreads too, and after which volatility stays high. `{}` takes the defaults."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.probability > likeliest_crisis(self.fall):
            raise ValueError("fall would account for all the volatility. Lower it, or the probability.")
        return self

    @cached_property
    def _mixture(self) -> "Mixture":
        return Mixture(self.probability, self.fall, self.panic)

    def shaped(self, shocks: Floats, volatility: Floats, correlation: Floats) -> Floats:
        """Standard `shocks` (assets, paths) with the same means, variances and correlations, and a heavy lower tail.

        The common shock is that of an equal amount in each asset. It keeps its rank, so no other draw is needed.
        """
        size = np.sqrt(volatility @ correlation @ volatility)
        if not size:
            return shocks
        common, exposure = volatility @ shocks / size, correlation @ volatility / size
        return shocks + exposure[:, None] * (self._mixture.from_normal(common) - common)


@dataclass(frozen=True)
class Mixture:
    """A crisis and a calm year, each normal, which together have mean 0 and variance 1."""

    probability: float
    fall: float
    panic: float

    def from_normal(self, values: Floats) -> Floats:
        """The values that have the same rank in the mixture as these have in the standard normal distribution."""
        return np.interp(values, *self._quantiles)

    def to_normal(self, values: Floats) -> Floats:
        return np.interp(values, *self._quantiles[::-1])

    def cumulant(self, loading: Floats) -> Floats:
        """The logarithm of the mean of exp(loading * x)."""
        rise, calm = self._calm_year
        in_crisis = np.log(self.probability) + self.cumulant_in_crisis(loading)
        return np.logaddexp(in_crisis, np.log1p(-self.probability) + loading * rise + (loading * calm) ** 2 / 2)

    def cumulant_in_crisis(self, loading: Floats) -> Floats:
        return (loading * self._calm_year[1] * self.panic) ** 2 / 2 - loading * self.fall

    @property
    def _calm_year(self) -> tuple[float, float]:
        """Its mean and its deviation."""
        p = self.probability
        rise = p * self.fall / (1 - p)
        return rise, np.sqrt((1 - p * self.fall**2 - (1 - p) * rise**2) / (1 - p + p * self.panic**2))

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats]:
        """Matching quantiles of the standard normal and of the mixture."""
        p, (rise, calm) = self.probability, self._calm_year
        values = np.linspace(-40, 40, 16_001)
        normal = ndtri(p * ndtr((values + self.fall) / (calm * self.panic)) + (1 - p) * ndtr((values - rise) / calm))
        return normal[np.abs(normal) < 7], values[np.abs(normal) < 7]
