"""Which columns of a table of payments hold its years and its classes, and which are totals or something else."""

import re

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.amounts import is_sum
from branchwise.inputs.names import TOTAL, listed, plain, twice, without_unit, words
from branchwise.inputs.options import Reading, Subject
from branchwise.inputs.parsing.money import scales_in, without_money_unit
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_KINDS_OF_YEAR = ("calendar year", "fiscal year", "financial year", "plan year", "scheme year")
_OTHER_TIMES = ("year ending", "year end", "payment date", "projection year", "jahr", "jaar", "period", "time", "t")
YEARS = ("year", "years", *_KINDS_OF_YEAR, "date", *_OTHER_TIMES, "month", "quarter")
_NO_PAYMENT = re.compile(
    r"\b(?:n?pv|present value|discount\w*|cumul\w*|duration|factor|number|count|headcount|payroll|assets?|balance)\b"
    r"|^(?:average |pensionable |interest |inflation )?(?:age|rate|salary|salaries|inflation|reserves?)\W*$"
)
INCOME = re.compile(
    r"(?<!of )(?<!defined )\bcontributions?\b|\binflows?\b|\bnet (?:cash|flow|outgo|outflow)"
    r"|^(?:investment |total )?(?:income|earnings|premiums?|net)\W*(?:$|\()"
)
_WHOLE = re.compile(r"|all|overall|payments?|benefits?|benefitpayments|cashflows?|liabilit(?:y|ies)|outgo|pensions")
_REGULAR = {"contributions": re.compile(r"\bcontrib"), "expenses": re.compile(r"\b(?:expenses?|admin\w*|fees)\b")}
CHOOSE = "Set files.payment_columns to the columns to read."


def year_column(table: Table) -> int:
    column = table.find(YEARS)
    if column is None:
        column = next((i for i, title in enumerate(table.header) if re.search(r"\b(?:year|date)", words(title))), None)
    if column is None and not plain(without_money_unit(table.header[0])):
        return 0
    return table.require(*YEARS) if column is None else column


def chosen_columns(reading: Reading, subject: Subject) -> list[str] | None:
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


def amount_columns(table: Table, timed: int, subject: Subject, expenses_apart: bool) -> list[int]:
    if chosen := chosen_columns(table.reading, subject):
        return [table.require(name) for name in chosen]
    numeric = [i for i in range(len(table.header)) if i != timed and not table.is_remarks(i)]
    if subject in _REGULAR:
        return _regular_columns(table, numeric, subject)

    def is_payment(column: int) -> bool:
        title, cells = table.header[column], table.cells(column)
        name, is_income = words(without_unit(title)), subject == "liabilities" and INCOME.search(words(title))
        is_counter = len(cells) > 2 and cells == [str(number + 1) for number in range(len(cells))]
        is_time = plain(name) in map(plain, YEARS) or is_counter
        is_expense = expenses_apart and _REGULAR["expenses"].search(name)
        return bool(title) and not (
            is_time or is_income or is_expense or _NO_PAYMENT.search(name) or "%" in title + cells[0]
        )

    columns = list(filter(is_payment, numeric)) if len(numeric) > 1 else numeric
    if not columns:
        raise InputError(f"{table.name} has no column of payments. Its header is: {', '.join(table.header)}. {CHOOSE}")
    if others := [table.header[i] or "an unnamed one" for i in numeric if i not in columns]:
        table.reading.say(f"These columns of {table.name} are not taken for payments: {listed(others)}. {CHOOSE}")
    return columns


def class_names(table: Table, columns: list[int]) -> list[str]:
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


def without_totals(table: Table, columns: list[int], values: Floats, rounding: float) -> list[int]:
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
            raise InputError(f"{titles[i]} in {table.name} is not the sum of the other columns. {CHOOSE}")
    return kept
