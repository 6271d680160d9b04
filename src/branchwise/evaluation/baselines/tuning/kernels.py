"""A rule's objective on each path of the reduced fund, compiled, with its gradient by the adjoint method.

Each path is simulated forward, and leaves what it needs on a tape. The marginal values then go back along it.
"""

from typing import NamedTuple

import numpy as np

from branchwise.numerics.arrays import Floats, Ints
from branchwise.numerics.compiling import inlined, kernel_of

_BLUR = 2e-3  # of the fund. Today's trade is the same on all paths, so without this its cost would be a sharp kink.
_TRACE = 1e-9  # of each liquid asset, so that the money has somewhere to go


class Fund(NamedTuple):
    """The reduced fund. The first seven arrays are by path and date, and the curves are by date and knot."""

    growth: Floats  # of each asset, in the period after the date
    flows: Floats  # what comes in whatever the fund decides
    owed: Floats
    scales: Floats  # of the curves
    yardsticks: Floats  # of the level
    prices: Floats  # the assets with which the fund ends, or infinity
    rewards_on_ending: Floats
    knots: Floats  # of the surplus over the scale
    rewards: Floats  # what the date adds to the objective, over the scale
    added: Floats  # what other decisions bring in, over the scale
    repaid: Floats  # by date: what is owed at the next for each unit that was added, as for a loan
    opening: Floats
    costs: Floats  # by asset: per unit bought, sold and forced
    liquidity: Floats  # by date and asset
    least: Floats
    most: Floats


class Table(NamedTuple):
    """A rule, with what else the objective depends on."""

    mixes: Floats
    levels: Floats
    starts: Ints  # of each year's rows
    parts: Floats  # of each of the table's years, at each date
    band: float
    one_way: bool
    tilt: Floats  # what the objective gains from each asset's weight, at each date
    threshold: float  # of CVaR
    tail_price: float  # of each unit of terminal wealth below that


class Tape(NamedTuple):
    """What a path did. The first seven arrays are by date and asset, and the others by date."""

    arrived: Floats
    mix: Floats
    aim: Floats  # the holdings, before their costs are paid
    cost_slope: Floats
    on_arrived: Floats  # an illiquid aim is this times what arrived,
    on_fund: Floats  # plus this times the fund
    edge: Floats  # of the band at which it is: 1, -1 or 0
    fund: Floats  # what there is to invest
    fund_slope: Floats  # in the assets
    cost: Floats
    cost_in_fund: Floats  # its slope
    reward_slope: Floats
    level: Floats  # that counts
    rest: Floats  # what the illiquid assets leave, or -1 if they had to be traded as the others are
    liquid: Floats  # the others' weight in the mix


class Results(NamedTuple):
    values: Floats  # by path, without the CVaR term
    ends: Floats  # terminal wealth
    levels: Floats  # by path and date
    stakes: Floats  # the holdings at their marginal values
    by_mix: Floats  # the gradients, summed over the paths
    by_level: Floats
    by_band: Floats


@inlined
def _read(fund: Fund, curves: Floats, path: int, t: int, assets: float) -> tuple[float, float]:
    """The value of date t's curve for these `assets`, and its slope. It is straight beyond its ends."""
    surplus, low, high = (assets - fund.owed[path, t]) / fund.scales[path, t], 0, fund.knots.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fund.knots[t, middle] <= surplus else (low, middle)
    slope = (curves[t, high] - curves[t, low]) / (fund.knots[t, high] - fund.knots[t, low])
    return fund.scales[path, t] * (curves[t, low] + slope * (surplus - fund.knots[t, low])), slope


@inlined
def _place(table: Table, year: int, level: float) -> tuple[int, int, float]:
    """The two rows of a year that a level lies between, and the part of the second."""
    row, last = table.starts[year], table.starts[year + 1] - 1
    if level <= table.levels[row]:
        return row, row, 0.0
    if level >= table.levels[last]:
        return last, last, 0.0
    while table.levels[row + 1] < level:
        row += 1
    return row, row + 1, (level - table.levels[row]) / (table.levels[row + 1] - table.levels[row])


@inlined
def _look_up(table: Table, tape: Tape, t: int) -> None:
    for i in range(tape.mix.shape[1]):
        tape.mix[t, i] = _TRACE
    for year in range(table.parts.shape[1]):
        if not table.parts[t, year]:
            continue
        low, high, part = _place(table, year, tape.level[t])
        for i in range(tape.mix.shape[1]):
            tape.mix[t, i] += table.parts[t, year] * ((1 - part) * table.mixes[low, i] + part * table.mixes[high, i])


@inlined
def _aim(fund: Fund, table: Table, tape: Tape, t: int) -> None:
    """Illiquid assets go to the edge of their band, as far as their limits allow. The others share the rest."""
    total = tape.fund[t]
    rest, liquid = total, 0.0
    for i in range(len(fund.opening)):
        if fund.liquidity[t, i] == np.inf:
            liquid += tape.mix[t, i]
            continue
        arrived, pace = tape.arrived[t, i], fund.liquidity[t, i]
        on_arrived, on_fund, edge, off = 1.0, 0.0, 0.0, arrived - tape.mix[t, i] * total
        if abs(off) >= table.band * total:
            edge = 1.0 if off > 0 else -1.0
            on_arrived, on_fund = 0.0, tape.mix[t, i] + edge * table.band
            if abs(on_fund * total - arrived) > pace * total:
                on_arrived, on_fund, edge = 1.0, -edge * pace, 0.0
        aim = on_arrived * arrived + on_fund * total
        if aim > (fund.most[i] + _BLUR**2) * total or aim < (fund.least[i] - _BLUR**2) * total:
            on_arrived, on_fund, edge = 0.0, min(max(aim / total, fund.least[i]), fund.most[i]), 0.0
            aim = on_fund * total
        tape.on_arrived[t, i], tape.on_fund[t, i], tape.edge[t, i], tape.aim[t, i] = on_arrived, on_fund, edge, aim
        rest -= aim
    tape.rest[t], tape.liquid[t] = (rest, liquid) if rest >= 0 else (-1.0, 1.0)
    per_weight = rest / liquid if rest >= 0 else total
    for i in range(len(fund.opening)):
        if rest < 0 or fund.liquidity[t, i] == np.inf:
            tape.aim[t, i] = tape.mix[t, i] * per_weight


@inlined
def _pay_for_trades(fund: Fund, tape: Tape, t: int) -> None:
    cost, in_fund, blur = 0.0, 0.0, _BLUR * tape.fund[t]
    for i in range(len(fund.opening)):
        trade = tape.aim[t, i] - tape.arrived[t, i]
        price = fund.costs[i, 0] if trade > 0 else fund.costs[i, 1]
        if abs(trade) < blur:
            slope, part = price * trade / blur, trade / blur
            cost, in_fund = cost + price * blur * (1 + part**2) / 2, in_fund + price * _BLUR * (1 - part**2) / 2
        else:
            slope = price if trade > 0 else -price
            cost += slope * trade
        forced = abs(trade) - (fund.liquidity[t, i] + _TRACE) * tape.fund[t]
        if forced > 0:
            slope += fund.costs[i, 2] * np.sign(trade)
            cost, in_fund = cost + fund.costs[i, 2] * forced, in_fund - fund.costs[i, 2] * fund.liquidity[t, i]
        tape.cost_slope[t, i] = slope
    tape.cost[t], tape.cost_in_fund[t] = min(cost, tape.fund[t]), in_fund


@inlined
def _forward(fund: Fund, table: Table, tape: Tape, results: Results, path: int) -> int:
    """Gives the stage at which the path ends."""
    count, last, value, debt = len(fund.opening), fund.growth.shape[1], 0.0, 0.0
    for i in range(count):
        tape.arrived[0, i] = fund.opening[i]
    for t in range(last + 1):
        assets = fund.flows[path, t] - debt
        for i in range(count):
            assets += tape.arrived[t, i]
        tape.cost[t] = 0.0
        if t > 0 and assets >= fund.prices[path, t]:
            results.values[path] = value + fund.rewards_on_ending[path, t]
            results.ends[path], tape.reward_slope[t] = fund.prices[path, last] - fund.owed[path, last], 0.0
            return t
        if t < last:
            results.levels[path, t] = level = assets / fund.yardsticks[path, t]
            tape.level[t] = max(level, tape.level[t - 1]) if table.one_way and t > 0 else level
            added, slope = _read(fund, fund.added, path, t, assets)
            tape.fund[t], tape.fund_slope[t] = max(assets + added, 0.0), 1 + slope
            debt = fund.repaid[t] * added
            _look_up(table, tape, t)
            _aim(fund, table, tape, t)
            _pay_for_trades(fund, tape, t)
            kept = 1 - tape.cost[t] / tape.fund[t] if tape.fund[t] > 0 else 0.0
            for i in range(count):
                tape.arrived[t + 1, i] = kept * tape.aim[t, i] * fund.growth[path, t, i]
                value += table.tilt[i] * tape.mix[t, i]
        reward, tape.reward_slope[t] = _read(fund, fund.rewards, path, t, assets - tape.cost[t])
        value += reward
    results.values[path], results.ends[path] = value, assets - fund.owed[path, last]
    return last


@inlined
def _back_through_trades(fund: Fund, tape: Tape, results: Results, path: int, t: int, work: Floats) -> float:
    """Turn the marginal values of the holdings, `work[0]`, into those of what arrived, and of the mix in `work[1]`.

    Gives the marginal value of what there is to invest.
    """
    count, total, held = len(fund.opening), tape.fund[t], 0.0
    for i in range(count):
        held += work[0, i] * tape.aim[t, i]
    kept, of_cost = 1 - tape.cost[t] / total, -held / total - tape.reward_slope[t]
    results.stakes[path, t] = held * kept
    of_fund = held * tape.cost[t] / total**2 + of_cost * tape.cost_in_fund[t]
    of_rest, is_free = 0.0, tape.rest[t] < 0
    for i in range(count):
        work[1, i] = work[0, i] * kept + of_cost * tape.cost_slope[t, i]  # of the aim, for now
        work[0, i] = -of_cost * tape.cost_slope[t, i]
        if is_free or fund.liquidity[t, i] == np.inf:
            of_rest += work[1, i] * tape.mix[t, i]
    of_rest /= tape.liquid[t]
    per_weight = total if is_free else tape.rest[t] / tape.liquid[t]
    for i in range(count):
        of_aim = work[1, i] - of_rest
        if is_free or fund.liquidity[t, i] == np.inf:
            work[1, i] = of_aim * per_weight
        else:
            work[0, i] += of_aim * tape.on_arrived[t, i]
            work[1, i] = of_aim * abs(tape.edge[t, i]) * total
            results.by_band[0] += of_aim * tape.edge[t, i] * total
            of_fund += of_aim * tape.on_fund[t, i]
    return of_fund + of_rest


@inlined
def _back_through_table(table: Table, tape: Tape, results: Results, t: int, work: Floats) -> float:
    """Share the marginal values of the mix among the rows. Gives the marginal value of the level."""
    of_level = 0.0
    for year in range(table.parts.shape[1]):
        (low, high, part), along = _place(table, year, tape.level[t]), 0.0
        for i in range(work.shape[1]):
            of_weight = table.parts[t, year] * (work[1, i] + table.tilt[i])
            results.by_mix[low, i] += (1 - part) * of_weight
            results.by_mix[high, i] += part * of_weight
            along += of_weight * (table.mixes[high, i] - table.mixes[low, i])
        if high > low:
            along /= table.levels[high] - table.levels[low]
            results.by_level[low] -= (1 - part) * along
            results.by_level[high] -= part * along
            of_level += along
    return of_level


@inlined
def _backward(fund: Fund, table: Table, tape: Tape, results: Results, path: int, last: int, work: Floats) -> None:
    count, of_level = len(fund.opening), 0.0
    of_assets = tape.reward_slope[last] + (table.tail_price if results.ends[path] < table.threshold else 0.0)
    for i in range(count):
        work[0, i] = 0.0
    for t in range(last - 1, -1, -1):
        is_solvent = tape.fund[t] > tape.cost[t]
        for i in range(count):
            work[0, i], work[1, i] = is_solvent * (work[0, i] + of_assets) * fund.growth[path, t, i], 0.0
        of_assets = tape.reward_slope[t] - of_assets * fund.repaid[t] * (tape.fund_slope[t] - 1)
        results.stakes[path, t] = 0.0
        if is_solvent:
            of_assets += tape.fund_slope[t] * _back_through_trades(fund, tape, results, path, t, work)
        of_level += _back_through_table(table, tape, results, t, work)
        if tape.level[t] == results.levels[path, t]:  # otherwise an earlier peak counted
            of_assets, of_level = of_assets + of_level / fund.yardsticks[path, t], 0.0


@kernel_of(__file__)
def follow_table(
    fund: Fund, table: Table, tape: Tape, work: Floats, results: Results, first: int, end: int, with_gradient: bool
) -> None:
    """Fill the `results` of the paths from `first` to before `end`."""
    for path in range(first, end):
        last = _forward(fund, table, tape, results, path)
        if with_gradient:
            _backward(fund, table, tape, results, path, last, work)
