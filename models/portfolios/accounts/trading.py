"""Two ways to hold and trade assets, each with its costs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.portfolios.book import Account, Amount, Book


@dataclass(frozen=True)
class Costs:
    """The fraction that is added to a purchase, and the fraction that is lost on a sale, by asset."""

    buy: Mapping[str, float]
    sell: Mapping[str, float]

    def net_proceeds(self, asset: str, sold: Amount, bought: Amount) -> Amount:
        return (1 - self.sell[asset]) * sold - (1 + self.buy[asset]) * bought


def positions(book: Book, opening: Mapping[str, float], costs: Costs) -> Account:
    """Every asset at market value, with its income reinvested. It needs the coefficient `growth` of each."""
    m, growth = book.model, book.random("growth", book.stages[1:], book.assets)
    m.buy = pyo.Var(book.dates, book.traded, within=pyo.NonNegativeReals)
    m.sell = pyo.Var(book.dates, book.traded, within=pyo.NonNegativeReals)

    def arrived(t: int, a: str) -> Amount:
        return growth[t, a] * m.hold[t - 1, a] if t else opening[a]

    m.inventory = pyo.Constraint(
        book.dates, book.traded, rule=lambda _, t, a: m.hold[t, a] == arrived(t, a) + m.buy[t, a] - m.sell[t, a]
    )
    return Account(
        received=lambda t: arrived(t, CASH) if CASH in book.assets else 0,
        raised=lambda t: sum(costs.net_proceeds(a, m.sell[t, a], m.buy[t, a]) for a in book.traded),
        closing=sum(arrived(book.last, a) for a in book.assets),
    )


def liquidity_limits(book: Book, yearly_share: Mapping[str, float], discount: float) -> Account:
    """Limit the trades in an illiquid position to a share of the holdings, per year of the period that follows.

    What a limit or a payment forces beyond that is a forced sale, the variable `hurried`, at a `discount`.
    """
    m = book.model
    m.hurried = pyo.Var(book.dates, list(yearly_share), within=pyo.NonNegativeReals)

    def within_limit(_: Any, t: int, a: str) -> Any:
        allowed = yearly_share[a] * (book.times[t + 1] - book.times[t]) * sum(m.hold[t, other] for other in book.assets)
        return m.buy[t, a] + m.sell[t, a] <= allowed + m.hurried[t, a]

    m.pace = pyo.Constraint(book.dates, list(yearly_share), rule=within_limit)
    return Account(raised=lambda t: -discount * sum(m.hurried[t, a] for a in yearly_share))


def dated_lots(book: Book, opening: Mapping[str, float], costs: Costs) -> Account:
    """Hold assets by purchase date: `lot[t, asset, s]` is what was paid at date s for what is held at t.

    It needs the coefficients `income`, and per unit paid, `price` and the `proceeds` of a sale after tax.
    """
    m, dates, traded = book.model, book.dates, book.traded
    lots = [(t, a, s) for t in dates for a in traded for s in range(t + 1)]
    saleable = [(t, a, s) for t, a, s in lots if s < t or (t == 0 and opening[a])]
    income = book.random("income", book.stages, traded)
    price, proceeds = (book.random(name, book.stages, traded, dates) for name in ("price", "proceeds"))
    m.buy = pyo.Var(dates, traded, within=pyo.NonNegativeReals)
    m.lot = pyo.Var(lots, within=pyo.NonNegativeReals)
    m.sell = pyo.Var(saleable, within=pyo.NonNegativeReals)

    def value(t: int, a: str, held_at: int) -> Amount:
        return sum(price[t, a, s] * m.lot[held_at, a, s] for s in range(held_at + 1))

    def inventory(_: Any, t: int, a: str, s: int) -> Any:
        before = m.lot[t - 1, a, s] if s < t else m.buy[t, a] + (opening[a] if t == 0 else 0)
        return m.lot[t, a, s] == before - (m.sell[t, a, s] if (t, a, s) in saleable else 0)

    def earned(t: int) -> Amount:
        return sum(income[t, a] * value(t, a, t - 1) for a in traded) if t else 0

    m.inventory = pyo.Constraint(lots, rule=inventory)
    m.valuation = pyo.Constraint(dates, traded, rule=lambda _, t, a: m.hold[t, a] == value(t, a, t))
    return Account(
        received=earned,
        raised=lambda t: sum(costs.net_proceeds(a, lots_sold(m, t, a, proceeds), m.buy[t, a]) for a in traded),
        closing=earned(book.last) + sum(value(book.last, a, book.last - 1) for a in traded),
    )


def lots_sold(m: Any, t: int, asset: str, price: Any) -> Amount:
    return sum(price[t, asset, s] * m.sell[t, asset, s] for s in range(t + 1) if (t, asset, s) in m.sell)
