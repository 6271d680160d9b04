"""A market from capital market assumptions: stated returns, with whichever risk factors the study gives."""

from collections.abc import Mapping

import numpy as np

from branchwise.contracts import Moments, State
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.models.markets.assumptions.lasting_crises import proportional
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters
from branchwise.models.markets.assumptions.risk_factor import Driver, RiskFactor
from branchwise.numerics.arrays import Floats

_STILL = Driver(0.0, 0.0, {})
_ROUNDING = 1e-6  # a volatility below which a driver and its exponential do not differ


class AssumedMarket:
    """A market in yearly steps. Its states are those of its risk factors, and the assets that they price come first."""

    step = 1.0

    def __init__(self, parameters: AssumptionsParameters, risk_factors: Mapping[str, RiskFactor]) -> None:
        self._parameters, self._risk_factors = parameters, list(risk_factors.values())
        self._inflation = parameters.inflation or Inflation(mean=0, volatility=0)
        self._crises = self.shock_shape = parameters.lasting_crises
        self._today = {name: value for factor in self._risk_factors for name, value in factor.start().items()}
        self.usual_shocks = {name: size for factor in self._risk_factors for name, size in factor.usual_shocks.items()}
        self.positive_factors = [name for factor in self._risk_factors for name in factor.positive_factors]
        self.derived_factors: list[str] = []
        if self._crises:
            self._today["crisis"], self.usual_shocks["crisis"] = self._crises.mean_depth, self._crises.usual_shock
            self.derived_factors.append("crisis")
        self.states, self.factors = list(self._today), parameters.loadings.shape[1]
        self.real_wage_growth = parameters.wages.log_growth if parameters.wages else None

        self._driver_names = list(parameters.driver_keys)
        drivers = [parameters.drivers.get(name, _STILL) for name in self._driver_names]
        self._persistence = np.array([[driver.persistence] for driver in drivers])
        self._driver_loadings = np.array(list(parameters.driver_loadings.values()))
        self._drift = np.zeros((len(drivers), 1))
        for row, driver in enumerate(drivers):
            if driver.is_proportional and driver.volatility > _ROUNDING:
                self._driver_loadings[row], self._drift[row] = proportional(self._driver_loadings[row], self._crises)

        priced = self._priced_assets()
        self._stated = [row for row, asset in enumerate(parameters.assets) if asset not in priced]
        self.assets = [*priced, *(parameters.assets[row] for row in self._stated)]

    def start(self) -> Floats:
        return np.array(list(self._today.values()), dtype=float)

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        before = dict(zip(self.states, state, strict=True))
        shaped = self._crises.shaped(shocks) if self._crises else shocks
        growth = self._stated_growth(before, shaped)
        if not self.states:
            return state, growth
        moved = self._persistence * np.array(list(self._drivers_in(before).values())) + self._driver_loadings @ shaped
        drivers, after = dict(zip(self._driver_names, moved + self._drift, strict=True)), dict[str, Floats]()
        for factor in self._risk_factors:
            after |= factor.advance(before, drivers, after)
        if self._crises:
            after["crisis"] = self._crises.depth_after(before["crisis"], shocks)
        return np.array([after[name] for name in self.states]), self._all_growth(growth, before, after, drivers)

    def risk_factors_in(self, state: State) -> Mapping[str, Floats]:
        observed = {name: values for factor in self._risk_factors for name, values in factor.observed(state).items()}
        return observed | ({"crisis": state["crisis"]} if self._crises else {})

    def inflation_moments(self) -> tuple[float, float]:
        inflation = self._inflation
        return inflation.constant_mean, inflation.volatility / np.sqrt(1 - inflation.persistence**2)

    def stated_returns(self) -> Mapping[str, Moments]:
        parameters = self._parameters
        return {parameters.assets[row]: (parameters.mean[row], parameters.volatility[row]) for row in self._stated}

    def stated_factors(self, years: int) -> Mapping[str, Moments]:
        stated = {name: pair for factor in self._risk_factors for name, pair in factor.stated_factors(years).items()}
        if self._crises:
            stated["crisis"] = self._crises.mean_depth, self._crises.depth_deviation(years)
        if self._parameters.inflation:
            loadings = {"level": self._inflation.with_level, "inflation": 1.0}
            stated["inflation"] = self._moments(float(self._inflation.mean_in(years)), loadings, years)
        return stated

    def _moments(self, constant: float, loadings: Mapping[str, Floats | float], years: int) -> Moments:
        """Those of a constant plus `loadings` on the drivers, so many `years` from today."""
        today = self._drivers_in({name: np.array([value]) for name, value in self._today.items()})
        on_drivers = np.array([loadings.get(name, 0.0) for name in self._driver_names])
        remaining = on_drivers * self._persistence.T ** np.arange(years + 1)[:, None]
        mean = constant + float(remaining[-1] @ np.concatenate(list(today.values())))
        return mean, float(np.linalg.norm(remaining[:-1] @ self._driver_loadings))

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

    def _stated_growth(self, before: State, shocks: Floats) -> Floats:
        parameters, kept = self._parameters, self._stated
        mean, volatility = np.array(parameters.mean)[kept, None], np.array(parameters.volatility)[kept]
        if self._crises:
            loadings = volatility[:, None] * parameters.loadings[kept]
            return np.exp(mean + self._crises.surprises(before["crisis"], loadings, shocks))
        standard = parameters.loadings[kept] @ shocks
        if parameters.crisis:
            correlation = np.array(parameters.correlation)[np.ix_(kept, kept)]
            standard = parameters.crisis.shaped(standard, volatility, correlation)
        return np.exp(mean + volatility[:, None] * standard)
