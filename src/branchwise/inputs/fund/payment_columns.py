"""Which columns of a table of payments hold its years and its classes, and which are totals or something else."""

import re

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.fund.amounts import is_sum
from branchwise.inputs.fund.payment_kinds import CHOOSE, other_than_payments
from branchwise.inputs.names import TOTAL, listed, plain, twice, without_unit, words
from branchwise.inputs.parsing.money import scales_in, without_money_unit
from branchwise.inputs.parsing.qualifiers import title_says_discounted_or_cumulative
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_KINDS_OF_YEAR = ("calendar year", "fiscal year", "financial year", "plan year", "scheme year")
_OTHER_TIMES = ("year ending", "year end", "payment date", "projection year", "jahr", "jaar", "period", "time", "t")
YEARS = ("year", "years", *_KINDS_OF_YEAR, "date", *_OTHER_TIMES, "month", "quarter", "months", "quarters", "qtr")
_WHOLE = re.compile(r"|all|overall|payments?|benefits?|benefitpayments|cashflows?|liabilit(?:y|ies)|outgo|pensions")
_REGULAR = {"contributions": re.compile(r"\bcontrib"), "expenses": re.compile(r"\b(?:expenses?|admin\w*|fees)\b")}
_MOST_PARTS = 200  # columns, among which a total that is not called one is looked for


def year_column(table: Table) -> int:
    column = table.find(YEARS)
    if column is None:
        timed = re.compile(r"\b(?:year|date)|^(?:projection )?(?:month|quarter)s?\b(?! ?ly)")
        column = next((i for i, title in enumerate(table.header) if timed.search(words(title))), None)
    if column is None and not plain(without_money_unit(table.header[0])):
        return 0
    return table.require(*YEARS) if column is None else column


def columns_key(subject: str) -> str:
    """The key of `[files]` that chooses the columns."""
    return f"{subject[:-1] if subject in _REGULAR else 'payment'}_columns"


def _regular_columns(table: Table, numeric: list[int], subject: str) -> list[int]:
    """Of contributions or expenses, in a table that may hold much else."""
    flows = [i for i in numeric if not other_than_payments(table, i, is_income_too=False)]
    exact = [i for i in flows if plain(_without_scale(without_unit(table.header[i]))) in (subject, subject[:-1])]
    found = exact or [i for i in flows if _REGULAR[subject].search(words(table.header[i]))]
    advice = f"Set files.{columns_key(subject)} to the columns to add up."
    if not found and (len(numeric) != 1 or not flows):
        raise InputError(f"{table.name} has no column of {subject}. Its header is: {', '.join(table.header)}. {advice}")
    like = [table.header[i] for i in flows if i not in found and _REGULAR[subject].search(words(table.header[i]))]
    if found and like:
        table.reading.warn(
            f"The {subject} in {table.name} are {table.header[found[0]]}, without {listed(like)}. {advice}"
        )
    return found or numeric


def amount_columns(table: Table, timed: int, expenses_apart: bool) -> list[int]:
    subject = table.account.subject
    if chosen := table.stated(columns_key(subject)):
        return [table.require(name) for name in chosen]
    if any(map(title_says_discounted_or_cumulative, table.title_words)) and subject not in _REGULAR:
        raise InputError(
            f"A title of {table.name} says that its amounts are discounted or cumulative, but each year's own payments "
            f"are needed. If some columns are those: {CHOOSE}"
        )
    numeric = [i for i in range(len(table.header)) if i != timed and not table.is_remarks(i)]
    if subject in _REGULAR:
        return _regular_columns(table, numeric, subject)
    is_alone = len(numeric) == 1
    reasons = {i: _why_not(table, i, is_alone, expenses_apart) for i in numeric}
    for column, reason in reasons.items():
        if reason:
            table.leave_out(column, reason)
    if not (columns := [column for column, reason in reasons.items() if not reason]):
        why = (
            f"{table.header[numeric[0]]} is {reasons[numeric[0]]}"
            if is_alone
            else f"Its header is: {', '.join(table.header)}"
        )
        raise InputError(f"{table.name} has no column of payments. {why}. {CHOOSE}")
    if unnamed := [
        table.sources[i][0] for i in numeric if not table.header[i] and i not in columns and not _is_counter(table, i)
    ]:
        table.reading.warn(f"Column {unnamed[0]} of {table.name} has figures but no header, and is left out. Name it.")
    return columns


def _why_not(table: Table, column: int, is_alone: bool, expenses_apart: bool) -> str:
    """Why a column of figures holds no payments. An only one has the benefit of most doubts."""
    title = table.header[column]
    other = other_than_payments(table, column, table.account.subject == "liabilities" and not is_alone)
    if is_alone:
        return other if other == "discounted or cumulative" else ""
    if plain(words(without_unit(title))) in map(plain, YEARS) or _is_counter(table, column):
        return "another count of the years"
    if expenses_apart and _REGULAR["expenses"].search(words(without_unit(title))):
        return "expenses, which portfolio.expenses reads"
    return other or ("" if title else "it has no header")


def _is_counter(table: Table, column: int) -> bool:
    cells = table.cells(column)
    return len(cells) > 2 and cells == [str(number + 1) for number in range(len(cells))]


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
    is_named, sums = [bool(TOTAL.search(words(title))) for title in titles], values.sum(axis=0)
    for i in sorted(kept, key=lambda i: not is_named[i]):
        is_telling = len(np.unique(values[:, i])) > 2 and np.abs(values[:, i]).max() > 100 * rounding
        if not (is_named[i] or (is_telling and len(columns) <= _MOST_PARTS)):
            continue
        before, after = [j for j in kept if j < i], [j for j in kept if j > i]
        runs = [before + after, *(before[n:] for n in range(len(before))), *(after[: n + 1] for n in range(len(after)))]
        for run in (run for run in runs if run and is_sum(sums[i], sums[run], rounding * len(values))):
            if (is_named[i] or values[:, run].any(axis=0).sum() > 1) and is_sum(values[:, i], values[:, run], rounding):
                table.leave_out(columns[i], f"the total of {listed(titles[j] for j in run)}")
                kept.remove(i)
                break
    for i in kept if len(kept) > 1 else ():
        if is_named[i] and _WHOLE.fullmatch(plain(TOTAL.sub("", words(_without_scale(without_unit(titles[i])))))):
            raise InputError(f"{titles[i]} in {table.name} is not the sum of the other columns. {CHOOSE}")
    return kept
