"""Benefits for future service, which join the liability only as they are earned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from branchwise.models.liabilities.payroll import WAGES, Payroll
from branchwise.models.liabilities.streams import Stream
from branchwise.numerics.arrays import Floats

_WORKING_LIFE = 25.0  # years, over which future service runs off unless a normal cost says otherwise


@dataclass(frozen=True, eq=False)
class Accrual:
    """The benefits that one year's service earns. Each of the next `years` adds the like, in proportion to its payroll.

    Where that follows the market's wages, all that has been earned since today moves with their surprises. The exact
    amount would depend on the path.
    """

    first_year: Stream
    years: int
    payroll: Payroll
    shares: Floats | None = None  # of each year's payroll that earns it, unless all does

    def earned_by(self, now: float) -> Stream:
        """All that the years which have ended by `now` have earned, as it stands then."""
        if now not in self._earned:
            earlier = np.arange(float(min(int(now + 1e-9), self.years)))
            shares = 1.0 if self.shares is None else self.shares[: len(earlier)]
            earned = self.first_year.repeated(shares * self.pay_over_index(earlier))
            if self.payroll.follows_wages:
                earned = replace(earned.times(1 / self.pay_over_index(np.array([now]))[0]), state=WAGES.state)
            self._earned[now] = earned
        return self._earned[now]

    def pay_over_index(self, years: Floats) -> Floats:
        """How far the payroll is expected to outgrow the benefits' own index, by each of `years`."""
        return self.payroll.expected_growth(years) / self.payroll.basis.priced_increases(self.first_year, years)

    @cached_property
    def _earned(self) -> dict[float, Stream]:
        return {}


@dataclass(frozen=True, eq=False)
class FutureService:
    """The part of a scheme's projected payments that its members have yet to earn.

    Only its value is known, so its shape is assumed. Its share of the payments rises from nothing towards all of them,
    as 1 - exp(-(year / θ)²). Each payment is earned in the years before it, at a level share of a payroll that
    runs off in a straight line, as in the entry age method.
    """

    shares: Floats  # of the payments of years 1, 2, ...
    pay: Floats  # the present value of that of today's members in those years, on any scale

    @classmethod
    def of(cls, values: Floats, unearned: float, pay: Floats, first_cost: float | None) -> "FutureService":
        """For payments with these present `values` by year. The run-off is such that a year earns the `first_cost`."""
        years = np.arange(1.0, len(values) + 1)

        def rising(log_theta: float) -> Floats:
            return -np.expm1(-((years / np.exp(log_theta)) ** 2))

        shares = rising(_root_or_nearest_end(lambda log_theta: values @ rising(log_theta) - unearned, -5, 25))

        def running_off(length: float) -> FutureService:
            return cls(shares, pay * np.maximum(1 - (years - 1) / length, 0))

        if not first_cost:
            return running_off(_WORKING_LIFE)
        return running_off(
            _root_or_nearest_end(lambda n: values @ running_off(n).earned_in(0) - first_cost, 1, len(years))
        )

    def unearned_at(self, now: float) -> Floats:
        """The share of each year's payments that is still to be earned."""
        served = np.cumsum(self.pay)
        return self.shares * np.maximum(1 - self.pay[: int(now + 1e-9)].sum() / served, 0)

    def earned_in(self, year: int) -> Floats:
        """The share that is earned in the year which begins so many years from today."""
        return self.unearned_at(year) - self.unearned_at(year + 1)


def _root_or_nearest_end(falling: Callable[[float], Floats | float], low: float, high: float) -> float:
    if falling(low) <= 0:
        return low
    return high if falling(high) >= 0 else float(brentq(falling, low, high, xtol=1e-13))
