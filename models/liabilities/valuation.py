"""A valuation basis: what a scheme's payments come to as they fall due, and their present value at each node."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from branchwise.contracts import InflationProcess, LogPrice, Market, RealTermStructure, State, TermStructure
from branchwise.errors import InputError
from branchwise.models.liabilities.benefits import Benefits
from branchwise.models.liabilities.increases import Increases
from branchwise.models.markets.risk_factors import CREDIT_SPREAD
from branchwise.numerics.arrays import Floats

NEEDS_INFLATION = (
    "portfolio.pensions has a cap or a floor, which needs the assumptions market with inflation, or a market of your "
    "own with inflation_moments()."
)
_MANY_NODES = 256  # from which a compiled loop is worth loading
_MONEY = Benefits(payments=[])  # any amount that has no increases


@dataclass(frozen=True, eq=False)
class Basis:
    """Payments are valued at a fixed `rate`, or on the market's curve plus `spread` and `credit` times its spread."""

    market: Market
    rate: float | None
    spread: float
    credit: float
    increases: Increases
    early: float  # years before its year's end at which a payment is made

    @cached_property
    def today(self) -> State:
        return {name: np.array([value]) for name, value in zip(self.market.states, self.market.start(), strict=True)}

    def value(self, benefits: Benefits, state: State, now: float) -> Floats | float:
        """The present value, `now` years from today and in each `state`, of all later payments."""
        amounts, years = self._timed(benefits, now, np.inf)
        return self._present_value(benefits, state, now, amounts, years)

    def due(self, benefits: Benefits, state: State, since: float, now: float) -> Floats | float:
        """The payments for the years that end after `since` and by `now`, with interest up to `now`."""
        amounts, years = self._timed(benefits, since, now)
        if not amounts.any():
            return 0.0
        constant, loadings = self._log_discount(benefits, now, np.ones(1))
        late = (since + years - now)[:, None]
        return self._summed(benefits, state, amounts, late[:, 0] * constant, late * loadings)

    def duration(self, classes: Sequence[Benefits]) -> float:
        """Macaulay's duration of all the `classes` today."""
        value = weighted = 0.0
        for benefits in classes:
            amounts, years = self._timed(benefits, 0, np.inf)
            value += np.sum(self._present_value(benefits, self.today, 0, amounts, years))
            weighted += np.sum(self._present_value(benefits, self.today, 0, amounts * years, years))
        return float(weighted / (value or 1))

    def discount_factors(self, years: Floats) -> Floats:
        """Today's value of one unit of money paid after each of `years`."""
        constants, loadings = self._log_discount(_MONEY, 0, years)
        return np.exp(constants + loadings @ self._factors(self.today)[0])

    def indexation(self, benefits: Benefits, state: State) -> Floats | float:
        """The factor by which the payments have grown since today, in each `state`."""
        return state[benefits.state] / self.today[benefits.state] if benefits.state else 1.0

    def _timed(self, benefits: Benefits, since: float, until: float) -> tuple[Floats, Floats]:
        """The payments for the years that end after `since` and by `until`, and the years from `since` to each."""
        ends = np.arange(1.0, len(benefits.schedule) + 1)
        chosen = (ends > since + 1e-9) & (ends <= until + 1e-9)
        return benefits.schedule[chosen], ends[chosen] - self.early - since

    def _present_value(
        self, benefits: Benefits, state: State, now: float, amounts: Floats, years: Floats
    ) -> Floats | float:
        return self._summed(benefits, state, amounts, *self._log_discount(benefits, now, years))

    def _summed(
        self, benefits: Benefits, state: State, amounts: Floats, constants: Floats, loadings: Floats
    ) -> Floats | float:
        index, amounts = self.indexation(benefits, state), amounts * np.exp(constants)
        if not loadings.any():
            return index * float(amounts.sum())
        factors = self._factors(state)
        if len(factors) < _MANY_NODES:
            return index * (np.exp(factors @ loadings.T) @ amounts)
        from branchwise.numerics.exponentials import sum_of_exponentials  # Numba is slow to import

        return index * sum_of_exponentials(factors, loadings, amounts)

    @cached_property
    def _curve(self) -> TermStructure | None:
        return self.market if self.rate is None and isinstance(self.market, TermStructure) else None

    @cached_property
    def _factor_names(self) -> list[str]:
        return list(self._curve.curve_factors(self.today)) if self._curve else []

    def _factors(self, state: State) -> Floats:
        """The curve's factors, with a row per node and a column for each of `_factor_names`."""
        if not (self._curve and self._factor_names):
            return np.zeros((1, 0))
        factors = self._curve.curve_factors(state)
        return np.array([factors[name] for name in self._factor_names]).T

    def _as_arrays(self, price: LogPrice, years: Floats) -> tuple[Floats, Floats]:
        """A log price's constants, and its loadings with a column for each of `_factor_names`."""
        constants, by_name = price
        loadings = np.zeros((len(years), len(self._factor_names)))
        for name, loading in by_name.items():
            if name not in self._factor_names:
                raise InputError(f"The market's log price has a loading on {name}, which its curve_factors() lacks.")
            loadings[:, self._factor_names.index(name)] = loading
        return np.broadcast_to(constants, years.shape), loadings

    def _log_discount(self, benefits: Benefits, now: float, years: Floats) -> tuple[Floats, Floats]:
        """The log discount factors net of later increases, as constants and loadings on the curve's factors."""
        key = (benefits.index, benefits.limits, now, years.tobytes())
        if key not in self._known_discounts:
            self._known_discounts[key] = self._new_log_discount(benefits, now, years)
        return self._known_discounts[key]

    @cached_property
    def _known_discounts(self) -> dict[Hashable, tuple[Floats, Floats]]:
        """They depend on no state, and a run asks for the same few hundred again and again."""
        return {}

    def _new_log_discount(self, benefits: Benefits, now: float, years: Floats) -> tuple[Floats, Floats]:
        increase, inflation, share = self.increases.of(benefits, now, years)
        if not self._curve:
            return years * (increase - np.log1p(self.rate or 0)), np.zeros((len(years), 0))
        nominal, on_nominal = self._as_arrays(self._curve.log_price(now, years), years)
        constants, loadings = nominal + years * (increase - self.spread), on_nominal.copy()
        if self.credit:
            loadings[:, self._factor_names.index(CREDIT_SPREAD)] -= self.credit * years
        if not np.any(share):
            return constants, loadings
        real, on_real = self._as_arrays(cast(RealTermStructure, self._curve).real_log_price(now, years), years)
        beyond_expected = real - nominal - years * inflation
        return constants + share * beyond_expected, loadings + np.reshape(share, (-1, 1)) * (on_real - on_nominal)


def check_credit_in(market: Market) -> None:
    """Refuse a market whose curve has no credit spread for a valuation to follow."""
    today = {name: np.array([value]) for name, value in zip(market.states, market.start(), strict=True)}
    if not (isinstance(market, TermStructure) and CREDIT_SPREAD in market.curve_factors(today)):
        raise InputError(
            "portfolio.discount_credit follows a credit spread, but the market has none. Give "
            f"market.parameters.credit, or in a market of your own, a curve factor called {CREDIT_SPREAD}."
        )


def check_market_for(classes: Sequence[Benefits], market: Market, rate: float | None, inflation: float | None) -> None:
    """Refuse a market that lacks what the `classes` need, given the fixed `rate` and `inflation` that are stated."""
    is_indexed = any(benefits.state for benefits in classes)
    if rate is None and not isinstance(market, TermStructure):
        raise InputError("portfolio.discount_rate is missing, and the market has no curve to value payments on.")
    if rate is None and is_indexed and not isinstance(market, RealTermStructure):
        raise InputError(
            "portfolio.pensions has indexed payments, but the market has no real curve to value them on. Give it "
            "real_log_price(), or set portfolio.discount_rate."
        )
    if any(benefits.index == "wages" for benefits in classes) and getattr(market, "real_wage_growth", None) is None:
        raise InputError(
            "portfolio.pensions has payments that follow wages, but the market does not say how those grow. In the "
            "assumptions market, give market.parameters.wages."
        )
    if isinstance(market, InflationProcess):
        return
    if any(benefits.limits for benefits in classes):
        raise InputError(NEEDS_INFLATION)
    if rate is not None and is_indexed and inflation is None:
        raise InputError("portfolio.assumed_inflation is missing. In this market, indexed payments need it.")
