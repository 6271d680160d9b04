"""Asset allocation after the paper's FRC model: a concave utility of wealth against a target path."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from branchwise.contracts import Paths
from branchwise.errors import InputError
from branchwise.models.portfolios.fund import Cost, Fund
from branchwise.numerics.arrays import Floats

_UNFUNDED = 20  # a missed payment costs this many times the steepest marginal utility


class Frc(Fund):
    """The paper's investor, in any market.

    An asset called deposits is the cash account, and without one all is invested.
    """

    limits: ClassVar = (*Fund.limits, "turnover")
    flows_by_period: ClassVar = "cash_flows"

    cash_flows: list[float] | None = None
    """Money in (positive) or out at the end of each period, or a file with the columns year and amount."""
    transaction_cost: Cost | dict[str, Cost] = 0.005
    """The fraction lost on buying or selling: one number, or one per asset."""
    max_turnover: float = Field(0.8, ge=0)
    """The most that purchases plus sales at one date may be, as a share of wealth, beyond that date's cash flow."""
    target_growth: float = Field(0.07, gt=-0.5, lt=0.5)
    """The target is opening wealth and the cash flows, compounded at this annual rate."""
    utility_breakpoints: list[float] = Field(default=[0.6, 0.75, 0.9, 1.0, 1.15, 1.35, 1.7], min_length=1)
    """The ratios of wealth to target at which marginal utility falls."""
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
        """The amounts that are held now, which are by default 100, spread evenly."""
        return super().opening(assets) if self.holdings else dict.fromkeys(assets, 100 / len(assets))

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

    def roll_forward(self, years: float, state: Mapping[str, float]) -> tuple[float, Mapping[str, Any]]:
        """Nothing changes but the cash flows, which a backtest handles as `flows_by_period`."""
        return 0.0, {}

    def coefficients(self, paths: Paths, times: Sequence[float]) -> dict[Hashable, Floats]:
        return {("growth", asset): growth for asset, growth in paths.growth.items()}

    def model(self, times: Sequence[float], assets: Sequence[str]) -> Any:
        from branchwise.models.portfolios import additions, constraints, objectives
        from branchwise.models.portfolios.accounts import balances, financing, trading
        from branchwise.models.portfolios.book import Book

        book, flows, cost = Book("FRC", times, assets), self._flows(times), self.trading_costs(assets)
        accounts = [
            trading.positions(book, self.opening(assets), trading.Costs(buy=cost, sell=cost)),
            financing.fixed_cash_flows(book, flows),
            additions.added_payments(book, self.loaded_additions),
        ]
        balances.balance_cash(book, accounts)
        balances.value_wealth(book, accounts, row="valuation")
        constraints.limit_turnover(
            book, self.max_turnover, forced=[abs(flow) / (1 - max(cost.values())) for flow in flows]
        )
        constraints.limit_weights(book, *self.weight_limits(assets))
        additions.add_constraints(book, self.loaded_additions)

        # The scale is the target without outflows, so it stays positive in a fund that is running off.
        scale, slopes = self._compounded(np.maximum(flows, 0).tolist(), times), self.utility_slopes
        utility = objectives.utility_against_target(book, self.target(times), scale, self.utility_breakpoints, slopes)
        missed = objectives.cost_of_missed_payments(book, lambda t: _UNFUNDED * slopes[0] * scale[0] / scale[t])
        return book.maximise("utility", utility - missed - additions.added_penalties(book, self.loaded_additions))
