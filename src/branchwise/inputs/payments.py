"""Liabilities and cash flows: an amount for each year, by class."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.amounts import is_sum, read_amounts
from branchwise.inputs.money import currencies, one_currency, scales_in, without_money_unit
from branchwise.inputs.names import TOTAL, is_total, listed, plain, twice, without_unit, words
from branchwise.inputs.options import Reading, Subject
from branchwise.inputs.payment_years import LONGEST, is_year_or_date, years_ahead
from branchwise.inputs.records import Keys, read_records
from branchwise.inputs.table import Table
from branchwise.numerics.arrays import Floats, Ints

_YEARS: tuple[str, ...] = (
    "year",
    "years",
    "calendar year",
    "fiscal year",
    "financial year",
    "plan year",
    "scheme year",
    "date",
)
_YEARS += ("year ending", "year end", "payment date", "projection year", "jahr", "jaar", "period", "time", "t")
_YEARS += ("month", "quarter")
_NO_PAYMENT = re.compile(
    r"\b(?:n?pv|present value|discount\w*|cumul\w*|duration|factor|number|count|headcount|payroll|assets?|balance)\b"
    r"|^(?:average |pensionable |interest |inflation )?(?:age|rate|salary|salaries|inflation|reserves?)\W*$"
)
_INCOME = re.compile(
    r"(?<!of )(?<!defined )\bcontributions?\b|\binflows?\b|\bnet (?:cash|flow|outgo|outflow)"
    r"|^(?:investment |total )?(?:income|earnings|premiums?|net)\W*(?:$|\()"
)
_OUTGO = re.compile(r"\b(?:benefit payments|paid out|outgo\w*|outflows?|withdrawals?|expenses?|spending)\b")
_MAY_BE_OUTGO = re.compile(r"\b(?:benefits?|pension\w*|payments?|liabilit\w+)\b")
_WHOLE = re.compile(r"|all|overall|payments?|benefits?|benefitpayments|cashflows?|liabilit(?:y|ies)|outgo|pensions")
_REGULAR = {"contributions": re.compile(r"\bcontrib"), "expenses": re.compile(r"\b(?:expenses?|admin\w*|fees)\b")}
_CHOOSE = "Set files.payment_columns to the columns to read."


@dataclass(frozen=True)
class Payments:
    by_class: dict[str, list[float]]  # for years 1, 2, ...
    currency: str | None


def read_payments(path: str | Path, reading: Reading, subject: Subject, expenses_apart: bool = False) -> Payments:
    """Cash flows keep their signs, and all else is positive."""
    [table] = read_records(path, reading, Keys(subject, _YEARS, is_year_or_date))
    timed = _year_column(table)
    (years, times), columns = years_ahead(table, timed), _amount_columns(table, timed, subject, expenses_apart)
    amounts, names = read_amounts(table, columns, subject, table.header[timed]), _class_names(table, columns)
    for row in (
        np.flatnonzero((times == 0) & np.nan_to_num(amounts.values).any(axis=1))[:1] if times.dtype == float else ()
    ):
        raise table.error(int(row), "year 0 is today, when nothing falls due. Count years from today: 1, 2, ...")
    kept = list(range(len(columns)))
    if not _chosen_columns(reading, subject):
        kept = _without_totals(table, columns, np.nan_to_num(amounts.values), amounts.rounding.max())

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


def _year_column(table: Table) -> int:
    column = table.find(_YEARS)
    if column is None:
        column = next((i for i, title in enumerate(table.header) if re.search(r"\b(?:year|date)", words(title))), None)
    if column is None and not plain(without_money_unit(table.header[0])):
        return 0
    return table.require(*_YEARS) if column is None else column


def _chosen_columns(reading: Reading, subject: Subject) -> list[str] | None:
    return getattr(reading.options, f"{subject[:-1] if subject in _REGULAR else 'payment'}_columns")


def _regular_columns(table: Table, numeric: list[int], subject: Subject) -> list[int]:
    """Of contributions or expenses, in a table that may hold much else."""
    exact = [i for i in numeric if plain(_without_scale(without_unit(table.header[i]))) in (subject, subject[:-1])]
    found = exact or [i for i in numeric if _REGULAR[subject].search(words(table.header[i]))]
    advice = f"Set files.{subject[:-1]}_columns to the columns to add up."
    if not found and len(numeric) != 1:
        raise InputError(f"{table.name} has no column of {subject}. Its header is: {', '.join(table.header)}. {advice}")
    if len(numeric) > 1:
        table.reading.say(f"The {subject} in {table.name} are {listed(table.header[i] for i in found)}. {advice}")
    return found or numeric


def _amount_columns(table: Table, timed: int, subject: Subject, expenses_apart: bool) -> list[int]:
    if chosen := _chosen_columns(table.reading, subject):
        return [table.require(name) for name in chosen]
    numeric = [i for i in range(len(table.header)) if i != timed and not table.is_remarks(i)]
    if subject in _REGULAR:
        return _regular_columns(table, numeric, subject)

    def is_payment(column: int) -> bool:
        title, cells = table.header[column], table.cells(column)
        name, is_income = words(without_unit(title)), subject == "liabilities" and _INCOME.search(words(title))
        is_counter = len(cells) > 2 and cells == [str(number + 1) for number in range(len(cells))]
        is_time = plain(name) in map(plain, _YEARS) or is_counter
        is_expense = expenses_apart and _REGULAR["expenses"].search(name)
        return bool(title) and not (
            is_time or is_income or is_expense or _NO_PAYMENT.search(name) or "%" in title + cells[0]
        )

    columns = list(filter(is_payment, numeric)) if len(numeric) > 1 else numeric
    if not columns:
        raise InputError(f"{table.name} has no column of payments. Its header is: {', '.join(table.header)}. {_CHOOSE}")
    if others := [table.header[i] or "an unnamed one" for i in numeric if i not in columns]:
        table.reading.say(f"These columns of {table.name} are not taken for payments: {listed(others)}. {_CHOOSE}")
    return columns


def _class_names(table: Table, columns: list[int]) -> list[str]:
    titles = [table.header[i] for i in columns]
    names = [_without_scale(without_unit(title).strip()) for title in titles]
    if not all(names) or len(set(map(plain, names))) < len(names):  # what stands in brackets tells them apart
        names = titles
    for i, name in enumerate(names):
        if plain(name) in map(plain, names[:i]):
            raise twice(table.name, name)
    return names


def _without_scale(title: str) -> str:
    parts = title.split()
    return " ".join(parts[: len(without_money_unit(title).split())]) if scales_in(title) else title


def _without_totals(table: Table, columns: list[int], values: Floats, rounding: float) -> list[int]:
    """A total is the sum of the columns next to it, or of all. One that is not called a total must show it well."""
    titles, kept = [table.header[i] for i in columns], list(range(len(columns)))
    is_named = [bool(TOTAL.search(words(title))) for title in titles]
    for i in sorted(kept, key=lambda i: not is_named[i]):
        before, after = [j for j in kept if j < i], [j for j in kept if j > i]
        runs = [before + after, *(before[n:] for n in range(len(before))), *(after[: n + 1] for n in range(len(after)))]
        is_telling = len(np.unique(values[:, i])) > 2 and np.abs(values[:, i]).max() > 100 * rounding
        for run in runs:
            is_many = sum(values[:, j].any() for j in run) > 1
            if run and (is_named[i] or (is_many and is_telling)) and is_sum(values[:, i], values[:, run], rounding):
                parts = listed(titles[j] for j in run)
                table.reading.say(f"{titles[i]} in {table.name} is the total of {parts}, and is left out.")
                kept.remove(i)
                break
    for i in kept if len(kept) > 1 else ():
        if is_named[i] and _WHOLE.fullmatch(plain(TOTAL.sub("", words(_without_scale(without_unit(titles[i])))))):
            raise InputError(f"{titles[i]} in {table.name} is not the sum of the other columns. {_CHOOSE}")
    return kept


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
        raise InputError(f"{name} in {table.name} has no amounts. Fill it in. {_CHOOSE}")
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
            f"Give all payments one sign, and leave out income. {_CHOOSE}"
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
    if _INCOME.search(words(name)) or values.min() < 0 or not values.any():
        return by_class
    if _OUTGO.search(words(name)):
        table.reading.say(f"{name} in {table.name} is money paid out, so its sign is changed.")
        return {name: 0.0 - values}
    if _MAY_BE_OUTGO.search(words(name)):
        table.reading.say(f"{name} in {table.name} is read as money coming in. If it is paid out, call it Outflows.")
    return by_class
