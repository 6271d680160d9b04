"""A fund's payments as time passes: what falls due, and what the study then has left to pay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from branchwise.contracts import Paths
from branchwise.errors import InputError
from branchwise.models.portfolios.frc import Frc
from branchwise.models.portfolios.fund import Fund
from branchwise.models.portfolios.pension import PensionFund
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree

_INSTANT = 1e-6  # years


def fund_of(problem: Problem) -> Fund:
    """The settings of a model whose whole position is its holdings, so that it can start again from them."""
    portfolio = problem.portfolio
    if isinstance(portfolio, PensionFund):
        return portfolio.given
    if isinstance(portfolio, Frc):
        return portfolio
    raise InputError(
        "A backtest needs the frc or the pension portfolio, or a subclass of one. Other models hold more than "
        "their holdings, such as lots and loans, which cannot be carried to the next date."
    )


@dataclass(frozen=True)
class CashFlows:
    """Money in, by years from the first date."""

    years: Sequence[float]
    amounts: Sequence[float]

    def between(self, since: float, until: float) -> float:
        dated = zip(self.years, self.amounts, strict=True)
        return float(sum(amount for year, amount in dated if since + _INSTANT < year <= until + _INSTANT))

    def by_period(self, now: float, times: Sequence[float]) -> list[float]:
        return [self.between(now + times[t - 1], now + times[t]) for t in range(1, len(times))]


def pensions_after(problem: Problem, years: int, closing: Mapping[str, float]) -> tuple[float, dict[str, Any]]:
    """What falls due over `years` that end in the state `closing`, and the settings for the payments that remain."""
    fund, market = problem.portfolio, problem.market
    assert isinstance(fund, PensionFund)
    state = {name: np.array([start, closing[name]]) for name, start in zip(market.states, market.start(), strict=True)}
    due = fund.coefficients(Paths(Tree.from_branching([1]), {}, state), [0, years])["pensions"][1]
    pensions = {}
    for name, one in fund.given.pensions.items():
        remaining = one.schedule[years:] * (closing[one.state] if one.state else 1)
        pensions[name] = {
            "index": one.index,
            "floor": one.floor,
            "cap": one.cap,
            "payments": remaining.tolist() or [0.0],
        }
    flows = {key: getattr(fund.given, key)[years:] for key in ("contributions", "expenses")}
    return float(due), {"pensions": pensions} | flows
