"""What can be observed of any market's state, under the names that all markets share."""

from collections.abc import Collection, Mapping

import numpy as np

from branchwise.contracts import Market, RiskFactors, State
from branchwise.errors import InputError
from branchwise.numerics.arrays import Floats

RATES = {"short_rate": 1.0, "long_rate": 20.0}  # on a yield curve, the zero rates of these maturities
CREDIT_SPREAD = "credit_spread"
LONGEVITY, SURVIVORS = "longevity", "survivors"  # the states by which pensions outlast their mortality table
_BY_STATE = {name: name for name in (*RATES, "inflation", "dividend_yield")}
_BY_STATE |= {"bank_rate": "short_rate", "consols_yield": "long_rate", "shares_yield": "dividend_yield"}


def risk_factors(market: Market, state: Floats) -> Mapping[str, Floats]:
    """The risk factors in `state`, which is (states, paths). Inflation is the last year's, as a logarithm."""
    named = dict(zip(market.states, state, strict=True))
    if isinstance(market, RiskFactors):
        return market.risk_factors_in(named)
    return _by_their_names(market, named)


def _by_their_names(market: Market, state: State) -> dict[str, Floats]:
    """A market that declares no risk factors has the states with well-known names, and its predictors."""
    observed = {factor: state[name] for name, factor in _BY_STATE.items() if name in state}
    lagged = {name: f"{name}_lag1" for name in getattr(market, "predictors", ())}
    return observed | {name: state[lag] for name, lag in lagged.items() if lag in state}


def risk_factors_today(market: Market) -> dict[str, float]:
    start = np.asarray(market.start(), dtype=float)[:, None]
    return {name: float(value[0]) for name, value in risk_factors(market, start).items()}


def positive_factors(market: Market) -> Collection[str]:
    """The risk factors that the market keeps above zero."""
    return getattr(market, "positive_factors", ())


def refuse_impossible_levels(market: Market, levels: Mapping[str, Floats], source: str) -> None:
    """No shock takes a positive factor to zero, and the search for one would wreck everything else in the scenario."""
    for name in positive_factors(market):
        if name in levels and not ((levels[name] > 0) & np.isfinite(levels[name])).all():
            raise InputError(f"{source} takes {name} to zero or below, but this market keeps it above zero.")


def limited_index(floor: float, cap: float) -> str:
    """The name of the state that grows each year by inflation, held between a floor and a cap."""
    return f"prices_from_{floor:g}_to_{cap:g}"
