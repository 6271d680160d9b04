"""How far a scheme's bonds hedge its liability, and the limits on that: hedge ratios, and a buffer of collateral."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from branchwise.contracts import Market
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, plain
from branchwise.inputs.settings import Settings
from branchwise.models.markets.asset_kinds import CASH

RISKS = ("rates", "inflation")
_ROUNDING = 1e-4  # of the fund, by which cash may stay below zero once the levered funds have taken their financing


class HedgeRange(Settings):
    least: Annotated[float, Field(ge=0, le=3)] = 0.0
    """The least hedge ratio. A fund that is too poor to reach it later comes as near as it can."""
    most: Annotated[float, Field(ge=0, le=3)] | None = None
    """The largest hedge ratio."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.most is not None and self.least > self.most:
            raise ValueError("least is above most. Lower it.")
        return self


class HedgeLimits(Settings):
    rates: HedgeRange | None = None
    """Limits on the assets' PV01 over the liability's."""
    inflation: HedgeRange | None = None
    """Limits on the assets' IE01 over the liability's."""

    @property
    def by_risk(self) -> dict[str, HedgeRange]:
        return {risk: limits for risk in RISKS if (limits := getattr(self, risk))}


class Collateral(Settings):
    rise: float = Field(0.025, gt=0, lt=0.2)
    """The rise in yields that the levered funds must survive at every date."""
    assets: list[str] | None = None
    """What can be called on in time, beside the funds' own stakes. By default, deposits and government bonds."""


def durations(market: Market) -> Mapping[str, Mapping[str, float]]:
    """By risk, the duration of each asset that has one. An asset with a stated return counts as no hedge."""
    return getattr(market, "durations", {risk: {} for risk in RISKS})


def leverages(market: Market) -> Mapping[str, float]:
    return getattr(market, "leverages", {})


def left_after_rise(collateral: Collateral, market: Market) -> dict[str, float]:
    """What a unit of each asset in the buffer is worth after the rise. That of a levered fund may be below zero."""
    levered, in_rates = leverages(market), durations(market)["rates"]
    if not levered:
        raise InputError("portfolio.collateral has no use: no fund in market.parameters.bonds has leverage.")
    known, priced_from = {plain(asset): asset for asset in market.assets}, getattr(market, "priced_from", {})
    usual = [CASH, *(asset for asset in in_rates if "credit_spread" not in priced_from.get(asset, ()))]
    for name in collateral.assets or ():
        if plain(name) not in known:
            raise InputError(
                f"portfolio.collateral.assets names {name}, but the market's assets are {listed(market.assets)}."
                f"{did_you_mean(name, market.assets)}"
            )
    eligible = usual if collateral.assets is None else [known[plain(name)] for name in collateral.assets]
    left = {}
    for asset in dict.fromkeys([*eligible, *levered]):
        leverage = levered.get(asset, 1.0)
        left[asset] = 1 + leverage * float(np.expm1(-collateral.rise * in_rates.get(asset, 0) / leverage))
    return left


def net_of_financing(holdings: Mapping[str, float], market: Market) -> dict[str, float]:
    """Holdings that show cash below zero, and their levered funds at their exposure, as stakes and spare cash."""
    levered = {plain(asset): leverage for asset, leverage in leverages(market).items()}
    cash = next(name for name, amount in holdings.items() if amount < 0)
    stakes = {name: amount / levered[plain(name)] for name, amount in holdings.items() if plain(name) in levered}
    if not any(stakes.values()):
        raise InputError(
            f"portfolio.holdings has {holdings[cash]:,.0f} of {cash}. If that finances a bond fund, give the fund a "
            "leverage in market.parameters.bonds. If not, net it against another asset."
        )
    exposure = sum(holdings[name] for name in stakes)
    spare = holdings[cash] + exposure - sum(stakes.values())
    if spare < -_ROUNDING * sum(holdings.values()):
        net = exposure + holdings[cash]
        advice = (
            f"Raise the leverage to at least {np.ceil(100 * exposure / net) / 100:g}." if net > 0 else "Check both."
        )
        raise InputError(
            f"The leverage of {listed(stakes)} finances less than the {cash} in portfolio.holdings. {advice}"
        )
    stakes[next(iter(stakes))] += min(spare, 0)
    others = {name: amount for name, amount in holdings.items() if name != cash}
    deposits = next((name for name in others if plain(name) == CASH), CASH)
    return others | stakes | {deposits: others.get(deposits, 0.0) + max(spare, 0)}


def hedge_ratios(
    sensitivities: Mapping[str, float], by_asset: Mapping[str, Mapping[str, float]], held: Mapping[str, float]
) -> dict[str, float | None]:
    """Each risk's hedge ratio, or None where the liability does not move with it."""
    moves = exposures(by_asset, held)
    return {risk: moves[risk] / sensitivities[risk] if sensitivities.get(risk) else None for risk in RISKS}


def exposures(by_asset: Mapping[str, Mapping[str, float]], held: Mapping[str, float]) -> dict[str, float]:
    """What the holdings gain from a fall in rates, or a rise in inflation, per unit of that."""
    return {risk: sum(years * held.get(a, 0) for a, years in by_asset.get(risk, {}).items()) for risk in RISKS}
