"""The smooth part of a problem: V in each child, as concave slopes in that child's wealth."""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.compiling import helper

_LINE_STEPS = 60


class Children(NamedTuple):
    """The smooth part. V's slope runs straight from the middle of one cell of its knots to that of the next."""

    priced: Ints  # the columns that the children's wealth depends on
    probability: Floats  # (children,)
    family: Ints  # (problems,)
    prices: Floats  # (families, priced, children)
    offset: Floats  # (problems, children)
    curve: Ints  # (families, children): a row of `values`
    values: Floats  # (curves, knots)
    knots: Floats
    least_slopes: Floats  # (knots - 1,)


class Slopes(NamedTuple):
    """V's concave slopes for one family, and where each child stands on them."""

    middles: Floats  # (cells,)
    at_middles: Floats  # (children, cells)
    cell: Ints
    wealth: Floats
    slope: Floats
    bend: Floats  # minus the second derivative

    @classmethod
    def empty(cls, knots: Floats, children: int) -> "Slopes":
        middles, cell = (knots[:-1] + knots[1:]) / 2, np.zeros(children, np.int64)
        return cls(middles, np.zeros((children, len(middles))), cell, *np.zeros((3, children)))


@helper
def load_family(s: Slopes, children: Children, family: int) -> None:
    """Make each child's slopes fall, outward from the middle. What a mended cell loses, the next ones make up."""
    knots, cells = children.knots, len(s.middles)
    for j in range(len(s.cell)):
        if j and children.curve[family, j] == children.curve[family, j - 1]:
            for k in range(cells):
                s.at_middles[j, k] = s.at_middles[j - 1, k]
            continue
        values, slopes = children.values[children.curve[family, j]], s.at_middles[j]
        for k in range(cells):
            slopes[k] = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
        for outward in (1, -1):
            lost = 0.0
            for k in range(cells // 2 + outward, cells if outward > 0 else -1, outward):
                if lost != 0 or outward * (slopes[k] - slopes[k - outward]) > 0:
                    width = knots[k + 1] - knots[k]
                    wanted = slopes[k] + lost / width
                    slopes[k] = outward * min(outward * wanted, outward * slopes[k - outward])
                    lost = (wanted - slopes[k]) * width
        for k in range(cells):
            slopes[k] = max(slopes[k], children.least_slopes[k])


@helper
def _read_slopes(s: Slopes, change: Floats, step: float) -> None:
    """Each child's slope and bend, when its wealth has moved by `step` times its `change`."""
    middles, last = s.middles, len(s.middles) - 2
    for j in range(len(s.cell)):
        wealth, k = s.wealth[j] + step * change[j], s.cell[j]
        while k < last and wealth > middles[k + 1]:
            k += 1
        while k > 0 and wealth < middles[k]:
            k -= 1
        inside = min(max(wealth, middles[k]), middles[k + 1])
        bend = (s.at_middles[j, k] - s.at_middles[j, k + 1]) / (middles[k + 1] - middles[k])
        s.cell[j], s.slope[j] = k, s.at_middles[j, k] - bend * (inside - middles[k])
        s.bend[j] = bend if inside == wealth else 0.0


@helper
def read_wealth(s: Slopes, z: Floats, children: Children, problem: int) -> None:
    prices = children.prices[children.family[problem]]
    for j in range(len(s.wealth)):
        s.wealth[j] = children.offset[problem, j]
    for a in range(len(children.priced)):
        amount = z[children.priced[a]]
        for j in range(len(s.wealth)):
            s.wealth[j] += prices[a, j] * amount
    _read_slopes(s, s.wealth, 0.0)


@helper
def line_search(s: Slopes, probability: Floats, change: Floats, at_start: float, longest: float) -> float:
    """A step at which the derivative, which is `at_start` at zero, has nearly vanished; or else the `longest`.

    The slopes are left as they are at that step. It is infinite if the objective falls without end.
    """
    straight = at_start
    for j in range(len(change)):
        straight += probability[j] * s.slope[j] * change[j]
    low, high, at_low, at_high, step = 0.0, np.inf, at_start, 0.0, min(1.0, longest)
    for number in range(_LINE_STEPS):
        _read_slopes(s, change, step)
        derivative, curvature = straight, 0.0
        for j in range(len(change)):
            derivative -= probability[j] * s.slope[j] * change[j]
            curvature += probability[j] * s.bend[j] * change[j] ** 2
        if (derivative <= 0 and step == longest) or (0.2 * at_start <= derivative <= -0.02 * at_start):
            return step
        if derivative < 0:
            low, at_low = step, derivative
        else:
            high, at_high = step, derivative
        newton = step - derivative / curvature if curvature > 0 else np.inf
        if high == np.inf:
            step = min(newton, 1e3 * step, longest)
        elif low < newton < high and number % 4 < 3:
            step = newton
        else:
            step = low + (high - low) * min(max(at_low / (at_low - at_high), 0.01), 0.5)
    _read_slopes(s, change, low)
    return low if high < np.inf else np.inf
