"""Find where several rising figures pass zero, by halving their ranges together."""

from collections.abc import Callable

import numpy as np

from branchwise.numerics.arrays import Floats, Mask

_HALVINGS = 10


def crossing(measure: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Mask]:
    """`measure` gives a row for each of its inputs, whose first entry is the figure.

    The answer has the other entries where that is zero, and whether it passes zero at all. If not, they are at `high`.
    A linear program's solution jumps, so they are interpolated between the last two trials.
    """
    below, above = measure(low), measure(high)
    passes = above[:, 0] > 0
    for _ in range(_HALVINGS if passes.any() else 0):
        middle = (low + high) / 2
        found = measure(middle)
        is_past = found[:, 0] > 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        below[~is_past], above[is_past] = found[~is_past], found[is_past]
    part = np.where(passes, 0.0, 1.0)
    np.divide(below[:, 0], below[:, 0] - above[:, 0], out=part, where=passes & (below[:, 0] < 0))
    return (below + part[:, None] * (above - below))[:, 1:], passes
