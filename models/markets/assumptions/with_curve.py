"""The assumptions market with a yield curve, which prices its deposits and its bonds."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from branchwise.contracts import LogPrice, Moments, State
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.assumptions.curve import YEARS
from branchwise.models.markets.assumptions.inflation import FittedInflation
from branchwise.models.markets.assumptions.lasting_crises import cumulant
from branchwise.models.markets.assumptions.market import AssumedMarket
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters, Bond
from branchwise.models.markets.assumptions.pricing import CURVE_FACTORS
from branchwise.models.markets.risk_factors import CREDIT_SPREAD, RATES
from branchwise.numerics.arrays import Floats

_NUDGE = 1e-4


def assumed_market(parameters: AssumptionsParameters) -> AssumedMarket:
    return MarketWithCurve(parameters) if parameters.curve else AssumedMarket(parameters, parameters.risk_factors)


class MarketWithCurve(AssumedMarket):
    """The curve prices deposits and the bonds, and stated returns are premia over deposits unless they are absolute."""

    def __init__(self, parameters: AssumptionsParameters) -> None:
        assert parameters.bond_prices
        self._bonds, self._prices = {CASH: Bond(duration=1)} | parameters.bonds, parameters.bond_prices
        implied, inflation = self._prices.implied, self._prices.inflation
        if implied is not None:
            inflation = FittedInflation(**inflation.model_dump(), means=tuple(self._prices.inflation_means))
        super().__init__(parameters, parameters.risk_factors | ({} if implied is None else {"inflation": inflation}))
        self._inflation = inflation
        self.implied_inflation = None if implied is None else np.diff(implied)
        if implied is not None:
            self.derived_factors.append("implied_inflation")
            self.inflation_risk_premium = self._prices.inflation_premium
        self.returns_horizon = self._prices.horizon if parameters.is_over_cash else None
        self.priced_from = {name: bond.priced_from for name, bond in self._bonds.items()}
        self.leverages = {name: bond.leverage for name, bond in parameters.bonds.items() if bond.leverage > 1}
        in_rates = {name: bond.leverage * bond.duration for name, bond in parameters.bonds.items()}
        linked = {name: years for name, years in in_rates.items() if parameters.bonds[name].linked}
        self.durations = {"rates": in_rates, "inflation": linked}

    def curve_factors(self, state: State) -> Mapping[str, Floats]:
        drivers = self._drivers_in(state)
        spread = {CREDIT_SPREAD: state[CREDIT_SPREAD]} if self._parameters.credit else {}
        return {name: drivers[name] for name in CURVE_FACTORS} | spread

    def log_price(self, now: float, years: Floats) -> LogPrice:
        return self._prices.log_price(now, years, linked=False)

    def real_log_price(self, now: float, years: Floats) -> LogPrice:
        return self._prices.log_price(now, years, linked=True)

    def inflation_moments(self) -> tuple[float, float]:
        mean, deviation = super().inflation_moments()
        if self.implied_inflation is not None:
            mean = float(self._prices.inflation_means[: self._prices.horizon].mean())
        return mean, deviation

    def risk_factors_in(self, state: State) -> Mapping[str, Floats]:
        factors, rates = self.curve_factors(state), self._rates(state["years"])
        observed = {name: constant + _exposure(loadings, factors) for name, (constant, loadings) in rates.items()}
        return {**super().risk_factors_in(state), **observed}

    def stated_factors(self, years: int) -> Mapping[str, Moments]:
        rates = self._rates(float(years))
        stated = {name: self._moments(float(constant), loadings, years) for name, (constant, loadings) in rates.items()}
        return {**super().stated_factors(years), **stated}

    def stated_returns(self) -> Mapping[str, Moments]:
        unlevered = [name for name in self._bonds if name not in self.leverages]
        return {name: self._bond_moments(name) for name in unlevered} | dict(super().stated_returns())

    def risk_neutral(self) -> "RiskNeutralMarket":
        parameters = self._parameters
        keys = {key: getattr(parameters, key) for key in type(parameters).model_fields}
        keys |= {"curve": parameters.risk_factors["curve"], "credit": None, "wages": None, "crisis": None}
        keys["bonds"] = {
            name: bond for name, bond in parameters.bonds.items() if not bond.credit and bond.leverage == 1
        }
        return RiskNeutralMarket(type(parameters)(**keys))

    def _rates(self, now: Floats | float) -> dict[str, LogPrice]:
        """The rates that can be observed, each as a constant and loadings on the curve's factors."""
        rates = {name: self._zero_rate(now, years, linked=False) for name, years in RATES.items()}
        if self.implied_inflation is not None:
            (nominal, on_nominal), (real, on_real) = rates["long_rate"], self._zero_rate(now, RATES["long_rate"], True)
            rates["implied_inflation"] = nominal - real, {name: on_nominal[name] - on_real[name] for name in on_real}
        return rates

    def _zero_rate(self, now: Floats | float, years: float, linked: bool) -> LogPrice:
        constant, loadings = self._prices.log_price(now, years, linked)
        return -constant / years, {name: -loading / years for name, loading in loadings.items()}

    def _priced_assets(self) -> list[str]:
        return [*self._bonds, *super()._priced_assets()]

    def _all_growth(self, stated: Floats, before: State, after: State, drivers: State) -> Floats:
        now = before["years"] if np.ptp(before["years"]) else before["years"][:1]  # paths nearly always share a date
        opening, bonds, credit = self.curve_factors(before), {}, self._parameters.credit
        for name, bond in self._bonds.items():
            bought, on_opening = self._prices.log_price(now, bond.duration, bond.linked)
            sold, on_closing = self._prices.log_price(now + 1, bond.duration - 1, bond.linked)
            log_return = sold - bought + _exposure(on_closing, drivers) - _exposure(on_opening, opening)
            if credit and bond.credit:
                covariance = self._with_spread[name]
                log_return += credit.excess_return(before, after, bond.duration, bond.credit, covariance)
            bonds[name] = np.exp(log_return + after["inflation"] if bond.linked else log_return)
        for name, leverage in self.leverages.items():
            bonds[name] = np.maximum(leverage * bonds[name] - (leverage - 1) * bonds[CASH], 0)
        if self.returns_horizon:
            stated = stated * bonds[CASH] * np.exp(-self._expected_cash)
        return np.vstack([*bonds.values(), super()._all_growth(stated, before, after, drivers)])

    @property
    def unpriced_floors(self) -> dict[str, float]:
        """What each levered fund gains in a year, per unit held, by losing no more than its stake: Black's put."""
        puts = {}
        for name, leverage in self.leverages.items():
            volatility, strike = max(self._bond_moments(name)[1], 1e-9), 1 - 1 / leverage
            d = np.log(strike) / volatility + volatility / 2
            puts[name] = float(leverage * (strike * ndtr(d) - ndtr(d - volatility)))
        return puts

    def _surprise(self, bond: Bond) -> Floats:
        """The loadings of a year's log return on the independent shocks, if the bond were the government's."""
        _, on_closing = self._prices.log_price(0.0, bond.duration - 1, bond.linked)
        exposure = np.array(list(on_closing.values())) + bond.linked * self._prices.indexation
        return exposure @ np.array([self._parameters.driver_loadings[name] for name in CURVE_FACTORS])

    @cached_property
    def _with_spread(self) -> dict[str, float]:
        """The covariance of each bond's `_surprise` with the spread's relative shock: the slope of their cumulant."""
        spread, covariances = self._driver_loadings[self._driver_names.index("spread")], {}
        for name, bond in self._bonds.items():
            up, down = (cumulant(spread + step * self._surprise(bond), self._crises) for step in (_NUDGE, -_NUDGE))
            covariances[name] = (up - down) / (2 * _NUDGE)
        return covariances

    def _bond_moments(self, name: str) -> Moments:
        """The mean log return over the years for which returns are stated, and the volatility of a year's surprise."""
        bond, dates = self._bonds[name], YEARS[: self._prices.horizon]
        bought, _ = self._prices.log_price(dates, bond.duration, bond.linked)
        sold, _ = self._prices.log_price(dates + 1, bond.duration - 1, bond.linked)
        mean = float(np.mean(sold - bought + bond.linked * self._inflation.mean_in(dates + 1)))
        variance = float(np.sum(self._surprise(bond) ** 2))
        if credit := self._parameters.credit:
            mean += bond.credit * credit.mean_excess_return(bond.duration, len(dates))
            variance += credit.added_variance(bond.duration, bond.credit, self._with_spread[name])
        return mean, variance**0.5

    @cached_property
    def _expected_cash(self) -> float:
        """The mean log return on deposits over the years for which the returns are stated.

        The factors have mean zero at every date, so only the constant of each year's price is left.
        """
        assert self.returns_horizon
        constants, _ = self._prices.log_price(np.arange(float(self.returns_horizon)), 1.0, linked=False)
        return -float(constants.mean())


class RiskNeutralMarket(MarketWithCurve):
    """Deposits and the government's bonds, under the measure that prices risk."""

    def __init__(self, parameters: AssumptionsParameters) -> None:
        super().__init__(parameters)
        for name, drift in zip(CURVE_FACTORS, self._prices.drift, strict=True):
            self._drift[self._driver_names.index(name)] = drift
        self.assets = list(self._bonds)

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        closing, growth = super().advance(state, shocks)
        return closing, growth[: len(self.assets)]


def _exposure(loadings: Mapping[str, Floats], factors: State) -> Floats:
    """The part of one maturity's log price that the factors account for, on each path."""
    return np.array(list(loadings.values())) @ np.array([factors[name] for name in loadings])
