"""A vector autoregression of log returns. Order 0 is the lognormal model."""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.contracts import Moments
from branchwise.inputs.settings import Settings
from branchwise.models.markets.matrices import check_correlation, square_root
from branchwise.numerics.arrays import Floats


class Lognormal(Settings):
    """The defaults are illustrative, not fitted."""

    assets: list[str] = Field(default=["deposits", "bonds", "stock"], min_length=1)
    """The assets' names."""
    mean: list[float] = Field(default=[0.035, 0.05, 0.07])
    """The long-run mean of each asset's log return, per year."""
    volatility: list[NonNegativeFloat] = Field(default=[0.01, 0.08, 0.18])
    """The annualised standard deviation of each asset's shock."""
    correlation: list[list[float]] = Field(default=[[1, 0.1, 0], [0.1, 1, 0.25], [0, 0.25, 1]])
    """The correlation matrix of the shocks."""

    @property
    def variables(self) -> list[str]:
        return self.assets

    @model_validator(mode="after")
    def _check_moments(self) -> Self:
        count, what = len(self.variables), "assets" if self.variables == self.assets else "assets and predictors"
        if len(set(self.variables)) < count:
            raise ValueError("assets has a name twice. Give each asset its own.")
        for key in ("mean", "volatility"):
            if len(values := getattr(self, key)) != count:
                raise ValueError(f"{key} has {len(values)} entries for {count} {what}. Give one for each.")
            if np.abs(values[: len(self.assets)]).max() > 2:
                raise ValueError(f"{key} looks like percent. Give fractions, such as 0.07.")
        check_correlation(self.correlation, count)
        return self


class Autoregression(Lognormal):
    """A Gaussian autoregression of log returns, which without lags is the lognormal market.

    The defaults are illustrative.

    Over steps of h years, y = mean * h + the sum of lags[i] @ (y[-1-i] - mean * h) + a shock. Predictors follow the
    assets in y. They are levels, so their means are not multiplied by h.
    """

    predictors: list[str] = Field(default_factory=list)
    """The names of variables that cannot be held.

    They follow the assets in every list and matrix, and their means are levels.
    """
    lags: list[list[list[float]]] = Field(default_factory=list)
    """The coefficients, as one matrix per lag with a row per equation."""
    initial: list[list[float]] = Field(default_factory=list)
    """The latest log returns, newest first, in one row per lag. By default they are at their means."""
    steps_per_year: int = Field(1, ge=1, le=52)
    """The number of the market's steps in a year."""

    @property
    def variables(self) -> list[str]:
        return [*self.assets, *self.predictors]

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.variables)
        if any(len(matrix) != count or any(len(row) != count for row in matrix) for matrix in self.lags):
            raise ValueError(f"lags must hold matrices with {count} rows of {count} numbers.")
        if self.initial and [len(row) for row in self.initial] != [count] * len(self.lags):
            raise ValueError(f"initial must have {len(self.lags)} rows, one per lag, of {count} numbers.")
        if self.lags and (root := largest_root(np.hstack(self.lags))) >= 1:
            raise ValueError(f"lags make returns explode (a root is {root:.3g}). Use smaller coefficients.")
        if self.predictors and not self.lags:
            raise ValueError("predictors have no use without lags. Give one matrix.")
        return self

    @cached_property
    def _unused(self) -> int:
        """How many lagged returns the state leaves out. Where only the predictors predict, it need keep none."""
        count = len(self.assets)
        return count if self.predictors and len(self.lags) == 1 and not np.array(self.lags)[..., :count].any() else 0

    @property
    def states(self) -> list[str]:
        names = [f"{name}_lag{lag}" for lag in range(1, len(self.lags) + 1) for name in self.variables]
        return names[self._unused :]

    @property
    def factors(self) -> int:
        return len(self.variables)

    @property
    def step(self) -> float:
        return 1 / self.steps_per_year

    @property
    def _means(self) -> Floats:
        return np.array(self.mean) * np.where(np.arange(self.factors) < len(self.assets), self.step, 1)

    def start(self) -> Floats:
        return (np.ravel(self.initial) if self.initial else np.tile(self._means, len(self.lags)))[self._unused :]

    @cached_property
    def _terms(self) -> tuple[Floats, Floats, Floats]:
        mean = self._means[:, None]
        slopes = np.hstack([np.zeros((self.factors, 0)), *self.lags])
        loadings = np.array(self.volatility)[:, None] * np.sqrt(self.step) * square_root(self.correlation)
        return mean - slopes @ np.tile(mean, (len(self.lags), 1)), slopes[:, self._unused :], loadings

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        constant, slopes, loadings = self._terms
        values = constant + slopes @ state + loadings @ shocks
        return np.vstack([values[self._unused :], state])[: len(state)], np.exp(values[: len(self.assets)])

    def stated_returns(self) -> dict[str, Moments]:
        return {asset: (self.mean[row], self.volatility[row]) for row, asset in enumerate(self.assets)}

    def stated_factors(self, years: int) -> dict[str, Moments]:
        """The predictors' moments, by the recursion of the state's mean and covariance."""
        if not self.predictors:
            return {}
        (_, slopes, loadings), size, mean = self._terms, len(self.states), self.start()[:, None]
        transition = np.vstack([slopes[self._unused :], np.eye(size)])[:size]
        shocks = np.vstack([loadings[self._unused :], np.zeros((size, self.factors))])[:size]
        covariance = np.zeros((size, size))
        for _ in range(years * self.steps_per_year):
            mean, _ = self.advance(mean, np.zeros((self.factors, 1)))
            covariance = transition @ covariance @ transition.T + shocks @ shocks.T
        rows = {name: self.states.index(f"{name}_lag1") for name in self.predictors}
        return {name: (float(mean[row, 0]), float(np.sqrt(covariance[row, row]))) for name, row in rows.items()}


def largest_root(slopes: Floats) -> float:
    """The largest eigenvalue of the companion matrix of `slopes`. Below 1, the process is stationary."""
    count, size = slopes.shape
    return float(np.abs(np.linalg.eigvals(np.vstack([slopes, np.eye(size - count, size)]))).max())
