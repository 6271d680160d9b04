"""An assumptions market from its keys, and its simulation."""

import numpy as np

from branchwise.inputs.settings import validated
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters
from branchwise.models.markets.assumptions.with_curve import assumed_market

EVERY_FACTOR = {
    "assets": ["equities", "property"],
    "mean": [0.065, 0.05],
    "volatility": [0.16, 0.12],
    "correlation": [[1, 0.4], [0.4, 1]],
    "curve": {"correlation_with": {"equities": 0.1}},
    "inflation": {"maturities": [1, 10, 30], "implied": [0.02, 0.028, 0.03], "persistence": 0.5, "with_level": 0.3},
    "credit": {},
    "wages": {},
    "crisis": {"lasting": {}},
    "bonds": {
        "gilts": {"duration": 15},
        "linkers": {"duration": 15, "linked": True},
        "corporates": {"duration": 15, "credit": 1},
    },
}


def market_of(**parameters):
    return assumed_market(validated(AssumptionsParameters, parameters, "market.parameters"))


def simulated(market, steps=1, paths=200_000):
    """States by name and growth by asset, each (steps, paths), from mirrored draws."""
    random, state, found = np.random.default_rng(0), np.repeat(market.start()[:, None], paths, axis=1), []
    for _ in range(steps):
        shocks = random.standard_normal((market.factors, paths // 2))
        state, growth = market.advance(state, np.hstack([shocks, -shocks]))
        found.append(np.vstack([state, growth]))
    return dict(zip([*market.states, *market.assets], np.stack(found, axis=1), strict=True))
