"""How outcomes are judged. CVaR is added to any model by the study's [risk] section, so it is not here."""

from collections.abc import Callable, Sequence

import numpy as np
import pyomo.environ as pyo

from branchwise.models.portfolios.parts.book import Amount, Book


def utility_against_target(
    book: Book, target: Sequence[float], scale: Sequence[float], points: Sequence[float], slopes: Sequence[float]
) -> Amount:
    """`scale[0]` times the time-weighted mean of U(1 + (wealth - target) / scale), where U(1) = 1.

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
    """`price` is per unit, at each date."""
    return sum(price(t) * missed for t, missed in book.model.unfunded.items())
