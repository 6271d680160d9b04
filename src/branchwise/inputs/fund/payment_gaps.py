"""Years that a table of payments skips, as a published projection does. They are filled only when the user asks."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from branchwise.errors import InputError
from branchwise.inputs.reading import Gravity
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats, Ints

_HOW = {
    "interpolate": "on straight lines",
    "smooth": "on curves that keep the growth at each side",
    "nil": "with nothing",
}
_NOTICEABLE = 0.02  # of all payments


def by_year(table: Table, name: str, years: Ints, values: Floats) -> Floats:
    """The amounts of years 1, 2, ... A year that is past may be the near side of a gap."""
    given, place = np.unique(years, return_inverse=True)
    sums, ahead, gaps = np.bincount(place, values).astype(float), np.arange(1, years.max() + 1), table.stated("gaps")
    start = 1 if gaps and given[0] < 1 else given[given > 0][0]
    is_given = np.isin(ahead, given)
    is_gap, straight = ~is_given & (ahead >= start), np.interp(ahead, given, sums)
    if start > 1:
        table.note(f"Nothing is paid before year {start}.")
    if not is_gap.any():
        return np.where(is_given, straight, 0.0)
    if not gaps:
        first = ahead[is_gap][0]
        raise InputError(
            f"{table.name} has no row for year {first}, after {table.places([int(np.argmax(years == first - 1))])}, "
            f"and lacks {is_gap.sum()} in all. Add them, with 0 if nothing is paid. Or set files.gaps to interpolate, "
            "smooth or nil."
        )
    table.note(f"The {is_gap.sum()} years that it skips are filled {_HOW[gaps]}.")
    smooth = _smoothed(straight, given, sums)
    more = np.abs(smooth).sum() / (np.abs(straight).sum() or 1) - 1
    if gaps == "interpolate" and abs(more) > _NOTICEABLE:
        table.reading.warn(
            f'Straight lines cut across the curve of {name} in {table.name}. With files.gaps = "smooth" it comes to '
            f"{abs(more):.0%} {'more' if more > 0 else 'less'}. The whole projection would be better than either.",
            Gravity.THIN,
        )
    filled = {"interpolate": straight, "smooth": smooth, "nil": 0.0}[gaps]
    return np.where(is_given, straight, np.where(is_gap, filled, 0.0))


def _smoothed(straight: Floats, given: Ints, sums: Floats) -> Floats:
    """A cubic in the logarithm across each gap that has two years of one sign on both sides."""
    smooth = straight.copy()
    for left in np.flatnonzero(np.diff(given) > 1).tolist():
        years, sides = given[max(left - 1, 0) : left + 3], sums[max(left - 1, 0) : left + 3]
        if len(years) < 4 or (np.diff(years)[::2] > 1).any() or (sides * sides[0] <= 0).any():
            continue
        logs, inside = np.log(np.abs(sides)), np.arange(max(years[1] + 1, 1), years[2])
        curve = CubicHermiteSpline(years[1:3], logs[1:3], np.diff(logs)[::2])
        smooth[inside - 1] = np.sign(sides[0]) * np.exp(curve(inside))
    return smooth
