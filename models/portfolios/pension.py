"""A pension scheme as its actuary sees it: payments, contributions, and a funding ratio to keep up."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from branchwise.contracts import Market, Paths, State, Valuation
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import plain
from branchwise.inputs.settings import Settings
from branchwise.models.liabilities.benefits import LIABILITIES_FILE, Benefits
from branchwise.models.liabilities.increases import Increases
from branchwise.models.liabilities.roll_forward import YearlyAmounts, later_amounts
from branchwise.models.liabilities.valuation import Basis, check_credit_in, check_market_for
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.risk_factors import CREDIT_SPREAD
from branchwise.models.portfolios.fund import Cost, Fraction, Fund
from branchwise.numerics.arrays import Floats
from branchwise.program import label

_UNFUNDED = 2  # times money's greatest marginal value. Far more would give V a cliff that it cannot learn.
_TIE_BREAK = 1e-3  # per unit of a forced sale. Where a surplus is worth nothing, one would otherwise cost nothing.
Ratio = Annotated[float, Field(ge=0, le=5)]


class Group(Settings):
    assets: list[str] = Field(min_length=1)
    """The group's members."""
    min_weight: Fraction = 0.0
    """The group's least share of the holdings."""
    max_weight: Fraction = 1.0
    """The group's largest share of the holdings."""


class Pension(Fund):
    """A pension scheme, which needs `holdings` and payments. All amounts are in the fund's own currency."""

    file_keys: ClassVar = LIABILITIES_FILE

    max_weight: Fraction | dict[str, Fraction] = 1.0
    """The largest share of the holdings in an asset: one number for all but deposits, or one per asset."""
    pensions: dict[str, Benefits] = Field(default_factory=dict)
    """The classes of pension, by name."""
    payment_timing: Literal["mid-year", "year-end"] = "mid-year"
    """When in its year each payment, expense and regular contribution is made."""
    discount_rate: float | None = Field(None, gt=-0.1, lt=0.5)
    """A fixed rate to value the payments at. By default they are valued on the market's curve."""
    discount_spread: float = Field(0.0, gt=-0.1, lt=0.2)
    """What is added to the curve's continuous zero rates, to value the payments."""
    discount_credit: float = Field(0.0, ge=0, le=10)
    """The multiple of the market's credit spread that is added too. With 1, payments are valued on corporate yields."""
    assumed_inflation: float | None = Field(None, gt=-0.1, lt=0.5)
    """The inflation that a valuation at a fixed rate assumes. By default it is the implied one, or else the mean."""
    contributions: YearlyAmounts = Field(default_factory=list)
    """The regular contributions for years 1, 2, ... in money of the day, or a file with a column of them."""
    expenses: YearlyAmounts = Field(default_factory=list)
    """The expenses, in the same form. They are paid, but are no part of the liability."""
    max_extra_contribution: NonNegativeFloat = 0.0
    """The most that the sponsor can add at a date, per year of the period that follows."""
    extra_contribution_cost: NonNegativeFloat = 0.25
    """What a unit of the sponsor's extra money costs, beyond the unit itself."""
    funding_target: Ratio = 1.0
    """The funding ratio that is aimed for."""
    shortfall_cost: NonNegativeFloat = 0.05
    """The yearly cost of each unit by which the assets fall short of the target."""
    funding_floor: Ratio = 0.0
    """A funding ratio below which a shortfall costs more."""
    floor_cost: NonNegativeFloat = 0.3
    """The further yearly cost of each unit below the floor."""
    surplus_value: Fraction = 0.3
    """What a unit above the target is worth at the horizon."""
    groups: dict[str, Group] = Field(default_factory=dict)
    """Limits on several assets together, by name."""
    transaction_cost: Cost | dict[str, Cost] = 0.002
    """The fraction lost on buying or selling: one number, or one per asset."""
    illiquid: dict[str, Fraction] = Field(default_factory=dict)
    """The liquidity limit of each illiquid asset: the share of the fund that can be bought or sold in a year."""
    forced_sale_cost: float = Field(0.25, ge=0, le=0.7)
    """The fraction that is lost on what a limit or a payment forces to be traded beyond a liquidity limit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.holdings:
            raise ValueError("holdings is missing. Give the amount of each asset, or a file of them.")
        if not self.pensions:
            raise ValueError("pensions is missing. Describe its classes, or give a file as portfolio.liabilities.")
        if self.funding_floor > self.funding_target:
            raise ValueError("funding_floor is above funding_target. Lower it.")
        for key in ("discount_spread", "discount_credit"):
            if self.discount_rate is not None and getattr(self, key):
                raise ValueError(f"{key} has no use with a fixed discount_rate. Keep one.")
        if self.discount_rate is None and self.assumed_inflation is not None:
            raise ValueError("assumed_inflation has no use on the curve, which implies its own. Remove it.")
        for name, group in self.groups.items():
            if group.min_weight > group.max_weight:
                raise ValueError(f"groups.{name}.min_weight is above its max_weight. Lower it.")
        return self

    def in_market(self, market: Market, tail_price: float) -> "PensionModel":
        check_market_for(list(self.pensions.values()), market, self.discount_rate, self.assumed_inflation)
        if self.discount_credit:
            check_credit_in(market)
        increases = Increases.in_market(market, self.assumed_inflation)
        early = 0.5 if self.payment_timing == "mid-year" else 0.0
        basis = Basis(market, self.discount_rate, self.discount_spread, self.discount_credit, increases, early)
        return PensionModel(self, basis, tail_price)


@dataclass(frozen=True, eq=False)
class PensionModel:
    """A scheme in its market. Its `wealth` is the surplus over the liability, before any extra contribution."""

    settings: Pension
    basis: Basis
    tail_price: float

    limits: ClassVar = (*Fund.limits, "group_most", "group_least")
    alarms: ClassVar = Fund.alarms | {
        "hurried": "an illiquid asset must be sold or bought beyond its liquidity limit, at a loss"
    }

    @property
    def needs(self) -> list[str]:
        return sorted({benefits.state for benefits in self.settings.pensions.values() if benefits.state})

    @property
    def present_value(self) -> float:
        return float(np.sum(self._liability(self.basis.today, 0)))

    def opening(self, assets: Sequence[str]) -> dict[str, float]:
        return self.settings.opening(assets)

    def trading_costs(self, assets: Sequence[str]) -> dict[str, float]:
        return self.settings.trading_costs(assets)

    def value_liabilities(self) -> Valuation:
        settings, classes = self.settings, self.settings.pensions
        needed = {
            "inflation": bool(self.needs),
            "long_rate": settings.discount_rate is None,
            CREDIT_SPREAD: bool(settings.discount_credit),
            "real_wage_growth": "wages" in self.needs,
        }
        return Valuation(
            payments={name: benefits.schedule.tolist() for name, benefits in classes.items()},
            present_value=self.present_value,
            duration=self.basis.duration(list(classes.values())),
            funding_target=settings.funding_target,
            indexed_to={name: benefits.state or "none" for name, benefits in classes.items()},
            depends_on=[risk_factor for risk_factor, is_needed in needed.items() if is_needed],
            contributions=settings.contributions,
            expenses=settings.expenses,
        )

    def discount_factors(self, years: Floats) -> Floats:
        return self.basis.discount_factors(years)

    def roll_forward(self, years: float, state: Mapping[str, float]) -> tuple[float, Mapping[str, Any]]:
        """The payments that remain are restated in the money of the new date."""
        closing, pensions = {name: np.array([value]) for name, value in state.items()}, {}
        for name, benefits in self.settings.pensions.items():
            pensions[name] = benefits.after(round(years), self.basis.indexation(benefits, closing))
        due = float(np.sum(self._due(closing, [0, years], 1)))
        return due, {"pensions": pensions} | later_amounts(self.settings, round(years))

    def limit_keys(self, assets: Sequence[str]) -> dict[str, str]:
        """Each limit as the study gives it, by the name of today's row."""
        keys = self.settings.limit_keys(assets)
        for name, group in self.settings.groups.items():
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
        """What is due at stage t, and the value of all later payments."""
        return self._due(state, times, t) + self._liability(state, times[t])

    def _liability(self, state: State, now: float) -> Floats | float:
        return sum(self.basis.value(benefits, state, now) for benefits in self.settings.pensions.values())

    def _due(self, state: State, times: Sequence[float], t: int) -> Floats | float:
        """The payments for the period just ended, with expenses and net of regular contributions."""

        def due(benefits: Benefits) -> Floats | float:
            return self.basis.due(benefits, state, times[t - 1], times[t]) if t else 0.0

        expenses, contributions = self._other_flows
        return sum(map(due, [*self.settings.pensions.values(), expenses])) - due(contributions)

    @cached_property
    def _other_flows(self) -> tuple[Benefits, Benefits]:
        return Benefits(payments=self.settings.expenses), Benefits(payments=self.settings.contributions)

    def model(self, times: Sequence[float], assets: Sequence[str]) -> Any:
        from branchwise.models.portfolios import additions, constraints, objectives
        from branchwise.models.portfolios.accounts import balances, financing, trading
        from branchwise.models.portfolios.book import Book

        settings, book = self.settings, Book("Pension", times, assets)
        discount = self.discount_factors(np.array(times)).tolist()
        cost = settings.trading_costs(assets)
        accounts = [
            trading.positions(book, self.opening(assets), trading.Costs(buy=cost, sell=cost)),
            trading.liquidity_limits(book, self._liquidity(assets), settings.forced_sale_cost),
            financing.net_pensions(book),
            financing.extra_contributions(book, settings.max_extra_contribution),
            additions.added_payments(book, settings.loaded_additions),
        ]
        balances.balance_cash(book, accounts)
        balances.value_wealth(book, accounts, row="surplus")
        constraints.limit_weights(book, *settings.weight_limits(assets))
        constraints.limit_groups(book, self._groups(assets))
        additions.add_constraints(book, settings.loaded_additions)

        below = {
            "target": (settings.funding_target, settings.shortfall_cost),
            "floor": (settings.funding_floor, settings.floor_cost),
        }
        costs = [
            objectives.cost_of_shortfall(book, below, discount),
            objectives.cost_of_extra_contributions(book, 1 + settings.extra_contribution_cost, discount),
            objectives.cost_of_missed_payments(
                book, lambda t: _UNFUNDED * self._greatest_marginal_value(times, discount, t)
            ),
            additions.added_penalties(book, settings.loaded_additions, discount.__getitem__),
        ]
        if not settings.surplus_value:
            costs.append(_TIE_BREAK * sum(book.model.hurried.values()))
        ending = objectives.surplus_at_horizon(book, settings.funding_target, settings.surplus_value)
        return book.maximise("worth", self.present_value + discount[-1] * ending - sum(costs))

    def _greatest_marginal_value(self, times: Sequence[float], discount: Sequence[float], t: int) -> float:
        """What one more unit of money at date t adds to the objective of a fund that stays in deficit."""
        yearly = self.settings.shortfall_cost + (self.settings.floor_cost if self.settings.funding_floor else 0)
        return discount[t] * (1 + (times[-1] - times[t]) * yearly + self.tail_price / discount[-1])

    def _liquidity(self, assets: Sequence[str]) -> dict[str, float]:
        shares = self.settings.per_asset("illiquid", assets, np.inf)
        if shares.get(CASH, np.inf) < np.inf:
            raise InputError(f"portfolio.illiquid names {CASH}, the cash account. Remove it.")
        return {asset: share for asset, share in shares.items() if share < np.inf}

    def _groups(self, assets: Sequence[str]) -> dict[str, tuple[list[str], float, float]]:
        known, groups = {plain(asset): asset for asset in assets}, {}
        for name, group in self.settings.groups.items():
            for member in group.assets:
                if plain(member) not in known:
                    raise InputError(
                        f"portfolio.groups.{name} names {member}, but the market's assets are {', '.join(assets)}."
                        f"{did_you_mean(member, assets)}"
                    )
            members = list(dict.fromkeys(known[plain(member)] for member in group.assets))
            groups[name] = members, group.min_weight, group.max_weight
        return groups
