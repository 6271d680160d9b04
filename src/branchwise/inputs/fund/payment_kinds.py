"""Whether a column holds payments at all, and whether several that would be added up are payments of one kind."""

import re
from itertools import combinations

import numpy as np

from branchwise.errors import InputError
from branchwise.inputs.names import listed, without_unit, words
from branchwise.inputs.parsing import qualifiers
from branchwise.inputs.parsing.money import without_money_unit
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

CHOOSE = "Set files.payment_columns to the columns to read."
INCOME = re.compile(
    r"(?<!of )(?<!defined )\bcontributions?\b|\binflows?\b|\bnet (?:cash|flow|outgo|outflow)|\b(?:e[er] ?)conts?\b"
    r"|\badc\b|(?<!of )\bcontribs?\b|\binv\w*\.? (?:income|earnings|returns?|gains?)\b|\binterest (?:income|earned)\b"
    r"|\btransfers? in\b|^(?:total )?(?:income|earnings|premiums?(?: income)?|net|interest|returns?|employer"
    r"|sponsor)\W*(?:$|\()"
)
_NO_FLOW = re.compile(
    r"\b(?:discount\w*|duration|factor|number|count|headcount|payroll|assets?|balance|ratio|net position|fund (?:value"
    r"|size)|(?:normal|service|interest) cost|[ua]?aal|unfunded|deficit|surplus|[am]va|[be]oy|(?:funded"
    r"|funding) (?:level|status)|no\.? of|probability|yield|market value)\b"
    r"|^(?:average |pensionable |interest |inflation |total )?(?:age|rate|salary|salaries|wages|pay|lives|inflation"
    r"|reserves?|index)\W*$"
)
_BASIS = re.compile(
    r"\b(?:[apdv]bo|pvfb|tps?|technical provisions|buy.?out|solvency|self.sufficiency|low.dependency|accounting|ias ?19"
    r"|frs ?102|ifrs|gaap|best.estimate|prudent|ongoing|s179|basis|scenario|stress\w*|sensitivity|central|base(?:line"
    r"| case)?|optimistic|pessimistic|upside|downside|percentile|median|p\d\d?|nominal|real(?! estate)|un(?:inflated"
    r"|indexed) basis|unit credit|entry age|puc|ean|lower|upper|uninflated|inflated|gross|net|revised|previous|prior"
    r"|last year|forecast|actual|budget)\b|^(?:low|mid|medium|high|old|new|mean|(?:19|20)\d\d(?: valuation)?)$"
    r"|[+-] ?\d+(?:\.\d+)? ?(?:%|bps?)|\b(?:with|without|incl\w*|excl\w*)\.? (?:\w+ )?(?:inflation|increases"
    r"|indexation|cola|improvements?)"
)
_FUTURE = re.compile(r"\bto be accrued\b|\bfuture (?:service|accruals?|members|entrants)\b|\bnew (?:entrants|hires)\b")
_OR_ACCRUING = " Or, if that is one year's accrual, give its class accrual_years in portfolio.pensions."
_CLASS = re.compile(
    r"\b(?:activ\w+|deferred\w*|pension\w*|retire\w*|depend\w+|spouses?|widow\w*|survivors?|beneficiar\w+|orphans?"
    r"|child\w*|m[ae]n|wom[ae]n|(?:fe)?males?|members?|staff|employees?|executives?|vested|terminated|inactives?"
    r"|disab\w+|death|lump.?sums?|refunds?|transfers?|commut\w+|annuit\w+|section|tranche|tier|plan|class|group|gmp"
    r"|pre|post|fixed|level|flat|indexed|linked|[crl]pi|expenses?|admin\w*|fees|levy|levies|health\w*|medical|insured"
    r"|other|dc|db|avcs?|[mf]|age)\b"
)
_ALL = re.compile(
    r"(?:(?:total|all|projected|expected|gross) )*(?:benefits?|benefit payments?|payments|cash ?flows?|outgo)"
)
_PERCENTAGE = re.compile(r"[\d.]+ ?%")
_COUNT, _VALUE = re.compile(r"members|participants|actives|pensioners|retirees"), re.compile(r"liabilit(?:y|ies)")
_ALIKE_AT_FIRST, _FEWEST_YEARS = 0.06, 5  # two projections of one scheme differ by less in their first year
_TINY, _FEW = 1e-5, 0.01  # of another column


def other_than_payments(table: Table, column: int, is_income_too: bool) -> str:
    """What else its header says that a column holds, or nothing."""
    title, name = table.header[column], words(without_unit(table.header[column]))
    if qualifiers.says_part(words(title)):
        return "a part of another column"
    if qualifiers.says_discounted_or_cumulative(table.said(column) if len(table.labels[column]) < 3 else words(title)):
        return "discounted or cumulative"
    if (
        _NO_FLOW.search(re.sub(r"\bnot \w+", "", name))
        or "%" in table.rows[0][1][column]
        or re.search(r"(?<!\d)(?<!\d )%", title)
    ):
        return "no flow of money"
    return "income" if is_income_too and INCOME.search(words(title)) else ""


def refuse_unlike_columns(table: Table, columns: list[int], values: Floats, has_total: bool) -> None:
    """Columns are added up as classes of members, unless their headers or their figures speak against that.

    A total that they add up to shows that they are parts of one whole.
    """
    titles = [table.header[column] for column in columns]
    names = [without_money_unit(words(title)).strip(" ()[]") for title in titles]
    if len(columns) < 2 or not (
        doubt := _of_accrual(titles, names) or ("" if has_total else _doubt(titles, names, values))
    ):
        return
    raise InputError(
        f"The columns of {table.name} would be added up as classes of members, but {doubt}. Set files.payment_columns "
        f"to those that are owed, from {listed(titles)}.{_OR_ACCRUING if _of_accrual(titles, names) else ''}"
    )


def refuse_unlike_groups(table: Table, by: int, groups: dict[str, Floats], has_total: bool) -> None:
    """Likewise for a table with a row for each year and class, whose column `by` names the `groups`."""
    titles, header = list(groups), table.header[by]
    length = max(map(len, groups.values()))
    values = np.nan_to_num(np.column_stack([np.pad(one, (0, length - len(one))) for one in groups.values()]))
    names = [words(title) for title in titles]
    others = [title for title, name in zip(titles, names, strict=True) if INCOME.search(name) or _NO_FLOW.search(name)]
    doubt = f"{others[0]} is no payment" if others and table.account.subject == "liabilities" else ""
    doubt = doubt or _of_accrual(titles, names) or ("" if has_total else _doubt(titles, names, values))
    if re.search(r"scenario|basis|case|currency|run|version", words(header)):
        raise InputError(f"{table.name} has rows for each {header}: {listed(titles)}. Set files.select to one.")
    if doubt and not table.stated("payment_columns"):
        raise InputError(
            f"The rows of each {header} in {table.name} would be added up as classes of members, but {doubt}. Set "
            "files.select to one, or files.rows to skip some. If all are owed, name the amounts in "
            "files.payment_columns."
        )


def _of_accrual(titles: list[str], names: list[str]) -> str:
    future = [title for title, name in zip(titles, names, strict=True) if _FUTURE.search(name)]
    return f"{future[0]} is not yet owed" if 0 < len(future) < len(titles) else ""


def _doubt(titles: list[str], names: list[str], values: Floats) -> str:
    """Why the columns may not be parts of one whole, or nothing."""
    bases = [frozenset(_BASIS.findall(name)) for name in names]
    classes = [frozenset(_CLASS.findall(_BASIS.sub("", name))) for name in names]
    rests = [" ".join(re.findall(r"\w+", _BASIS.sub("", name))) for name in names]
    sizes = np.abs(values).max(axis=0)
    for i, j in combinations(range(len(titles)), 2):
        if bases[i] != bases[j] and (rests[i] == rests[j] or not (classes[i] or classes[j])):
            return f"{titles[i]} and {titles[j]} may be the same payments on two bases"
        are_two_classes = classes[i] and classes[j] and _PERCENTAGE.sub("", names[i]) != _PERCENTAGE.sub("", names[j])
        if not are_two_classes and _are_twins(values[:, i], values[:, j]):
            return f"{titles[i]} and {titles[j]} start alike and move together, as two bases of the same payments do"
    for i, title in enumerate(titles):
        if _COUNT.fullmatch(names[i]) and 0 < sizes[i] < _FEW * sizes.max() and (values[:, i] % 1 == 0).all():
            return f"{title} may be a number of people"
        if _VALUE.fullmatch(names[i]):
            return f"{title} may be the value of the others"
        if classes[i]:
            continue
        if 0 < sizes[i] < _TINY * sizes.max():
            return f"{title} is too small to be money"
        if any(_is_running_total(values[:, i], other) for other in values.T):
            return f"{title} is the running total of another"
        if whole := next((titles[j] for j, name in enumerate(names) if j != i and _ALL.fullmatch(name)), None):
            return f"{whole} may be all the payments, and nothing says that {title} is one"
    return ""


def _are_twins(one: Floats, other: Floats) -> bool:
    """Whether they agree at first, and then part steadily if at all."""
    both = np.flatnonzero((np.abs(one) > 0.01 * np.abs(one).max()) & (one * other > 0))
    if len(both) < _FEWEST_YEARS or both[0]:
        return False
    gap = np.log(one[both] / other[both])
    return bool(abs(gap[0]) < _ALIKE_AT_FIRST and np.abs(np.diff(gap[:15])).max() < _ALIKE_AT_FIRST)


def _is_running_total(total: Floats, flows: Floats) -> bool:
    return len(total) > 2 and bool(flows[1:].any()) and np.allclose(total, np.cumsum(flows), rtol=1e-3)
