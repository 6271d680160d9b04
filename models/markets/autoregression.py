"""A vector autoregression of log returns. Order 0 is the lognormal model."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.inputs.settings import Settings
from branchwise.models.markets.matrices import check_correlation, square_root
from branchwise.numerics.arrays import Floats


class Autoregression(Settings):
    """y = mean * h + sum of lags[i] @ (y[-1-i] - mean * h) + shock, for log returns y over steps of h years.

    The defaults are illustrative, not fitted.
    """

    assets: list[str] = Field(default=["deposits", "bonds", "stock"], min_length=1)
    """The assets' names."""
    mean: list[float] = Field(default=[0.035, 0.05, 0.07])
    """The long-run mean log return of each, per year."""
    volatility: list[NonNegativeFloat] = Field(default=[0.01, 0.08, 0.18])
    """Of each one's shock, annualised."""
    correlation: list[list[float]] = Field(default=[[1, 0.1, 0], [0.1, 1, 0.25], [0, 0.25, 1]])
    """Of the shocks."""
    lags: list[list[list[float]]] = Field(default_factory=list)
    """One matrix per lag, with a row per equation."""
    initial: list[list[float]] = Field(default_factory=list)
    """The latest log returns, newest first, one row per lag. By default their means."""
    steps_per_year: int = Field(1, ge=1, le=52)
    """Subperiods in a year."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.assets)
        if len(set(self.assets)) < count:
            raise ValueError("assets has a name twice. Give each asset its own.")
        for key in ("mean", "volatility"):
            if len(values := getattr(self, key)) != count:
                raise ValueError(f"{key} has {len(values)} entries for {count} assets. Give one per asset.")
            if np.abs(values).max() > 2:
                raise ValueError(f"{key} looks like percent. Give fractions, such as 0.07.")
        check_correlation(self.correlation, count)
        if any(len(matrix) != count or any(len(row) != count for row in matrix) for matrix in self.lags):
            raise ValueError(f"lags must hold matrices with {count} rows of {count} numbers.")
        if self.initial and [len(row) for row in self.initial] != [count] * len(self.lags):
            raise ValueError(f"initial must have {len(self.lags)} rows, one per lag, of {count} numbers.")
        if self.lags and (root := largest_root(np.hstack(self.lags))) >= 1:
            raise ValueError(f"lags make returns explode (a root is {root:.3g}). Use smaller coefficients.")
        return self

    @property
    def states(self) -> list[str]:
        return [f"{asset}_lag{lag}" for lag in range(1, len(self.lags) + 1) for asset in self.assets]

    @property
    def factors(self) -> int:
        return len(self.assets)

    @property
    def step(self) -> float:
        return 1 / self.steps_per_year

    def start(self) -> Floats:
        return np.ravel(self.initial) if self.initial else np.tile(self.mean, len(self.lags)) * self.step

    @cached_property
    def _terms(self) -> tuple[Floats, Floats, Floats]:
        mean = np.array(self.mean)[:, None] * self.step
        slopes = np.hstack([np.zeros((self.factors, 0)), *self.lags])
        loadings = np.array(self.volatility)[:, None] * np.sqrt(self.step) * square_root(self.correlation)
        return mean - slopes @ np.tile(mean, (len(self.lags), 1)), slopes, loadings

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        constant, slopes, loadings = self._terms
        returns = constant + slopes @ state + loadings @ shocks
        return np.vstack([returns, state])[: len(state)], np.exp(returns)


def largest_root(slopes: Floats) -> float:
    """Of the companion matrix of (assets, assets * lags) slopes. Below 1, the process is stationary."""
    count, size = slopes.shape
    return float(np.abs(np.linalg.eigvals(np.vstack([slopes, np.eye(size - count, size)]))).max())
