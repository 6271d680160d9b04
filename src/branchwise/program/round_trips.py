"""Round trips: buying and selling one asset at one date, which only loses the costs of both trades.

A linear program cannot rule them out, and it makes them wherever losing money helps, as when a smaller fund meets a
limit more easily. So they are looked for in a solution, and the smaller leg is then closed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from branchwise.numerics.arrays import Floats, Ints, Mask
from branchwise.program.stages import Coefficients, Program, label

_DUST = 1e-5  # of a node's largest amount


@dataclass(frozen=True, eq=False)
class Trades:
    """The columns of one stage that buy an asset, and those that sell it."""

    buys: Ints
    sells: Ints


def costly_trades(program: Program, t: int, assets: Sequence[str]) -> list[Trades]:
    """Find the trades of each asset on which a round trip would lose money.

    They are known by their row, hold = ... + bought - sold, whatever they are called. Where lots are sold one by
    one, they must be called `buy[t, asset]` and `sell[t, asset, lot]`.
    """
    stage, matrix, trades = program.stages[t], own_matrix(program, t), []
    is_equation = stage.row_lower.base == stage.row_upper.base
    may_be_trade = (stage.lower.base == 0) & ~stage.integer & ~_is_carried(program, t)
    may_be_trade &= [not name.startswith("hold[") for name in stage.columns]
    for asset in assets:
        sales = label("sell", t, asset).removesuffix("]") + ","
        lots = np.flatnonzero([name.startswith(sales) for name in stage.columns])
        if len(lots) and label("buy", t, asset) in stage.columns:
            trades.append(Trades(np.array([stage.columns.index(label("buy", t, asset))]), lots))
            continue
        hold = stage.columns.index(label("hold", t, asset))
        for row in matrix[is_equation & (matrix[:, hold] != 0)]:
            effect = -row / row[hold]
            buys, sells = np.flatnonzero(may_be_trade & (effect > 0)), np.flatnonzero(may_be_trade & (effect < 0))
            if len(buys) == len(sells) == 1 and np.count_nonzero(row) == 3:
                bought, sold = matrix[:, buys[0]] / effect[buys[0]], matrix[:, sells[0]] / -effect[sells[0]]
                is_balance = (bought * sold < 0) | (is_equation & (bought * sold > 0))
                if (is_balance & ~np.isclose(bought, -sold, rtol=1e-9, atol=0)).any():
                    trades.append(Trades(buys, sells))
                break
    return trades


def own_matrix(program: Program, t: int) -> Floats:
    """The entries (rows, columns) of stage t's first node in that stage's own columns."""
    stage, start = program.stages[t], program.column_starts[t]
    own, matrix = stage.entry_column >= start, np.zeros((len(stage.rows), len(stage.columns)))
    np.add.at(matrix, (stage.entry_row[own], stage.entry_column[own] - start), stage.matrix.base[own])
    return matrix


def _is_carried(program: Program, t: int) -> Mask:
    """Whether a later stage uses each of stage t's columns."""
    columns = program.column_starts[t] + np.arange(len(program.stages[t].columns))
    return np.isin(columns, program.states[t + 1] if t + 1 < len(program.stages) else [])


def smaller_legs(trades: Sequence[Trades], decisions: Floats) -> Mask:
    """In `decisions` (nodes, columns), mark the smaller leg of every round trip."""
    legs, dust = np.zeros(decisions.shape, bool), _DUST * np.abs(decisions).max(axis=1, initial=0)
    for trade in trades:
        bought, sold = decisions[:, trade.buys].sum(axis=1), decisions[:, trade.sells].sum(axis=1)
        is_round_trip = np.minimum(bought, sold) > dust
        legs[np.ix_(is_round_trip & (bought <= sold), trade.buys)] = True
        legs[np.ix_(is_round_trip & (bought > sold), trade.sells)] = True
    return legs


def with_legs_closed(program: Program, legs: Mask) -> Program:
    """The program with the marked columns of its roots held at zero."""
    first = program.stages[0]
    upper = Coefficients.from_dense(np.where(legs, 0, first.upper.dense()))
    return replace(program, stages=(replace(first, upper=upper), *program.stages[1:]))


def with_purchases_capped(program: Program, trades: Sequence[Trades], decisions: Floats) -> Program:
    """The program in which no root buys more of an asset than its `decisions` do, net of their sales."""
    first = program.stages[0]
    upper = first.upper.dense()
    for trade in trades:
        net = decisions[:, trade.buys].sum(axis=1) - decisions[:, trade.sells].sum(axis=1)
        upper[:, trade.buys] = np.minimum(upper[:, trade.buys], np.maximum(net, 0)[:, None])
    return replace(program, stages=(replace(first, upper=Coefficients.from_dense(upper)), *program.stages[1:]))
