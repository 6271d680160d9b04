"""Classes of pension: their payments by year, and the index that those grow with."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.inputs.settings import Settings
from branchwise.models.markets.risk_factors import limited_index
from branchwise.numerics.arrays import Floats

LIABILITIES_FILE = {"liabilities": "A file of payments, with a row per year and a column for each class of `pensions`."}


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

    def after(self, years: int, indexation: Floats | float) -> dict[str, Any]:
        """The class's keys some `years` on, when its payments have grown by `indexation`. All the others are kept."""
        remaining = self.schedule[years:] * indexation
        return self.model_dump(exclude={"first_payment", "change", "years"}) | {"payments": remaining.tolist() or [0.0]}


class Benefits(PensionClass):
    index: Literal["prices", "wages", "none"] = "none"
    """With `prices` or `wages`, the payments are in today's money. With `none`, they are what will be paid."""
    floor: float | None = Field(None, gt=-1, lt=0.5)
    """The least increase in a year, for payments that follow prices."""
    cap: float | None = Field(None, gt=-1, lt=0.5)
    """The largest increase in a year."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.limits and self.index != "prices":
            raise ValueError('index must be "prices" for a floor or a cap to have any use.')
        if self.limits and self.limits[0] > self.limits[1]:
            raise ValueError("floor is above cap. Lower it.")
        return self

    @property
    def limits(self) -> tuple[float, float] | None:
        if self.floor is None and self.cap is None:
            return None
        return -1.0 if self.floor is None else self.floor, 1.0 if self.cap is None else self.cap

    @property
    def state(self) -> str | None:
        """The name of the market's index that the payments follow."""
        return None if self.index == "none" else limited_index(*self.limits) if self.limits else self.index


def by_period(yearly: Sequence[float] | Floats, times: Sequence[float]) -> Floats:
    """Amounts for years 1, 2, ..., summed over the years that end in each period."""
    ends = np.searchsorted(np.arange(1, len(yearly) + 1), np.array(times) + 1e-9)
    return np.diff(np.concatenate([[0], np.cumsum(yearly)])[ends])
