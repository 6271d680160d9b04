"""Build the market and the portfolio model that a resolved study names."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, cast

from branchwise.contracts import Market, NeedsMarket
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.settings import Settings, validated
from branchwise.models.markets.assumptions.with_curve import assumed_market
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.markets.data_process import DataProcess, is_discrete
from branchwise.models.plugins import blamed_on, load_plugin, plugin_references, require_members
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.study.settings import Study
from branchwise.scengen.problem import Problem

_FLOOR_WEIGHT = 5  # on CVaR, which a floor seldom needs more than
_MARKET_MEMBERS = ("states", "step", "start", "advance")
_PORTFOLIO_MEMBERS = ("model", "coefficients")
# A model that has the first method of a contract means to have the rest.
_IMPLIED_MEMBERS = {"curve_factors": ("log_price",), "value_liabilities": ("discount_factors",)}


def build_problem(study: Study) -> Problem:
    market = build_market(study.market.model_dump())
    portfolio = _build(study.portfolio.model, PORTFOLIOS, study.portfolio.model_extra or {}, "portfolio")
    with blaming_plugins(study):
        if isinstance(portfolio, NeedsMarket) and callable(portfolio.in_market):
            risk = study.risk
            weight = risk.cvar_weight if risk.cvar_floor is None else max(risk.cvar_weight, _FLOOR_WEIGHT)
            portfolio = portfolio.in_market(market, weight / (1 - risk.cvar_level))
        _require(portfolio, study.portfolio.model, _PORTFOLIO_MEMBERS)
    return Problem(market, portfolio, study.horizon.periods)


def build_market(section: Mapping[str, Any]) -> Market:
    name = section["model"]
    market = _build(name, MARKETS, section["parameters"], "market.parameters")
    if name == "lognormal" and (market.lags or market.predictors):
        raise InputError("market.parameters.lags has no use in the lognormal model. Set market.model to var.")
    if name == "assumptions":
        return assumed_market(market)
    with blamed_on(name):
        _require(market, name, _MARKET_MEMBERS if is_discrete(market) else (*_MARKET_MEMBERS, "factors"))
        if is_discrete(market) or not len(getattr(market, "assets", ())):
            return cast(Market, DataProcess(market, name.rpartition(":")[2]))
    return market


def blaming_plugins(study: Study) -> AbstractContextManager[None]:
    """Report an exception from any of the study's plug-ins as bad input, with its file and line."""
    models = {"market": study.market.model_dump(), "portfolio": study.portfolio.model_dump()}
    return blamed_on(*plugin_references(models).values())


def _require(model: object, reference: str, members: tuple[str, ...]) -> None:
    implied = [
        member for first, rest in _IMPLIED_MEMBERS.items() if callable(getattr(model, first, None)) for member in rest
    ]
    require_members(model, reference.rpartition(":")[2], [*members, *implied])


def _build(name: str, known: Mapping[str, type[Settings]], values: Mapping[str, Any], key: str) -> Any:
    if ":" in name:
        return load_plugin(name, values)
    if name not in known:
        raise InputError(
            f"{key.partition('.')[0]}.model cannot be {name}. Use {', '.join(known)}, or your own as "
            f"file.py:name.{did_you_mean(name, known)}"
        )
    return validated(known[name], values, key)
