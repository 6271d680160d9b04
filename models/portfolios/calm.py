"""A pension fund after the CALM model and its Watson instance: assets are held and sold by purchase date."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat

from branchwise.contracts import Paths, Valuation
from branchwise.inputs.settings import Settings
from branchwise.models.liabilities.benefits import LIABILITIES_FILE, PensionClass
from branchwise.models.liabilities.fixed_rates import along_tree, valuation_today
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.portfolios.fund import Cost, Fraction, Fund
from branchwise.numerics.arrays import Floats
from branchwise.tree import Tree

_UNFUNDED = 100  # terminal wealth lost per unit of pension that is not paid
_USUAL_COSTS = {"shares": 0.02, "property": 0.05}


class ValuationRates(Settings):
    prices: float = Field(0.04, gt=-0.5, lt=0.5)
    wages: float = Field(0.025, gt=-0.5, lt=0.5)
    none: float = Field(0.0775, gt=-0.5, lt=0.5)


class Calm(Fund):
    """The paper's pension fund, which maximises expected terminal wealth, net of loans and of later pensions.

    A *lot* is what was paid for an asset at one date. The market must have deposits, and the index of each class of
    pension. An asset pays income if the market has a state such as shares_yield.
    """

    limits: ClassVar = (*Fund.limits, "investment")
    file_keys: ClassVar = LIABILITIES_FILE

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
    """The classes of pension, by name. By default there are five."""
    valuation_rates: ValuationRates = ValuationRates()
    """Later pensions are discounted at these rates, net of each index: prices, wages and none."""
    buy_cost: Cost | dict[str, Cost] | None = None
    """The fraction that is added to a purchase. By default it is 2% for shares, 5% for property and 1% for the rest."""
    sell_cost: Cost | dict[str, Cost] | None = None
    """The fraction that is lost on a sale. By default it is half the cost of buying."""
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
        """The amounts that are held now, which are by default 300 in deposits."""
        return super().opening(assets) if self.holdings else dict.fromkeys(assets, 0.0) | {CASH: 300.0}

    def value_liabilities(self) -> Valuation:
        return valuation_today(self.pensions, self.valuation_rates.model_dump())

    def discount_factors(self, years: Floats) -> Floats:
        return (1 + self.valuation_rates.none) ** -years

    def coefficients(self, paths: Paths, times: Sequence[float]) -> dict[Hashable, Floats]:
        years, interest = np.diff(times, prepend=0)[paths.tree.stage], paths.growth[CASH]
        due, remaining = along_tree(list(self.pensions.values()), self.valuation_rates.model_dump(), paths, times)
        data: dict[Hashable, Floats] = {
            "pensions": due,
            "liability": remaining,
            "interest": interest,
            "repayment": (interest ** (1 / np.where(years > 0, years, 1)) + self.loan_spread) ** years,
        }
        return (
            data | self._lot_prices(paths, years) | ({"ceiling": self._ceiling(paths, due)} if self.min_trade else {})
        )

    def _lot_prices(self, paths: Paths, years: Floats) -> dict[Hashable, Floats]:
        data: dict[Hashable, Floats] = {}
        for asset in paths.growth:
            if asset == CASH:
                continue
            capital = paths.growth[asset] / (1 + paths.state.get(f"{asset}_yield", 0)) ** years
            data["income", asset] = paths.growth[asset] / capital - 1  # per unit of closing value
            for bought in range(paths.tree.stages - 1):
                data["price", asset, bought] = price = _compounded(paths.tree, capital, bought)
                data["proceeds", asset, bought] = price - self.gains_tax * np.maximum(price - 1, 0)
        return data

    def _ceiling(self, paths: Paths, due: Floats) -> Floats:
        """No trade can exceed everything that could have been held."""
        tree = paths.tree
        best, borrowed = _compounded(tree, np.max(list(paths.growth.values()), axis=0), 0), np.zeros(len(tree))
        for t in range(tree.stages):
            nodes = tree.nodes(t)
            earlier = borrowed[tree.parent[nodes]] if t else 0
            borrowed[nodes] = earlier + (self.credit_limit + due[nodes]) / best[nodes]
        return best * (sum(self.opening(list(paths.growth)).values()) + borrowed)

    def _costs(self, assets: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
        usual = {a: _USUAL_COSTS.get(a, 0.01) for a in assets}
        buy = usual if self.buy_cost is None else self.per_asset("buy_cost", assets, 0.0)
        half = {a: buy[a] / 2 for a in assets}
        return buy, half if self.sell_cost is None else self.per_asset("sell_cost", assets, 0.0)

    def model(self, times: Sequence[float], assets: Sequence[str]) -> Any:
        from branchwise.models.portfolios import additions, constraints, objectives
        from branchwise.models.portfolios.accounts import balances, financing, trading
        from branchwise.models.portfolios.book import Book

        book, opening = Book("CALM", times, assets), self.opening(assets)
        accounts = [
            trading.dated_lots(book, opening, trading.Costs(*self._costs(assets))),
            financing.deposits(book, opening[CASH]),
            financing.credit_line(book, self.credit_limit),
            financing.pensions(book, other_dues=financing.most_interest(book, self.credit_limit)),
            additions.added_payments(book, self.loaded_additions),
        ]
        balances.balance_cash(book, accounts)
        balances.value_wealth(book, accounts, row="surplus")
        if self.max_investment is not None:
            constraints.limit_investment(book, self.max_investment)
        constraints.limit_weights(book, *self.weight_limits(assets))
        if self.min_trade:
            constraints.limit_trade_sizes(book, self.min_trade)
        additions.add_constraints(book, self.loaded_additions)
        penalties = additions.added_penalties(book, self.loaded_additions)
        missed = objectives.cost_of_missed_payments(book, lambda t: _UNFUNDED)
        return book.maximise("terminal", book.model.wealth[book.last] - missed - penalties)


def _compounded(tree: Tree, growth: Floats, start: int) -> Floats:
    """The product of `growth` over the periods after stage `start`."""
    level = np.ones(len(tree))
    for t in range(start + 1, tree.stages):
        level[tree.nodes(t)] = level[tree.parent[tree.nodes(t)]] * growth[tree.nodes(t)]
    return level
