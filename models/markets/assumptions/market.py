"""A market from capital market assumptions: stated returns, with whichever risk factors the study gives."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from branchwise.contracts import LogPrice, State
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters, Bond
from branchwise.models.markets.assumptions.pricing import CURVE_FACTORS, BondPrices
from branchwise.models.markets.assumptions.risk_factor import Driver
from branchwise.models.markets.risk_factors import RATES
from branchwise.numerics.arrays import Floats

_USUAL_HORIZON = 10  # years, for a market that is built outside any study
_STILL = Driver(0.0, 0.0, {})


def assumed_market(parameters: AssumptionsParameters) -> "AssumedMarket":
    return MarketWithCurve(parameters) if parameters.curve else AssumedMarket(parameters)


class AssumedMarket:
    """A market in yearly steps. Its states are those of its risk factors, and the assets that they price come first."""

    step = 1.0

    def __init__(self, parameters: AssumptionsParameters) -> None:
        self._parameters, self._risk_factors = parameters, list(parameters.risk_factors.values())
        self._inflation = parameters.inflation or Inflation(mean=0, volatility=0)
        self._today = {name: value for factor in self._risk_factors for name, value in factor.start().items()}
        self.states, self.factors = list(self._today), parameters.loadings.shape[1]
        self.usual_shocks = {name: size for factor in self._risk_factors for name, size in factor.usual_shocks.items()}

        self._driver_names = list(parameters.driver_keys)
        drivers = [parameters.drivers.get(name, _STILL) for name in self._driver_names]
        self._persistence = np.array([[driver.persistence] for driver in drivers])
        volatility = np.array([[driver.volatility] for driver in drivers])
        self._driver_loadings = volatility * parameters.loadings[len(parameters.assets) :]

        priced = self._priced_assets()
        self._stated = [row for row, asset in enumerate(parameters.assets) if asset not in priced]
        self.assets = [*priced, *(parameters.assets[row] for row in self._stated)]

    def start(self) -> Floats:
        return np.array(list(self._today.values()), dtype=float)

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        growth = self._stated_growth(shocks)
        if not self.states:
            return state, growth
        before = dict(zip(self.states, state, strict=True))
        moved = self._persistence * np.array(list(self._drivers_in(before).values())) + self._driver_loadings @ shocks
        drivers = dict(zip(self._driver_names, moved, strict=True))
        after = {name: row for factor in self._risk_factors for name, row in factor.advance(before, drivers).items()}
        return np.array([after[name] for name in self.states]), self._all_growth(growth, before, after, drivers)

    def risk_factors_in(self, state: State) -> Mapping[str, Floats]:
        return {name: values for factor in self._risk_factors for name, values in factor.observed(state).items()}

    def inflation_moments(self) -> tuple[float, float]:
        inflation = self._inflation
        return inflation.mean, inflation.volatility / np.sqrt(1 - inflation.persistence**2)

    def _drivers_in(self, state: State) -> dict[str, Floats]:
        moving = {name: values for factor in self._risk_factors for name, values in factor.drivers_in(state).items()}
        still = np.zeros_like(state[self.states[0]])
        return {name: moving.get(name, still) for name in self._driver_names}

    def _priced_assets(self) -> list[str]:
        today = {name: np.array([value]) for name, value in self._today.items()}
        return list(self._factors_returns(today, today))

    def _factors_returns(self, before: State, after: State) -> dict[str, Floats]:
        return {asset: row for factor in self._risk_factors for asset, row in factor.returns(before, after).items()}

    def _all_growth(self, stated: Floats, before: State, after: State, drivers: State) -> Floats:
        """The gross returns of all the assets, from those of the `stated` ones and the move of the state."""
        return np.vstack([*self._factors_returns(before, after).values(), stated])

    def _stated_growth(self, shocks: Floats) -> Floats:
        parameters, kept = self._parameters, self._stated
        standard, volatility = parameters.loadings[kept] @ shocks, np.array(parameters.volatility)[kept]
        if parameters.crisis:
            correlation = np.array(parameters.correlation)[np.ix_(kept, kept)]
            standard = parameters.crisis.shaped(standard, volatility, correlation)
        return np.exp(np.array(parameters.mean)[kept, None] + volatility[:, None] * standard)


class MarketWithCurve(AssumedMarket):
    """The curve prices deposits and the bonds, and stated returns are premia over deposits unless they are absolute."""

    def __init__(self, parameters: AssumptionsParameters) -> None:
        assert parameters.curve
        self._bonds = {CASH: Bond(duration=1)} | parameters.bonds
        super().__init__(parameters)
        loadings = self._driver_loadings[[self._driver_names.index(name) for name in CURVE_FACTORS]]
        self._prices = BondPrices(parameters.curve, self._inflation, loadings @ loadings.T)
        self.returns_horizon = (parameters.returns_horizon or _USUAL_HORIZON) if parameters.is_over_cash else None
        self.priced_from = {
            name: ("long_rate", "inflation") if bond.linked else ("long_rate",) for name, bond in self._bonds.items()
        }

    def curve_factors(self, state: State) -> Mapping[str, Floats]:
        drivers = self._drivers_in(state)
        return {name: drivers[name] for name in CURVE_FACTORS}

    def log_price(self, now: float, years: Floats) -> LogPrice:
        return self._prices.log_price(now, years, linked=False)

    def real_log_price(self, now: float, years: Floats) -> LogPrice:
        return self._prices.log_price(now, years, linked=True)

    def risk_factors_in(self, state: State) -> Mapping[str, Floats]:
        observed, factors = dict(super().risk_factors_in(state)), self.curve_factors(state)
        for name, years in RATES.items():
            constant, loadings = self._prices.log_price(state["years"], years, linked=False)
            observed[name] = -(constant + _exposure(loadings, factors)) / years
        return observed

    def _priced_assets(self) -> list[str]:
        return [*self._bonds, *super()._priced_assets()]

    def _all_growth(self, stated: Floats, before: State, after: State, drivers: State) -> Floats:
        now = before["years"] if np.ptp(before["years"]) else before["years"][:1]  # paths nearly always share a date
        opening, bonds = self.curve_factors(before), {}
        for name, bond in self._bonds.items():
            bought, on_opening = self._prices.log_price(now, bond.duration, bond.linked)
            sold, on_closing = self._prices.log_price(now + 1, bond.duration - 1, bond.linked)
            log_return = sold - bought + _exposure(on_closing, drivers) - _exposure(on_opening, opening)
            bonds[name] = np.exp(log_return + after["inflation"] if bond.linked else log_return)
        if self.returns_horizon:
            stated = stated * bonds[CASH] * np.exp(-self._expected_cash)
        return np.vstack([*bonds.values(), super()._all_growth(stated, before, after, drivers)])

    @cached_property
    def _expected_cash(self) -> float:
        """The mean log return on deposits over the years for which the returns are stated.

        The factors have mean zero at every date, so only the constant of each year's price is left.
        """
        assert self.returns_horizon
        constants, _ = self._prices.log_price(np.arange(float(self.returns_horizon)), 1.0, linked=False)
        return -float(constants.mean())


def _exposure(loadings: Mapping[str, Floats], factors: State) -> Floats:
    """The part of one maturity's log price that the factors account for, on each path."""
    return np.array(list(loadings.values())) @ np.array([factors[name] for name in loadings])
