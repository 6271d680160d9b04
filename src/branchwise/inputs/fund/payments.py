"""Liabilities and cash flows: an amount for each year, by class."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.amounts import is_sum, read_amounts
from branchwise.inputs.fund.payment_columns import (
    CHOOSE,
    INCOME,
    YEARS,
    amount_columns,
    chosen_columns,
    class_names,
    without_totals,
    year_column,
)
from branchwise.inputs.fund.payment_years import LONGEST, is_year_or_date, years_ahead
from branchwise.inputs.names import TOTAL, is_total, listed, words
from branchwise.inputs.options import Reading, Subject
from branchwise.inputs.parsing.money import currencies, one_currency
from branchwise.inputs.tables.blocks import Keys, read_records
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats, Ints

_OUTGO = re.compile(r"\b(?:benefit payments|paid out|outgo\w*|outflows?|withdrawals?|expenses?|spending)\b")
_MAY_BE_OUTGO = re.compile(r"\b(?:benefits?|pension\w*|payments?|liabilit\w+)\b")


@dataclass(frozen=True)
class Payments:
    by_class: dict[str, list[float]]  # for years 1, 2, ...
    currency: str | None


def read_payments(path: str | Path, reading: Reading, subject: Subject, expenses_apart: bool = False) -> Payments:
    """Cash flows keep their signs, and all else is positive."""
    [table] = read_records(path, reading, Keys(subject, YEARS, is_year_or_date))
    timed = year_column(table)
    (years, times), columns = years_ahead(table, timed), amount_columns(table, timed, subject, expenses_apart)
    amounts, names = read_amounts(table, columns, subject, table.header[timed]), class_names(table, columns)
    for row in (
        np.flatnonzero((times == 0) & np.nan_to_num(amounts.values).any(axis=1))[:1] if times.dtype == float else ()
    ):
        raise table.error(int(row), "year 0 is today, when nothing falls due. Count years from today: 1, 2, ...")
    kept = list(range(len(columns)))
    if not chosen_columns(reading, subject):
        kept = without_totals(table, columns, np.nan_to_num(amounts.values), amounts.rounding.max())

    by_class = {}
    for group, rows in _groups(table, timed, times, amounts.values, amounts.rounding.max()).items():
        part = table.keeping(rows)
        for i in kept:
            name = names[i] if not group else group if len(kept) == 1 else f"{group} {names[i]}"
            by_class[name] = _by_year(part, name, years[rows], amounts.values[rows, i], is_part=bool(group))
    length = max(map(len, by_class.values()))
    by_class = {name: np.pad(values, (0, length - len(values))) for name, values in by_class.items()}
    by_class = _as_flows(table, by_class) if subject == "cash_flows" else _as_payments(table, by_class)
    named = table.find(["currency", "ccy"])
    found = [amounts.currency, *(currencies(*table.cells(named)) if named is not None else ())]
    currency = one_currency(found, f"The amounts in {table.name}", "Convert them to the fund's own.")
    return Payments({name: values.tolist() for name, values in by_class.items()}, currency)


def _groups(table: Table, timed: int, times: np.ndarray, values: Floats, rounding: float) -> dict[str, Ints]:
    """The rows of each class, in a table with a row for each year and class."""
    everything = np.arange(len(times))
    if len(np.unique(times)) == len(times):
        return {"": everything}
    text = (i for i in range(len(table.header)) if i != timed and table.is_remarks(i))
    by = next((i for i in text if len(set(zip(times.tolist(), table.cells(i), strict=True))) == len(times)), None)
    if by is None or not all(table.cells(by)):
        row = next(row for row in range(len(times)) if times[row] in times[:row])
        raise table.error(row, f"year {table.cells(timed)[row]} is listed twice. Add its amounts together.")
    if re.search(r"scenario|basis|case|currency|run|version", words(table.header[by])):
        options = listed(dict.fromkeys(table.cells(by)))
        raise InputError(f"{table.name} has rows for each {table.header[by]}: {options}. Set files.select to one.")
    cells = np.array(table.cells(by))
    groups = {name: everything[cells == name] for name in dict.fromkeys(cells.tolist())}
    sums = {name: np.nansum(values[rows]) for name, rows in groups.items()}
    table.reading.say(f"{table.name} has a row for each year and {table.header[by]}. Each of those is a class.")
    for name in list(groups):
        others = np.array([total for other, total in sums.items() if other != name and other in groups])
        if is_total(name) or (TOTAL.search(words(name)) and is_sum(sums[name], others, rounding * len(times))):
            table.reading.say(f"{name} in {table.name} is a total, and is left out.")
            del groups[name]
    return groups


def _by_year(table: Table, name: str, years: Ints, values: Floats, is_part: bool) -> Floats:
    """A class may start late and run off early. A hole in it, or beside its peak, is more likely a mistake."""
    is_known, is_ahead = np.isfinite(values), years > 0
    if not is_known.any():
        raise InputError(f"{name} in {table.name} has no amounts. Fill it in. {CHOOSE}")
    first, last = years[is_known].min(), years[is_known].max()
    peak = years[np.nanargmax(np.abs(values))] if np.ptp(values[is_known]) else np.nan
    is_hole = ((years > first) | (peak == first)) & ((years < last) | (peak == last))
    for row in np.flatnonzero(~is_known & is_ahead & is_hole)[:1]:
        raise table.error(int(row), f"{name} has no amount. Write 0 if nothing is paid.")
    if not is_known[is_ahead].all():
        table.reading.say(f"In {table.name}, the empty cells at either end of {name} are read as nil.")
    values = np.nan_to_num(values)
    if values[~is_ahead].any():
        table.reading.say(f"{table.name} has payments before year 1. They are past, and are left out.")
    if not is_ahead.any() or years.max() > LONGEST:
        raise InputError(f"{table.name} must have payments within {LONGEST} years ahead. Check files.valuation_date.")
    first = years[is_ahead].min()
    if missing := sorted(set(range(first, years.max())) - set(years.tolist())):
        before = table.places([int(np.argmax(years == missing[0] - 1))])
        raise InputError(
            f"{table.name} has no row for year {missing[0]}, after {before}. Add one, with 0 if nothing is paid."
        )
    if first > 1:
        table.reading.say(f"{f'{name} in ' * is_part}{table.name} starts in year {first}. Nothing is paid before.")
    return np.bincount(years[is_ahead] - 1, values[is_ahead]).astype(float)


def _as_payments(table: Table, by_class: dict[str, Floats]) -> dict[str, Floats]:
    negative = [name for name, values in by_class.items() if (values < 0).any()]
    if negative and any((values > 0).any() for values in by_class.values()):
        raise InputError(
            f"{table.name} has amounts of both signs, with negative ones under {listed(negative)}. "
            f"Give all payments one sign, and leave out income. {CHOOSE}"
        )
    if negative:
        table.reading.say(f"{table.name} writes its payments as negatives. Their sign is changed.")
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
        table.reading.say(f"{name} in {table.name} is money paid out, so its sign is changed.")
        return {name: 0.0 - values}
    if _MAY_BE_OUTGO.search(words(name)):
        table.reading.say(f"{name} in {table.name} is read as money coming in. If it is paid out, call it Outflows.")
    return by_class
