"""The martingale test: under the measure that prices risk, a bond's mean discounted value is its price today."""

from typing import Any

import numpy as np

from branchwise.contracts import LogPrice, Market, PricesRisk, RealTermStructure
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.validation.projection import projected
from branchwise.numerics.arrays import Floats

STANDARD_ERRORS = 4  # within which a ratio passes. There are many ratios, so chance alone would often exceed two.
_ROUNDING = 1e-9


def martingale_test(market: Market) -> dict[str, Any] | None:
    """For each bond and horizon, its mean discounted value over its price today. None if the market cannot be tested.

    The bonds are the market's own, and those without coupons that mature at each horizon, which test today's curves.
    """
    if not isinstance(market, PricesRisk):
        return None
    neutral, ratios = market.risk_neutral(), dict[str, list[dict[str, float]]]()
    today = {name: np.array([value]) for name, value in zip(market.states, market.start(), strict=True)}
    factors, grown = market.curve_factors(today), np.zeros((len(neutral.assets), 1))

    def price(log_price: LogPrice) -> Floats:
        constant, loadings = log_price
        return np.exp(constant + sum(loading * factors[name] for name, loading in loadings.items()))

    for year in projected(neutral):
        grown = grown + year.log_growth
        if not year.is_horizon:
            continue
        held, maturity = dict(zip(neutral.assets, np.exp(grown), strict=True)), np.array([year.end])
        values = {"today's nominal curve": 1 / price(market.log_price(0.0, maturity))}
        if isinstance(market, RealTermStructure) and "prices" in today:
            index = year.state[list(neutral.states).index("prices")] / today["prices"]
            values["today's real curve"] = index / price(market.real_log_price(0.0, maturity))
        values |= {asset: value for asset, value in held.items() if asset != CASH}
        for name, value in values.items():
            ratios.setdefault(name, []).append({"years": year.end} | _mean_of_pairs(value / held[CASH]))
    passes = all(
        abs(test["ratio"] - 1) <= STANDARD_ERRORS * test["standard_error"] + _ROUNDING
        for tests in ratios.values()
        for test in tests
    )
    return {"passes": passes, "standard_errors": STANDARD_ERRORS, "ratios": ratios}


def _mean_of_pairs(values: Floats) -> dict[str, float]:
    pairs = values.reshape(2, -1).mean(axis=0)
    return {"ratio": float(pairs.mean()), "standard_error": float(pairs.std(ddof=1) / np.sqrt(len(pairs)))}
