"""Which rows of a list of holdings are positions, and not headings, subtotals, totals or parts of another."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from branchwise.inputs.fund.amounts import is_near_sum
from branchwise.inputs.ledger import Use
from branchwise.inputs.names import TOTAL, is_total, plain, words
from branchwise.inputs.parsing.cells import filled
from branchwise.inputs.parsing.qualifiers import says_part
from branchwise.inputs.reading import Gravity
from branchwise.inputs.tables.table import Table
from branchwise.numerics.arrays import Floats

_WHOLE = re.compile(r"|(?:net)?assets|netassetvalue|nav|portfolio|fund|account|investments|holdings|(?:market)?value")
_TICKER = re.compile(r"ticker|symbol")
_SLIGHT = 0.005  # of a total, by which accrued income and the like may part it from its rows
_LEVELS = 50  # earlier or later totals, over whose rows a total may run


def positions(
    table: Table, named: int, text: Sequence[int], values: Floats, rounding: float, assets: Sequence[str]
) -> dict[int, str]:
    """By row, the class of each position. It may be left blank after its first row, or stand as a heading."""
    text = list(dict.fromkeys([*text, named]))
    headings, stated = _headings(table, values), counted(table)
    valued = [row for row in range(len(values)) if row not in headings]
    parts = {row for row in valued if row not in stated and any(says_part(words(table.rows[row][1][i])) for i in text)}
    valued = [row for row in valued if row not in parts]
    if missing := [row for row in valued if np.isnan(values[row])]:
        raise table.error(missing[0], "the amount is missing. Write 0 if nothing is held.")
    classes = _classes(table, named, headings, valued, assets, parts)
    totals = _Totals(table, named, text, classes, values, rounding, stated).find() if classes else set()
    held = {row: name for row, name in classes.items() if row not in totals}
    if nameless := [row for row, name in held.items() if not name]:
        raise table.error(nameless[0], "the asset has no name. Fill it in.")
    if not held:
        raise table.error(0, "there is only a total. Give an amount for each asset.")
    if inherited := [row for row in held if not table.rows[row][1][named]]:
        table.note(f"The class that is blank on {table.places(inherited)} is the one above.")
    table.enter_rows(headings, Use("heading of the rows below"))
    table.enter_rows(parts, Use(reason="a part of another row"))
    table.enter_rows(totals, Use(reason="a total of other rows"))
    table.enter_rows(held, Use("position"))
    return held


def counted(table: Table) -> set[int]:
    """The rows that the user says are positions."""
    labels = {plain(label) for label, fate in table.reading.stated_table(table.name, "rows").items() if fate == "use"}
    rows = enumerate(table.rows if labels else ())
    return {row for row, (line, cells) in rows if labels & {f"line{line}", *map(plain, filter(None, cells))}}


def _headings(table: Table, values: Floats) -> dict[int, str]:
    """Rows with only a name, if the table starts with one and each has positions below it."""
    rows = [row for row, (_, cells) in enumerate(table.rows) if np.isnan(values[row]) and filled(cells) == 1]
    is_sectioned = len(rows) > 1 and rows[0] == 0 and rows[-1] < len(values) - 1
    return {row: next(filter(None, table.rows[row][1])) for row in rows} if is_sectioned else {}


def _classes(
    table: Table, named: int, headings: dict[int, str], rows: list[int], assets: Sequence[str], parts: set[int]
) -> dict[int, str]:
    known, cells = set(map(plain, assets)), table.cells(named)
    are_headed = bool(headings) and not any(plain(cells[row]) in known for row in rows)
    found, last = {}, ""
    for row, cell in enumerate(cells):
        if row in parts:
            continue
        last = headings.get(row, last) if are_headed else cell or last
        is_described = filled(table.rows[row][1]) > 1
        found[row] = last if are_headed or cell or is_described else ""
    return {row: found[row] for row in rows}


@dataclass(frozen=True, eq=False)
class _Totals:
    """A row that says it is a total must add up. Total Return Fund is one only if it does, and so is a row without
    that word which says less than its parts.
    """

    table: Table
    named: int
    text: Sequence[int]
    classes: dict[int, str]  # of every row with an amount
    values: Floats
    rounding: float
    counted: set[int]

    @cached_property
    def _names(self) -> set[str]:
        return set(map(plain, self.classes.values()))

    @cached_property
    def _details(self) -> dict[int, int]:
        return {row: filled(self.table.rows[row][1]) for row in self.classes}

    def _labels(self, row: int) -> list[str]:
        return [words(cell) for i in self.text if (cell := self.table.rows[row][1][i])]

    def _says_total(self, label: str) -> bool:
        if not TOTAL.search(label):
            return False
        rest = plain(TOTAL.sub("", label))
        return is_total(label) or rest in self._names or bool(_WHOLE.fullmatch(rest))

    def find(self) -> set[int]:
        rows, most = [row for row in self.classes if row not in self.counted], max(self._details.values())
        sure = {
            row for row in rows if any(map(self._says_total, self._labels(row))) and not self._is_security(row, most)
        }
        worded = {
            row
            for row in rows
            if any(TOTAL.search(label) or _WHOLE.fullmatch(plain(label) or "-") for label in self._labels(row))
        }
        doubtful = [row for row in rows if row not in sure and (row in worded or self._details[row] < most)]
        totals = sure | self._that_add_up(doubtful, sure, worded)
        self._refuse_false(sure, totals)
        return totals

    def _is_security(self, row: int, most: int) -> bool:
        """One whose ticker is SUM has a class and a name as well."""
        cells, labels = self.table.rows[row][1], self._labels(row)
        others = [label for label in labels if not TOTAL.search(label)]
        tickers = (cells[i] for i in self.text if _TICKER.search(words(self.table.header[i])))
        is_described = len(others) > 1 or (
            bool(others) and any(TOTAL.search(t.lower()) and t.isupper() for t in tickers)
        )
        return self._details[row] == most and is_described and not TOTAL.search(words(cells[self.named]))

    def _that_add_up(self, doubtful: list[int], sure: set[int], worded: set[int]) -> set[int]:
        """In one pass, with sums of the rows before, of those since the last total, of all and of each class."""
        rows, found, wanted = [row for row in self.classes if row not in sure], set[int](), set(doubtful)
        every, by_class = _Sum(), defaultdict[str, _Sum](_Sum)
        for row in rows:
            for group in (every, by_class[plain(self.classes[row])]):
                group.add(self.values[row], self._details[row])
        before, since = _Sum(), _Sum()
        for row in self.classes:
            own, same = (self.values[row], self._details[row]), by_class[plain(self.classes[row])]
            if row in wanted:
                every.remove(*own)
                same.remove(*own)
                groups = (since, before, every, same)
                if any(self._is_total_of(row, group, row in worded, group is same) for group in groups):
                    found.add(row)
                else:
                    every.add(*own)
                    same.add(*own)
            if row in sure or row in found:
                since = _Sum()
            else:
                before.add(*own)
                since.add(*own)
        return found

    def _is_total_of(self, row: int, parts: "_Sum", is_worded: bool, is_own_class: bool) -> bool:
        says_less = parts.fewest_details > self._details[row]
        is_telling = parts.count > 1 or (says_less and (is_worded or is_own_class))
        adds_up = is_near_sum(self.values[row], parts.total, parts.count, self.rounding)
        return bool(parts.count and is_telling and (is_worded or says_less) and adds_up)

    def _refuse_false(self, sure: set[int], totals: set[int]) -> None:
        held = [row for row in self.classes if row not in totals]
        running = np.append(0, np.cumsum(self.values[held]))
        edges = np.unique([0, len(held), *np.searchsorted(held, sorted(totals))])
        by_class = defaultdict[str, _Sum](_Sum)
        for row in held:
            by_class[plain(self.classes[row])].add(self.values[row], 0)
        for row in sorted(sure) if held else ():
            sums = list(self._sums_for(row, int(np.searchsorted(held, row)), running, edges, by_class))
            stated = self.values[row]
            if any(is_near_sum(stated, total, count, self.rounding) for total, count in sums):
                continue
            nearest = min((total for total, _ in sums), key=lambda total: abs(total - stated))
            line = self.table.rows[row][0]
            found = f"the total is {stated:,.2f}, but the rows add up to {nearest:,.2f}. Look for one that is missing."
            if abs(nearest - stated) > _SLIGHT * abs(stated):
                raise self.table.error(
                    row, f'{found} If none is, set files.rows to {{ "line {line}" = "skip" }}, or "use" for a holding.'
                )
            self.table.reading.warn(f"{self.table.name}, line {line}: {found}", Gravity.IMPLAUSIBLE)

    def _sums_for(
        self, row: int, place: int, running: Floats, edges: np.ndarray, by_class: dict[str, "_Sum"]
    ) -> Iterator[tuple[float, int]]:
        """What a total may be of: all, its class, or the rows from another total to it. `place` is among the held."""
        yield float(running[-1]), len(running) - 1
        for name in (self.classes[row], *(TOTAL.sub("", label) for label in self._labels(row))):
            if group := by_class.get(plain(name)):
                yield group.total, group.count
        at = int(np.searchsorted(edges, place))
        others = {0, *edges[max(at - _LEVELS, 0) : at + _LEVELS].tolist(), *range(max(place - _LEVELS, 0), place)}
        for start, end in (sorted((other, place)) for other in others - {place}):
            yield float(running[end] - running[start]), end - start


class _Sum:
    """The total of some rows, and how many cells each of them fills."""

    def __init__(self) -> None:
        self.total, self.count, self._details = 0.0, 0, defaultdict[int, int](int)

    def add(self, value: float, details: int, times: int = 1) -> None:
        self.total, self.count = self.total + times * value, self.count + times
        self._details[details] += times

    def remove(self, value: float, details: int) -> None:
        self.add(value, details, -1)

    @property
    def fewest_details(self) -> int:
        return min((details for details, count in self._details.items() if count), default=0)
