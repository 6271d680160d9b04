"""Limits on what may be held and traded."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.portfolios.accounts.trading import lots_sold
from branchwise.models.portfolios.book import Amount, Book

Groups = Mapping[str, tuple[Sequence[str], float, float]]  # by name: the members, and their least and largest share


def limit_weights(book: Book, least: Mapping[str, float], most: Mapping[str, float]) -> None:
    """Add the rows `most` and `least`, on each asset's share of the holdings."""
    limit_weights_by_date(book, [(least, most)] * len(book.dates))


def limit_weights_by_date(book: Book, limits: Sequence[tuple[Mapping[str, float], Mapping[str, float]]]) -> None:
    """The same, with the least and the largest shares of each date."""
    alone = [{a: ([a], least[a], most[a]) for a in book.assets} for least, most in limits]
    book.model.most, book.model.least = _shares(book, alone)


def limit_groups(book: Book, groups: Sequence[Groups]) -> None:
    """Add the rows `group_most` and `group_least`, for the groups of each date."""
    book.model.group_most, book.model.group_least = _shares(book, groups)


def _shares(book: Book, groups: Sequence[Groups]) -> tuple[Any, Any]:
    """The rows that cap the groups, and those that floor them."""
    m = book.model

    def over(t: int, name: str, share: float) -> Amount:
        return sum(m.hold[t, a] for a in groups[t][name][0]) - share * sum(m.hold[t, a] for a in book.assets)

    capped = [(t, name) for t in book.dates for name, (_, _, most) in groups[t].items() if most < 1]
    floored = [(t, name) for t in book.dates for name, (_, least, _) in groups[t].items() if least > 0]
    return (
        pyo.Constraint(capped, rule=lambda _, t, name: over(t, name, groups[t][name][2]) <= 0),
        pyo.Constraint(floored, rule=lambda _, t, name: over(t, name, groups[t][name][1]) >= 0),
    )


def limit_first_trade(book: Book, opening: Mapping[str, float], share: float) -> None:
    """Add the rows `first_trade`: today's sales, with or without what is taken from deposits, are at most a share."""
    m = book.model
    sold, most = sum(m.sell[0, a] for a in book.traded), share * sum(opening.values())
    moved = {"sold": sold} | ({"spent": sold + opening[CASH] - m.hold[0, CASH]} if CASH in book.assets else {})
    m.first_trade = pyo.Constraint([0], list(moved), rule=lambda _, t, name: moved[name] <= most)


def keep_collateral(book: Book, left: Mapping[str, float]) -> None:
    """Add the row `buffer`: what is `left` of each asset in the buffer after a rise in yields must cover the losses."""
    book.model.buffer = pyo.Constraint(
        book.dates, rule=lambda m, t: sum(v * m.hold[t, a] for a, v in left.items()) >= 0
    )


def limit_hedge_ratios(
    book: Book, hedges: Mapping[str, Mapping[str, float]], ranges: Mapping[str, tuple[float, float | None]]
) -> None:
    """Add the rows `overhedged` and `underhedged`, and after today the variable `unhedged`, which needs a penalty.

    `hedges` has, by risk, what a unit of each asset hedges of the coefficient `duration_in_RISK`.
    """
    m, owed = book.model, {risk: book.random(f"duration_in_{risk}", book.stages) for risk in hedges}
    floored = [risk for risk, (least, _) in ranges.items() if least]
    capped = [risk for risk, (_, most) in ranges.items() if most is not None]
    m.unhedged = pyo.Var(book.dates[1:], floored, within=pyo.NonNegativeReals)

    def hedged(t: int, risk: str) -> Amount:
        return sum(amount * m.hold[t, asset] for asset, amount in hedges[risk].items())

    def at_least(_: Any, t: int, risk: str) -> Any:
        return hedged(t, risk) + (m.unhedged[t, risk] if t else 0) >= ranges[risk][0] * owed[risk][t]

    m.underhedged = pyo.Constraint(book.dates, floored, rule=at_least)
    m.overhedged = pyo.Constraint(book.dates, capped, rule=lambda _, t, r: hedged(t, r) <= ranges[r][1] * owed[r][t])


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
