"""How outcomes are judged. CVaR is added to any model by the study's [risk] section, so it is not here."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyomo.environ as pyo

from branchwise.models.portfolios.book import Amount, Book
from branchwise.program.tiers import REQUIRED, WITHHELD


def utility_against_target(
    book: Book, target: Sequence[float], scale: Sequence[float], points: Sequence[float], slopes: Sequence[float]
) -> Amount:
    """The objective is `scale[0]` times the time-weighted mean of U(1 + (wealth - target) / scale), where U(1) = 1.

    U has `slopes` below, between and above its breakpoints. Wealth fills its bands from the first of those.
    """
    m, times, later = book.model, book.times, book.stages[1:]
    widths, bands = np.diff(points, append=np.inf), range(len(points))
    m.below = pyo.Var(later, within=pyo.NonNegativeReals)
    m.band = pyo.Var(later, bands, bounds=lambda _, t, k: (0, widths[k] * scale[t]))
    m.bands = pyo.Constraint(
        later, rule=lambda _, t: m.wealth[t] == target[t] + (points[0] - 1) * scale[t] - m.below[t] + sum(m.band[t, :])
    )
    at_first_point = 1 - np.clip(1 - np.array(points), 0, widths) @ slopes[1:] + max(points[0] - 1, 0) * slopes[0]
    total = scale[0] * float(at_first_point)
    for t in later:
        gained = sum(slopes[k + 1] * m.band[t, k] for k in bands) - slopes[0] * m.below[t]
        total += (times[t] - times[t - 1]) / times[-1] * scale[0] / scale[t] * gained
    return total


def cost_of_missed_payments(book: Book, price: Callable[[int], float]) -> Amount:
    """The penalty on the payments that are missed, at a `price` per unit for each date."""
    return sum(price(t) * missed for t, missed in book.model.unfunded.items())


def cost_of_shortfall(book: Book, levels: Mapping[str, tuple[float, float]], discount: Sequence[float]) -> Amount:
    """The cost of assets that are below each of the `levels`, which is a funding ratio and a yearly cost."""
    m, later, used = book.model, book.stages[1:], [name for name, (ratio, cost) in levels.items() if ratio and cost]
    m.shortfall = pyo.Var(later, used, within=pyo.NonNegativeReals)
    m.short = pyo.Constraint(
        later,
        used,
        rule=lambda _, t, name: m.wealth[t] + m.shortfall[t, name] >= (levels[name][0] - 1) * m.liability[t],
    )
    years = np.diff(book.times, prepend=0).tolist()
    return sum(levels[name][1] * years[t] * discount[t] * short for (t, name), short in m.shortfall.items())


def cost_of_extra_contributions(book: Book, price: float, discount: Sequence[float]) -> Amount:
    return sum(price * discount[t] * extra for t, extra in book.model.extra.items())


def cost_of_funding(book: Book, price: float, holiday_value: float, discount: Sequence[float]) -> Amount:
    """The cost of a funding policy's payments. A holiday is a use of surplus, and is worth no more than that is."""
    prices = {REQUIRED: price, WITHHELD: -holiday_value}
    tiers = book.model.on_arrival_tier.items()
    return sum(prices[name] * discount[t] * tier for (t, name), tier in tiers if name in prices)


def cost_of_hedging_too_little(book: Book, yearly_price: Callable[[int], float]) -> Amount:
    years = np.diff(book.times).tolist()
    return sum(yearly_price(t) * years[t] * unhedged for (t, _), unhedged in book.model.unhedged.items())


def surplus_at_horizon(book: Book, target: float, value: float) -> Amount:
    """Terminal wealth, of which the `excess` over the target funding ratio counts only at `value`."""
    m, last = book.model, book.last
    m.excess = pyo.Var([last], within=pyo.NonNegativeReals)
    m.exceeding = pyo.Constraint(expr=m.wealth[last] - m.excess[last] <= (target - 1) * m.liability[last])
    return m.wealth[last] - (1 - value) * m.excess[last]


def surplus_up_to_buyout(book: Book, target: float, value: float) -> Amount:
    """The same, where what is `beyond` the price of a buy-out counts for nothing. It needs `buyout_terms`."""
    m, last, most = book.model, book.last, book.random("most_excess", book.stages)
    m.excess = pyo.Var([last], bounds=(0, most[last]))
    m.beyond = pyo.Var([last], within=pyo.NonNegativeReals)
    m.exceeding = pyo.Constraint(
        expr=m.wealth[last] - m.excess[last] - m.beyond[last] <= m.wealth_if_ended[last] - most[last]
    )
    return m.wealth[last] - (1 - value) * m.excess[last] - m.beyond[last]
