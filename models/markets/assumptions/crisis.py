"""Crisis years: the shock that risky assets have in common comes from a mixture of two normal distributions."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats


class Crisis(Settings):
    probability: float = Field(0.1, gt=0, lt=0.5)
    """The chance that a year is one of crisis."""
    fall: float = Field(1.2, ge=0)
    """The common shock's mean in a crisis, in deviations below its usual one."""
    panic: float = Field(1.8, ge=1, le=5)
    """The common shock's deviation in a crisis, as a multiple of that in other years."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.probability * self.fall**2 > 0.9 * (1 - self.probability):
            raise ValueError("fall would account for all the volatility. Lower it, or the probability.")
        return self

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats]:
        """Matching quantiles of the standard normal and of the mixture, which has mean 0 and variance 1 too."""
        p = self.probability
        rise = p * self.fall / (1 - p)
        calm = np.sqrt((1 - p * self.fall**2 - (1 - p) * rise**2) / (1 - p + p * self.panic**2))
        values = np.linspace(-40, 40, 16_001)
        normal = ndtri(p * ndtr((values + self.fall) / (calm * self.panic)) + (1 - p) * ndtr((values - rise) / calm))
        return normal[np.abs(normal) < 7], values[np.abs(normal) < 7]

    def shaped(self, shocks: Floats, volatility: Floats, correlation: Floats) -> Floats:
        """Standard `shocks` (assets, paths) with the same means, variances and correlations, and a heavy lower tail.

        The common shock is that of an equal amount in each asset. It keeps its rank, so no other draw is needed.
        """
        size = np.sqrt(volatility @ correlation @ volatility)
        if not size:
            return shocks
        common, exposure = volatility @ shocks / size, correlation @ volatility / size
        return shocks + exposure[:, None] * (np.interp(common, *self._quantiles) - common)
