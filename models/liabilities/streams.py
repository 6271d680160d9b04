"""A stream of yearly payments, as a valuation sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from branchwise.models.liabilities.benefits import Benefits
from branchwise.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stream:
    """Amounts for the years 1, 2, ... They are in today's money if they have an index."""

    schedule: Floats
    index: str = "none"  # that later increases follow
    limits: tuple[float, float] | None = None  # on a year's increase
    state: str | None = None  # of the market, by which the amounts have grown so far
    is_for_life: bool = False  # so that it moves with longevity
    deferred: Mapping[float, Floats] = field(default_factory=dict)  # parts of the schedule, by their year of retirement

    @classmethod
    def of(cls, benefits: Benefits) -> "Stream":
        """The class's payments as they are given."""
        return cls(benefits.schedule, benefits.index, benefits.limits, benefits.state, True, benefits.deferred)

    @classmethod
    def of_money(cls, amounts: list[float] | Floats) -> "Stream":
        return cls(np.asarray(amounts, dtype=float))

    def times(self, factors: Floats | float) -> "Stream":
        """`factors` by year may go on beyond the schedule."""
        factors = np.asarray(factors)[: len(self.schedule)] if np.ndim(factors) else factors
        deferred = {year: part * factors for year, part in self.deferred.items()}
        return replace(self, schedule=self.schedule * factors, deferred=deferred)

    def repeated(self, sizes: Floats) -> "Stream":
        """The sum of a copy for each of `sizes`, each of which starts and retires a year after the one before."""
        if not len(sizes):
            return self.times(0.0)
        deferred: dict[float, Floats] = {}
        for later, size in enumerate(sizes):
            for year, part in self.deferred.items():
                copy = np.pad(size * part, (later, len(sizes) - 1 - later))
                deferred[year + later] = deferred.get(year + later, 0) + copy
        return replace(self, schedule=np.convolve(self.schedule, sizes), deferred=deferred)

    def after(self, years: int) -> "Stream":
        """What is left so many `years` on, counted from then."""
        deferred = {year - years: part[years:] for year, part in self.deferred.items() if year > years}
        return replace(self, schedule=self.schedule[years:], deferred=deferred)
