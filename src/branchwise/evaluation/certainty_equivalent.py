"""A difference in the objective, in a trustee's units."""

from dataclasses import dataclass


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
