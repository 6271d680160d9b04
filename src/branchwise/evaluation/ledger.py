"""One strategy's accounts through a backtest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from branchwise.numerics.arrays import Floats, shares

_PASSES = 40  # each gains a factor of at least four, since no cost reaches a quarter


def after_costs(held: Floats, weights: Floats, costs: Floats, paid_in: float = 0.0) -> Floats:
    """The holdings that have exactly `weights` once the trades to them are paid for."""
    total = held.sum() + paid_in
    for _ in range(_PASSES):
        total = held.sum() + paid_in - costs @ np.abs(weights * total - held)
    return weights * total


@dataclass(eq=False)
class Ledger:
    """One strategy's holdings, trades and values.

    `unit` is what 1 invested at the start is worth after costs, whatever was paid in or out.
    """

    held: Floats
    costs: Floats  # the fraction lost on a trade in each asset
    cash: int | None  # where the cash account stands among the assets
    unit: float = 1.0
    trades: list[dict[str, Any]] = field(default_factory=list)
    values: list[dict[str, Any]] = field(default_factory=list)

    @property
    def wealth(self) -> float:
        return float(self.held.sum())

    def note(self, month: int) -> None:
        if self.values and self.values[-1]["month"] == month:
            self.values.pop()
        self.values.append({"month": month, "wealth": self.wealth, "unit": self.unit})

    def trade(self, month: int, holdings: Floats, contribution: float = 0.0) -> None:
        before, traded = self.wealth, float(np.abs(holdings - self.held).sum())
        self._become(holdings, before + contribution)
        self.trades.append(
            {"month": month, "wealth": before, "contribution": contribution, "holdings": holdings}
            | {"costs": before + contribution - self.wealth, "turnover": traded / 2 / before if before else 0.0}
        )

    def rebalance(self, month: int, weights: Floats, contribution: float = 0.0) -> None:
        self.trade(month, after_costs(self.held, weights, self.costs, contribution), contribution)

    def earn(self, growth: Floats) -> None:
        self._become(self.held * growth, self.wealth)

    def pay(self, due: float) -> None:
        """Pay what is due from the cash account, and then by selling in proportion.

        Money that comes in goes the other way.
        """
        held, before, rest = self.held.copy(), self.wealth, due
        if self.cash is not None:
            rest = max(due - held[self.cash], 0)
            held[self.cash] -= due - rest
        if rest > 0:
            held *= max(1 - rest / max(float((1 - self.costs) @ held), 1e-300), 0)
        elif rest < 0:
            held -= rest * shares(held) / ((1 + self.costs) @ shares(held))
        self.trades[-1]["costs"] += max(before - due - float(held.sum()), 0)
        self._become(held, before - due)

    def _become(self, held: Floats, invested: float) -> None:
        if invested > 0 and held.sum() > 0:
            self.unit *= float(held.sum()) / invested
        self.held = held
