"""Which rows of a list of holdings are positions, and not headings, subtotals or totals."""

import re
from collections.abc import Sequence

import numpy as np

from branchwise.inputs.fund.amounts import is_sum
from branchwise.inputs.names import TOTAL, is_total, listed, plain, words
from branchwise.inputs.parsing.cells import filled
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_WHOLE = re.compile(r"|(?:net)?assets|netassetvalue|nav|portfolio|fund|account|investments|holdings|(?:market)?value")


def without_subtotals(
    table: Table, named: int, text: Sequence[int], values: Floats, rounding: float, assets: Sequence[str]
) -> dict[int, str]:
    """By row, the class of each position. It may be left blank after its first row, or stand as a heading."""
    headings = _headings(table, values)
    valued = [row for row in range(len(values)) if row not in headings]
    for row in (row for row in valued if np.isnan(values[row])):
        raise table.error(row, "the amount is missing. Write 0 if nothing is held.")
    classes = _classes(table, named, headings, valued, assets)
    totals = _totals(table, classes, [*text, named], values, rounding)
    if totals:
        what = "is a total, and is" if len(totals) == 1 else "are totals, and are"
        table.reading.say(f"In {table.name}, {table.places(sorted(totals))} {what} left out.")
    positions = {row: name for row, name in classes.items() if row not in totals}
    for row in (row for row, name in positions.items() if not name):
        raise table.error(row, "the asset has no name. Fill it in.")
    if not positions:
        raise table.error(0, "there is only a total. Give an amount for each asset.")
    if inherited := [row for row in positions if not table.rows[row][1][named]]:
        table.reading.say(f"In {table.name}, the class that is blank on {table.places(inherited)} is the one above.")
    last, held = valued[-1], values[list(positions)]
    if last in totals and _is_whole(_label(table, last, text)) and not is_sum(values[last], held, rounding):
        table.reading.say(
            f"{table.name} gives a total of {values[last]:,.2f}, but its rows add up to {held.sum():,.2f}. "
            f"The rows are used: {listed(dict.fromkeys(positions.values()))}. Look for one that is missing."
        )
    return positions


def _label(table: Table, row: int, text: Sequence[int]) -> str:
    return " ".join(filter(None, (table.rows[row][1][i] for i in dict.fromkeys(text))))


def _is_whole(label: str) -> bool:
    return not re.search(r"sub", words(label)) and bool(_WHOLE.fullmatch(plain(TOTAL.sub("", words(label)))))


def _headings(table: Table, values: Floats) -> dict[int, str]:
    """Rows with only a name, if the table starts with one and each has positions below it."""
    rows = [row for row, (_, cells) in enumerate(table.rows) if np.isnan(values[row]) and filled(cells) == 1]
    is_sectioned = len(rows) > 1 and rows[0] == 0 and rows[-1] < len(values) - 1
    return {row: next(filter(None, table.rows[row][1])) for row in rows} if is_sectioned else {}


def _classes(
    table: Table, named: int, headings: dict[int, str], rows: list[int], assets: Sequence[str]
) -> dict[int, str]:
    known, cells = set(map(plain, assets)), table.cells(named)
    if headings and not any(plain(cells[row]) in known for row in rows):
        return {row: headings[max(above for above in headings if above < row)] for row in rows}
    found, last = {}, ""
    for row, cell in enumerate(cells):
        is_described = filled(table.rows[row][1]) > 1
        last = cell or last
        if row in rows:
            found[row] = cell or (last if is_described else "")
    return found


def _totals(table: Table, classes: dict[int, str], text: Sequence[int], values: Floats, rounding: float) -> set[int]:
    """Total Return Fund is a total only if it adds up. So is a row without that word which says less than its parts."""
    rows, text = list(classes), list(dict.fromkeys(text))
    labels = {row: [words(table.rows[row][1][i]) for i in text] for row in rows}
    details = {row: filled(table.rows[row][1]) for row in rows}
    names = set(map(plain, classes.values()))

    def is_surely_total(label: str) -> bool:
        rest = plain(TOTAL.sub("", label))
        return bool(TOTAL.search(label)) and (is_total(label) or rest in names or bool(_WHOLE.fullmatch(rest)))

    totals = {row for row in rows if any(map(is_surely_total, labels[row]))}
    most = max(details.values())
    for place, row in enumerate(rows):
        is_worded = any(TOTAL.search(label) or (label and _WHOLE.fullmatch(plain(label))) for label in labels[row])
        if row in totals or not (is_worded or details[row] < most):
            continue
        before = [other for other in rows[:place] if other not in totals]
        since = [other for other in before if other > max((total for total in totals if total < row), default=-1)]
        after = [other for other in rows[place + 1 :] if other not in totals]
        same = [other for other in before + after if plain(classes[other]) == plain(classes[row])]
        for parts in (since, before, before + after, same):
            says_less = all(details[other] > details[row] for other in parts)
            is_telling = len(parts) > 1 or (says_less and (is_worded or parts is same))
            if parts and is_telling and (is_worded or says_less) and is_sum(values[row], values[parts], rounding):
                totals.add(row)
                break
    return totals
