"""Functions of wealth, known at knots and read anywhere."""

from dataclasses import dataclass

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, for_kernel

_PARTS = 4096  # of the knots' range, in a table that finds the cell of an amount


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

    def __post_init__(self) -> None:
        if len(self.knots) < 3 or self.values.shape[1] != len(self.knots):  # the kernel checks no index
            raise ValueError("A curve needs at least three knots, and a value at each.")

    def at(self, wealth: Floats, curve: Ints | int = 0) -> Floats:
        """The values at `wealth`.

        `curve` numbers the curve to read for each wealth. Where there is only one, it is ignored.
        """
        from branchwise.value.kernels import read_curves  # Numba is slow to import

        wealth, rows = np.broadcast_arrays(wealth, curve if len(self.values) > 1 else 0)
        result = np.empty(wealth.shape)
        points = for_kernel(rows.flatten()), for_kernel(wealth.astype(float, order="C").ravel())
        read_curves(*grid(self.knots), for_kernel(self.values), self.kinked, *points, result.ravel())
        return result

    def weighed(self, grown: Floats, certain: Floats, owed: Floats, weights: Floats) -> Floats:
        """The mean value over the outcomes, without any kinks, with a curve for each node and outcome or one for all.

        Wealth is `grown` (nodes, outcomes, positions) plus `certain` (nodes, positions) less `owed` (nodes, outcomes).
        """
        from branchwise.value.kernels import weigh_curves  # Numba is slow to import

        nodes, outcomes, positions = grown.shape
        if len(self.values) not in (1, nodes * outcomes) or len(weights) != outcomes:
            raise ValueError("Each outcome needs a curve and a weight.")
        parts = (_PARTS * (self.knots[1:-1] - self.knots[0]) / (self.knots[-1] - self.knots[0])).astype(np.int64)
        first_cells, means = np.bincount(parts + 1, minlength=_PARTS)[:_PARTS].cumsum(), np.zeros((nodes, positions))
        weigh_curves(
            *grid(self.knots), *map(for_kernel, (first_cells, self.values, grown, certain, owed, weights)), means
        )
        return means

    def slope_at(self, wealth: Floats, curve: Ints) -> Floats:
        step = slope_step(self.knots)
        return (self.at(wealth + step, curve) - self.at(wealth - step, curve)) / (2 * step)


def grid(knots: Floats) -> tuple[Floats, Floats, Floats]:
    """For the kernels: the knots, one over each cell's width, and one over that of each two cells in a row."""
    return for_kernel(knots), 1 / (knots[1:] - knots[:-1]), 1 / (knots[2:] - knots[:-2])


def slope_step(knots: Floats) -> float:
    """How far to either side a slope is measured."""
    return float(np.diff(knots).min() / 2)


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
