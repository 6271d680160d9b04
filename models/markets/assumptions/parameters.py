"""The study keys of the assumptions market, and the correlations between its assets and its risk factors."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from branchwise.errors import did_you_mean
from branchwise.inputs.settings import Settings, model_in
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.assumptions.crisis import Crisis
from branchwise.models.markets.assumptions.curve import Curve
from branchwise.models.markets.assumptions.inflation import Inflation
from branchwise.models.markets.assumptions.risk_factor import Driver, RiskFactor
from branchwise.models.markets.autoregression.market import Lognormal
from branchwise.models.markets.matrices import square_root
from branchwise.numerics.arrays import Floats

_BOND_ON_LEVEL = -0.9  # the correlation of a nominal bond in the table that the curve prices instead


class Bond(Settings):
    duration: float = Field(ge=1, le=100)
    """Its duration in years. The bond has no coupons, and is exchanged for a new one every year."""
    linked: bool = False
    """Whether it grows with prices."""


class AssumptionsParameters(Lognormal):
    """Capital market assumptions, with a yield curve, inflation and crises if they are wanted."""

    # A field whose type is a `RiskFactor` registers it. Its shocks may be correlated with those of the ones above it.
    curve: Curve | None = None
    """A yield curve. With it, deposits earn the one-year rate."""
    bonds: dict[str, Bond] = Field(default_factory=dict)
    """The bonds that are priced from the curve, by name. One that is also in `assets` replaces it."""
    inflation: Inflation | None = None
    """Inflation, for indexed payments and index-linked bonds."""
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
        if self.returns == "over_cash" and not self.curve:
            raise ValueError("returns cannot be over_cash without a curve, which gives the rate on cash. Give curve.")
        if self.returns_horizon and not self.is_over_cash:
            raise ValueError("returns_horizon has no use unless returns are premia over a curve's cash. Remove it.")
        if CASH in self.bonds:
            raise ValueError(f"bonds cannot have one called {CASH}. Rename it.")
        self.loadings  # noqa: B018  # it refuses correlations that contradict each other
        return self

    @cached_property
    def risk_factors(self) -> dict[str, RiskFactor]:
        """The risk factors that the study gives, by their keys."""
        factors = {key: value for key, value in self if isinstance(value, RiskFactor)}
        if self.curve and not self.curve.correlation_with:
            replaced = [name for name, bond in self.bonds.items() if name in self.assets and not bond.linked]
            longest = sorted(replaced, key=lambda name: self.bonds[name].duration)[-1:]
            factors["curve"] = self.curve.model_copy(
                update={"correlation_with": dict.fromkeys(longest, _BOND_ON_LEVEL)}
            )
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
                root = _with_shock(root, names, self.drivers[name].correlation_with, key)
            else:
                root = np.pad(root, ((0, 1), (0, 0)))
            names.append(name)
        return root


def _with_shock(root: Floats, names: list[str], correlations: Mapping[str, float], key: str) -> Floats:
    """Add a row for a new shock, with these `correlations` and no others than follow from them."""
    for name in correlations:
        if name not in names:
            raise ValueError(f"{key}.correlation_with names {name}, which is not in assets.{did_you_mean(name, names)}")
    rows, wanted = root[[names.index(name) for name in correlations]], np.array(list(correlations.values()))
    shared = np.linalg.lstsq(rows, wanted, rcond=1e-6)[0]
    if shared @ shared > 1 + 1e-4 or not np.allclose(rows @ shared, wanted, atol=1e-4):
        raise ValueError(f"{key}.correlation_with contradicts the assets' own correlations. Move it toward 0.")
    return np.vstack([np.pad(root, ((0, 0), (0, 1))), np.append(shared, np.sqrt(max(1 - shared @ shared, 0)))])
