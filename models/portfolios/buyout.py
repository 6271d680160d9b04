"""The end game: a scheme that can afford to pass its payments to an insurer does so."""

import numpy as np

from branchwise.inputs.settings import Settings
from branchwise.numerics.arrays import Floats
from branchwise.program.endings import PRICE, REWARD


class Buyout(Settings):
    basis: str
    """The name, in `bases`, of the basis on which an insurer would take the payments."""


def buyout_terms(
    price: Floats | float, liability: Floats | float, target: float, surplus_value: float, discount: float
) -> dict[str, Floats | float]:
    """The coefficients of a date at which the insurer asks this `price`.

    A buy-out is judged as though the horizon had come with just that much. Anything beyond it counts for nothing, so a
    rich fund has no reason to take risk.
    """
    wealth, at_target = price - liability, (target - 1) * liability
    excess = np.maximum(wealth - at_target, 0)
    value = discount * (wealth - (1 - surplus_value) * excess)
    return {PRICE: price, "wealth_if_ended": wealth, REWARD: value, "most_excess": excess}
