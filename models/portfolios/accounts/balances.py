"""The rows that tie a fund's accounts together."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.portfolios.book import Account, Book
from branchwise.program.endings import PRICE, REWARD


def balance_cash(book: Book, accounts: Sequence[Account]) -> None:
    """Add the row `cash`: what is received and raised at a date is deposited, or without deposits all spent."""

    def cash(m: Any, t: int) -> Any:
        deposited = m.hold[t, CASH] if CASH in book.assets else 0
        received, raised = [account.received(t) for account in accounts], [account.raised(t) for account in accounts]
        return deposited == pyo.quicksum([*received, *raised])

    book.model.cash = pyo.Constraint(book.dates, rule=cash)


def value_wealth(book: Book, accounts: Sequence[Account], row: str) -> None:
    """Add the variable `wealth`, which is the holdings net of whatever the accounts owe."""

    def valuation(m: Any, t: int) -> Any:
        if t == book.last:
            return m.wealth[t] == sum(account.closing for account in accounts)
        return m.wealth[t] == sum(m.hold[t, a] for a in book.assets) + sum(account.balance(t) for account in accounts)

    book.model.wealth = pyo.Var(book.stages)
    book.model.add_component(row, pyo.Constraint(book.stages, rule=valuation))


def measure_buyout(book: Book) -> None:
    """Add the columns by which a fund ends early, as `program/endings.py` describes them."""
    m, later = book.model, book.stages[1:]
    price, value, wealth = (book.random(name, book.stages) for name in (PRICE, REWARD, "wealth_if_ended"))

    def above_price(_: Any, t: int) -> Any:
        arrived = sum(m.growth[t, a] * m.hold[t - 1, a] for a in book.assets) - m.pensions[t]
        return m.early_end_margin[t] == arrived - price[t]

    m.early_end_margin = pyo.Var(later)
    m.early_end_value = pyo.Var(later, bounds=lambda _, t: (value[t], value[t]))
    m.early_end_wealth = pyo.Var(later, bounds=lambda _, t: (wealth[t], wealth[t]))
    m.affording = pyo.Constraint(later, rule=above_price)
