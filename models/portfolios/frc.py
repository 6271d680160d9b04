"""Asset allocation after the paper's FRC model: a concave utility of wealth against a target path."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from branchwise.arrays import Floats
from branchwise.contracts import Paths
from branchwise.errors import InputError
from branchwise.models.portfolios.fund import CASH, Cost, Fund

_UNFUNDED = 20  # a missed payment costs this many times the steepest marginal utility


class Frc(Fund):
    """Works with any market. An asset called deposits is the cash account; without one, all money is invested."""

    limits: ClassVar = (*Fund.limits, "turnover")

    cash_flows: list[float] | None = None
    """Money in (positive) or out at the end of each period, or a file with the columns year and amount."""
    transaction_cost: Cost | dict[str, Cost] = 0.005
    """The fraction lost on buying or selling: one number, or one per asset."""
    max_turnover: float = Field(0.8, ge=0)
    """Purchases plus sales at one date, as a share of wealth, beyond that date's cash flow."""
    target_growth: float = Field(0.07, gt=-0.5, lt=0.5)
    """The target is opening wealth and the cash flows, compounded at this annual rate."""
    utility_breakpoints: list[float] = Field(default=[0.6, 0.75, 0.9, 1.0, 1.15, 1.35, 1.7], min_length=1)
    """Ratios of wealth to target at which marginal utility falls."""
    utility_slopes: list[PositiveFloat] = Field(default=[14, 7, 2.6, 1.3, 0.7, 0.33, 0.13, 0.04])
    """Marginal utility below, between and above the breakpoints."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.utility_slopes) != len(self.utility_breakpoints) + 1:
            raise ValueError("utility_slopes needs one more entry than utility_breakpoints.")
        if (np.diff(self.utility_breakpoints) <= 0).any():
            raise ValueError("utility_breakpoints must rise from each to the next.")
        if (np.diff(self.utility_slopes) > 0).any():
            raise ValueError("utility_slopes must not rise, or the utility is not concave. Put the steepest first.")
        return self

    def opening(self, assets: Sequence[str]) -> dict[str, float]:
        """By default 100, spread evenly."""
        return self.per_asset("holdings", assets, 0.0) if self.holdings else dict.fromkeys(assets, 100 / len(assets))

    def _flows(self, times: Sequence[float]) -> list[float]:
        periods = len(times) - 1
        if self.cash_flows is not None and len(self.cash_flows) != periods:
            raise InputError(
                f"portfolio.cash_flows has {len(self.cash_flows)} entries, but horizon.periods has {periods}. "
                "Give one per period."
            )
        return [0.0, *(self.cash_flows or [0.0] * periods)]

    def _compounded(self, flows: Sequence[float], times: Sequence[float]) -> list[float]:
        growth = (1 + self.target_growth) ** np.array(times)
        opening = sum(self.holdings.values()) if self.holdings else 100
        return (growth * (opening + np.cumsum(flows / growth))).tolist()

    def target(self, times: Sequence[float]) -> list[float]:
        return self._compounded(self._flows(times), times)

    def coefficients(self, paths: Paths, times: Sequence[float]) -> dict[Hashable, Floats]:
        return {("growth", asset): growth for asset, growth in paths.growth.items()}

    def model(self, times: Sequence[float], assets: Sequence[str]) -> Any:
        import pyomo.environ as pyo

        last, flows, opening = len(times) - 1, self._flows(times), self.opening(assets)
        dates, later, traded = range(last), range(1, last + 1), [a for a in assets if a != CASH]
        cost, paying = self.per_asset("transaction_cost", assets, 0.0), [t for t in dates if flows[t] < 0]
        if cost.get(CASH):
            raise InputError(f"portfolio.transaction_cost names {CASH}, the cash account, which has none. Remove it.")

        m = pyo.ConcreteModel("FRC")
        m.growth = pyo.Param(later, assets, mutable=True)
        m.hold = pyo.Var(dates, assets, within=pyo.NonNegativeReals)
        m.buy = pyo.Var(dates, traded, within=pyo.NonNegativeReals)
        m.sell = pyo.Var(dates, traded, within=pyo.NonNegativeReals)
        m.unfunded = pyo.Var(paying, bounds=lambda _, t: (0, -flows[t]))
        m.wealth = pyo.Var(range(last + 1))

        def arrived(t: int, asset: str) -> Any:
            return m.growth[t, asset] * m.hold[t - 1, asset] if t else opening[asset]

        def cash(_: Any, t: int) -> Any:
            raised = sum((1 - cost[a]) * m.sell[t, a] - (1 + cost[a]) * m.buy[t, a] for a in traded)
            deposited = m.hold[t, CASH] - arrived(t, CASH) if CASH in assets else 0
            return deposited == raised + flows[t] + (m.unfunded[t] if t in paying else 0)

        def valuation(_: Any, t: int) -> Any:
            if t < last:
                return m.wealth[t] == sum(m.hold[t, a] for a in assets)
            return m.wealth[t] == sum(arrived(t, a) for a in assets) + flows[t]

        def turnover(_: Any, t: int) -> Any:
            forced = abs(flows[t]) / (1 - max(cost.values()))  # by the cash flow
            return sum(m.buy[t, a] + m.sell[t, a] for a in traded) <= self.max_turnover * m.wealth[t] + forced

        m.inventory = pyo.Constraint(
            dates, traded, rule=lambda _, t, a: m.hold[t, a] == arrived(t, a) + m.buy[t, a] - m.sell[t, a]
        )
        m.cash = pyo.Constraint(dates, rule=cash)
        m.valuation = pyo.Constraint(range(last + 1), rule=valuation)
        m.turnover = pyo.Constraint(dates, rule=turnover)
        self.limit_weights(m, dates, assets)
        m.utility = pyo.Objective(expr=self._utility(m, times, paying), sense=pyo.maximize)
        return m

    def _utility(self, m: Any, times: Sequence[float], paying: list[int]) -> Any:
        """Opening wealth times the time-weighted mean of U(ratio), where U(1) = 1.

        The ratio is 1 + (wealth - target) / scale. The scale is the target without outflows, so it stays
        positive in a fund that is running off. Wealth fills the utility's bands from the first breakpoint.
        """
        import pyomo.environ as pyo

        later, points, slopes = range(1, len(times)), self.utility_breakpoints, self.utility_slopes
        target, scale = self.target(times), self._compounded(np.maximum(self._flows(times), 0).tolist(), times)
        widths, bands = np.diff(points, append=np.inf), range(len(points))
        m.below = pyo.Var(later, within=pyo.NonNegativeReals)
        m.band = pyo.Var(later, bands, bounds=lambda _, t, k: (0, widths[k] * scale[t]))
        m.bands = pyo.Constraint(
            later,
            rule=lambda _, t: m.wealth[t] == target[t] + (points[0] - 1) * scale[t] - m.below[t] + sum(m.band[t, :]),
        )
        at_first_point = 1 - np.clip(1 - np.array(points), 0, widths) @ slopes[1:] + max(points[0] - 1, 0) * slopes[0]
        total = scale[0] * float(at_first_point)
        for t in later:
            gained = sum(slopes[k + 1] * m.band[t, k] for k in bands) - slopes[0] * m.below[t]
            total += (times[t] - times[t - 1]) / times[-1] * scale[0] / scale[t] * gained
        return total - sum(_UNFUNDED * slopes[0] * scale[0] / scale[t] * m.unfunded[t] for t in paying)
