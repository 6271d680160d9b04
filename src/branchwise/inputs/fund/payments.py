"""Liabilities and cash flows: an amount for each year, by class."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.amounts import Amounts, is_near_sum, is_sum, read_amounts
from branchwise.inputs.fund.payment_columns import (
    YEARS,
    amount_columns,
    class_names,
    columns_key,
    without_totals,
    year_column,
)
from branchwise.inputs.fund.payment_gaps import by_year
from branchwise.inputs.fund.payment_kinds import CHOOSE, INCOME, refuse_unlike_columns, refuse_unlike_groups
from branchwise.inputs.fund.payment_years import LONGEST, Times, is_year_or_date, times_of
from branchwise.inputs.names import TOTAL, is_total, listed, told_by_words, words
from branchwise.inputs.options import Subject
from branchwise.inputs.parsing import qualifiers
from branchwise.inputs.parsing.money import currencies, one_currency, split_suffix
from branchwise.inputs.parsing.numbers import is_number
from branchwise.inputs.reading import Gravity, Reading
from branchwise.inputs.tables.basis import is_real
from branchwise.inputs.tables.finding import find_table, hold_to_headers
from branchwise.inputs.tables.layout import FileLayout
from branchwise.inputs.tables.split_dates import PART_NAMES, with_whole_dates
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats, Ints

_OUTGO = re.compile(r"\b(?:benefit payments|paid out|outgo\w*|outflows?|withdrawals?|expenses?|spending)\b")
_MAY_BE_OUTGO = re.compile(r"\b(?:benefits?|pension\w*|payments?|liabilit\w+)\b")
_ROLES = {
    "liabilities": "payments",
    "cash_flows": "cash flows",
    "contributions": "contributions",
    "expenses": "expenses",
}
_SPIKE = 30  # times both its neighbours


@dataclass(frozen=True)
class Payments:
    by_class: dict[str, list[float]]  # for years 1, 2, ...
    currency: str | None
    real: frozenset[str]  # the classes that the file says are in today's money


def read_payments(
    path: str | Path, reading: Reading, subject: Subject, expenses_apart: bool = False, accruing: Sequence[str] = ()
) -> Payments:
    """Cash flows keep their signs, and all else is positive. The classes that are `accruing` are not yet owed."""
    table, timed, times = _timed(find_table(path, reading, FileLayout(subject, YEARS, is_key=is_year_or_date)))
    columns = amount_columns(table, timed, expenses_apart)
    amounts, names = read_amounts(table, columns, table.header[timed]), class_names(table, columns)
    _refuse_payments_today(table, times, amounts)
    apart = [names.index(title) for name in accruing if (title := told_by_words(name, names))]
    kept, groups = _classes(table, columns, amounts, apart), _groups(table, timed, times.own, amounts)
    if len(groups) == 1:
        _refuse_false_total(table, [columns[i] for i in kept], timed)

    by_class, real = {}, set()
    for group, rows in groups.items():
        part = table.keeping(rows)
        for i in kept:
            name = names[i] if not group else group if len(kept) == 1 else f"{group} {names[i]}"
            by_class[name] = _of_class(part, name, times.years[rows], amounts.values[rows, i])
            if is_real(table, columns[i], group):
                real.add(name)
    length = max(map(len, by_class.values()))
    by_class = {name: np.pad(values, (0, length - len(values))) for name, values in by_class.items()}
    by_class = _as_flows(table, by_class) if subject == "cash_flows" else _as_payments(table, by_class)
    currency = _currency(table, amounts)
    _enter_columns(table, {columns[i]: amounts.units[i] for i in kept}, times)
    return Payments({name: values.tolist() for name, values in by_class.items()}, currency, frozenset(real))


def _enter_columns(table: Table, units: dict[int, str], times: Times) -> None:
    """`units` has those that count."""
    role, key = _ROLES[table.account.subject], columns_key(table.account.subject)
    for column, unit in units.items():
        _refuse_other_steps(table, column, times)
        table.use(column, role, unit, times.step, "real" if is_real(table, column) else "nominal")
    table.pin(key, [table.header[column] for column in units])
    table.leave_out_others("not among the columns that are chosen" if table.stated(key) else f"no {role}")


def _refuse_payments_today(table: Table, times: Times, amounts: Amounts) -> None:
    if times.own.dtype != float:  # dates, or rows that are only told apart
        return
    if (is_today := (times.own == 0) & np.nan_to_num(amounts.values).any(axis=1)).any():
        advice = "Count years from today: 1, 2, ..."
        raise table.error(int(is_today.argmax()), f"year 0 is today, when nothing falls due. {advice}")


def _timed(table: Table) -> tuple[Table, int, Times]:
    """A table with a column of years may have another of their months or quarters."""
    timed = year_column(table)
    part, years = table.find(PART_NAMES), table.cells(timed)
    pairs = set() if part is None else set(zip(years, table.cells(part), strict=True))
    is_split = len(set(years)) < len(pairs) == len(years)
    if is_split and len(years[0]) == 4 and (whole := with_whole_dates(table)) is not table:
        table, timed, is_split = whole, 0, False
    times = times_of(table, timed)
    if is_split and part is not None:
        table.use(part, "part of the year")
        times = Times(times.years, np.arange(len(years)), "parts of years")
    table.use(timed, "time", step=times.step)
    return table, timed, times


def _classes(table: Table, columns: list[int], amounts: Amounts, apart: list[int]) -> list[int]:
    """Which of the `columns` count, by their places among those. The ones that are `apart` are added to no other."""
    if table.stated(columns_key(table.account.subject)):
        return list(range(len(columns)))
    values = np.nan_to_num(amounts.values)
    kept = without_totals(table, columns, values, amounts.rounding.max())
    if table.account.subject != "cash_flows":
        totals = (values[:, i] for i in range(len(columns)) if i not in kept)
        has_total = any(is_sum(total, values[:, kept], amounts.rounding.max()) for total in totals)
        owed = [i for i in kept if i not in apart]
        refuse_unlike_columns(table, [columns[i] for i in owed], values[:, owed], has_total)
    return kept


def _currency(table: Table, amounts: Amounts) -> str | None:
    found = [amounts.currency]
    if (named := table.find(["currency", "ccy"])) is not None:
        found += currencies(*set(table.cells(named)))
        table.use(named, "currency")
    return one_currency(found, f"The amounts in {table.name}", "Convert them to the fund's own.")


def _refuse_other_steps(table: Table, column: int, times: Times) -> None:
    """A monthly pension in a row for a year is a twelfth of what is paid, and an annualised one in a month's twelve."""
    step = qualifiers.step_in(table.said(column))
    is_shorter = times.step == "yearly" and step not in (None, "year")
    is_longer = times.step != "yearly" and step == "year"
    if (is_shorter or is_longer) and not (table.stated("scale") or table.stated("step")):
        raise InputError(
            f"{table.header[column]} in {table.name} is said to be {qualifiers.EVERY[step or 'year']}, but its rows "
            f"are not. Set files.scale.{table.account.subject} to what makes each amount all that is paid in its row."
        )


def _refuse_false_total(table: Table, columns: list[int], timed: int) -> None:
    """A row that is called the total of the years must be that."""
    totals = [row for row in table.summaries if is_total(row[1][timed] or row[1][0])]
    if len(totals) != 1:
        return
    [(line, cells)] = totals
    stated = [column for column in columns if is_number(split_suffix(cells[column])[0])]
    if not stated:
        return
    amounts = read_amounts(replace(table, rows=[*table.rows, *totals]), stated, table.header[timed])
    for column, values, rounding in zip(stated, amounts.values.T, amounts.rounding, strict=True):
        total, summed = float(values[-1]), float(np.nansum(values[:-1]))
        if not is_near_sum(total, summed, len(values), rounding) and not table.stated("gaps"):
            raise InputError(
                f"{table.name}, {table.place} {line}: the total of {table.header[column]} is {total:,.10g}, but its "
                f"years "
                f"add up to {summed:,.10g}. Look for one that is missing. If none is, set files.rows to "
                f'{{ "{cells[timed] or cells[0]}" = "skip" }}.'
            )


def _groups(table: Table, timed: int, times: np.ndarray, amounts: Amounts) -> dict[str, Ints]:
    """The rows of each class, in a table with a row for each year and class."""
    everything = np.arange(len(times))
    _, first = np.unique(times, return_index=True)
    if len(first) == len(times):
        return {"": everything}
    text = (i for i in range(len(table.header)) if i != timed and table.is_remarks(i))
    by = next((i for i in text if len(set(zip(times.tolist(), table.cells(i), strict=True))) == len(times)), None)
    if by is None or not all(table.cells(by)):
        row = int(np.setdiff1d(everything, first)[0])
        raise table.error(row, f"year {table.cells(timed)[row]} is listed twice. Add its amounts together.")
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(table.cells(by)):
        rows_of.setdefault(name, []).append(row)
    groups = {name: np.array(rows) for name, rows in rows_of.items()}
    sums = {name: np.nansum(amounts.values[rows]) for name, rows in groups.items()}
    table.use(by, "names the class")
    hold_to_headers(table.name, list(groups), table.reading, "series")
    for name in [name for name in groups if TOTAL.search(words(name))]:
        others = np.array([total for other, total in sums.items() if other != name and other in groups])
        adds_up = is_sum(sums[name], others, amounts.rounding.max() * len(times))
        if is_total(name) and not adds_up:
            advice = f'Look for one that is missing. If none is, set files.rows to {{ "{name}" = "skip" }}.'
            raise InputError(f"The rows of {name} in {table.name} are not the sum of the other classes. {advice}")
        if adds_up:
            table.without(groups.pop(name).tolist(), "a total of other rows")
    ordered = {name: amounts.values[rows[np.argsort(times[rows])]].sum(axis=1) for name, rows in groups.items()}
    refuse_unlike_groups(table, by, ordered, has_total=len(groups) < len(rows_of))
    return groups


def _of_class(table: Table, name: str, years: Ints, values: Floats) -> Floats:
    """A class may start late and run off early. A hole in it, or beside its peak, is more likely a mistake."""
    is_known, is_ahead = np.isfinite(values), years > 0
    if not is_known.any():
        raise InputError(f"{name} in {table.name} has no amounts. Fill it in. {CHOOSE}")
    first, last = years[is_known].min(), years[is_known].max()
    peak = years[np.nanargmax(np.abs(values))] if np.ptp(values[is_known]) else np.nan
    is_hole = ~is_known & is_ahead & ((years > first) | (peak == first)) & ((years < last) | (peak == last))
    if is_hole.any():
        raise table.error(int(is_hole.argmax()), f"{name} has no amount. Write 0 if nothing is paid.")
    if not is_known[is_ahead].all():
        table.note(f"The empty cells at either end of {name} are read as nil.")
    table.without(np.flatnonzero(~is_ahead).tolist(), "before the valuation date")
    if not is_ahead.any() or years.max() > LONGEST:
        raise InputError(f"{table.name} must have payments within {LONGEST} years ahead. Check files.valuation_date.")
    paid = by_year(table, name, years, np.nan_to_num(values))
    if len(table.rows) == len(set(years.tolist())):
        _tell_spikes(table, name, years, paid)
    return paid


def _tell_spikes(table: Table, name: str, years: Ints, paid: Floats) -> None:
    size = np.abs(paid)
    neighbours = np.maximum(size[:-2], size[2:])
    is_spike = (np.minimum(size[:-2], size[2:]) > 0) & (size[1:-1] > _SPIKE * neighbours)
    if is_spike.any() and table.account.subject == "liabilities":
        place = int(is_spike.argmax())
        table.reading.warn(
            f"{name} in {table.name} is {size[place + 1] / neighbours[place]:.0f} times as much in year {place + 2}, "
            f"on {table.places([int(np.argmax(years == place + 2))])}, as before and after. Look for a typing error.",
            Gravity.IMPLAUSIBLE,
        )


def _as_payments(table: Table, by_class: dict[str, Floats]) -> dict[str, Floats]:
    negative = [name for name, values in by_class.items() if (values < 0).any()]
    if negative and any((values > 0).any() for values in by_class.values()):
        raise InputError(
            f"{table.name} has amounts of both signs, with negative ones under {listed(negative)}. "
            f"Give all payments one sign, and leave out income. {CHOOSE}"
        )
    if negative:
        table.note("It writes its payments as negatives. Their sign is changed.")
    return {name: np.abs(values) for name, values in by_class.items()}


def _as_flows(table: Table, by_class: dict[str, Floats]) -> dict[str, Floats]:
    if len(by_class) > 1:
        raise InputError(
            f"{table.name} must have just one column of cash flows, but has {listed(by_class)}. Net the flows, or "
            "set files.payment_columns to one."
        )
    [(name, values)] = by_class.items()
    if INCOME.search(words(name)) or values.min() < 0 or not values.any():
        return by_class
    if _OUTGO.search(words(name)):
        table.note(f"{name} is money paid out, so its sign is changed.")
        return {name: 0.0 - values}
    if _MAY_BE_OUTGO.search(words(name)):
        table.reading.warn(f"{name} in {table.name} is read as money coming in. If it is paid out, call it Outflows.")
    return by_class
