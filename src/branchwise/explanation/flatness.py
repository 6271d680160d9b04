"""How flat the optimum is: the weights that lose little, and the smallest trade that gets most of the gain."""

import numpy as np

from branchwise.explanation.crossing import crossing
from branchwise.explanation.today import Today
from branchwise.numerics.arrays import Floats

MOST_OF_THE_GAIN = 0.9
_LOG_PRICES = np.log(1e-6), np.log(0.2)  # in money for each unit. The highest stays below the cost of a forced sale.


def weight_ranges(today: Today, money: float, loss: float) -> Floats:
    """The least and the largest weight (assets, 2) at which the fund loses at most `loss` of money.

    The other weights adapt. A price on the holding traces that out, and so never asks for a mix beyond the limits.
    """
    count = today.best.held.shape[1]
    directions = np.vstack([-np.eye(count), np.eye(count)])

    def measure(log_prices: Floats) -> Floats:
        tilted = today.tilted(money * np.exp(log_prices)[:, None] * directions)
        lost = (today.best.value - tilted.value) / money
        return np.column_stack([lost - loss, (tilted.weights * np.abs(directions)).sum(axis=1)])

    ends, _ = crossing(measure, *(np.full(2 * count, end) for end in _LOG_PRICES))
    return ends.reshape(2, count).T


def smallest_trade(today: Today, money: float, opening: Floats) -> tuple[Floats, float]:
    """The holdings nearest to `opening` that get most of the gain, and the whole gain in money.

    That is over trading only as the limits require until the next date.
    """
    least, highest = (np.array([end]) for end in _LOG_PRICES)
    [gain] = np.maximum(today.best.value - today.reluctant(opening, money * np.exp(highest)).value, 0)

    def measure(log_prices: Floats) -> Floats:
        reluctant = today.reluctant(opening, money * np.exp(log_prices))
        return np.column_stack([today.best.value - reluctant.value - (1 - MOST_OF_THE_GAIN) * gain, reluctant.held])

    [held], _ = crossing(measure, least, highest)
    return held, float(gain / money)
