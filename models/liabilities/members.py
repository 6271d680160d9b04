"""The pensions of a list of members, by a mortality table."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from branchwise.errors import InputError
from branchwise.inputs.fund.members import Members
from branchwise.inputs.fund.mortality import ImprovementScale, MortalityTable
from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats

_NEGLIGIBLE = 1e-3  # of a member's age group, who may still be alive where a table stops


class Improvements(Settings):
    """The study's `portfolio.improvements`, whose keys `MEMBERS_FILES` describes."""

    rates: Annotated[float, Field(gt=-0.2, lt=0.2)] | str
    base_year: int = Field(ge=1900, le=2200)
    year: int = Field(ge=1900, le=2200)


@dataclass(frozen=True, eq=False)
class Mortality:
    table: MortalityTable
    scale: ImprovementScale | None = None
    base_year: int = 0
    year: int = 0

    def survivors(self, age: int) -> Floats:
        """The share of those of this whole `age` today who reach it, and each later one."""
        rates = self.table.rates[age - self.table.first_age :]
        if self.scale:
            factors = [self.scale.factor(age + later, self.base_year, self.year + later) for later in range(len(rates))]
            rates = np.where(rates < 1, np.minimum(rates * factors, 1), 1)
        return np.append(1, np.cumprod(1 - rates))


def pensions_by_retirement(members: Members, mortality: Mortality, early: float) -> dict[float, Floats]:
    """The expected payments of years 1, 2, ..., by the years until their members retire.

    A pension is paid for each year of age from retirement, to those who are alive `early` years before the year's
    end. Deaths are spread evenly over each year of age.
    """
    table, by_retirement = mortality.table, dict[float, Floats]()
    last_age = table.first_age + len(table.rates) - 1
    if (is_beyond := (members.ages < table.first_age) | (members.ages >= last_age + 1)).any():
        row = int(is_beyond.argmax())
        raise InputError(
            f"{members.place(row)}: a member is aged {members.ages[row]:g}, but {table.source} runs from age "
            f"{table.first_age} to {last_age}. Give a table that reaches every member."
        )
    ends = np.arange(1.0, last_age + 2 - int(members.ages.min()))
    lives = {age: mortality.survivors(age) for age in np.unique(members.ages.astype(np.int64)).tolist()}
    if (alive := lives[min(lives)][-1]) > _NEGLIGIBLE:
        raise InputError(
            f"{table.source} stops at age {last_age}, when {alive:.1%} of the youngest members are still alive. Give "
            "a table that goes on, or end it with a rate of 1."
        )
    for age, pension, retirement in zip(members.ages, members.pensions, members.retirement_ages, strict=True):
        survivors, waiting = lives[int(age)], max(float(retirement - age), 0.0)
        at = np.interp(age % 1 + np.append(0, ends - early), np.arange(len(survivors)), survivors, right=0)
        if not at[0]:
            raise InputError(f"{table.source} has nobody alive at age {age:g}, but {members.file} has a member of it.")
        group = float(round(waiting))
        by_retirement[group] = by_retirement.get(group, 0) + pension * at[1:] / at[0] * np.clip(ends - waiting, 0, 1)
    return dict(sorted(by_retirement.items()))
