"""A four-factor market after Brennan, Schwartz and Lagnado, in Euler steps.

With X = (1, q, r, l) for the dividend yield, short rate and consol yield, and S the stock with dividends:

    dS/S = a.X dt + sS dz1                  dr = b.X dt + (r + shift) sr dz2
    dl/l = c.X dt + sl dz3                  dq = d.X dt + q sq dz4
"""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from branchwise.inputs.settings import Settings
from branchwise.models.markets.matrices import check_correlation, square_root
from branchwise.numerics.arrays import Floats

Row = tuple[float, float, float, float]
LOWEST_YIELD, HIGHEST_RATE = 1e-4, 1.0


class Volatility(Settings):
    stock: float = Field(0.15867, ge=0, le=2)
    short_rate: float = Field(0.23498, ge=0, le=2)
    long_rate: float = Field(0.13588, ge=0, le=2)
    dividend_yield: float = Field(0.16424, ge=0, le=2)


class Start(Settings):
    dividend_yield: float = Field(0.02926, gt=0, lt=HIGHEST_RATE)
    short_rate: float = Field(0.0407, lt=HIGHEST_RATE)
    long_rate: float = Field(0.073, gt=0, lt=HIGHEST_RATE)


class BrennanSchwartz(Settings):
    """The paper's market of deposits, consols and stock.

    The defaults are a fit to Goyal and Welch's US data, 1972 to 1991.
    """

    assets: ClassVar = ("deposits", "consols", "stock")
    states: ClassVar = ("dividend_yield", "short_rate", "long_rate")
    factors: ClassVar = 4

    a: Row = (-0.31474, 15.69418, -6.01725, 2.78116)
    """The stock's drift, as coefficients of (1, q, r, l)."""
    b: Row = (0.02938, -0.22945, -0.14407, -0.08753)
    """The short rate's drift."""
    c: Row = (0.37873, -1.25956, 4.15203, -6.71378)
    """The consol yield's relative drift."""
    d: Row = (0.01355, -0.58213, 0.26017, -0.10403)
    """The dividend yield's drift."""
    volatility: Volatility = Volatility()
    """The annual volatilities of the four shocks."""
    correlation: list[list[float]] = Field(
        default=[
            [1, -0.23761, -0.33807, -0.99198],
            [-0.23761, 1, 0.42103, 0.22384],
            [-0.33807, 0.42103, 1, 0.31787],
            [-0.99198, 0.22384, 0.31787, 1],
        ]
    )
    """The correlation matrix of the four shocks, in that order."""
    shift: float = Field(0.0, ge=0, le=1)
    """What is added to the short rate in its volatility term, so that it can reach zero and go below."""
    initial: Start = Start()
    """Today's yields, as fractions."""
    steps_per_year: int = Field(12, ge=1, le=52)
    """The number of the market's steps in a year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_correlation(self.correlation, 4)
        if self.initial.short_rate <= -self.shift:
            raise ValueError("initial.short_rate must lie above minus the shift. Raise shift.")
        return self

    @property
    def step(self) -> float:
        return 1 / self.steps_per_year

    @property
    def lowest(self) -> Floats:
        """Each state is held at or above this, and at or below `HIGHEST_RATE`."""
        return np.array([[LOWEST_YIELD], [-self.shift], [LOWEST_YIELD]])

    def start(self) -> Floats:
        return np.array([getattr(self.initial, name) for name in self.states])

    @cached_property
    def _terms(self) -> tuple[tuple[float, ...], ...]:
        volatility = np.array(list(self.volatility.model_dump().values()))[:, None] * np.sqrt(self.step)
        drift = np.array([self.a, self.b, self.c, self.d]) * self.step
        return tuple(map(tuple, np.hstack([drift, volatility * square_root(self.correlation)])[[0, 3, 1, 2]].tolist()))

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        from branchwise.models.markets.brennan_schwartz.euler import euler_step  # Numba is slow to import

        new, growth, limits = np.empty(state.shape), np.empty(state.shape), (LOWEST_YIELD, -self.shift, HIGHEST_RATE)
        euler_step(
            np.ascontiguousarray(state), np.ascontiguousarray(shocks), self._terms, limits, self.step, new, growth
        )
        return new, growth

    def advance_through_period(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        """Advance through each of `shocks` and compound the returns, in one call that lets other threads run."""
        from branchwise.models.markets.brennan_schwartz.euler import euler_steps

        state, growth = np.array(state, order="C"), np.ones(state.shape)
        limits, spare = (LOWEST_YIELD, -self.shift, HIGHEST_RATE), np.empty((2, *state.shape))
        euler_steps(state, np.ascontiguousarray(shocks), self._terms, limits, self.step, spare, growth)
        return state, growth
