"""A fund's payments as time passes: what falls due, and what is then left to pay."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import BaseModel, NonNegativeFloat

_INSTANT = 1e-6  # years
BY_YEAR = "by year"
YearlyAmounts = Annotated[list[NonNegativeFloat], BY_YEAR]  # a key of this type rolls forward with the fund


def later_amounts(settings: BaseModel, years: int) -> dict[str, list[float]]:
    """Every key of `settings` that has `YearlyAmounts`, without its first `years`."""
    fields = type(settings).model_fields
    return {key: getattr(settings, key)[years:] for key, field in fields.items() if BY_YEAR in field.metadata}


@dataclass(frozen=True)
class CashFlows:
    """Amounts of money that come in, and the years from the first date at which they do."""

    years: Sequence[float]
    amounts: Sequence[float]

    def between(self, since: float, until: float) -> float:
        dated = zip(self.years, self.amounts, strict=True)
        return float(sum(amount for year, amount in dated if since + _INSTANT < year <= until + _INSTANT))

    def by_period(self, now: float, times: Sequence[float]) -> list[float]:
        return [self.between(now + times[t - 1], now + times[t]) for t in range(1, len(times))]
