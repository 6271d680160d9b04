"""A difference in the objective, in a trustee's units."""

from dataclasses import dataclass

from branchwise.evaluation.statistics import Interval

USELESS_BOUND = 50.0  # basis points a year. That is about all that the choice of a strategy can add.


@dataclass(frozen=True)
class Amount:
    money: float  # paid into the fund today
    basis_points: float  # added to every asset's return, each year


@dataclass(frozen=True)
class MarginalValues:
    """What the objective gains, at the margin, from one more of money today and from one more basis point a year."""

    money: float
    basis_point: float

    def of(self, difference: float) -> Amount:
        return Amount(difference / self.money, difference / self.basis_point)


@dataclass(frozen=True)
class CertaintyEquivalents:
    over_fixed_mix: Amount  # what the policy gains
    left_to_gain: Amount  # at most: the upper end of the bound's lead over the policy


@dataclass(frozen=True)
class Difference:
    """What one strategy gains over another. It has no value in money where more money would gain nothing."""

    objective: Interval
    money: Interval | None
    basis_points: Interval | None

    @classmethod
    def of(cls, objective: Interval, prices: MarginalValues | None) -> "Difference":
        if not prices:
            return cls(objective, None, None)
        return cls(objective, objective.divided(prices.money), objective.divided(prices.basis_point))
