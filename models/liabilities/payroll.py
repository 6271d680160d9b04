"""The payroll of a scheme's active members, and what is paid as a share of it."""

from dataclasses import dataclass

import numpy as np

from branchwise.contracts import State
from branchwise.errors import InputError
from branchwise.models.liabilities.streams import Stream
from branchwise.models.liabilities.valuation import Basis
from branchwise.numerics.arrays import Floats

WAGES = Stream(np.zeros(0), "wages", state="wages")


@dataclass(frozen=True, eq=False)
class Payroll:
    amount: float  # a year, today
    growth: float | None  # a year, unless it follows the market's wages
    basis: Basis

    @classmethod
    def of(cls, amount: float, growth: float | None, basis: Basis) -> "Payroll":
        if growth is None and getattr(basis.market, "real_wage_growth", None) is None:
            raise InputError(
                "portfolio.payroll has nothing to grow with. Give market.parameters.wages, or portfolio.payroll_growth."
            )
        return cls(amount, growth, basis)

    @property
    def follows_wages(self) -> bool:
        return self.growth is None

    def at(self, state: State, now: float) -> Floats | float:
        """The yearly payroll, `now` years from today and in each `state`."""
        if self.growth is None:
            return self.amount * self.basis.indexation(WAGES, state)
        return float(self.amount * (1 + self.growth) ** now)

    def expected_growth(self, years: Floats) -> Floats:
        return self.basis.priced_increases(WAGES, years) if self.growth is None else (1 + self.growth) ** years

    def share(self, share: float, years: int) -> Stream:
        """The payments of this `share` of it, for so many `years`."""
        amounts = np.full(years, share * self.amount)
        if self.growth is None:
            return Stream(amounts, WAGES.index, state=WAGES.state)
        return Stream(amounts * self.expected_growth(np.arange(float(years))))
