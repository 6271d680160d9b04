"""Market history: columns from any number of files, joined on the month."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.dates import month_name, month_number, parse_date
from branchwise.inputs.options import FileOptions
from branchwise.inputs.table import DATE_NAMES, Table, plain, read_table
from branchwise.numerics.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class HistoryRequest:
    files: Sequence[str | Path]
    columns: Mapping[str, str] = field(default_factory=dict)  # role -> header
    first: str | None = None
    last: str | None = None
    options: FileOptions = field(default_factory=FileOptions)


@dataclass(frozen=True, eq=False)
class Series:
    source: str  # the file and the column, for messages
    months: Ints  # ascending, without repeats
    values: Floats  # NaN where missing
    percent_signs: bool  # the cells had them, so `values` are already fractions
    percent_title: bool


@dataclass(frozen=True, eq=False)
class History:
    """Complete observations only. Two rows are consecutive where their months differ by `spacing`."""

    months: Ints
    values: Floats  # (observations, series)
    spacing: int
    warnings: list[str]

    @property
    def step(self) -> float:
        return self.spacing / 12

    def unbroken(self, lags: int) -> Ints:
        """The rows that have `lags` consecutive rows before them."""
        rows = np.arange(lags, len(self.months))
        return rows[self.months[rows] - self.months[rows - lags] == lags * self.spacing]


class HistoryFiles:
    def __init__(self, request: HistoryRequest) -> None:
        self.request = request
        self.tables = [
            read_table(path, request.options, [request.columns.get("date", "date"), *DATE_NAMES])
            for path in request.files
        ]
        self.warnings: list[str] = []
        self._dates = [self._date_column(table) for table in self.tables]
        self._months = [table.months(column) for table, column in zip(self.tables, self._dates, strict=True)]
        if "date" in request.columns and all(t.find([request.columns["date"]]) is None for t in self.tables):
            raise self._not_found("date", request.columns["date"])

    def _date_column(self, table: Table) -> int:
        named = table.find([self.request.columns["date"]]) if "date" in self.request.columns else None
        column = table.date_column() if named is None else named
        if column is None:
            dated = [i for i in range(len(table.header)) if parse_date(table.cells(i)[0])]
            if not dated:
                raise InputError(
                    f"{table.name} has no date column. Name it with --column date=HEADER, or in market.columns."
                )
            column = dated[0]
        return column

    def headers(self) -> list[str]:
        """Every named column that holds numbers and is not the date."""
        pairs = zip(self.tables, self._dates, strict=True)
        return [
            title
            for table, dates in pairs
            for i, title in enumerate(table.header)
            if i != dates and plain(title) and not table.is_remarks(i)
        ]

    def _not_found(self, role: str, name: str) -> InputError:
        return InputError(
            f"No file has a column {name} for the role {role}.{did_you_mean(name, self.headers())} Name it with "
            f"--column {role}=HEADER, or in market.columns. The columns are: {', '.join(self.headers())}."
        )

    def series(self, role: str, usual: Iterable[str] = ()) -> Series:
        """The column that the request names for `role`, else the first of its `usual` names."""
        names = [self.request.columns[role]] if role in self.request.columns else [role, *usual]
        for name in names:
            found = [(i, column) for i, table in enumerate(self.tables) if (column := table.find([name])) is not None]
            if len(found) > 1:
                files = " and ".join(self.tables[i].name for i, _ in found)
                raise InputError(f"{files} both have a column {name}. Rename one, and name the other for {role}.")
            if found:
                return self._read(self.tables[found[0][0]], self._months[found[0][0]], found[0][1])
        raise self._not_found(role, names[0])

    def _read(self, table: Table, months: Ints, column: int) -> Series:
        values, title = table.numbers(column), table.header[column]
        signs = np.array(["%" in cell for cell in table.cells(column)])
        if signs.any() and (bare := ~signs & (np.nan_to_num(values) != 0)).any():
            raise table.error(
                int(bare.argmax()), f"only some values under {title} have a percent sign. Give all or none."
            )
        unique, first, group = np.unique(months, return_index=True, return_inverse=True)
        clash: Mask = ~np.isclose(values, values[first][group], rtol=0, atol=0, equal_nan=True)
        for row in np.flatnonzero(clash)[:1]:
            raise table.error(
                int(row),
                f"{month_name(months[row])} also stands on line {table.rows[first[group[row]]][0]}, with another "
                f"{title}. Keep one row a month.",
            )
        note = f"{table.name} repeats some rows; each is used once."
        if len(unique) < len(months) and note not in self.warnings:
            self.warnings.append(note)
        in_percent = "%" in title or any(word in plain(title) for word in ("percent", "pct"))
        return Series(f"{title} in {table.name}", unique, values[first], bool(signs.any()), in_percent)

    def join(self, series: Sequence[Series]) -> History:
        """The months in the request's window for which every series has a value."""
        first, last = _month(self.request.first, "from"), _month(self.request.last, "to")
        months = series[0].months
        for one in series:
            if np.isnan(one.values).all():
                raise InputError(f"{one.source} has no values. Fill it, or name another column.")
            months = np.intersect1d(months, one.months[np.isfinite(one.values)])
        chosen = months[(months >= (first or 0)) & (months <= (last or 10**6))]
        if len(chosen) < 3:
            have = f"from {month_name(months[0])} to {month_name(months[-1])}" if len(months) else "for no month"
            raise InputError(f"The window holds {len(chosen)} complete observations. The files are complete {have}.")
        gaps = np.diff(chosen)
        spacing, warnings = int(np.bincount(gaps).argmax()), list(self.warnings)
        if (breaks := np.flatnonzero(gaps != spacing)).size:
            start = month_name(chosen[breaks[0]])
            gaps_found = "a gap" if len(breaks) == 1 else f"{len(breaks)} gaps, the first"
            warnings.append(f"The history has {gaps_found} after {start}. No step across a gap is fitted.")
        if first and chosen[0] >= first + spacing:
            warnings.append(f"The files are complete only from {month_name(chosen[0])}.")
        if chosen[-1] + spacing <= (last or max(one.months[-1] for one in series)):
            warnings.append(f"The files are complete only to {month_name(chosen[-1])}. Later rows are not used.")
        values = np.column_stack([one.values[np.searchsorted(one.months, chosen)] for one in series])
        return History(chosen, values, spacing, warnings)


def _month(text: str | None, key: str) -> int | None:
    if text is None:
        return None
    date = parse_date(text)
    if date is None or date != (parse_date(text, day_first=False) or date):
        raise InputError(f"The window's '{key}' date cannot be {text!r}. Write it as 1991-12.")
    return month_number(date) + (11 if key == "to" and len(text.strip()) == 4 else 0)
