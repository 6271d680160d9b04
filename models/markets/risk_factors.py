"""What can be observed of a market's state, under names that all markets share."""

import numpy as np

from branchwise.contracts import Market
from branchwise.models.markets.assumptions.market import AssumedMarket
from branchwise.numerics.arrays import Floats

RATES = {"short_rate": 1.0, "long_rate": 20.0}  # on a yield curve, the zero rates of these maturities
_STATES = {name: name for name in (*RATES, "inflation", "dividend_yield")}
_STATES |= {"bank_rate": "short_rate", "consols_yield": "long_rate", "shares_yield": "dividend_yield"}


def has_curve(market: Market) -> bool:
    return isinstance(market, AssumedMarket) and bool(market.prices)


def risk_factors(market: Market, state: Floats) -> dict[str, Floats]:
    """Of `state` (states, paths). Inflation is the last year's, as a logarithm."""
    named = dict(zip(market.states, state, strict=True))
    found = {gauge: named[name] for name, gauge in _STATES.items() if name in named}
    found |= {name: named[f"{name}_lag1"] for name in getattr(market, "predictors", ()) if f"{name}_lag1" in named}
    if isinstance(market, AssumedMarket) and market.prices:
        for name, years in RATES.items():
            constant, loadings = market.prices.log_price(named["years"], years, linked=False)
            found[name] = -(constant + loadings @ market.factors_in(named)) / years
    return found


def risk_factors_today(market: Market) -> dict[str, float]:
    start = np.asarray(market.start(), dtype=float)[:, None]
    return {name: float(value[0]) for name, value in risk_factors(market, start).items()}
