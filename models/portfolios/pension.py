"""A pension scheme as its actuary sees it: payments, contributions, and a funding ratio to keep up."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.contracts import Market, Paths
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import plain
from branchwise.inputs.settings import Settings
from branchwise.models.liabilities.valuation import Basis, Benefits, State
from branchwise.models.markets.assumptions.market import AssumedMarket
from branchwise.models.portfolios.fund import CASH, Cost, Fraction, Fund
from branchwise.numerics.arrays import Floats
from branchwise.program import label

_UNFUNDED = 2  # times what money can be worth otherwise. Far more would give V a cliff that it cannot learn.
_TIE_BREAK = 1e-3  # per unit of a forced sale. Where a surplus is worth nothing, one would otherwise cost nothing.
Ratio = Annotated[float, Field(ge=0, le=5)]


class Group(Settings):
    assets: list[str] = Field(min_length=1)
    """Its members."""
    min_weight: Fraction = 0.0
    """Their least share of the holdings."""
    max_weight: Fraction = 1.0
    """Their largest."""


class Pension(Fund):
    """All amounts are in the fund's own currency."""

    max_weight: Fraction | dict[str, Fraction] = 1.0
    """The largest share of the holdings in an asset: one number for all but deposits, or one per asset."""
    pensions: dict[str, Benefits] = Field(default_factory=dict)
    """The classes of pension, by name."""
    payment_timing: Literal["mid-year", "year-end"] = "mid-year"
    """When in its year each payment and regular contribution is made."""
    discount_rate: float | None = Field(None, gt=-0.1, lt=0.5)
    """A fixed rate to value the payments at. By default they are valued on the market's curve."""
    discount_spread: float = Field(0.0, gt=-0.1, lt=0.2)
    """Added to the curve's continuous zero rates."""
    assumed_inflation: float | None = Field(None, gt=-0.1, lt=0.5)
    """With a fixed rate: that of later increases. By default the market's mean."""
    contributions: list[NonNegativeFloat] = Field(default_factory=list)
    """The regular ones, for years 1, 2, ..., or a file with a column of them."""
    expenses: list[NonNegativeFloat] = Field(default_factory=list)
    """Likewise. They are paid, but are no part of the liability."""
    max_extra_contribution: NonNegativeFloat = 0.0
    """The most that the sponsor can add at a date, per year of the period that follows."""
    extra_contribution_cost: NonNegativeFloat = 0.25
    """What a unit of that costs, beyond the unit itself."""
    funding_target: Ratio = 1.0
    """The funding ratio that is aimed for."""
    shortfall_cost: NonNegativeFloat = 0.05
    """A year, per unit that the assets fall short of the target."""
    funding_floor: Ratio = 0.0
    """A funding ratio below which a shortfall costs more."""
    floor_cost: NonNegativeFloat = 0.3
    """That further cost."""
    surplus_value: Fraction = 0.3
    """What a unit above the target is worth at the horizon."""
    groups: dict[str, Group] = Field(default_factory=dict)
    """By name, limits on several assets together."""
    transaction_cost: Cost | dict[str, Cost] = 0.002
    """The fraction lost on buying or selling: one number, or one per asset."""
    illiquid: dict[str, Fraction] = Field(default_factory=dict)
    """By asset, the share of the fund that can be bought or sold in a year."""
    forced_sale_cost: float = Field(0.25, ge=0, le=0.7)
    """The fraction lost on what a limit or a payment forces to be traded beyond that."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.holdings:
            raise ValueError("holdings is missing. Give the amount of each asset, or a file of them.")
        if not self.pensions:
            raise ValueError("pensions is missing. Describe its classes, or give a file as portfolio.liabilities.")
        if self.funding_floor > self.funding_target:
            raise ValueError("funding_floor is above funding_target. Lower it.")
        if self.discount_rate is not None and self.discount_spread:
            raise ValueError("discount_spread has no use with a fixed discount_rate. Keep one.")
        if self.discount_rate is None and self.assumed_inflation is not None:
            raise ValueError("assumed_inflation has no use on the curve, which implies its own. Remove it.")
        for name in (name for name, group in self.groups.items() if group.min_weight > group.max_weight):
            raise ValueError(f"groups.{name}.min_weight is above its max_weight. Lower it.")
        return self

    def in_market(self, market: Market, tail_price: float) -> "PensionFund":
        """`tail_price` is what CVaR adds to the worth of money in the worst outcomes."""
        assumed = market if isinstance(market, AssumedMarket) else None
        if self.discount_rate is None and not (assumed and assumed.prices):
            raise InputError("portfolio.discount_rate is missing, and the market has no curve to value payments on.")
        is_indexed = any(one.state for one in self.pensions.values())
        if is_indexed and not assumed and self.assumed_inflation is None:
            raise InputError("portfolio.assumed_inflation is missing. In this market, indexed payments need it.")
        usual = assumed.inflation.mean if assumed else 0.0
        inflation = usual if self.assumed_inflation is None else float(np.log1p(self.assumed_inflation))
        early = 0.5 * (self.payment_timing == "mid-year")
        today = {name: np.array([value]) for name, value in zip(market.states, market.start(), strict=True)}
        return PensionFund(
            self, Basis(self.discount_rate, self.discount_spread, inflation, assumed, early), today, tail_price
        )


@dataclass(frozen=True, eq=False)
class PensionFund:
    """`wealth` is the surplus over the liability, before that date's extra contribution."""

    given: Pension
    basis: Basis
    today: State
    tail_price: float

    limits: ClassVar = (*Fund.limits, "group_most", "group_least")
    alarms: ClassVar = Fund.alarms | {"hurried": "an illiquid asset must be traded in a hurry, at a loss"}

    @property
    def needs(self) -> list[str]:
        return sorted({one.state for one in self.given.pensions.values() if one.state})

    @property
    def present_value(self) -> float:
        return float(np.sum(self._liability(self.today, 0)))

    def opening(self, assets: Sequence[str]) -> dict[str, float]:
        return self.given.opening(assets)

    def limit_keys(self, assets: Sequence[str]) -> dict[str, str]:
        """By the name of today's row, each limit on weights as the study gives it."""
        keys = self.given.limit_keys(assets)
        for name, group in self.given.groups.items():
            keys[label("group_least", 0, name)] = f"portfolio.groups.{name}.min_weight = {group.min_weight:g}"
            keys[label("group_most", 0, name)] = f"portfolio.groups.{name}.max_weight = {group.max_weight:g}"
        return keys

    def coefficients(self, paths: Paths, times: Sequence[float]) -> dict[Hashable, Floats]:
        tree = paths.tree
        due, liability = np.zeros((2, len(tree)))
        for t in range(tree.stages):
            state = {name: values[tree.nodes(t)] for name, values in paths.state.items()}
            due[tree.nodes(t)], liability[tree.nodes(t)] = self._due(state, times, t), self._liability(state, times[t])
        growth: dict[Hashable, Floats] = {("growth", asset): values for asset, values in paths.growth.items()}
        return growth | {"pensions": due, "payable": np.maximum(due, 0), "liability": liability}

    def owed_in_state(self, state: State, times: Sequence[float], t: int) -> Floats | float:
        """All that `wealth` deducts from the holdings, for V to see."""
        return self._due(state, times, t) + self._liability(state, times[t])

    def _liability(self, state: State, now: float) -> Floats | float:
        return sum(self.basis.value(one, state, now) for one in self.given.pensions.values())

    def _due(self, state: State, times: Sequence[float], t: int) -> Floats | float:
        """For the period just ended, with expenses and net of regular contributions."""

        def due(one: Benefits) -> Floats | float:
            return self.basis.due(one, state, times[t - 1], times[t]) if t else 0.0

        given = self.given
        paid = sum(map(due, [*given.pensions.values(), Benefits(payments=given.expenses)]))
        return paid - due(Benefits(payments=given.contributions))

    def model(self, times: Sequence[float], assets: Sequence[str]) -> Any:
        from branchwise.models.portfolios import constraints, objectives
        from branchwise.models.portfolios.accounts import balances, financing, trading
        from branchwise.models.portfolios.book import Book

        given, book, discount = (
            self.given,
            Book("Pension", times, assets),
            self.basis.discount(np.array(times)).tolist(),
        )
        cost = given.trading_costs(assets)
        accounts = [
            trading.positions(book, self.opening(assets), trading.Costs(buy=cost, sell=cost)),
            trading.liquidity_limits(book, self._pace(assets), given.forced_sale_cost),
            financing.net_pensions(book),
            financing.extra_contributions(book, given.max_extra_contribution),
        ]
        balances.balance_cash(book, accounts)
        balances.value_wealth(book, accounts, row="surplus")
        constraints.limit_weights(book, *given.weight_limits(assets))
        constraints.limit_groups(book, self._groups(assets))

        below = {
            "target": (given.funding_target, given.shortfall_cost),
            "floor": (given.funding_floor, given.floor_cost),
        }
        costs = [
            objectives.cost_of_shortfall(book, below, discount),
            objectives.cost_of_extra_contributions(book, 1 + given.extra_contribution_cost, discount),
            objectives.cost_of_missed_payments(book, lambda t: _UNFUNDED * self._most_worth(times, discount, t)),
        ]
        if not given.surplus_value:
            costs.append(_TIE_BREAK * sum(book.model.hurried.values()))
        ending = objectives.surplus_at_horizon(book, given.funding_target, given.surplus_value)
        return book.maximise("worth", self.present_value + discount[-1] * ending - sum(costs))

    def _most_worth(self, times: Sequence[float], discount: Sequence[float], t: int) -> float:
        """Of a unit of money at date t, to a fund that stays short."""
        yearly = self.given.shortfall_cost + self.given.floor_cost * bool(self.given.funding_floor)
        return discount[t] * (1 + (times[-1] - times[t]) * yearly + self.tail_price / discount[-1])

    def _pace(self, assets: Sequence[str]) -> dict[str, float]:
        shares = self.given.per_asset("illiquid", assets, np.inf)
        if shares.get(CASH, np.inf) < np.inf:
            raise InputError(f"portfolio.illiquid names {CASH}, the cash account. Remove it.")
        return {asset: share for asset, share in shares.items() if share < np.inf}

    def _groups(self, assets: Sequence[str]) -> dict[str, tuple[list[str], float, float]]:
        known, found = {plain(asset): asset for asset in assets}, {}
        for name, group in self.given.groups.items():
            for member in (member for member in group.assets if plain(member) not in known):
                raise InputError(
                    f"portfolio.groups.{name} names {member}, but the market's assets are {', '.join(assets)}."
                    f"{did_you_mean(member, assets)}"
                )
            members = list(dict.fromkeys(known[plain(member)] for member in group.assets))
            found[name] = members, group.min_weight, group.max_weight
        return found
