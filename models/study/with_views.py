"""Put Black and Litterman's returns in place of a market's stated means."""

import math
from typing import Any

import numpy as np

from branchwise.errors import InputError
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.markets.views import KEY, BlackLitterman
from branchwise.models.study.building import build_market


def blend_views(section: dict[str, Any], keys: BlackLitterman) -> dict[str, dict[str, float]]:
    """Change the means of the market `section` in place. Give each asset's returns, which are arithmetic."""
    if section["model"] not in ("assumptions", "lognormal", "var"):
        raise InputError(f"{KEY} needs a market with stated means: assumptions, lognormal or var.")
    market: Any = build_market(section)
    given: Any = MARKETS[section["model"]](**section["parameters"])
    rows = [row for row, asset in enumerate(given.assets) if asset not in getattr(market, "priced_from", ())]
    assets, means = [given.assets[row] for row in rows], np.array(given.mean)
    volatility = np.array(given.volatility)[rows]
    covariance = np.array(given.correlation)[np.ix_(rows, rows)] * np.outer(volatility, volatility)
    stated, cash = np.expm1(means[rows] + volatility**2 / 2), keys.cash
    if cash is None and CASH in market.assets:
        mean, deviation = market.stated_returns()[CASH]
        cash = math.expm1(mean + deviation**2 / 2)
    if cash is None and keys.weights:
        raise InputError(f"{KEY}.cash is missing, and the market has no {CASH}. Give the riskless return.")
    cash = cash or 0.0
    blend = keys.blended(assets, covariance, stated - cash, cash)
    if blend.posterior.min() + cash < -0.5 or blend.posterior.max() + cash > 1:
        raise InputError(f"{KEY} gives returns that no asset could expect. Check the views, and their errors.")
    means[rows] = np.log1p(cash + blend.posterior) - volatility**2 / 2
    section["parameters"] = section["parameters"] | {"mean": means.tolist()}
    columns = {
        "stated": stated,
        "prior": cash + blend.prior,
        "posterior": cash + blend.posterior,
        "weight": blend.weights,
    }
    return {asset: {name: float(column[i]) for name, column in columns.items()} for i, asset in enumerate(assets)}
