"""Classes of pension: payments by year in today's money, indexed along the tree."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.contracts import Paths
from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats


class PensionClass(Settings):
    index: Literal["prices", "wages", "none"] = "prices"
    """What the payments grow with."""
    payments: list[NonNegativeFloat] | None = None
    """For years 1, 2, ... in today's money. A liabilities file gives them too."""
    first_payment: NonNegativeFloat | None = None
    """In place of payments: the first, ..."""
    change: float = Field(0.0, gt=-1, lt=1)
    """... its real change each year, ..."""
    years: int = Field(30, ge=1, le=200)
    """... and how many there are."""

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


def by_period(yearly: Sequence[float] | Floats, times: Sequence[float]) -> Floats:
    """Amounts for years 1, 2, ..., summed over the years that end in each period."""
    ends = np.searchsorted(np.arange(1, len(yearly) + 1), np.array(times) + 1e-9)
    return np.diff(np.concatenate([[0], np.cumsum(yearly)])[ends])


def along_tree(
    classes: Sequence[PensionClass], rates: dict[str, float], paths: Paths, times: Sequence[float]
) -> tuple[Floats, Floats]:
    """At each node: the pensions due for the period just ended, and the value of all later ones."""
    stage = paths.tree.stage
    due, remaining = np.zeros(len(stage)), np.zeros(len(stage))
    for pension in classes:
        index = 1.0 if pension.index == "none" else paths.state[pension.index] / paths.state[pension.index][0]
        ahead = np.arange(1, len(pension.schedule) + 1) - np.array(times)[:, None]
        value = np.where(ahead > 1e-9, (1 + rates[pension.index]) ** -ahead, 0) @ pension.schedule
        due += np.append(0, by_period(pension.schedule, times))[stage] * index
        remaining += value[stage] * index
    return due, remaining
