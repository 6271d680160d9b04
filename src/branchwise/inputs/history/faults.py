"""Values that a series cannot have had: zeros that stand for holidays, and slips of the decimal point."""

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.series import Series
from branchwise.inputs.parsing.dates import Dates, month_name
from branchwise.numerics.arrays import Floats, run_starts

_LONGEST_HOLIDAY = 5  # rows
_ABRUPT = 5  # usual steps from zero
_SMOOTH = 0.25  # the most that a usual step of a rate or a price is of its range from the first to the third quartile
_SLIP, _REBASED = 8, 30  # the factors by which one price is wrong, and by which all later ones are
_WILD = 15  # usual steps


def _usual_step(values: Floats) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def false_zeros(series: Series) -> Dates:
    """The dates of those. A series that moves slowly does not jump to exactly zero and back, nor start or end so."""
    values, none = series.known, series.dates[:0]
    real = values[values != 0]
    if len(real) == len(values) or len(real) < 6:
        return none
    step, (low, middle, high) = _usual_step(real), np.quantile(real, [0.25, 0.5, 0.75])
    if step > max(_SMOOTH * (high - low), abs(middle) / 10):
        return none
    starts = run_starts((values == 0).astype(np.int64))
    lengths = np.diff(starts, append=len(values))
    padded = np.concatenate([[np.nan], values, [np.nan]])
    before, after = padded[starts], padded[starts + lengths + 1]
    is_at_an_end = np.isnan(before + after)
    is_abrupt = np.fmin(np.abs(before), np.abs(after)) > _ABRUPT * step
    is_holiday = (lengths <= _LONGEST_HOLIDAY) & (before * after > 0)
    return series.known_dates[np.repeat((values[starts] == 0) & is_abrupt & (is_at_an_end | is_holiday), lengths)]


def refuse_slips(series: Series, is_price: bool) -> None:
    """Of prices or rates by month. A rate near zero may change by any factor, so it must also be far out."""
    values, months = series.known, series.known_months
    if len(values) < 6:
        return
    sizes = np.log(np.maximum(np.abs(values), 1e-12))
    moves, rises = np.diff(sizes), np.diff(values)
    is_wild = (
        np.abs(moves) > _WILD * _usual_step(sizes) if is_price else np.abs(rises) > 2 * _WILD * _usual_step(values)
    )
    is_far = is_wild & (np.abs(moves) > np.log(_SLIP))
    is_alone = is_far[:-1] & is_far[1:] & (np.abs(moves[:-1] + moves[1:]) < np.log(2))
    is_last = is_far[-1] and moves[-1] > 0 and abs(values[-1]) > _SLIP / 2 * np.abs(values[:-1]).max()
    if len(slips := np.flatnonzero(np.append(is_alone, is_last)) + 1):
        row = slips[0]
        raise InputError(
            f"{series.source} is {values[row]:.6g} in {month_name(months[row])}, after {values[row - 1]:.6g}"
            f"{f', and then {values[row + 1]:.6g}' if row + 1 < len(values) else ''}. Correct that value, or empty it."
        )
    if is_price and len(breaks := np.flatnonzero(is_wild & (np.abs(moves) > np.log(_REBASED))) + 1):
        row = breaks[0]
        raise InputError(
            f"{series.source} goes from {values[row - 1]:.6g} to {values[row]:.6g} in {month_name(months[row])}. "
            "Give all its prices one unit and base, or choose a window on one side of that month."
        )
