"""A fixed rule's decision on each path, compiled: trade, measure the outcome, and check every row of the model."""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.numerics.compiling import inlined, kernel_of

_SETTLED, _CHECKED = 1e-13, 1e-9  # relative to the fund, and to a row's terms
_MOST_STEPS = 30


class Rows(NamedTuple):
    """A date's rows, by column. Its own columns come first, and then the earlier ones that it uses.

    `base` has the lower bounds of the columns and the rows, their upper bounds, and then the matrix's entries.
    """

    starts: Ints  # of each column's entries
    entry_row: Ints
    base: Floats
    varying: Ints  # the positions in `base` that differ between paths
    values: Floats  # (paths, varying)
    past: Floats  # (paths, earlier columns)


class Trades(NamedTuple):
    """The fields of `Trading`, and the stretches of each holding, in the order in which money goes into them."""

    columns: Ints
    rows: Ints
    costs: Floats
    liquidity: Floats
    cash_row: int
    signs: Floats
    members: Mask
    least: Floats
    most: Floats
    stretches: Ints  # its asset; whether it is above the aim; and 0 to 3 for a forced sale up to a forced purchase


class Measures(NamedTuple):
    """The fields of each `Measure`, one after the other."""

    row: Ints
    price: Floats
    starts: Ints
    columns: Ints
    entries: Floats
    starts_high: Mask


class Work(NamedTuple):
    level: Floats  # of each row
    size: Floats  # of its terms
    arrived: Floats
    held: Floats  # by asset, and then by group


@inlined
def _fill(trades: Trades, weights: Floats, total: float, group: int, amount: float, work: Work) -> None:
    """Put `amount` into the cheapest stretches of a group's members, or with group -1 of all the assets."""
    count, held = len(weights), work.held
    for s in range(len(trades.stretches)):
        asset, is_above, trade = trades.stretches[s, 0], trades.stretches[s, 1], trades.stretches[s, 2]
        if amount <= 0:
            return
        if group >= 0 and not trades.members[group, asset]:
            continue
        end = total * (trades.most[asset] if is_above else min(weights[asset], trades.most[asset]))
        if trade < 3:
            end = min(end, work.arrived[asset] + (0.0 if trade == 1 else (trade - 1) * trades.liquidity[asset] * total))
        added = min(end - held[asset], amount)
        for g in range(len(trades.members)):
            if trades.members[g, asset]:
                added = min(added, trades.most[count + g] * total - held[count + g])
        if added > 0:
            held[asset], amount = end if added == end - held[asset] else held[asset] + added, amount - added
            for g in range(len(trades.members)):
                held[count + g] += added * trades.members[g, asset]


@inlined
def _allocate(trades: Trades, weights: Floats, total: float, work: Work) -> float:
    """Divide holdings of `total` among the assets, and give what the trades cost."""
    count, held, left = len(weights), work.held, total
    for g in range(len(trades.members)):
        held[count + g] = 0
    for asset in range(count):
        held[asset] = trades.least[asset] * total
        left -= held[asset]
        for g in range(len(trades.members)):
            held[count + g] += held[asset] * trades.members[g, asset]
    for g in range(len(trades.members) + 1):  # each group's floor, and then the rest
        is_group = g < len(trades.members)
        amount = max(trades.least[count + g] * total - held[count + g], 0.0) if is_group else left
        _fill(trades, weights, total, g if is_group else -1, amount, work)
        left -= amount
    cost = 0.0
    for asset in range(count):
        change = held[asset] - work.arrived[asset]
        cost += trades.costs[asset, 0 if change > 0 else 1] * abs(change)
        cost += trades.costs[asset, 2] * max(abs(change) - trades.liquidity[asset] * total, 0.0)
    return cost


@inlined
def _trade(trades: Trades, weights: Floats, row_lower: Floats, x: Floats, work: Work) -> None:
    """The holdings and what their trades cost must add up to the fund. That is solved by the secant method."""
    fund = trades.signs[trades.cash_row] * (row_lower[trades.cash_row] - work.level[trades.cash_row])
    for asset in range(len(weights)):
        row = trades.rows[asset, 0]
        work.arrived[asset] = trades.signs[row] * (row_lower[row] - work.level[row]) if row >= 0 else 0.0
        fund += work.arrived[asset]
    total, step, spare_before = fund, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        spare = fund - total - _allocate(trades, weights, total, work)
        if abs(spare) <= _SETTLED * fund:
            break
        step = spare * step / (spare_before - spare) if step else spare
        total, spare_before = total + step, spare
    for asset in range(len(weights)):
        change = work.held[asset] - work.arrived[asset]
        x[trades.columns[asset, 0]] = work.held[asset]
        if trades.rows[asset, 0] >= 0:
            x[trades.columns[asset, 1]], x[trades.columns[asset, 2]] = max(change, 0.0), max(-change, 0.0)
        if trades.rows[asset, 1] >= 0:
            beyond = abs(change) - trades.liquidity[asset] * total
            x[trades.columns[asset, 3]] = beyond if beyond > _SETTLED * fund else 0.0


@inlined
def _add_column(lp: Rows, entries: Floats, column: int, amount: float, work: Work) -> None:
    if amount != 0:
        for e in range(lp.starts[column], lp.starts[column + 1]):
            work.level[lp.entry_row[e]] += entries[e] * amount
            work.size[lp.entry_row[e]] += abs(entries[e] * amount)


@inlined
def _measure(lp: Rows, measures: Measures, m: int, x: Floats, work: Work) -> None:
    """Solve the linear program of one row, which is a continuous knapsack."""
    count, total = len(x), len(x) + len(work.level)
    lower, upper, entries = lp.base[:total], lp.base[total:], lp.base[2 * total :]
    row, first, last = measures.row[m], measures.starts[m], measures.starts[m + 1]
    for k in range(first, last):
        column = measures.columns[k]
        start = upper[column] if measures.starts_high[k] == (measures.entries[k] > 0) else lower[column]
        if abs(start) < np.inf:
            _add_column(lp, entries, column, start - x[column], work)
            x[column] = start
    aim = work.level[row] if measures.price[m] == 0 else -measures.price[m] * np.inf
    aim = min(max(aim, lower[count + row]), upper[count + row])
    is_rising = aim > work.level[row]
    for number in range(last - first):
        k = first + number if is_rising else last - 1 - number
        column = measures.columns[k]
        wanted = x[column] + (aim - work.level[row]) / measures.entries[k]
        moved = min(max(wanted, lower[column]), upper[column])
        _add_column(lp, entries, column, moved - x[column], work)
        x[column] = moved
        if moved == wanted:
            break


@kernel_of(__file__)
def follow_rule(
    lp: Rows, trades: Trades, measures: Measures, weights: Floats, work: Work, decisions: Floats, passed: Mask
) -> None:
    """Fill `decisions` (paths, columns) for the `weights` (paths, assets), and mark those that meet every row."""
    count, rows, data = decisions.shape[1], len(work.level), lp.base
    lower, upper, entries = data[: count + rows], data[count + rows :], data[2 * (count + rows) :]
    for path in range(len(decisions)):
        x = decisions[path]
        for p in range(len(lp.varying)):
            data[lp.varying[p]] = lp.values[path, p]
        for row in range(rows):
            work.level[row], work.size[row] = 0, 0
        for earlier in range(lp.past.shape[1]):
            _add_column(lp, entries, count + earlier, lp.past[path, earlier], work)
        for column in range(count):
            x[column] = lower[column] if lower[column] > -np.inf else 0.0
        if weights.shape[1]:
            _trade(trades, weights[path], lower[count:], x, work)
        for column in range(count):
            _add_column(lp, entries, column, x[column], work)
        for m in range(len(measures.row)):
            _measure(lp, measures, m, x, work)

        is_met = True
        for column in range(count):
            is_met &= lower[column] <= x[column] <= upper[column] and abs(x[column]) < np.inf
        for row in range(rows):
            slack = _CHECKED * work.size[row]
            is_met &= lower[count + row] - slack <= work.level[row] <= upper[count + row] + slack
        passed[path] = is_met
