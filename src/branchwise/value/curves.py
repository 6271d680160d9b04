"""Functions of wealth, known at knots and read anywhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Curves:
    """A parabola between each two knots, and a straight line beyond the last.

    Chords would lie below a concave function, and that loss adds up over the dates. A spline would swing at a
    kink. So each parabola bends by the harmonic mean of its neighbours' bends, which is small beside a kink.
    Over a kink that gives a third of the area under it, so `kinked` curves make up the rest where a bend stands out.
    """

    knots: Floats  # (knots,) rising
    values: Floats  # (curves, knots)
    kinked: bool = False

    @cached_property
    def _chords(self) -> Floats:
        return np.diff(self.values) / np.diff(self.knots)

    @cached_property
    def _second(self) -> Floats:
        return np.diff(self._chords) / (self.knots[2:] - self.knots[:-2])

    @cached_property
    def _bends(self) -> Floats:
        around = np.pad(self._second, ((0, 0), (2, 2)), mode="edge")
        before, left, right, after = (around[:, i : i + len(self.knots) - 1] for i in range(4))
        bends = _harmonic_mean(left, right)
        if not self.kinked:
            return bends
        excess = np.minimum(left - (2 * before + after) / 3, 0), np.minimum(right - (before + 2 * after) / 3, 0)
        return bends + 2 * _harmonic_mean(*excess)

    def at(self, wealth: Floats, curve: Ints | int = 0) -> Floats:
        """The values at `wealth`.

        `curve` numbers the curve to read for each wealth. Where there is only one, it is ignored.
        """
        cell = np.clip(np.searchsorted(self.knots, wealth) - 1, 0, len(self.knots) - 2)
        start, end = self.knots[cell], self.knots[cell + 1]
        inside = np.clip(wealth, start, end)
        row = curve if len(self.values) > 1 else 0
        flat = row * (len(self.knots) - 1) + cell
        along = self.values.take(flat + row) + (wealth - start) * self._chords.take(flat)
        if self.kinked or 4 * flat.size > self.values.size:
            bend = self._bends.take(flat)
        else:  # many curves that are each read at a few points
            around = (row * (len(self.knots) - 2) + np.clip(k, 0, len(self.knots) - 3) for k in (cell - 1, cell))
            bend = _harmonic_mean(*map(self._second.take, around))
        return along + bend * (inside - start) * (inside - end)


def _harmonic_mean(first: Floats, second: Floats) -> Floats:
    product = first * second
    return np.divide(2 * product, first + second, out=np.zeros_like(product), where=product > 0)


def concave_slopes(knots: Floats, values: Floats) -> Floats:
    """The chords' slopes along the last axis, made to fall.

    The middle is trusted most, so mending works outward. What a mended chord loses, the next ones make up.
    """
    widths = np.diff(knots)
    slopes = np.diff(values) / widths
    middle = slopes.shape[-1] // 2
    for outward, within, end in ((1, np.minimum, slopes.shape[-1]), (-1, np.maximum, -1)):
        lost = np.zeros(slopes.shape[:-1])
        for k in range(middle + outward, end, outward):
            wanted = slopes[..., k] + lost / widths[..., k]
            slopes[..., k] = within(wanted, slopes[..., k - outward])
            lost = (wanted - slopes[..., k]) * widths[..., k]
    return slopes
