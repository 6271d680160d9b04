"""Market history: columns from any number of files, joined on the month."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history.columns import Column, Contents, contents
from branchwise.inputs.history.faults import false_zeros
from branchwise.inputs.history.joining import History, joined
from branchwise.inputs.history.series import Series
from branchwise.inputs.ledger import TableAccount, Use
from branchwise.inputs.names import listed, matching, plain, twice, words
from branchwise.inputs.options import FileOptions
from branchwise.inputs.parsing.dates import Dates, is_date, month_name, month_number, months_of, parse_date
from branchwise.inputs.reading import Reading
from branchwise.inputs.tables.finding import find_tables
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.table import DATE_NAMES, Table

_ANY_SERIES = re.compile(r"(?:adj\w* |total )?(?:close|close/last|px last|last|price|value|nav|level|index|returns?)")
_FEWEST = 3  # observations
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

    @property
    def layout(self) -> FileLayout:
        names = [*filter(None, [self.columns.get("date")]), *DATE_NAMES]
        return FileLayout("history", names, is_key=is_date, needs_every_row=False)


class HistoryFiles:
    """A reader takes the columns that it wants, says what each is with `use` or `leave_out`, and then `closes`."""

    def __init__(
        self, request: HistoryRequest, paths: Sequence[str | Path] | None = None, reading: Reading | None = None
    ) -> None:
        """`paths` are those of the request's files that have dates, if not all do."""
        self.request, self.reading = request, reading or request.reading
        self._first = None if request.first is None else month_of(request.first, "from")
        self._last = None if request.last is None else month_of(request.last, "to")
        paths, date = request.files if paths is None else paths, request.columns.get("date")
        tables = [table for path in paths for table in find_tables(path, self.reading, request.layout)]
        read = [contents(table, date, request.known_until) for table in tables]
        self._contents = _without_later_files(read)
        self._pieces = [column for one in self._contents for column in one.columns]
        self.columns = _told_apart(_with_continuations(self._pieces))
        self._uses: dict[Column, Use] = {}
        self._holidays: dict[TableAccount, Dates] = {}
        self._doubts: dict[Column, str] = {}  # warnings that matter only if the column is used
        self._spare: set[str] = set()  # files that need give nothing
        if date and tables and all(table.find([date]) is None for table in tables):
            raise self._not_found("date", date)

    def offered(self) -> list[Column]:
        """Every column that may be an asset, for a user who has chosen none."""
        for one in self._contents:
            if one.doubt:
                raise InputError(one.doubt)
        return [column for column in self.columns if not column.passed_over]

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
        found = _called(names, self.columns) or _called(names, self._pieces)
        if not found:
            raise self._not_found(role, names[0])
        files = list(dict.fromkeys(column.table.name for column in found))
        titles = list(dict.fromkeys(column.title for column in found))
        if len(titles) > 1:
            raise InputError(f"The column for {role} may be {listed(titles, 'or')}. Name one with {CHOOSE}.")
        if len(files) > 1:
            raise InputError(
                f"{listed(files)} both have a column {titles[0]}. Rename one, or name it '{titles[0]} #1'."
            )
        if len(found) > 1:
            raise twice(files[0], titles[0])
        return found[0]

    def read(self, column: Column, fewest: int = _FEWEST) -> Series:
        """A column's values in the window, which is all that a guess may rest on, without zeros that only fill it.

        A rate near zero cannot show its holidays, so it has those of the series that were read from its table before.
        """
        series = self.within(column.series, fewest)
        holidays = self._holidays.get(series.account, series.dates[:0])
        self._holidays[series.account] = holidays = np.union1d(holidays, false_zeros(series))
        is_false = (series.values == 0) & np.isin(series.dates, holidays)
        if count := int(is_false.sum()):
            dates = f"{count} dates, from" if count > 1 else "one date,"
            self._doubts[column] = (
                f"{series.source} has zeros that are taken as missing, on {dates} {series.dates[is_false][0]}."
            )
        return series.missing(is_false)

    def _window(self, series: Series) -> Series:
        return series.keeping((series.months >= (self._first or 0)) & (series.months <= (self._last or 10**6)))

    def has_values(self, series: Series, fewest: int = _FEWEST) -> bool:
        return len(self._window(series).known) >= fewest

    def within(self, series: Series, fewest: int = _FEWEST) -> Series:
        """Its rows in the request's window."""
        if not len(series.known):
            raise InputError(f"{series.source} has no values. Fill it, or choose other columns with {CHOOSE}.")
        part = self._window(series)
        if len(part.known) < fewest:
            span = " to ".join(map(month_name, series.known_months[[0, -1]]))
            raise InputError(
                f"The window holds {len(part.known)} observations of {series.source}, which runs from {span}."
            )
        return part

    def join(self, series: Sequence[Series]) -> History:
        """The months in the request's window for which every series has a value."""
        return joined([self.within(one) for one in series], self._first, self._last, self.reading)

    def use(self, column: Column, role: str, unit: str = "", basis: str = "") -> None:
        self._uses[column] = Use(role, unit, self._window(column.series).frequency, basis)

    def leave_out(self, column: Column, reason: str, is_spare: bool = True) -> None:
        """Unless it `is_spare`, the user may have counted on it, and its file must give something else."""
        self._uses.setdefault(column, Use(reason=reason))
        if is_spare:
            self._spare.update(piece.table.name for piece in column.pieces)

    def is_used(self, column: Column) -> bool:
        return column in self._uses and not self._uses[column].reason

    def has_entry(self, column: Column) -> bool:
        return column in self._uses

    def close(self, reason: str, wanted: str = "", span: tuple[int, int] | None = None) -> None:
        """Enter all in the ledger. Columns that nothing was said of are left out for the `reason`.

        Where a file should have given what is `wanted`, it is an error if it gave nothing. `span` has the first and
        the last month that were fitted.
        """
        for column in filter(self.is_used, self._doubts):
            self.reading.warn(self._doubts[column])
        uses = {piece.place: use for column, use in self._uses.items() for piece in column.pieces}
        for one in self._contents:
            fates = {
                column: uses.get(column.place) or Use(reason=column.passed_over or reason) for column in one.columns
            }
            for column, use in fates.items():
                column.table.enter(column.index, use, column.full_title)
            one.table.leave_out_others("it has no header")
            if used := [column for column, use in fates.items() if not use.reason]:
                self._enter_rows(one.table, used, span)
            else:
                reasons = dict.fromkeys(use.reason for use in fates.values())
                one.table.account.reason = f"spare ({'; '.join(reasons) or 'it has no column of figures'})"
        accounted = self._spare | {one.table.name for one in self._contents if not one.table.account.reason}
        if wanted and (idle := [one.table for one in self._contents if one.table.name not in accounted]):
            raise InputError(
                f"{idle[0].name} would change nothing: it has {listed(idle[0].header)}, and none is taken for "
                f"{wanted}. Remove the file, or choose its columns with {CHOOSE}."
            )

    def _enter_rows(self, table: Table, used: Sequence[Column], span: tuple[int, int] | None) -> None:
        """A line of a calendar holds twelve dates, so what is used is entered last."""
        table.enter_rows(range(len(table.rows)), Use(reason="no series that is used has a value there"))
        fitted = []
        for column in used:
            months = months_of(column.dates)
            is_in_window = (months >= (self._first or 0)) & (months <= (self._last or 10**6))
            is_in_span = is_in_window & (((months >= span[0]) & (months <= span[1])) if span else True)
            column.table.enter_rows(np.flatnonzero(~is_in_window).tolist(), Use(reason="outside the window"))
            outside = np.flatnonzero(is_in_window & ~is_in_span).tolist()
            column.table.enter_rows(outside, Use(reason="outside the period that all series have"))
            fitted.append(np.flatnonzero(is_in_span & np.isfinite(column.values)).tolist())
        for column, rows in zip(used, fitted, strict=True):
            column.table.enter_rows(rows, Use("record"))


def _without_later_files(read: list[Contents]) -> list[Contents]:
    """A file that starts after all that is known is left out, if it only goes on from another."""
    known = [one for one in read if one.columns or not one.doubt]
    for one in read:
        if one not in known:
            if not any(other.table.header == one.table.header for other in known):
                raise InputError(one.doubt)
            one.table.account.reason = "not known yet"
    return known


def _called(names: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    titled = ([columns[i] for i in matching(name, [one.title for one in columns])] for name in names)
    labelled = ([one for one in columns if matching(name, one.labels)] for name in names)
    return next(filter(None, titled), None) or next(filter(None, labelled), [])


def _with_continuations(columns: list[Column]) -> list[Column]:
    """Columns of one name in several files are one series, if each has mostly dates that the others lack.

    A Close or a Value could be any security's, so its files must also be named alike but for their digits.
    """
    groups: dict[tuple[str, str], list[Column]] = {}
    for column in columns:
        is_generic = _ANY_SERIES.fullmatch(words(column.title))
        family = re.sub(r"[\W\d_]+", "", Path(column.table.name).stem) if is_generic else ""
        groups.setdefault((plain(column.title), family), []).append(column)
    merged, dropped = {}, set()
    for first, *later in groups.values():
        dates = [np.unique(column.dates) for column in (first, *later)] if later else []
        are_apart = len({column.table.account for column in (first, *later)}) == len(later) + 1
        if later and are_apart and _go_on(dates):
            merged[first] = replace(first, later=tuple(later))
            dropped.update(later)
    return [merged.get(column, column) for column in columns if column not in dropped]


def _go_on(dates: list[np.ndarray]) -> bool:
    starts, ends = zip(*sorted((one[0], one[-1]) for one in dates), strict=True)
    is_later = all(np.diff(starts) > np.timedelta64(0)) and all(np.diff(ends) > np.timedelta64(0))
    shared = sum(map(len, dates)) - len(np.unique(np.concatenate(dates)))
    return is_later and shared <= sum(map(len, dates)) / 4


def _told_apart(columns: list[Column]) -> list[Column]:
    """Where several tables each have a Close or a Value, it takes the name of its file, or of its table's title."""
    counts = Counter(plain(one.title) for one in columns if not one.passed_over)
    generic = {one for one in columns if not one.passed_over and _ANY_SERIES.fullmatch(words(one.title))}
    files = Counter(one.table.name for one in generic)

    def own_name(one: Column) -> str:
        stem = Path(one.table.name).stem
        stem = re.sub(r"[\W\d_]+$", "", stem) or stem if one.later else stem
        return stem if files[one.table.name] == 1 else next(reversed(one.table.titles), one.title)

    is_clash = len(generic) > 1 and all(one.is_price or counts[plain(one.title)] > 1 for one in generic)
    return [replace(one, title=own_name(one)) if is_clash and one in generic else one for one in columns]


def month_of(text: str, key: str) -> int:
    """A year alone is its first month if `key` is "from", and else its last."""
    date = parse_date(text)
    if date is None or date != (parse_date(text, day_first=False) or date):
        raise InputError(f"The window's '{key}' date cannot be {text!r}. Write it as 1991-12.")
    return month_number(date) + (11 if key != "from" and len(text.strip()) == 4 else 0)
