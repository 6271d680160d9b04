"""Classes of pension: their payments by year, and the index that those grow with."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.inputs.settings import Settings
from branchwise.models.markets.risk_factors import limited_index
from branchwise.numerics.arrays import Floats

LIABILITIES_FILE = {"liabilities": "A file of payments, with a row per year and a column for each class of `pensions`."}
MEMBERS_FILES = {
    "members": "A file of `Age, Pension, Retirement age`. Its payments are the class of `pensions` called `members`.",
    "mortality": "The members' mortality table: a file of `Age, qx`, or XTbML.",
    "improvements.rates": "The share by which every death rate falls each year, or a file of those by age and year.",
    "improvements.base_year": "The year whose death rates the table has.",
    "improvements.year": "The calendar year in which the first payments are made.",
}
Increase = Annotated[float, Field(gt=-0.1, lt=0.5)]


class PensionClass(Settings):
    index: Literal["prices", "wages", "none"] = "prices"
    """What the payments grow with."""
    payments: list[NonNegativeFloat] | None = None
    """The payments for years 1, 2, ... in today's money. A liabilities file gives them too."""
    first_payment: NonNegativeFloat | None = None
    """The first payment of a series that takes the place of `payments`."""
    change: float = Field(0.0, gt=-1, lt=1)
    """The real change of that series each year."""
    years: int = Field(30, ge=1, le=200)
    """The number of payments in that series."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.payments is None) == (self.first_payment is None):
            raise ValueError("payments or first_payment must be given, and not both.")
        return self

    @property
    def schedule(self) -> Floats:
        if self.first_payment is None:
            return np.array(self.payments, dtype=float)
        return self.first_payment * (1 + self.change) ** np.arange(self.years)


class Benefits(PensionClass):
    keys_of_payments: ClassVar = (
        *("payments", "first_payment", "change", "years", "by_retirement"),
        *("projected_inflation", "years_to_retirement", "accrual_years"),
    )

    index: Literal["prices", "wages", "none"] = "none"
    """With `prices` or `wages`, the payments are in today's money. With `none`, they are what will be paid."""
    floor: float | None = Field(None, gt=-1, lt=0.5)
    """The least increase in a year, for payments that follow prices."""
    cap: float | None = Field(None, gt=-1, lt=0.5)
    """The largest increase in a year."""
    projected_inflation: Literal["market"] | Increase | Annotated[list[Increase], Field(min_length=1)] | None = None
    """The increases that the payments already include: one rate, a rate for each year, or the `market`'s.

    They then move only with inflation's surprise, and `index` is `prices` by default.
    """
    years_to_retirement: float | None = Field(None, ge=0, le=100)
    """The mean years until the class retires, for a basis that has another rate before retirement."""
    by_retirement: dict[str, list[NonNegativeFloat]] | None = None
    """In place of `payments`, those of each group of members, by its years to retirement. `members` gives them."""
    accrual_years: int | None = Field(None, ge=1, le=100)
    """Makes the payments those that one year's service earns, and says for how many years that goes on."""

    @model_validator(mode="before")
    @classmethod
    def _index_what_is_projected(cls, keys: Any) -> Any:
        is_projected = isinstance(keys, dict) and keys.get("projected_inflation") is not None
        return {"index": "prices"} | keys if is_projected else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(given is not None for given in (self.payments, self.first_payment, self.by_retirement)) != 1:
            raise ValueError("payments or first_payment must be given, and not both.")
        if self.by_retirement is not None and self.years_to_retirement is not None:
            raise ValueError("years_to_retirement has no use where each member's is known. Remove it.")
        if self.by_retirement == {} or not all(re.fullmatch(r"\d+(\.\d+)?", key) for key in self.by_retirement or ()):
            raise ValueError("by_retirement must have a list of payments for each number of years, such as 0 or 12.")
        if self.projected_inflation is not None and self.index == "none":
            raise ValueError('projected_inflation has no use with index = "none". Remove one.')
        if self.limits and self.index != "prices":
            raise ValueError('index must be "prices" for a floor or a cap to have any use.')
        if self.limits and self.limits[0] > self.limits[1]:
            raise ValueError("floor is above cap. Lower it.")
        return self

    @property
    def schedule(self) -> Floats:
        return np.sum(list(self._groups.values()), axis=0) if self.by_retirement else super().schedule

    @property
    def deferred(self) -> dict[float, Floats]:
        """The payments of those who have not yet retired, by the years until they do."""
        groups = self._groups or {self.years_to_retirement or 0.0: self.schedule}
        return {years: payments for years, payments in groups.items() if years}

    @property
    def limits(self) -> tuple[float, float] | None:
        if self.floor is None and self.cap is None:
            return None
        return -1.0 if self.floor is None else self.floor, 1.0 if self.cap is None else self.cap

    @property
    def state(self) -> str | None:
        """The name of the market's index that the payments follow."""
        return None if self.index == "none" else limited_index(*self.limits) if self.limits else self.index

    @property
    def _groups(self) -> dict[float, Floats]:
        groups = self.by_retirement or {}
        length = max(map(len, groups.values()), default=0)
        return {float(years): np.pad(np.array(paid, float), (0, length - len(paid))) for years, paid in groups.items()}


def by_period(yearly: Sequence[float] | Floats, times: Sequence[float]) -> Floats:
    """Amounts for years 1, 2, ..., summed over the years that end in each period."""
    ends = np.searchsorted(np.arange(1, len(yearly) + 1), np.array(times) + 1e-9)
    return np.diff(np.concatenate([[0], np.cumsum(yearly)])[ends])
