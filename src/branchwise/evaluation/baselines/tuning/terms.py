"""What trades cost in the reduced fund, and how fast its illiquid assets can move."""

from dataclasses import dataclass

import numpy as np

from branchwise.evaluation.baselines.rule_terms import trading_terms
from branchwise.numerics.arrays import Floats
from branchwise.program import label
from branchwise.program.round_trips import costly_trades, own_matrix
from branchwise.scengen.problem import Problem

_DEAREST = 0.25  # of a trade. A row in which a round trip counts for more is a limit on turnover.


@dataclass(frozen=True, eq=False)
class TradingTerms:
    """The terms of trade, as far as the model's rows tell them."""

    costs: Floats  # (assets, 3)
    liquidity: Floats  # (dates, assets)
    least: Floats
    most: Floats

    @classmethod
    def of(cls, problem: Problem) -> "TradingTerms":
        count, dates = len(problem.assets), [trading_terms(problem, t) for t in range(len(problem.periods))]
        free = np.full((len(dates), count), np.inf)
        if (usual := dates[-1]) and all(dates):
            liquidity = np.array([date.liquidity for date in dates if date])
            liquidity = free if np.isfinite(liquidity).all() else liquidity
            return cls(usual.costs, liquidity, usual.least[:count], usual.most[:count])
        costs = np.outer([_half_round_trip(problem, asset) for asset in problem.assets], [1, 1, 0])
        return cls(costs, free, np.zeros(count), np.ones(count))

    def cost_of(self, t: int, arrived: Floats, held: Floats) -> Floats:
        trades, is_illiquid = held - arrived, np.isfinite(self.liquidity[t])
        allowed = self.liquidity[t, is_illiquid] * held.sum(axis=1, keepdims=True)
        forced = np.maximum(np.abs(trades[:, is_illiquid]) - allowed, 0) @ self.costs[is_illiquid, 2]
        return np.maximum(trades, 0) @ self.costs[:, 0] + np.maximum(-trades, 0) @ self.costs[:, 1] + forced


def _half_round_trip(problem: Problem, asset: str) -> float:
    """Half of what is lost by buying and selling a unit today, in a model that keeps its accounts in its own way."""
    program = problem.trial_program
    if not (trades := costly_trades(program, 0, [asset])):
        return 0.0
    hold = program.stages[0].columns.index(label("hold", 0, asset))
    entries = own_matrix(program, 0)[:, [trades[0].buys[0], trades[0].sells[0], hold]]
    entries = entries[entries[:, :2].all(axis=1)]
    lost = np.abs(entries[:, 0] + entries[:, 1]) / (2 * np.abs(entries).max(axis=1))
    return float(lost[lost < _DEAREST].max(initial=0))
