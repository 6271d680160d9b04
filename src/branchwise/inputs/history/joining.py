"""The months for which every series has a value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.history.series import Series, sources
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.reading import Gravity, Reading
from branchwise.numerics.arrays import Floats, Ints

_NOTICEABLE = 12  # months that a series cuts from the common period, or else a tenth of that


@dataclass(frozen=True, eq=False)
class History:
    """Complete observations only. Two rows are consecutive where their months differ by `spacing`."""

    months: Ints
    values: Floats  # (observations, series)
    spacing: int

    @property
    def step(self) -> float:
        return self.spacing / 12

    def unbroken(self, lags: int) -> Ints:
        """The rows that have `lags` consecutive rows before them."""
        rows = np.arange(lags, len(self.months))
        return rows[self.months[rows] - self.months[rows - lags] == lags * self.spacing]


def joined(series: Sequence[Series], first: int | None, last: int | None, reading: Reading) -> History:
    """`first` and `last` are the months that the user asked for."""
    months = series[0].known_months
    for one in series:
        months = np.intersect1d(months, one.known_months)
    if len(months) < 3:
        late, early = max(series, key=_start), min(series, key=_end)
        raise InputError(
            f"The window holds {len(months)} complete observations. {late.source} starts in "
            f"{month_name(_start(late))}, and {early.source} ends in {month_name(_end(early))}."
        )
    values = np.column_stack([one.values[np.searchsorted(one.months, months)] for one in series])
    history = History(months, values, int(np.bincount(np.diff(months)).argmax()))
    for warning in _gaps(history, series):
        reading.warn(warning, Gravity.THIN)
    _tell_shortenings(history, series, first, last, reading)
    return history


def _start(series: Series) -> int:
    return int(series.known_months[0])


def _end(series: Series) -> int:
    return int(series.known_months[-1])


def _gaps(history: History, series: Sequence[Series]) -> Iterable[str]:
    if (breaks := np.flatnonzero(np.diff(history.months) != history.spacing)).size:
        before = history.months[breaks[0]]
        holed = [one for one in series if before + history.spacing not in one.known_months]
        found = "a gap" if len(breaks) == 1 else f"{len(breaks)} gaps, the first"
        where = f", in {sources(holed)}" if 0 < len(holed) < len(series) else ""
        yield f"The history has {found} after {month_name(before)}{where}. No step across a gap is fitted."


def _tell_shortenings(
    history: History, series: Sequence[Series], first: int | None, last: int | None, reading: Reading
) -> None:
    """A few months that are lost at the start are only noted. At the end they would make the advice out of date."""
    for edge, outward, verb, limit in ((_start, -1, "start", first), (_end, 1, "end", last)):
        inner, *others = sorted({edge(one) for one in series}, key=lambda month: outward * month)
        short = [one for one in series if edge(one) == inner]
        if others and (lost := abs(others[-1] - inner)) >= history.spacing:
            verbs, it = (f"{verb}s", "it") if len(short) == 1 else (verb, "them")
            text = (
                f"{sources(short)} {verbs} in {month_name(inner)}, which cuts {lost} month{'s' * (lost > 1)} "
                f"from the common period. Without {it}, that would {verb} in {month_name(others[0])}."
            )
            if outward > 0 or lost > min(_NOTICEABLE, len(history.months) * history.spacing / 10):
                reading.warn(text, Gravity.THIN)
            else:
                short[0].note(text)
        elif limit and outward * (limit - inner) >= history.spacing + (outward < 0):
            reading.warn(
                f"The files are complete only {'from' if outward < 0 else 'to'} {month_name(inner)}.", Gravity.THIN
            )
