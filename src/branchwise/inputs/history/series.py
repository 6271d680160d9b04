"""One series of history, and how it is brought to whole months."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.ledger import TableAccount
from branchwise.inputs.names import listed
from branchwise.inputs.parsing.dates import Dates, first_days, month_name, months_of
from branchwise.numerics.arrays import Floats, Ints, Mask

_FINE = {"daily": (4, 1 / 260), "weekly": (16, 1 / 52)}  # the longest usual gap in days, and the step in years
_BY_SPACING = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}
_HOLIDAYS = 9  # days by which a month's last value may come early, where later ones show that it has ended
_FEW = 0.1  # of a monthly series' rows may be in months that have another
_MOST_DAYS = 0.7  # of a month's usual rows must have a return


@dataclass(frozen=True, eq=False)
class Series:
    title: str
    file: str
    account: TableAccount
    dates: Dates  # ascending, without repeats
    values: Floats  # NaN where missing
    words: str = ""  # all that the header says of it
    titles: str = ""  # all that the file says of the whole table
    percent_signs: bool = False  # the cells had them, so `values` are already fractions
    is_price: bool = False  # the cells had a currency, or it is a closing price among quotes

    @property
    def source(self) -> str:
        return f"{self.title} in {self.file}"

    def note(self, text: str) -> None:
        self.account.note(text)

    @cached_property
    def months(self) -> Ints:
        return months_of(self.dates)

    @cached_property
    def known(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def known_dates(self) -> Dates:
        return self.dates[np.isfinite(self.values)]

    @cached_property
    def known_months(self) -> Ints:
        return self.months[np.isfinite(self.values)]

    @cached_property
    def spacing(self) -> int:
        """The usual number of months from one value to the next, or 1 for less."""
        gaps = np.diff(np.unique(self.known_months))
        return int(np.bincount(gaps).argmax()) if len(gaps) else 1

    @cached_property
    def _gap(self) -> float:
        days = np.diff(self.known_dates).astype(np.int64)
        return float(np.median(days)) if len(days) else np.inf

    @property
    def frequency(self) -> str:
        fine = (name for name, (longest, _) in _FINE.items() if self._gap <= longest)
        return next(fine, _BY_SPACING.get(self.spacing, f"every {self.spacing} months"))

    @property
    def is_fine(self) -> bool:
        return self.frequency in _FINE

    @property
    def step(self) -> float:
        """In years."""
        return _FINE[self.frequency][1] if self.is_fine else self.spacing / 12

    def keeping(self, rows: Mask | Ints) -> Self:
        return replace(self, dates=self.dates[rows], values=self.values[rows])

    def missing(self, rows: Mask) -> Self:
        return replace(self, values=np.where(rows, np.nan, self.values))


def sources(series: Iterable[Series]) -> str:
    by_file: dict[str, list[str]] = {}
    for one in series:
        by_file.setdefault(one.file, []).append(one.title)
    return listed(f"{listed(titles)} in {file}" for file, titles in by_file.items())


def described(series: Series, name: str, kind: str, unit: str, frequency: str, logs: bool) -> dict[str, Any]:
    """Of monthly or longer steps: a year's mean and volatility of log returns, or else the values' own."""
    values, years = (np.log1p(series.known), series.step) if logs else (series.known, 1.0)
    first, last = map(month_name, series.known_months[[0, -1]])
    return {"name": name, "column": series.title, "file": series.file, "kind": kind, "unit": unit} | {
        "frequency": frequency,
        "from": first,
        "to": last,
        "observations": len(values),
        "mean": float(values.mean() / years),
        "volatility": float(values.std(ddof=1) / np.sqrt(years)) if len(values) > 1 else 0.0,
        "annualised": logs,
        "last": float(series.known[-1]),
    }


def at_month_ends(series: Series) -> Series:
    """Of levels or rates: the last value of each month."""
    if not series.is_fine:
        return _one_a_month(series, is_level=True)
    series.note(f"It has {series.frequency} data. Of each price or rate, a month's last value is used.")
    known = series.keeping(np.isfinite(series.values))
    last = np.flatnonzero(np.diff(known.months, append=0))
    return _whole_months(known.keeping(last), _reaches_the_end(known, last))


def compounded(series: Series) -> Series:
    """Of simple returns as fractions: each month's. A week counts in the month of its date."""
    if not series.is_fine:
        return _one_a_month(series)
    series.note(f"It has {series.frequency} data. Its returns are compounded into months.")
    known = series.keeping(np.isfinite(series.values))
    first = np.flatnonzero(np.diff(known.months, prepend=0))
    counts = np.diff(first, append=len(known.dates))
    last, is_whole = first + counts - 1, counts >= _MOST_DAYS * np.median(counts)
    is_whole[0] &= (known.dates[0] - first_days(known.months[:1])[0]).astype(int) < _slack(known)
    if blanks := int(np.isnan(series.keeping(np.isin(series.months, known.months[first[is_whole]])).values).sum()):
        series.note(f"{series.title} has no return on {blanks} dates, which are taken for holidays.")
    months = replace(known.keeping(last), values=np.multiply.reduceat(1 + known.values, first) - 1)
    return _whole_months(months, is_whole & _reaches_the_end(known, last))


def _slack(known: Series) -> int:
    """Days at either end of a month on which there need be no row."""
    return max(int(np.median(np.diff(known.dates).astype(np.int64))), 4)


def _reaches_the_end(known: Series, last: Ints) -> Mask:
    early = (first_days(known.months[last] + 1) - known.dates[last]).astype(np.int64) - 1
    return early < _slack(known) + _HOLIDAYS * (last < last[-1])


def _whole_months(months: Series, is_whole: Mask) -> Series:
    if not is_whole.all():
        partial = listed(map(month_name, np.unique(months.months[~is_whole])))
        months.note(f"It has data for only a part of {partial}, and that part is not used.")
    return months.keeping(is_whole)


def _one_a_month(series: Series, is_level: bool = False) -> Series:
    """A quote service ends a monthly file with the latest day, so that month is not over."""
    if not np.diff(series.months).all():
        series = series.keeping(np.isfinite(series.values))
    repeats = np.flatnonzero((np.diff(series.months) == 0) & (np.diff(series.values) != 0))
    if repeats.tolist() == [len(series.dates) - 2]:
        return _whole_months(series, series.months < series.months[-1])
    if is_level and len(repeats) and len(np.unique(series.months[repeats])) <= _FEW * len(series.months):
        series.note("Where a month has several values, the last is used.")
        return series.keeping(np.diff(series.months, append=0) != 0)
    if len(repeats):
        row = repeats[0]
        dates = " and ".join(map(str, series.dates[row : row + 2]))
        raise InputError(f"{series.source} is {series.frequency}, but has values for both {dates}. Keep one a month.")
    is_first = np.diff(series.months, prepend=0) > 0
    if not is_first.all():
        series.note("It repeats some rows, and each is used once.")
    return series.keeping(is_first)


def on_common_steps(returns: list[Series], least: int = 0) -> list[Series]:
    """Returns of unlike frequency are compounded to the longest, and dated by the month in which each step ends.

    With `least` months, they are compounded to calendar quarters or years.
    """
    longest = max(returns, key=lambda one: one.spacing)
    if len({(one.spacing, one.known_months[0] % one.spacing) for one in returns}) == 1 and longest.spacing >= least:
        return returns
    ends, found = [last_months(one) for one in returns], []
    spacing, phase = (longest.spacing, last_months(longest)[0]) if longest.spacing >= least else (least, 11)
    for one, months in zip(returns, ends, strict=True):
        if spacing % one.spacing or (months[0] - phase) % one.spacing:
            raise InputError(f"The steps of {one.source} and {longest.source} end in different months. Align them.")
        steps, first, counts = np.unique(months + (phase - months) % spacing, return_index=True, return_counts=True)
        growth = np.where(counts == spacing // one.spacing, np.multiply.reduceat(1 + one.known, first), np.nan)
        found.append(replace(one, dates=first_days(steps), values=growth - 1))
        if one.spacing < spacing == longest.spacing:
            one.note(f"It is compounded to {longest.frequency} returns, as {longest.source} has no others.")
    return found


def last_months(series: Series) -> Ints:
    """1991 and 1991-01-01 name a year by its start, and 1991-12-31 by its end."""
    months = series.known_months
    is_by_start = months[0] % series.spacing == 0 and (series.dates == first_days(series.months)).all()
    return months + (series.spacing - 1) * is_by_start
