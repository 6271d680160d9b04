"""The Pyomo model of one path while it is being composed, and what each part of a fund tells the balances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from branchwise.models.markets.asset_kinds import CASH

Amount = Any  # a number, or a linear Pyomo expression


class Book:
    """A model that is being built. It starts with `hold[t, asset]`, the value held after trading at each date."""

    def __init__(self, name: str, times: Sequence[float], assets: Sequence[str]) -> None:
        self.times, self.assets = times, assets
        self.traded = [asset for asset in assets if asset != CASH]
        self.last = len(times) - 1
        self.stages, self.dates = range(self.last + 1), range(self.last)
        self.model = pyo.ConcreteModel(name)
        self.model.hold = pyo.Var(self.dates, assets, within=pyo.NonNegativeReals)

    def random(self, name: str, *index: Any) -> Any:
        """A parameter that `coefficients` fills."""
        self.model.add_component(name, pyo.Param(*index, mutable=True))
        return self.model.component(name)

    def maximise(self, name: str, value: Amount) -> Any:
        """The finished model."""
        self.model.add_component(name, pyo.Objective(expr=value, sense=pyo.maximize))
        return self.model


def _nothing(t: int) -> Amount:
    return 0


@dataclass(frozen=True)
class Account:
    """One part's entries in the fund's balances. Money that leaves the fund is negative."""

    received: Callable[[int], Amount] = _nothing  # cash that arrives at a date, whatever is then decided
    raised: Callable[[int], Amount] = _nothing  # cash that the date's decisions bring in
    balance: Callable[[int], Amount] = _nothing  # what it adds to wealth at a date, beyond the holdings
    closing: Amount = 0  # all that it adds to wealth at the horizon
