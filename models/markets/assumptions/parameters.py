"""The study keys of the assumptions market, and the correlations between its assets and its risk factors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from branchwise.errors import did_you_mean
from branchwise.inputs.settings import Settings, model_in
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.assumptions.credit import Credit
from branchwise.models.markets.assumptions.crisis import Crisis
from branchwise.models.markets.assumptions.curve import Curve
from branchwise.models.markets.assumptions.implied import implied_prices
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.models.markets.assumptions.lasting_crises import LastingCrises
from branchwise.models.markets.assumptions.longevity import Longevity
from branchwise.models.markets.assumptions.pricing import CURVE_FACTORS, BondPrices
from branchwise.models.markets.assumptions.risk_factor import Driver, RiskFactor
from branchwise.models.markets.assumptions.wages import Wages
from branchwise.models.markets.autoregression.market import Lognormal
from branchwise.models.markets.matrices import square_root
from branchwise.models.markets.risk_factors import CREDIT_SPREAD, RATES
from branchwise.numerics.arrays import Floats

_BOND_ON_LEVEL = -0.9  # the correlation of a nominal bond in the table that the curve prices instead
_SPREAD_ON_ASSETS = -0.6
_COMMON = "the assets' common shock"
_MOST_PREMIUM = 0.05  # on inflation
_USUAL_HORIZON = 10  # years, for a market that is built outside any study


class Bond(Settings):
    duration: float = Field(ge=1, le=100)
    """Its duration in years. The bond has no coupons, and is exchanged for a new one every year."""
    linked: bool = False
    """Whether it grows with prices."""
    credit: float = Field(0.0, ge=0, le=10)
    """The multiple of the credit spread that it earns, and of the losses that it bears. A corporate bond has 1."""
    leverage: float = Field(1.0, ge=1, le=10)
    """The exposure per unit held, financed at the one-year rate. The fund can lose its stake, and no more."""

    @property
    def is_nominal_government(self) -> bool:
        return not (self.linked or self.credit)

    @property
    def priced_from(self) -> tuple[str, ...]:
        """The risk factors whose history gives its return."""
        needed = {"long_rate": True, "inflation": self.linked, CREDIT_SPREAD: self.credit}
        return tuple(risk_factor for risk_factor, is_needed in needed.items() if is_needed)


class AssumptionsParameters(Lognormal):
    """Capital market assumptions, with any of a yield curve, inflation, credit, wages, longevity and crises."""

    # A field whose type is a `RiskFactor` registers it. Its shocks may be correlated with those of the ones above it.
    curve: Curve | None = None
    """A yield curve. With it, deposits earn the one-year rate."""
    bonds: dict[str, Bond] = Field(default_factory=dict)
    """The bonds that are priced from the curve, by name. One that is also in `assets` replaces it."""
    inflation: Inflation | None = None
    """Inflation, for indexed payments and index-linked bonds."""
    credit: Credit | None = None
    """A credit spread, for corporate bonds and for a valuation on their yields. `{}` takes the defaults."""
    wages: Wages | None = None
    """An index of wages, for payments that follow it. `{}` takes the defaults."""
    longevity: Longevity | None = None
    """The risk that members outlive their mortality table. `{}` takes the defaults."""
    crisis: Crisis | None = None
    """Crisis years. `{}` takes the defaults."""
    returns: Literal["over_cash", "absolute"] | None = None
    """With a curve, `over_cash` is the default: each stated asset earns a fixed premium over the one-year rate.

    With `absolute` it expects its stated return whatever rates do, which a policy will exploit.
    """
    returns_horizon: int | None = Field(None, ge=1, le=200)
    """The years from today over which the stated means hold.

    By default it is what the header of the table's column says, as in `Geom 20y`, or else the study's horizon.
    """

    @property
    def is_over_cash(self) -> bool:
        return bool(self.curve) and self.returns != "absolute"

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.bonds and not self.curve:
            raise ValueError("bonds are priced from a yield curve. Give curve, or market.history to fit one to.")
        if not self.inflation and any(bond.linked for bond in self.bonds.values()):
            raise ValueError("bonds has an index-linked one. Give inflation too.")
        if self.inflation and self.inflation.with_level and not self.curve:
            raise ValueError("inflation.with_level has no use without a curve.")
        if self.inflation and self.inflation.is_implied and not self.curve:
            raise ValueError("inflation has rates from the market, which need a nominal curve beside them. Give curve.")
        if self.credit and not self.curve:
            raise ValueError("credit is a spread over a yield curve. Give curve.")
        if not self.credit and (corporate := [name for name, bond in self.bonds.items() if bond.credit]):
            raise ValueError(f"bonds.{corporate[0]}.credit needs a credit spread. Give credit too.")
        if self.wages and not self.inflation:
            raise ValueError("wages rise with prices. Give inflation too.")
        if self.returns == "over_cash" and not self.curve:
            raise ValueError("returns cannot be over_cash without a curve, which gives the rate on cash. Give curve.")
        if self.returns_horizon and not self.is_over_cash:
            raise ValueError("returns_horizon has no use unless returns are premia over a curve's cash. Remove it.")
        if CASH in self.bonds:
            raise ValueError(f"bonds cannot have one called {CASH}. Rename it.")
        self.lasting_crises  # noqa: B018  # it refuses moves that the volatilities cannot hold
        self.loadings  # noqa: B018  # it refuses correlations that contradict each other
        if self.bond_prices and abs(premium := self.bond_prices.inflation_premium) >= _MOST_PREMIUM:
            raise ValueError(
                f"inflation.mean is so far from the implied rates that it needs a risk premium of {premium:.1%}. "
                "Check both, or remove it."
            )
        return self

    @cached_property
    def risk_factors(self) -> dict[str, RiskFactor]:
        """The risk factors that the study gives, by their keys."""
        factors = {key: value for key, value in self if isinstance(value, RiskFactor)}
        if self.curve and not self.curve.correlation_with:
            replaced = [name for name, bond in self.bonds.items() if name in self.assets and bond.is_nominal_government]
            longest = sorted(replaced, key=lambda name: self.bonds[name].duration)[-1:]
            factors["curve"] = self.curve.model_copy(
                update={"correlation_with": dict.fromkeys(longest, _BOND_ON_LEVEL)}
            )
        if self.credit and self._common_weights.any() and not self.credit.correlation_with.keys() & set(self.assets):
            correlations = {_COMMON: _SPREAD_ON_ASSETS} | self.credit.correlation_with
            factors["credit"] = self.credit.model_copy(update={"correlation_with": correlations})
        return factors

    @cached_property
    def driver_keys(self) -> dict[str, str]:
        """Every driver that is registered, with its risk factor's key. One that the study leaves out stays at zero."""
        kinds = {key: model_in(field.annotation) for key, field in type(self).model_fields.items()}
        return {name: key for key, kind in kinds.items() for name in getattr(kind, "driver_names", ())}

    @cached_property
    def drivers(self) -> dict[str, Driver]:
        """The drivers of the risk factors that the study gives, by name."""
        return {name: driver for factor in self.risk_factors.values() for name, driver in factor.drivers().items()}

    @cached_property
    def loadings(self) -> Floats:
        """The standard shocks of the assets, and then of `driver_keys`, as rows of loadings on independent ones."""
        names, root = list(self.assets), square_root(self.correlation)
        for name, key in self.driver_keys.items():
            if name in self.drivers:
                known = {_COMMON: self._common_shock(root)} | dict(reversed([*zip(names, root, strict=True)]))
                root = _with_shock(root, known, self.drivers[name].correlation_with, key)
            else:
                root = np.pad(root, ((0, 1), (0, 0)))
            names.append(name)
        return root

    @cached_property
    def driver_loadings(self) -> dict[str, Floats]:
        """The loadings of each driver's shock on the independent ones, at its own volatility."""
        rows = zip(self.driver_keys, self.loadings[len(self.assets) :], strict=True)
        return {name: (self.drivers[name].volatility if name in self.drivers else 0.0) * row for name, row in rows}

    @cached_property
    def bond_prices(self) -> BondPrices | None:
        if not self.curve:
            return None
        inflation = self.inflation or Inflation(mean=0, volatility=0)
        implied = implied_prices(inflation, self.curve) if inflation.is_implied else None
        loadings = np.array([self.driver_loadings[name] for name in CURVE_FACTORS])
        return BondPrices(self.curve, inflation, loadings @ loadings.T, implied, self.returns_horizon or _USUAL_HORIZON)

    @cached_property
    def lasting_crises(self) -> LastingCrises | None:
        if not (self.crisis and self.crisis.lasting):
            return None
        of_driver, surprises = self.driver_loadings, dict[str, Floats]()
        if self.curve:
            on_rate = self.curve.loadings_of_rate(RATES["long_rate"])
            surprises["rates"] = np.sum([size * of_driver[name] for name, size in on_rate.items()], axis=0)
        if self.credit:
            surprises["spread"] = self.credit.mean_spread * of_driver["spread"]
        if self.inflation:
            surprises["inflation"] = self.inflation.with_level * of_driver["level"] + of_driver["inflation"]
        mean_spread = self.credit.mean_spread if self.credit else 0.0
        return LastingCrises.of(self.crisis, self._common_shock(self.loadings), surprises, mean_spread)

    @cached_property
    def _common_weights(self) -> Floats:
        """The volatility of each asset, or zero if the curve prices it."""
        return np.where(np.isin(self.assets, [CASH, *self.bonds] if self.curve else []), 0.0, self.volatility)

    def _common_shock(self, loadings: Floats) -> Floats:
        """The standard shock of an equal amount in each asset that has a stated return, or zeros if they have none."""
        common = self._common_weights @ loadings[: len(self.assets)]
        return common / (np.linalg.norm(common) or 1)


def _with_shock(root: Floats, known: Mapping[str, Floats], correlations: Mapping[str, float], key: str) -> Floats:
    """Add a row for a new shock, with these `correlations` to `known` ones and no others than follow from them."""
    for name in correlations:
        if name not in known:
            raise ValueError(f"{key}.correlation_with names {name}, which is not in assets.{did_you_mean(name, known)}")
    rows = np.reshape([known[name] for name in correlations], (len(correlations), root.shape[1]))
    wanted = np.array(list(correlations.values()))
    shared = np.linalg.lstsq(rows, wanted, rcond=1e-6)[0]
    if shared @ shared > 1 + 1e-4 or not np.allclose(rows @ shared, wanted, atol=1e-4):
        raise ValueError(f"{key}.correlation_with contradicts the assets' own correlations. Move it toward 0.")
    return np.vstack([np.pad(root, ((0, 0), (0, 1))), np.append(shared, np.sqrt(max(1 - shared @ shared, 0)))])
