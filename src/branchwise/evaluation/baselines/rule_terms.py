"""Read from a date's rows what a fixed rule needs in order to trade without a solver.

That can be done for a model that holds its assets as the built-in `pension` and `frc` do, in rows called `inventory`,
`cash` and `pace`, and whose other columns only measure the outcome. Any other limit is left to the check of the result.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program import Stage, label
from branchwise.program.extensions import component
from branchwise.program.round_trips import own_matrix
from branchwise.program.tiers import tier_columns
from branchwise.scengen.problem import Problem

ABSENT = -1  # in place of a column or a row


@dataclass(frozen=True, eq=False)
class Trading:
    """The terms on which a fund trades. Arrays have a row per asset, and limits are shares of the holdings."""

    columns: Ints  # its holding, purchase, sale and forced trade
    rows: Ints  # its inventory, and its liquidity limit
    costs: Floats  # per unit bought, sold and forced
    liquidity: Floats
    cash_row: int
    signs: Floats  # by row: what turns its terms into amounts that are held, or into money that is spent
    members: Mask  # (groups, assets), where no two groups cross, and the smaller ones come first
    least: Floats  # of each asset, and then of each group
    most: Floats


@dataclass(frozen=True, eq=False)
class Measure:
    """A row that settles some columns once the trades are known, such as wealth, a shortfall or a utility's bands."""

    row: int
    columns: Ints  # in the order in which they raise the row most cheaply
    entries: Floats
    starts_high: Mask  # at the bound where it adds most to the row
    price: float  # of the row at that start. Unless it is zero, the row must end on a bound.


@dataclass(frozen=True, eq=False)
class RuleTerms:
    trading: Trading | None  # at the horizon nothing is traded
    measures: list[Measure]


def rule_terms(problem: Problem, t: int) -> RuleTerms | None:
    """The terms of date t, or None if its decision needs a solver."""
    program = problem.trial_program
    stage, matrix, trading = program.stages[t], own_matrix(program, t), None
    if stage.integer.any() or len(stage.cost.varying):
        return None
    is_traded, is_known = np.zeros((2, len(stage.columns)), bool)
    if t < len(problem.periods):
        if not (trading := trading_terms(problem, t)):
            return None
        is_traded[trading.columns[trading.columns != ABSENT]] = True
        is_known = is_traded | (matrix[trading.cash_row] != 0)  # a rule takes no new money unless it must
        is_known[tier_columns(stage)] = True
    alarms = getattr(problem.portfolio, "alarms", ())
    if any(component(stage.columns[j]) in alarms for j in np.flatnonzero(~is_known)):  # a rule would trade to avoid it
        return None
    measures = _measures(stage, matrix, program.sign * stage.cost.base, is_known, is_traded)
    return None if measures is None else RuleTerms(trading, measures)


@lru_cache(maxsize=256)
def trading_terms(problem: Problem, t: int) -> Trading | None:
    """The terms on which date t trades, or None if the model does not trade as the built-in ones do."""
    stage, matrix, assets = problem.trial_program.stages[t], own_matrix(problem.trial_program, t), problem.assets

    def places(names: tuple[str, ...], *kinds: str) -> Ints:
        at = {name: place for place, name in enumerate(names)}
        return np.array([[at.get(label(kind, t, asset), ABSENT) for kind in kinds] for asset in assets])

    columns, rows = places(stage.columns, "hold", "buy", "sell", "hurried"), places(stage.rows, "inventory", "pace")
    (hold, buy, sell, forced), (inventory, pace) = columns.T, rows.T
    is_position, is_illiquid = inventory != ABSENT, pace != ABSENT
    is_whole = (
        ((buy != ABSENT) == is_position) & ((sell != ABSENT) == is_position) & ((forced != ABSENT) == is_illiquid)
    )
    if label("cash", t) not in stage.rows or not (is_whole.all() and is_position.any()) or (~is_position).sum() > 1:
        return None

    cash_row, signs = stage.rows.index(label("cash", t)), np.zeros(len(stage.rows))
    signs[cash_row] = np.sign(matrix[cash_row, buy[is_position][0]])
    signs[inventory[is_position]] = np.sign(matrix[inventory, hold])[is_position]
    spent = signs[cash_row] * matrix[cash_row]
    costs = np.column_stack([spent[buy] - 1, spent[sell] + 1, spent[forced]]) * (columns[:, 1:] != ABSENT)
    others = np.setdiff1d(np.flatnonzero(spent), np.append(columns, tier_columns(stage)))
    only_brings_money = (spent[others] < 0).all() and not stage.lower.base[others].any()
    if not only_brings_money or (costs < 0).any() or (spent[hold] != ~is_position).any():
        return None
    liquidity = np.full(len(assets), np.inf)
    liquidity[is_illiquid] = -matrix[pace, hold][is_illiquid] / matrix[pace, buy][is_illiquid]
    return Trading(columns, rows, costs, liquidity, cash_row, signs, *_shares(MixLimits.at(problem, t).rows))


@lru_cache(maxsize=4)
def illiquid(problem: Problem) -> Mask:
    """The assets that have a liquidity limit."""
    return np.array([label("pace", 0, asset) in problem.trial_program.stages[0].rows for asset in problem.assets])


def _shares(limits: Floats) -> tuple[Mask, Floats, Floats]:
    """The groups, and the least and largest shares, that the `limits` (rows, assets) stand for.

    A floor on some assets is a cap on the rest, so a group is always the side that lacks the first asset.
    """
    count = limits.shape[1]
    shares: dict[tuple[int, ...], tuple[float, float]] = {(asset,): (0.0, 1.0) for asset in range(count)}
    for row in limits:
        is_high = np.isclose(row, row.max())
        if is_high.all() or not np.allclose(row[~is_high], row.min()):
            continue
        floor = -row.min() / np.ptp(row)
        is_floor = is_high.sum() == 1 or ((~is_high).sum() > 1 and not is_high[0])
        group = tuple(np.flatnonzero(is_high == is_floor).tolist())
        if all(len(set(group) & set(other)) in (0, len(group), len(other)) for other in shares):
            least, most = shares.get(group, (0.0, 1.0))
            shares[group] = (max(least, floor), most) if is_floor else (least, min(most, 1 - floor))
    groups = sorted(shares, key=len)
    members = np.array([np.isin(range(count), group) for group in groups[count:]], bool).reshape(-1, count)
    least, most = np.array([shares[group] for group in groups]).T.copy()
    return members, least, most


def _measures(stage: Stage, matrix: Floats, cost: Floats, is_known: Mask, is_traded: Mask) -> list[Measure] | None:
    """First each column that an equation gives, and then the rows whose remaining columns are in no other."""
    is_open, is_equation, measures = (matrix != 0) & ~is_known, stage.row_lower.base == stage.row_upper.base, []
    if (~is_known & ~is_open.any(axis=0) & (cost < 0) & (stage.lower.base < stage.upper.base)).any():
        return None
    while len(rows := np.flatnonzero(is_equation & (is_open.sum(axis=1) == 1))):
        column = np.flatnonzero(is_open[rows[0]])
        measures.append(Measure(int(rows[0]), column, matrix[rows[0], column], matrix[rows[0], column] < 0, 0.0))
        is_open[:, column] = False
    rows = np.flatnonzero(is_open.any(axis=1))
    if (is_open.sum(axis=0) > 1).any() or matrix[np.ix_(rows, is_traded)].any():
        return None
    for row in rows.tolist():
        columns = np.flatnonzero(is_open[row])
        columns = columns[np.argsort(cost[columns] / matrix[row, columns], kind="stable")]
        entries = matrix[row, columns]
        ratios = cost[columns] / entries
        low, high = np.sort(entries * [stage.lower.base[columns], stage.upper.base[columns]], axis=0)
        cheapest, dearest = ratios[low == -np.inf].max(initial=-np.inf), ratios[high == np.inf].min(initial=np.inf)
        if cheapest > dearest:
            return None
        price = float(np.clip(0, cheapest, dearest))
        measures.append(Measure(row, columns, entries, (ratios < price) | (low == -np.inf), price))
    return measures
