"""A valuation basis: what a scheme's payments come to as they fall due, and their present value at each node."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from branchwise.contracts import InflationProcess, LogPrice, Market, RealTermStructure, State, TermStructure
from branchwise.errors import InputError
from branchwise.models.liabilities.bases import BasisKeys
from branchwise.models.liabilities.increases import Increases
from branchwise.models.liabilities.streams import Stream
from branchwise.models.markets.risk_factors import CREDIT_SPREAD, LONGEVITY, SURVIVORS
from branchwise.numerics.arrays import Floats

NEEDS_INFLATION = (
    "portfolio.pensions has a cap or a floor, which needs the assumptions market with inflation, or a market of your "
    "own with inflation_moments()."
)
_MANY_NODES = 256  # from which a compiled loop is worth loading
_MONEY = Stream(np.zeros(0))  # any amount that has no increases


@dataclass(frozen=True, eq=False)
class Basis:
    """Payments are valued at a fixed rate, or on the market's curve with a spread, as the `keys` say."""

    market: Market
    keys: BasisKeys
    early: float  # years before its year's end at which a payment is made

    @cached_property
    def today(self) -> State:
        return {name: np.array([value]) for name, value in zip(self.market.states, self.market.start(), strict=True)}

    @cached_property
    def increases(self) -> Increases:
        return Increases.in_market(self.market, self.keys.assumed_inflation)

    @property
    def is_on_curve(self) -> bool:
        return self._curve is not None

    def value(self, stream: Stream, state: State, now: float) -> Floats | float:
        """The present value, `now` years from today and in each `state`, of all later payments."""
        return self._present_value(stream, state, now, *self._later(stream, now))

    def values_by_year(self, stream: Stream) -> Floats:
        """Today's value of each year's payment."""
        amounts, years = self._later(stream, 0)
        return self.indexation(stream, self.today) * amounts * self._factors_today(stream, years)

    def due(self, stream: Stream, state: State, since: float, now: float) -> Floats | float:
        """The payments for the years that end after `since` and by `now`, with interest up to `now`."""
        chosen, years = self._timed(stream, since, now)
        if not (amounts := stream.schedule[chosen]).any():
            return 0.0
        constant, loadings = self._log_discount(stream, now, np.ones(1))
        late = (since + years - now)[:, None]
        return self._summed(stream, state, amounts, late[:, 0] * constant, late * loadings)

    def sensitivity(self, stream: Stream, state: State, now: float, to: str) -> Floats | float:
        """The present value times its duration: what it gains from lower `rates`, or higher `inflation`, per unit."""
        amounts, years = self._later(stream, now)
        share = self.increases.of(stream, now, years).share if to == "inflation" else 1.0
        return self._present_value(stream, state, now, amounts * years * share, years)

    def annuity_due(self, amounts: Floats, state: State, now: float) -> Floats | float:
        """The value of these `amounts` of money, of which the first is paid `now` and the others a year apart."""
        return self._present_value(_MONEY, state, now, amounts, np.arange(float(len(amounts))))

    def discount_factors(self, years: Floats) -> Floats:
        """Today's value of one unit of money paid after each of `years`."""
        return self._factors_today(_MONEY, years)

    def priced_increases(self, stream: Stream, years: Floats) -> Floats:
        """The growth that today's value of the `stream` allows for, by each of `years`."""
        indexed = Stream(stream.schedule, stream.index, stream.limits)
        return self._factors_today(indexed, years) / self.discount_factors(years)

    def indexation(self, stream: Stream, state: State) -> Floats | float:
        """The factor by which the payments have grown since today, in each `state`."""
        index = state[stream.state] / self.today[stream.state] if stream.state else 1.0
        return index * state[SURVIVORS] if stream.is_for_life and self._has_longevity else index

    def _factors_today(self, stream: Stream, years: Floats) -> Floats:
        constants, loadings = self._log_discount(stream, 0, years)
        return np.exp(constants + loadings @ self._factors(self.today)[0])

    def _timed(self, stream: Stream, since: float, until: float) -> tuple[np.ndarray, Floats]:
        """The years that end after `since` and by `until`, and the years from `since` to each one's payment."""
        ends = np.arange(1.0, len(stream.schedule) + 1)
        chosen = (ends > since + 1e-9) & (ends <= until + 1e-9)
        return chosen, ends[chosen] - self.early - since

    def _later(self, stream: Stream, now: float) -> tuple[Floats, Floats]:
        """The payments after `now`, less any further discount before retirement, and the years to each."""
        chosen, years = self._timed(stream, now, np.inf)
        amounts = stream.schedule[chosen]
        if extra := self._extra_before_retirement:
            for retirement, part in stream.deferred.items():
                amounts = amounts + part[chosen] * np.expm1(-extra * np.clip(years, 0, max(retirement - now, 0)))
        return amounts, years

    @property
    def _extra_before_retirement(self) -> float:
        """As a continuous rate."""
        before, rate = self.keys.discount_before_retirement, self.keys.discount_rate
        if before is None:
            return 0.0
        return before - self.keys.discount_spread if rate is None else float(np.log1p(before) - np.log1p(rate))

    def _present_value(
        self, stream: Stream, state: State, now: float, amounts: Floats, years: Floats
    ) -> Floats | float:
        return self._summed(stream, state, amounts, *self._log_discount(stream, now, years))

    def _summed(
        self, stream: Stream, state: State, amounts: Floats, constants: Floats, loadings: Floats
    ) -> Floats | float:
        index, amounts = self.indexation(stream, state), amounts * np.exp(constants)
        if not loadings.any():
            return index * float(amounts.sum())
        factors = self._factors(state)
        if len(factors) < _MANY_NODES:
            return index * (np.exp(factors @ loadings.T) @ amounts)
        from branchwise.numerics.exponentials import sum_of_exponentials  # Numba is slow to import

        return index * sum_of_exponentials(factors, loadings, amounts)

    @cached_property
    def _curve(self) -> TermStructure | None:
        return self.market if self.keys.discount_rate is None and isinstance(self.market, TermStructure) else None

    @cached_property
    def _has_longevity(self) -> bool:
        return {LONGEVITY, SURVIVORS} <= set(self.market.states)

    @cached_property
    def _factor_names(self) -> list[str]:
        names = list(self._curve.curve_factors(self.today)) if self._curve else []
        return [*names, LONGEVITY] if self._has_longevity else names

    def _factors(self, state: State) -> Floats:
        """What moves a log discount factor, with a row per node and a column for each of `_factor_names`."""
        if not self._factor_names:
            return np.zeros((1, 0))
        factors = {**state, **(self._curve.curve_factors(state) if self._curve else {})}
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

    def _log_discount(self, stream: Stream, now: float, years: Floats) -> tuple[Floats, Floats]:
        """The log discount factors net of later increases, as constants and loadings on the factors."""
        key = (stream.index, stream.limits, stream.is_for_life, now, years.tobytes())
        if key not in self._known_discounts:
            constants, loadings = self._new_log_discount(stream, now, years)
            if stream.is_for_life and self._has_longevity:
                loadings[:, self._factor_names.index(LONGEVITY)] += years
            self._known_discounts[key] = constants, loadings
        return self._known_discounts[key]

    @cached_property
    def _known_discounts(self) -> dict[Hashable, tuple[Floats, Floats]]:
        """They depend on no state, and a run asks for the same few hundred again and again."""
        return {}

    def _new_log_discount(self, stream: Stream, now: float, years: Floats) -> tuple[Floats, Floats]:
        keys, (increase, inflation, share) = self.keys, self.increases.of(stream, now, years)
        if not self._curve:
            constants = years * (increase - np.log1p(keys.discount_rate or 0))
            return constants, np.zeros((len(years), len(self._factor_names)))
        nominal, on_nominal = self._as_arrays(self._curve.log_price(now, years), years)
        constants, loadings = nominal + years * (increase - keys.discount_spread), on_nominal.copy()
        if keys.discount_credit:
            loadings[:, self._factor_names.index(CREDIT_SPREAD)] -= keys.discount_credit * years
        if not np.any(share):
            return constants, loadings
        real, on_real = self._as_arrays(cast(RealTermStructure, self._curve).real_log_price(now, years), years)
        beyond_expected = real - nominal - years * inflation
        return constants + share * beyond_expected, loadings + np.reshape(share, (-1, 1)) * (on_real - on_nominal)


def check_market_for(streams: Sequence[Stream], basis: Basis, key: str) -> None:
    """Refuse a market that lacks what the `streams` need, on the `basis` that the study has under this `key`."""
    market, rate = basis.market, basis.keys.discount_rate
    is_indexed = any(stream.state for stream in streams)
    if rate is None and not isinstance(market, TermStructure):
        raise InputError(f"{key}.discount_rate is missing, and the market has no curve to value payments on.")
    if rate is None and is_indexed and not isinstance(market, RealTermStructure):
        raise InputError(
            "portfolio.pensions has indexed payments, but the market has no real curve to value them on. Give it "
            f"real_log_price(), or set {key}.discount_rate."
        )
    if basis.keys.discount_credit and CREDIT_SPREAD not in cast(TermStructure, market).curve_factors(basis.today):
        raise InputError(
            f"{key}.discount_credit follows a credit spread, but the market has none. Give "
            f"market.parameters.credit, or in a market of your own, a curve factor called {CREDIT_SPREAD}."
        )
    if basis.keys.discount_before_retirement is not None and not any(stream.deferred for stream in streams):
        raise InputError(
            f"{key}.discount_before_retirement has no use: no payment waits for a retirement. Give a class of "
            "portfolio.pensions its years_to_retirement, or give portfolio.members."
        )
    if any(stream.index == "wages" for stream in streams) and getattr(market, "real_wage_growth", None) is None:
        raise InputError(
            "portfolio.pensions has payments that follow wages, but the market does not say how those grow. In the "
            "assumptions market, give market.parameters.wages."
        )
    if isinstance(market, InflationProcess):
        return
    if any(stream.limits for stream in streams):
        raise InputError(NEEDS_INFLATION)
    if rate is not None and is_indexed and basis.keys.assumed_inflation is None:
        raise InputError(f"{key}.assumed_inflation is missing. In this market, indexed payments need it.")
