"""A pension scheme as its actuary sees it: payments, contributions, and a funding ratio to keep up."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from branchwise.contracts import Market, Paths, State, Valuation
from branchwise.errors import InputError
from branchwise.models.liabilities.obligations import Obligations
from branchwise.models.liabilities.streams import Stream
from branchwise.models.liabilities.valuation import Basis, check_market_for
from branchwise.models.markets.risk_factors import CREDIT_SPREAD
from branchwise.models.portfolios import hedging
from branchwise.models.portfolios.buyout import buyout_terms
from branchwise.models.portfolios.fund import Fund
from branchwise.models.portfolios.funding_policy import FundingTerms
from branchwise.models.portfolios.pension_keys import PensionKeys
from branchwise.models.portfolios.risk_budget import RiskBudget, ladder
from branchwise.numerics.arrays import Floats
from branchwise.program import label

if TYPE_CHECKING:
    from branchwise.models.portfolios.book import Book

_UNFUNDED = 2  # times money's greatest marginal value. Far more would give V a cliff that it cannot learn.
_UNHEDGED = 0.2  # times the same, for a unit of the liability in a year. No asset's premium is worth as much.
_TIE_BREAK = 1e-3  # per unit of a forced sale. Where a surplus is worth nothing, one would otherwise cost nothing.
_STEPS = 0.02, 0.15  # of the funding ratio: the least and the most that a budget of contributions sets
Terms = Mapping[str, Floats | float]


class Pension(PensionKeys):
    """A pension scheme, which needs `holdings` and payments. All amounts are in the fund's own currency."""

    def in_market(self, market: Market, tail_price: float) -> "PensionModel":
        early = 0.5 if self.payment_timing == "mid-year" else 0.0
        streams, basis = [Stream.of(benefits) for benefits in self.pensions.values()], Basis(market, self, early)
        bases = {name: Basis(market, keys, early) for name, keys in self.bases.items()}
        check_market_for(streams, basis, "portfolio")
        for name, other in bases.items():
            check_market_for(streams, other, f"portfolio.bases.{name}")
        if lacking := sorted({stream.state for stream in streams if stream.state} - set(market.states)):
            raise InputError(
                f"The portfolio model needs {lacking[0]}, which the market does not supply. Give the market inflation, "
                "or choose another."
            )
        return PensionModel(self, Obligations.of(self, basis), bases, tail_price)


@dataclass(frozen=True, eq=False)
class PensionModel:
    """A scheme in its market. Its `wealth` is the surplus over the liability, before the sponsor pays for a deficit."""

    settings: Pension
    obligations: Obligations
    bases: Mapping[str, Basis]
    tail_price: float

    limits: ClassVar = (*Fund.limits, "group_most", "group_least", "buffer", "overhedged", "first_trade")
    alarms: ClassVar = Fund.alarms | {
        "hurried": "an illiquid asset must be sold or bought beyond its liquidity limit, at a loss",
        "unhedged": "the fund cannot reach its least hedge ratio",
    }

    @property
    def basis(self) -> Basis:
        return self.obligations.basis

    @property
    def needs(self) -> list[str]:
        payroll = ["wages"] if self.obligations.payroll and self.obligations.payroll.follows_wages else []
        return sorted({*payroll, *(benefits.state for benefits in self.settings.pensions.values() if benefits.state)})

    @property
    def present_value(self) -> float:
        return float(np.sum(self.obligations.liability(self.basis.today, 0)))

    @property
    def smoothing(self) -> int | None:
        return self.settings.funding_policy.smoothing if self.settings.funding_policy else None

    @property
    def goes_by_funding_ratio(self) -> bool:
        """A scheme with none of these keeps a value function of its surplus in money, and so its former results."""
        settings = self.settings
        return bool(settings.funding_policy or settings.risk_budget or settings.buyout or self.obligations.accruing)

    def opening(self, assets: Sequence[str]) -> dict[str, float]:
        return self.settings.opening(assets)

    def trading_costs(self, assets: Sequence[str]) -> dict[str, float]:
        return self.settings.trading_costs(assets)

    def value_liabilities(self) -> Valuation:
        settings, classes, today = self.settings, self.settings.pensions, self.basis.today
        needed = {
            "inflation": bool(self.needs),
            "long_rate": settings.discount_rate is None,
            CREDIT_SPREAD: bool(settings.discount_credit),
        }
        moves = {risk: float(np.sum(self.obligations.sensitivity(today, 0, risk))) for risk in hedging.RISKS}
        return Valuation(
            payments={name: benefits.schedule.tolist() for name, benefits in classes.items()},
            present_value=self.present_value,
            duration=moves["rates"] / (self.present_value or 1),
            funding_target=settings.funding_target,
            indexed_to={name: benefits.state or "none" for name, benefits in classes.items()},
            depends_on=[risk_factor for risk_factor, is_needed in needed.items() if is_needed],
            contributions=settings.contributions,
            expenses=settings.expenses,
            bases={name: float(np.sum(self.obligations.liability(today, 0, b))) for name, b in self.bases.items()},
            buyout_basis=settings.buyout.basis if settings.buyout else None,
            sensitivities=moves if self.basis.is_on_curve else {},
        )

    def discount_factors(self, years: Floats) -> Floats:
        return self.basis.discount_factors(years)

    def roll_forward(self, years: float, state: Mapping[str, float]) -> tuple[float, Mapping[str, Any]]:
        """The payments that remain are restated in the money of the new date."""
        closing, policy = {name: np.array([value]) for name, value in state.items()}, self.settings.funding_policy
        changes = self.obligations.rolled_forward(round(years), closing)
        changes |= {"from_year": self.settings.later_limits(round(years)), "max_trade_today": None}
        if policy and policy.cap:
            changes["funding_policy"] = policy.model_dump() | {"cap": policy.cap * (1 + policy.growth) ** years}
        return float(np.sum(self.obligations.due(closing, 0, years))), changes

    def limit_keys(self, assets: Sequence[str]) -> dict[str, str]:
        """Each limit as the study gives it, by the name of today's row."""
        keys = self.settings.limit_keys(assets) | {label("buffer", 0): "portfolio.collateral"}
        if (most := self.settings.max_trade_today) is not None:
            keys |= {label("first_trade", 0, of): f"portfolio.max_trade_today = {most:g}" for of in ("sold", "spent")}
        for risk, limits in self._hedge_limits.items():
            keys[label("underhedged", 0, risk)] = f"portfolio.hedge_ratio.{risk}.least = {limits.least:g}"
            keys[label("overhedged", 0, risk)] = f"portfolio.hedge_ratio.{risk}.most = {limits.most or 0:g}"
        for name, group in self.settings.groups.items():
            keys[label("group_least", 0, name)] = f"portfolio.groups.{name}.min_weight = {group.min_weight:g}"
            keys[label("group_most", 0, name)] = f"portfolio.groups.{name}.max_weight = {group.max_weight:g}"
        return keys

    def coefficients(self, paths: Paths, times: Sequence[float]) -> dict[Hashable, Floats]:
        growth: dict[Hashable, Floats] = {("growth", asset): values for asset, values in paths.growth.items()}
        return growth | dict(_by_node(paths, lambda state, t: self._terms(state, times, t)))

    def reported(self, paths: Paths, times: Sequence[float]) -> dict[str, Floats]:
        """What the tables show at each node beside the liability: the other bases, and the payroll."""

        def figures(state: State, t: int) -> Terms:
            obligations, now = self.obligations, times[t]
            shown = {f"liability_{name}": obligations.liability(state, now, b) for name, b in self.bases.items()}
            if obligations.payroll:
                shown["payroll"] = obligations.payroll.at(state, now)
            if obligations.payroll or self.settings.funding_policy:
                shown["regular_contribution"] = obligations.contributions(state, now, times[min(t + 1, len(times) - 1)])
            return shown

        return _by_node(paths, figures)

    def owed_in_state(self, state: State, times: Sequence[float], t: int) -> Floats | float:
        """What is due at stage t, and the value of all later payments."""
        return self._due(state, times, t) + self.obligations.liability(state, times[t])

    def _due(self, state: State, times: Sequence[float], t: int) -> Floats | float:
        return self.obligations.due(state, times[t - 1], times[t]) if t else 0.0

    def _terms(self, state: State, times: Sequence[float], t: int) -> Terms:
        due, liability = self._due(state, times, t), self.obligations.liability(state, times[t])
        terms = {"pensions": due, "payable": np.maximum(due, 0), "liability": liability}
        if t < len(times) - 1 and (policy := self.settings.funding_policy):
            terms |= FundingTerms(policy, self.obligations).at(state, times, t, due + liability)
        if buyout := self.settings.buyout:
            price = self.obligations.liability(state, times[t], self.bases[buyout.basis])
            [discount] = self.discount_factors(np.array([times[t]]))
            terms |= buyout_terms(price, liability, self.settings.funding_target, self.settings.surplus_value, discount)
        for risk in self._hedge_limits:
            terms[f"duration_in_{risk}"] = self.obligations.sensitivity(state, times[t], risk) / self._duration(risk)
        return terms

    def model(self, times: Sequence[float], assets: Sequence[str]) -> Any:
        from branchwise.models.portfolios import additions, objectives
        from branchwise.models.portfolios.accounts import balances, financing, trading
        from branchwise.models.portfolios.book import Book

        settings, book, policy = self.settings, Book("Pension", times, assets), self.settings.funding_policy
        discount = self.discount_factors(np.array(times)).tolist()
        cost, opening = settings.trading_costs(assets), self.opening(assets)
        accounts = [
            trading.positions(book, opening, trading.Costs(buy=cost, sell=cost)),
            trading.liquidity_limits(book, settings.liquidity_limits(assets), settings.forced_sale_cost),
            financing.net_pensions(book),
            financing.extra_contributions(book, settings.max_extra_contribution),
            additions.added_payments(book, settings.loaded_additions),
        ]
        if policy:
            accounts.append(financing.required_contributions(book, opening, policy.has_cap, policy.holiday_above))
        balances.balance_cash(book, accounts)
        balances.value_wealth(book, accounts, row="surplus")
        if settings.buyout:
            balances.measure_buyout(book)
        self._limit(book)
        additions.add_constraints(book, settings.loaded_additions)

        def greatest_marginal_value(t: int) -> float:
            return self._greatest_marginal_value(times, discount, t)

        costs = [
            objectives.cost_of_shortfall(book, self._shortfall_costs, discount),
            objectives.cost_of_extra_contributions(book, 1 + settings.extra_contribution_cost, discount),
            objectives.cost_of_missed_payments(book, lambda t: _UNFUNDED * greatest_marginal_value(t)),
            additions.added_penalties(book, settings.loaded_additions, discount.__getitem__),
        ]
        if policy:
            costs.append(objectives.cost_of_funding(book, 1 + policy.cost, settings.surplus_value, discount))
        if self._hedge_limits:
            costs.append(objectives.cost_of_hedging_too_little(book, lambda t: _UNHEDGED * greatest_marginal_value(t)))
        if not settings.surplus_value:
            costs.append(_TIE_BREAK * sum(book.model.hurried.values()))
        at_horizon = objectives.surplus_up_to_buyout if settings.buyout else objectives.surplus_at_horizon
        ending = at_horizon(book, settings.funding_target, settings.surplus_value)
        return book.maximise("worth", self.present_value + discount[-1] * ending - sum(costs))

    def _limit(self, book: "Book") -> None:
        from branchwise.models.portfolios import constraints

        settings, assets, market = self.settings, book.assets, self.basis.market
        by_date = [settings.limits_at(book.times[t], assets) for t in book.dates]
        constraints.limit_weights_by_date(book, [limits.weight_limits(assets) for limits in by_date])
        constraints.limit_groups(book, [limits.group_limits(assets) for limits in by_date])
        if settings.max_trade_today is not None:
            constraints.limit_first_trade(book, self.opening(assets), settings.max_trade_today)
        if settings.collateral:
            constraints.keep_collateral(book, hedging.left_after_rise(settings.collateral, market))
        if self._hedge_limits:
            hedges = {
                risk: {asset: years / self._duration(risk) for asset, years in hedging.durations(market)[risk].items()}
                for risk in self._hedge_limits
            }
            ranges = {risk: (limits.least, limits.most) for risk, limits in self._hedge_limits.items()}
            constraints.limit_hedge_ratios(book, hedges, ranges)

    @property
    def _shortfall_costs(self) -> dict[str, tuple[float, float]]:
        """Each funding ratio below which a shortfall costs more, with that yearly cost."""
        settings, budget = self.settings, self.settings.risk_budget
        costs = {
            "target": (settings.funding_target, settings.shortfall_cost),
            "floor": (settings.funding_floor, settings.floor_cost),
        }
        if not (budget and budget.weight):
            return costs
        today = sum((settings.holdings or {}).values()) / self.present_value
        return costs | ladder(today, self._step(budget, today), budget.weight)

    def _step(self, budget: RiskBudget, today: float) -> float:
        """The fall that is budgeted for, or a third of the one at which contributions would reach their budget."""
        steps, policy, payroll = [budget.funding_fall or 1.0], self.settings.funding_policy, self.settings.payroll
        if budget.contribution_rate and policy and payroll:
            regular = self.obligations.contributions(self.basis.today, 0, 1)
            annuity = FundingTerms(policy, self.obligations).at(self.basis.today, (0, 1), 0, 0)["annuity"]
            deficit = float(np.sum((budget.contribution_rate * payroll - regular) * annuity))
            steps.append(float(np.clip((today - 1 + deficit / self.present_value) / 3, *_STEPS)))
        return min(steps)

    @property
    def _hedge_limits(self) -> Mapping[str, hedging.HedgeRange]:
        return self.settings.hedge_ratio.by_risk if self.settings.hedge_ratio else {}

    def _duration(self, risk: str) -> float:
        """Today's, of the liability. It makes a sensitivity an amount of money."""
        moves = float(np.sum(self.obligations.sensitivity(self.basis.today, 0, risk)))
        if not (self.basis.is_on_curve and moves > 0):
            raise InputError(f"portfolio.hedge_ratio.{risk} has no use: the liability does not move with the market's.")
        if not hedging.durations(self.basis.market)[risk]:
            raise InputError(f"portfolio.hedge_ratio.{risk} needs a bond in market.parameters.bonds that hedges it.")
        return moves / self.present_value

    def _greatest_marginal_value(self, times: Sequence[float], discount: Sequence[float], t: int) -> float:
        """What one more unit of money at date t adds to the objective of a fund that stays in deficit."""
        settings = self.settings
        yearly = settings.shortfall_cost + sum(
            cost for name, (ratio, cost) in self._shortfall_costs.items() if ratio and name != "target"
        )
        unit = 1 + settings.funding_policy.cost if settings.funding_policy else 1
        return discount[t] * (unit + (times[-1] - times[t]) * yearly + self.tail_price / discount[-1])


def _by_node(paths: Paths, at_date: Callable[[State, int], Terms]) -> dict[str, Floats]:
    """Each figure at every node, from those of each stage. One that a stage lacks is 1 there."""
    tree, figures = paths.tree, dict[str, Floats]()
    for t in range(tree.stages):
        for name, values in at_date({name: state[tree.nodes(t)] for name, state in paths.state.items()}, t).items():
            figures.setdefault(name, np.ones(len(tree)))[tree.nodes(t)] = values
    return figures
