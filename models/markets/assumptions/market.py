"""A market from capital market assumptions, with a yield curve, inflation and crises if they are wanted."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from branchwise.errors import did_you_mean
from branchwise.inputs.settings import Settings
from branchwise.models.markets.assumptions.crisis import Crisis
from branchwise.models.markets.assumptions.curve import Curve, Inflation, Prices
from branchwise.models.markets.autoregression.market import Lognormal
from branchwise.models.markets.matrices import square_root
from branchwise.numerics.arrays import Floats

_CASH = "deposits"
_USUAL_HORIZON = 10  # years, for a market that is built outside any study
_BOND_ON_LEVEL = -0.9  # of a nominal bond in the table that the curve prices instead


class Bond(Settings):
    duration: float = Field(ge=1, le=100)
    """In years. The bond has no coupons, and is exchanged for a new one every year."""
    linked: bool = False
    """Whether it grows with prices."""


class Assumptions(Lognormal):
    """Years are independent, but for the curve and inflation."""

    curve: Curve | None = None
    """A yield curve. With it, deposits earn the one-year rate."""
    bonds: dict[str, Bond] = Field(default_factory=dict)
    """By name, the bonds that are priced from the curve. One that is also in assets replaces it."""
    inflation: Inflation | None = None
    """Inflation, for indexed payments and index-linked bonds."""
    crisis: Crisis | None = None
    """Crisis years."""
    returns: Literal["over_cash", "absolute"] | None = None
    """With a curve, over_cash is the default: a stated asset earns a fixed premium over the one-year rate."""
    returns_horizon: int | None = Field(None, ge=1, le=200)
    """The years from today over which the stated means hold. By default the table's own, or the study's horizon."""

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
        if _CASH in self.bonds:
            raise ValueError(f"bonds cannot have one called {_CASH}. Rename it.")
        self._loadings  # noqa: B018  # it refuses correlations that contradict each other
        return self

    @cached_property
    def _loadings(self) -> Floats:
        """Of the assets' standard shocks, and then the three factors', on independent ones."""
        names, root = list(self.assets), square_root(self.correlation)
        curve, inflation = self.curve, self.inflation
        replaced = [name for name, bond in self.bonds.items() if name in names and not bond.linked]
        longest = sorted(replaced, key=lambda name: self.bonds[name].duration)[-1:]
        links = {
            "level": (curve.correlation_with or dict.fromkeys(longest, _BOND_ON_LEVEL)) if curve else None,
            "slope": {"level": curve.slope_correlation} if curve else None,
            "inflation": inflation.correlation_with if inflation else None,
        }
        for factor, given in links.items():
            root = _with_shock(root, names, given, "inflation" if factor == "inflation" else "curve")
            names.append(factor)
        return root

    def market(self) -> "AssumedMarket":
        return AssumedMarket(self, self._loadings)


def _with_shock(root: Floats, names: list[str], given: Mapping[str, float] | None, key: str) -> Floats:
    """One more row, with the `given` correlations and no others than follow from them. None gives no shock at all."""
    if given is None:
        return np.pad(root, ((0, 1), (0, 0)))
    for name in (name for name in given if name not in names):
        raise ValueError(f"{key}.correlation_with names {name}, which is not in assets.{did_you_mean(name, names)}")
    rows, wanted = root[[names.index(name) for name in given]], np.array(list(given.values()))
    shared = np.linalg.lstsq(rows, wanted, rcond=1e-6)[0]
    if shared @ shared > 1 + 1e-4 or not np.allclose(rows @ shared, wanted, atol=1e-4):
        raise ValueError(f"{key}.correlation_with contradicts the assets' own correlations. Move it toward 0.")
    return np.vstack([np.pad(root, ((0, 0), (0, 1))), np.append(shared, np.sqrt(max(1 - shared @ shared, 0)))])


def limited_index(floor: float, cap: float) -> str:
    return f"prices_from_{floor:g}_to_{cap:g}"


class AssumedMarket:
    """The state has `years` from today and the curve's `level` and `slope`; then `inflation`, and its indices."""

    step = 1.0

    def __init__(self, given: Assumptions, loadings: Floats) -> None:
        self._given, self._loadings, self.factors = given, loadings, loadings.shape[1]
        self.inflation, curve = given.inflation or Inflation(mean=0, volatility=0), given.curve
        self.priced = priced = [_CASH, *given.bonds] if curve else []
        self.has_linked_bonds = any(bond.linked for bond in given.bonds.values())
        self._stated = [i for i, asset in enumerate(given.assets) if asset not in priced]
        self.assets = [*priced, *(given.assets[i] for i in self._stated)]
        indices = ["inflation", "prices", *(limited_index(*pair) for pair in self.inflation.limits)]
        self.states = ["years", "level", "slope"] * bool(curve) + indices * bool(given.inflation)
        self._persistence = np.array([*(curve.persistence if curve else (0, 0)), self.inflation.persistence])
        deviations = np.array([*(curve.volatility if curve else (0, 0)), self.inflation.volatility])
        self._factor_loadings = deviations[:, None] * loadings[-3:]
        self.covariance = self._factor_loadings @ self._factor_loadings.T
        self.prices = curve and Prices(curve, self.inflation, self.covariance)
        self.returns_horizon = (given.returns_horizon or _USUAL_HORIZON) if given.is_over_cash else None

    @cached_property
    def _expected_cash(self) -> float:
        """The mean log return on deposits over the years for which the returns are stated.

        The factors have mean zero at every date, so only the constant of each year's price is left.
        """
        assert self.prices and self.returns_horizon
        return -float(self.prices.log_price(np.arange(float(self.returns_horizon)), 1.0, linked=False)[0].mean())

    def start(self) -> Floats:
        initial = self.inflation.mean if self.inflation.initial is None else self.inflation.initial
        return np.array([initial if name == "inflation" else float(name.startswith("prices")) for name in self.states])

    def factors_in(self, state: Mapping[str, Floats]) -> Floats:
        """(3, ...)"""
        level, slope = state.get("level", 0.0), state.get("slope", 0.0)
        own = state.get("inflation", 0.0) - self.inflation.mean - self.inflation.with_level * level
        return np.array(np.broadcast_arrays(level, slope, own))

    def advance(self, state: Floats, shocks: Floats) -> tuple[Floats, Floats]:
        given, growth = self._given, self._stated_growth(shocks)
        if not self.states:
            return state, growth
        named = dict(zip(self.states, state, strict=True))
        before = self.factors_in(named)
        after = self._persistence[:, None] * before + self._factor_loadings @ shocks
        inflation, rows = self.inflation.mean + self.inflation.with_level * after[0] + after[2], []
        if given.curve:
            bonds = (Bond(duration=1), *given.bonds.values())
            cash, *priced = (self._bond(one, named["years"], before, after, inflation) for one in bonds)
            if self.returns_horizon:
                growth = growth * cash * np.exp(-self._expected_cash)
            growth = np.vstack([cash, *priced, growth])
            rows += [named["years"] + 1, after[0], after[1]]
        if given.inflation:
            increase = np.expm1(inflation)
            rows += [inflation, named["prices"] * (1 + increase)]
            rows += [named[limited_index(*pair)] * (1 + np.clip(increase, *pair)) for pair in self.inflation.limits]
        return np.array(rows), growth

    def _stated_growth(self, shocks: Floats) -> Floats:
        given, kept = self._given, self._stated
        standard, volatility = self._loadings[kept] @ shocks, np.array(given.volatility)[kept]
        if given.crisis:
            standard = given.crisis.shaped(standard, volatility, np.array(given.correlation)[np.ix_(kept, kept)])
        return np.exp(np.array(given.mean)[kept, None] + volatility[:, None] * standard)

    def _bond(self, bond: Bond, now: Floats, before: Floats, after: Floats, inflation: Floats) -> Floats:
        assert self.prices
        now = now[:1] if not np.ptp(now) else now  # paths nearly always share their date
        bought, on_before = self.prices.log_price(now, bond.duration, bond.linked)
        sold, on_after = self.prices.log_price(now + 1, bond.duration - 1, bond.linked)
        return np.exp(sold - bought + on_after @ after - on_before @ before + bond.linked * inflation)
