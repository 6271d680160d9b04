"""A pension fund after the CALM model and its Watson instance: assets are held and sold by purchase date."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat

from branchwise.arrays import Floats
from branchwise.contracts import Paths
from branchwise.models.portfolios.fund import CASH, Cost, Fraction, Fund
from branchwise.models.portfolios.liabilities import PensionClass, along_tree
from branchwise.settings import Settings

_UNFUNDED = 100  # terminal wealth lost per unit of pension that is not paid
_USUAL_COSTS = {"shares": 0.02, "property": 0.05}


class ValuationRates(Settings):
    prices: float = Field(0.04, gt=-0.5, lt=0.5)
    wages: float = Field(0.025, gt=-0.5, lt=0.5)
    none: float = Field(0.0775, gt=-0.5, lt=0.5)


class Calm(Fund):
    """Maximises expected terminal wealth, net of loans and of the pensions still to be paid.

    A *lot* is what was paid for an asset at one date. The market must have deposits, and the index of each
    class of pension. An asset pays income if the market has a state such as shares_yield.
    """

    limits: ClassVar = (*Fund.limits, "investment")

    max_weight: Fraction | dict[str, Fraction] = 0.4
    """The largest share of the holdings in an asset: one number for all but deposits, or one per asset."""
    pensions: dict[str, PensionClass] = Field(
        default={
            "pensioners": PensionClass(first_payment=4.5, change=-0.06),
            "dependants": PensionClass(first_payment=3.5, change=-0.04),
            "deferred": PensionClass(first_payment=4, change=-0.02),
            "older_actives": PensionClass(index="wages", first_payment=4, change=-0.05),
            "younger_actives": PensionClass(index="wages", first_payment=4, change=-0.03),
        }
    )
    """The classes of pension, by name."""
    valuation_rates: ValuationRates = ValuationRates()
    """Later pensions are discounted at these rates, net of each index: prices, wages and none."""
    buy_cost: Cost | dict[str, Cost] | None = None
    """The fraction added to a purchase. By default 2% for shares, 5% for property and 1% for the rest."""
    sell_cost: Cost | dict[str, Cost] | None = None
    """The fraction lost on a sale. By default half the cost of buying."""
    gains_tax: Fraction = 0.0
    """Tax on the gain of a lot that is sold before the horizon. Losses earn no relief."""
    credit_limit: NonNegativeFloat = 30.0
    """The most that may be borrowed."""
    loan_spread: float = Field(0.02, ge=0, le=1)
    """The annual cost of a loan above the deposit rate."""
    max_investment: NonNegativeFloat | None = None
    """The most that may be spent on purchases at one date, per year of the period that follows."""
    min_trade: NonNegativeFloat = 0.0
    """The smallest purchase or sale of an asset. Above 0 the problem is mixed-integer."""

    @property
    def needs(self) -> list[str]:
        return [CASH, *sorted({pension.index for pension in self.pensions.values()} - {"none"})]

    def opening(self, assets: Sequence[str]) -> dict[str, float]:
        """By default 300 in deposits."""
        return self.per_asset("holdings", assets, 0.0) if self.holdings else dict.fromkeys(assets, 0.0) | {CASH: 300.0}

    def coefficients(self, paths: Paths, times: Sequence[float]) -> dict[Hashable, Floats]:
        tree = paths.tree
        years = np.diff(times, prepend=0)[tree.stage]

        def compounded(growth: Floats, start: int) -> Floats:
            """The product of `growth` over the periods after stage `start`."""
            level = np.ones(len(tree))
            for t in range(start + 1, tree.stages):
                level[tree.nodes(t)] = level[tree.parent[tree.nodes(t)]] * growth[tree.nodes(t)]
            return level

        due, remaining = along_tree(list(self.pensions.values()), self.valuation_rates.model_dump(), paths, times)
        interest = paths.growth[CASH]
        loan = (interest ** (1 / np.where(years > 0, years, 1)) + self.loan_spread) ** years
        data: dict[Hashable, Floats] = {
            "pensions": due,
            "liability": remaining,
            "interest": interest,
            "repayment": loan,
        }
        for asset in (a for a in paths.growth if a != CASH):
            capital = paths.growth[asset] / (1 + paths.state.get(f"{asset}_yield", 0)) ** years
            data["income", asset] = paths.growth[asset] / capital - 1  # per unit of closing value
            for bought in range(tree.stages - 1):
                data["price", asset, bought] = price = compounded(capital, bought)
                data["proceeds", asset, bought] = price - self.gains_tax * np.maximum(price - 1, 0)
        if self.min_trade:  # no trade can exceed everything that could have been held
            best = compounded(np.max(list(paths.growth.values()), axis=0), 0)
            borrowed = np.zeros(len(tree))
            for t in range(tree.stages):
                nodes = tree.nodes(t)
                earlier = borrowed[tree.parent[nodes]] if t else 0
                borrowed[nodes] = earlier + (self.credit_limit + due[nodes]) / best[nodes]
            data["ceiling"] = best * (sum(self.opening(list(paths.growth)).values()) + borrowed)
        return data

    def _costs(self, assets: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
        usual = {a: _USUAL_COSTS.get(a, 0.01) for a in assets}
        buy = usual if self.buy_cost is None else self.per_asset("buy_cost", assets, 0.0)
        half = {a: buy[a] / 2 for a in assets}
        return buy, half if self.sell_cost is None else self.per_asset("sell_cost", assets, 0.0)

    def model(self, times: Sequence[float], assets: Sequence[str]) -> Any:
        import pyomo.environ as pyo

        last, opening, (buy_cost, sell_cost) = len(times) - 1, self.opening(assets), self._costs(assets)
        stages, dates, traded = range(last + 1), range(last), [a for a in assets if a != CASH]
        lots = [(t, a, s) for t in dates for a in traded for s in range(t + 1)]
        saleable = [(t, a, s) for t, a, s in lots if s < t or (t == 0 and opening[a])]

        m = pyo.ConcreteModel("CALM")
        for name in ("pensions", "liability", "interest", "repayment"):
            m.add_component(name, pyo.Param(stages, mutable=True))
        m.income = pyo.Param(stages, traded, mutable=True)
        m.price = pyo.Param(stages, traded, dates, mutable=True)
        m.proceeds = pyo.Param(stages, traded, dates, mutable=True)
        m.hold = pyo.Var(dates, assets, within=pyo.NonNegativeReals)
        m.buy = pyo.Var(dates, traded, within=pyo.NonNegativeReals)
        m.lot = pyo.Var(lots, within=pyo.NonNegativeReals)
        m.sell = pyo.Var(saleable, within=pyo.NonNegativeReals)
        m.loan = pyo.Var(dates, bounds=(0, self.credit_limit))
        m.unfunded = pyo.Var(dates[1:], bounds=lambda _, t: (0, m.pensions[t]))
        m.wealth = pyo.Var(stages)

        def arrived(t: int, a: str) -> Any:
            return sum(m.price[t, a, s] * m.lot[t - 1, a, s] for s in range(t))

        def cash_in(t: int) -> Any:
            """Before trading: income and the matured deposit, less pensions and the repaid loan."""
            if t == 0:
                return opening[CASH]
            income = sum(m.income[t, a] * arrived(t, a) for a in traded)
            return income + m.interest[t] * m.hold[t - 1, CASH] - m.repayment[t] * m.loan[t - 1] - m.pensions[t]

        def sales(t: int, a: str, price: Any) -> Any:
            return sum(price[t, a, s] * m.sell[t, a, s] for s in range(t + 1) if (t, a, s) in m.sell)

        def inventory(_: Any, t: int, a: str, s: int) -> Any:
            before = m.lot[t - 1, a, s] if s < t else m.buy[t, a] + (opening[a] if t == 0 else 0)
            return m.lot[t, a, s] == before - (m.sell[t, a, s] if (t, a, s) in saleable else 0)

        def cash(_: Any, t: int) -> Any:
            raised = sum((1 - sell_cost[a]) * sales(t, a, m.proceeds) - (1 + buy_cost[a]) * m.buy[t, a] for a in traded)
            return m.hold[t, CASH] == cash_in(t) + raised + m.loan[t] + (m.unfunded[t] if t else 0)

        def surplus(_: Any, t: int) -> Any:
            if t < last:
                return m.wealth[t] == sum(m.hold[t, a] for a in assets) - m.loan[t] - m.liability[t]
            return m.wealth[t] == cash_in(t) + sum(arrived(t, a) for a in traded) - m.liability[t]

        m.inventory = pyo.Constraint(lots, rule=inventory)
        m.valuation = pyo.Constraint(
            dates,
            traded,
            rule=lambda _, t, a: m.hold[t, a] == sum(m.price[t, a, s] * m.lot[t, a, s] for s in range(t + 1)),
        )
        m.cash = pyo.Constraint(dates, rule=cash)
        m.surplus = pyo.Constraint(stages, rule=surplus)
        if (cap := self.max_investment) is not None:
            m.investment = pyo.Constraint(dates, rule=lambda _, t: sum(m.buy[t, :]) <= cap * (times[t + 1] - times[t]))
        self.limit_weights(m, dates, assets)
        if self.min_trade:
            trades = {(t, a, "buy"): m.buy[t, a] for t in dates for a in traded}
            self._minimum_trades(m, stages, trades | {(t, a, "sell"): sales(t, a, m.price) for t, a, _ in saleable})
        m.terminal = pyo.Objective(expr=m.wealth[last] - _UNFUNDED * sum(m.unfunded.values()), sense=pyo.maximize)
        return m

    def _minimum_trades(self, m: Any, stages: range, trades: dict[tuple[int, str, str], Any]) -> None:
        """A trade is nothing or at least `min_trade`, and a small one cannot be made by buying and selling."""
        import pyomo.environ as pyo

        m.ceiling = pyo.Param(stages, mutable=True)
        m.trades = pyo.Var(list(trades), within=pyo.Binary)
        m.smallest = pyo.Constraint(list(trades), rule=lambda _, *i: trades[i] >= self.min_trade * m.trades[i])
        m.largest = pyo.Constraint(list(trades), rule=lambda _, *i: trades[i] <= m.ceiling[i[0]] * m.trades[i])
        both = [(t, a) for t, a, side in trades if side == "sell"]
        m.one_way = pyo.Constraint(both, rule=lambda _, t, a: m.trades[t, a, "buy"] + m.trades[t, a, "sell"] <= 1)
