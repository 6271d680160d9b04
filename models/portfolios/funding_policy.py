"""The sponsor's funding policy: a deficit is amortised, up to a cap, and a surplus may bring a holiday."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field, NonNegativeFloat

from branchwise.contracts import State
from branchwise.inputs.settings import Settings
from branchwise.models.liabilities.obligations import Obligations
from branchwise.numerics.arrays import Floats


class FundingPolicy(Settings):
    years: int = Field(ge=1, le=100)
    """The number of yearly payments over which a deficit is spread. It is spread anew at every date."""
    growth: float = Field(0.0, gt=-0.5, lt=0.5)
    """The yearly growth of those payments."""
    cost: NonNegativeFloat = 0.25
    """What a unit of them costs in the objective, beyond the unit itself."""
    cap: NonNegativeFloat | None = None
    """The most that is paid towards a deficit in a year. It grows by `growth`."""
    payroll_cap: float | None = Field(None, ge=0, le=5)
    """The same, as a share of the payroll."""
    holiday_above: float | None = Field(None, ge=1, le=5)
    """A funding ratio. What the assets have beyond it is spread likewise, and takes the place of contributions."""
    smoothing: int | None = Field(None, ge=2, le=20)
    """The years over which gains and losses enter the assets that the policy sees. It acts only out of sample."""

    @property
    def has_cap(self) -> bool:
        return self.cap is not None or self.payroll_cap is not None


@dataclass(frozen=True, eq=False)
class FundingTerms:
    """A funding policy's coefficients at each date."""

    policy: FundingPolicy
    obligations: Obligations

    def at(self, state: State, times: Sequence[float], t: int, owed: Floats | float) -> dict[str, Floats | float]:
        """Those of date t, when a fund that arrives with nothing has a deficit of `owed`."""
        policy, now, length = self.policy, times[t], times[t + 1] - times[t]
        annuity = self._annuity(state, now, policy.years) / self._annuity(state, now, min(length, policy.years))
        most = np.maximum(owed, 0) / annuity
        if policy.cap is not None:
            most = np.minimum(most, length * policy.cap * (1 + policy.growth) ** now)
        if policy.payroll_cap is not None and self.obligations.payroll:
            most = np.minimum(most, length * policy.payroll_cap * self.obligations.payroll.at(state, now))
        terms = {"annuity": annuity, "most_required": most}
        if policy.holiday_above is not None:
            terms["most_withheld"] = self.obligations.contributions(state, now, times[t + 1])
        return terms

    def _annuity(self, state: State, now: float, years: float) -> Floats | float:
        """The annuity-due of so many growing payments, of which the last may be a part of one."""
        payments = np.arange(np.ceil(years - 1e-9))
        amounts = (1 + self.policy.growth) ** payments * np.minimum(years - payments, 1)
        return self.obligations.basis.annuity_due(amounts, state, now)
