"""The study keys that say what a pension scheme owes, what is paid into it, and how that is valued."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from branchwise.models.liabilities.bases import BasisKeys, FurtherBasis, YearlyRate
from branchwise.models.liabilities.benefits import Benefits
from branchwise.models.liabilities.roll_forward import YearlyAmounts


class SchemeKeys(BasisKeys):
    bases: dict[str, FurtherBasis] = Field(default_factory=dict)
    """Further valuation bases, by name. They are reported at every date, and the keys above drive the objective."""
    pensions: dict[str, Benefits] = Field(default_factory=dict)
    """The classes of pension, by name."""
    payment_timing: Literal["mid-year", "year-end"] = "mid-year"
    """When in its year each payment, expense and regular contribution is made."""
    contributions: YearlyAmounts = Field(default_factory=list)
    """The regular contributions for years 1, 2, ... in money of the day, or a file with a column of them."""
    expenses: YearlyAmounts = Field(default_factory=list)
    """The expenses, in the same form. They are paid, but are no part of the liability."""
    payroll: PositiveFloat | None = None
    """The active members' yearly pay today. It follows the market's wages."""
    payroll_growth: YearlyRate | None = None
    """A fixed yearly growth of the payroll, in place of the market's wages."""
    normal_cost: float | None = Field(None, ge=0, le=2)
    """The share of the payroll that is paid in for future service, beside `contributions`."""
    accrued_liability: PositiveFloat | None = None
    """Today's liability, where the payments include future service. The rest of their value is earned later."""

    @model_validator(mode="after")
    def _check_scheme(self) -> Self:
        if not self.pensions:
            raise ValueError("pensions is missing. Describe its classes, or give a file as portfolio.liabilities.")
        accruing = [f"pensions.{name}.accrual_years" for name, one in self.pensions.items() if one.accrual_years]
        on_payroll = [*accruing, *(key for key in ("payroll_growth", "normal_cost") if getattr(self, key) is not None)]
        if on_payroll and not self.payroll:
            raise ValueError(f"{on_payroll[0]} needs a payroll. Give payroll too.")
        if accruing and self.accrued_liability:
            raise ValueError(f"{accruing[0]} and accrued_liability each say what future service earns. Keep one.")
        if self.normal_cost is not None and not (accruing or self.accrued_liability):
            raise ValueError(
                "normal_cost pays for future service, but none is described. Give a class its accrual_years, or give "
                "accrued_liability."
            )
        return self
