"""A binomial short rate after Ho and Lee, with zero-coupon bonds priced on its lattice."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats


class Binomial(Settings):
    """Each step the continuously compounded rate moves by drift * h, plus or minus volatility * sqrt(h)."""

    states: ClassVar = ("short_rate",)
    factors: ClassVar = 1

    short_rate: float = Field(0.04, gt=-0.2, lt=1)
    """Today's rate, as a fraction."""
    drift: float = 0.0
    """The rate's change per year."""
    volatility: float = Field(0.01, ge=0, le=0.2)
    """The rate's standard deviation over a year, in its own units."""
    up_probability: float = Field(0.45, gt=0, lt=1)
    """The real chance of a rise. Bonds are priced with one half, so less than that gives a term premium."""
    maturities: list[float] = Field(default=[10.0], min_length=1)
    """The bonds' maturities in years. Each is an asset, such as `bond_10y`, that is rolled over at every step."""
    steps_per_year: int = Field(1, ge=1, le=52)
    """The number of the market's steps in a year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        steps = np.array(self.maturities) * self.steps_per_year
        if steps.min() < 1 or not np.allclose(steps, steps.round()) or len(set(self.maturities)) < len(steps):
            raise ValueError("maturities must differ, and each be a whole number of steps.")
        return self

    @property
    def assets(self) -> list[str]:
        return ["deposits", *(f"bond_{years:g}y" for years in self.maturities)]

    @property
    def step(self) -> float:
        return 1 / self.steps_per_year

    def start(self) -> Floats:
        return np.array([self.short_rate])

    def price(self, rate: Floats, steps: int) -> Floats:
        """The price of 1 paid after `steps`, by backward induction on the lattice, which has this closed form."""
        h, remaining = self.step, np.arange(steps)
        convexity = np.log(np.cosh(self.volatility * h**1.5 * remaining)).sum()
        return np.exp(convexity - self.drift * h**2 * remaining.sum() - rate * h * steps)

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        move = np.where(shocks > ndtri(1 - self.up_probability), 1, -1)
        new = state + self.drift * self.step + self.volatility * np.sqrt(self.step) * move
        terms = [1, *(round(years * self.steps_per_year) for years in self.maturities)]
        return new, np.array([self.price(new[0], n - 1) / self.price(state[0], n) for n in terms])
