"""Market history: columns from any number of files, joined on the month."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history.columns import Column, contents
from branchwise.inputs.history.series import Series, at_month_ends, sources
from branchwise.inputs.names import listed, matching, plain, twice, words
from branchwise.inputs.options import FileOptions, Reading
from branchwise.inputs.parsing.dates import month_name, month_number, parse_date
from branchwise.inputs.tables.blocks import Keys, read_records
from branchwise.inputs.tables.table import DATE_NAMES
from branchwise.numerics.arrays import Floats, Ints

_ANY_SERIES = re.compile(r"(?:adj\w* |total )?(?:close|close/last|px last|last|price|value|nav|level|index|returns?)")
CHOOSE = "--column NAME=HEADER, or in market.columns"


@dataclass(frozen=True)
class HistoryRequest:
    files: Sequence[str | Path]
    columns: Mapping[str, str] = field(default_factory=dict)  # role -> header
    first: str | None = None
    last: str | None = None
    options: FileOptions = field(default_factory=FileOptions)
    predictors: Mapping[str, str] = field(default_factory=dict)  # name -> formula
    every: Literal["quarter", "year"] | None = None
    known_until: int | None = None  # a month: later rows are not even read

    @cached_property
    def reading(self) -> Reading:
        return Reading(self.options)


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


class HistoryFiles:
    def __init__(self, request: HistoryRequest) -> None:
        self.request, self.reading = request, request.reading
        self._first = None if request.first is None else month_of(request.first, "from")
        self._last = None if request.last is None else month_of(request.last, "to")
        date = request.columns.get("date")
        keys = Keys("history", [date, *DATE_NAMES] if date else DATE_NAMES, _is_date)
        tables = [table for path in request.files for table in read_records(path, self.reading, keys)]
        self._contents = [contents(table, date, request.known_until) for table in tables]
        self.columns = _told_apart([column for one in self._contents for column in one.columns])
        if date and all(table.find([date]) is None for table in tables):
            raise self._not_found("date", date)

    def offered(self) -> list[Column]:
        """Every column that may be an asset, for a user who has chosen none."""
        for one in self._contents:
            if one.doubt:
                raise InputError(one.doubt)
            for note in one.passed_over:
                self.reading.say(note)
        return [column for column in self.columns if column.is_offered]

    def _not_found(self, role: str, name: str) -> InputError:
        titles = [column.title for column in self.columns]
        return InputError(
            f"No file has a column {name} for the role {role}.{did_you_mean(name, titles)} Name it with "
            f"--column {role}=HEADER, or in market.columns. The columns are: {', '.join(titles)}."
        )

    def column(self, role: str, usual: Iterable[str] = ()) -> Column:
        """The column that the request names for `role`, else the first of its `usual` names."""
        return self.named(role, [self.request.columns[role]] if role in self.request.columns else [role, *usual])

    def named(self, role: str, names: Sequence[str]) -> Column:
        titled = ([self.columns[i] for i in matching(name, [one.title for one in self.columns])] for name in names)
        labelled = ([one for one in self.columns if matching(name, one.labels)] for name in names)
        found = next(filter(None, titled), None) or next(filter(None, labelled), None)
        if not found:
            raise self._not_found(role, names[0])
        files, titles = (
            list(dict.fromkeys(part)) for part in zip(*((c.table.name, c.title) for c in found), strict=True)
        )
        if len(titles) > 1:
            raise InputError(f"The column for {role} may be {listed(titles, 'or')}. Name one with {CHOOSE}.")
        if len(files) > 1:
            raise InputError(
                f"{listed(files)} both have a column {titles[0]}. Rename one, or name it '{titles[0]} #1'."
            )
        if len(found) > 1:
            raise twice(files[0], titles[0])
        return found[0]

    def series(self, role: str, usual: Iterable[str] = ()) -> Series:
        """A level or a rate, by month."""
        return at_month_ends(self.column(role, usual).series, self.reading)

    def _window(self, series: Series) -> Series:
        return series.keeping((series.months >= (self._first or 0)) & (series.months <= (self._last or 10**6)))

    def has_values(self, series: Series) -> bool:
        return len(self._window(series).known) >= 3

    def within(self, series: Series) -> Series:
        """Its rows in the request's window."""
        if not len(series.known):
            raise InputError(f"{series.source} has no values. Fill it, or choose other columns with {CHOOSE}.")
        part = self._window(series)
        if len(part.known) < 3:
            span = " to ".join(map(month_name, series.known_months[[0, -1]]))
            raise InputError(
                f"The window holds {len(part.known)} observations of {series.source}, which runs from {span}."
            )
        return part

    def join(self, series: Sequence[Series]) -> History:
        """The months in the request's window for which every series has a value."""
        series = [self.within(one) for one in series]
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
        for note in (*_gaps(history, series), *self._shortenings(history, series)):
            self.reading.say(note)
        return history

    def _shortenings(self, history: History, series: Sequence[Series]) -> Iterable[str]:
        for edge, outward, verb, limit in ((_start, -1, "start", self._first), (_end, 1, "end", self._last)):
            inner, *others = sorted({edge(one) for one in series}, key=lambda month: outward * month)
            short = [one for one in series if edge(one) == inner]
            if others and (lost := abs(others[-1] - inner)) >= history.spacing:
                verbs, it = (f"{verb}s", "it") if len(short) == 1 else (verb, "them")
                yield (
                    f"{sources(short)} {verbs} in {month_name(inner)}, which cuts {lost} month{'s' * (lost > 1)} "
                    f"from the common period. Without {it}, that would {verb} in {month_name(others[0])}."
                )
            elif limit and outward * (limit - inner) >= history.spacing + (outward < 0):
                yield f"The files are complete only {'from' if outward < 0 else 'to'} {month_name(inner)}."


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
        "volatility": float(values.std(ddof=1) / np.sqrt(years)),
        "annualised": logs,
        "last": float(series.known[-1]),
    }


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


def _is_date(cell: str) -> bool:
    return bool(parse_date(cell) or parse_date(cell, False))


def _told_apart(columns: list[Column]) -> list[Column]:
    """Where several tables each have a Close or a Value, it takes the name of its file, or of its table's title."""
    counts = Counter(plain(one.title) for one in columns if one.is_offered)
    generic = [one for one in columns if one.is_offered and _ANY_SERIES.fullmatch(words(one.title))]
    files = Counter(one.table.name for one in generic)

    def own_name(one: Column) -> str:
        is_alone = files[one.table.name] == 1
        return Path(one.table.name).stem if is_alone else next(reversed(one.table.titles), one.title)

    is_clash = len(generic) > 1 and all(one.is_price or counts[plain(one.title)] > 1 for one in generic)
    return [replace(one, title=own_name(one)) if is_clash and one in generic else one for one in columns]


def month_of(text: str, key: str) -> int:
    """A year alone is its first month if `key` is "from", and else its last."""
    date = parse_date(text)
    if date is None or date != (parse_date(text, day_first=False) or date):
        raise InputError(f"The window's '{key}' date cannot be {text!r}. Write it as 1991-12.")
    return month_number(date) + (11 if key != "from" and len(text.strip()) == 4 else 0)
