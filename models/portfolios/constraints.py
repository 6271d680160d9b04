"""Limits on what may be held and traded."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from branchwise.models.portfolios.accounts.trading import lots_sold
from branchwise.models.portfolios.book import Amount, Book


def limit_weights(book: Book, least: Mapping[str, float], most: Mapping[str, float]) -> None:
    """Add the rows `most` and `least`, on each asset's share of the holdings."""
    m, assets = book.model, book.assets

    def over(t: int, asset: str, share: float) -> Amount:
        return m.hold[t, asset] - share * sum(m.hold[t, other] for other in assets)

    capped, floored = [a for a in assets if most[a] < 1], [a for a in assets if least[a] > 0]
    m.most = pyo.Constraint(book.dates, capped, rule=lambda _, t, a: over(t, a, most[a]) <= 0)
    m.least = pyo.Constraint(book.dates, floored, rule=lambda _, t, a: over(t, a, least[a]) >= 0)


def limit_turnover(book: Book, share: float, forced: Sequence[float]) -> None:
    """Add the row `turnover`: trades in positions are at most a share of wealth, beyond the amount `forced`."""

    def turnover(m: Any, t: int) -> Any:
        return sum(m.buy[t, a] + m.sell[t, a] for a in book.traded) <= share * m.wealth[t] + forced[t]

    book.model.turnover = pyo.Constraint(book.dates, rule=turnover)


def limit_investment(book: Book, per_year: float) -> None:
    """Add the row `investment`: purchases at a date are capped, per year of the period that follows."""

    def investment(m: Any, t: int) -> Any:
        return sum(m.buy[t, :]) <= per_year * (book.times[t + 1] - book.times[t])

    book.model.investment = pyo.Constraint(book.dates, rule=investment)


def limit_trade_sizes(book: Book, smallest: float) -> None:
    """Make each trade in dated lots nothing or at least `smallest`, even by buying and selling.

    It needs the coefficient `ceiling`, which no trade can exceed.
    """
    m, ceiling = book.model, book.random("ceiling", book.stages)
    trades = {(t, a, "buy"): m.buy[t, a] for t in book.dates for a in book.traded}
    trades |= {(t, a, "sell"): lots_sold(m, t, a, m.price) for t, a, _ in m.sell}
    m.trades = pyo.Var(list(trades), within=pyo.Binary)
    m.smallest = pyo.Constraint(list(trades), rule=lambda _, *i: trades[i] >= smallest * m.trades[i])
    m.largest = pyo.Constraint(list(trades), rule=lambda _, *i: trades[i] <= ceiling[i[0]] * m.trades[i])
    both = [(t, a) for t, a, side in trades if side == "sell"]
    m.one_way = pyo.Constraint(both, rule=lambda _, t, a: m.trades[t, a, "buy"] + m.trades[t, a, "sell"] <= 1)


def limit_groups(book: Book, groups: Mapping[str, tuple[Sequence[str], float, float]]) -> None:
    """Add the rows `group_most` and `group_least`. A group is its members, and their least and largest share."""
    m = book.model

    def over(t: int, name: str, share: float) -> Amount:
        return sum(m.hold[t, a] for a in groups[name][0]) - share * sum(m.hold[t, a] for a in book.assets)

    capped, floored = [g for g in groups if groups[g][2] < 1], [g for g in groups if groups[g][1] > 0]
    m.group_most = pyo.Constraint(book.dates, capped, rule=lambda _, t, g: over(t, g, groups[g][2]) <= 0)
    m.group_least = pyo.Constraint(book.dates, floored, rule=lambda _, t, g: over(t, g, groups[g][1]) >= 0)
