"""A market's validation, as the JSON values that `branchwise check` prints and that a run stores."""

import json
from typing import Any

from branchwise.contracts import Market
from branchwise.models.validation import moments
from branchwise.models.validation.martingale import martingale_test
from branchwise.models.validation.premia import premia_across_states
from branchwise.models.validation.projection import Year, projected

_YEAR_OF_STATES = 10.0  # by which they have spread out, unless the last decision comes sooner


def validation(market: Market, last_decision: float) -> dict[str, Any] | None:
    """None for a data process without assets.

    A market of the user's need not last twenty years, nor survive every path. Its validation then has the years that
    it did last, and the `failure` that ended them.
    """
    if not len(market.assets):
        return None
    years, summary = list[Year](), dict[str, Any](assets={}, factors={}, martingale=None, premia=None, failure=None)
    try:
        years.extend(projected(market))
    except Exception as error:  # which may be any of a plug-in's
        summary["failure"] = f"The market could not be simulated beyond year {years[-1].end if years else 0:g}: {error}"
    try:
        if years:
            summary |= {"paths": years[0].state.shape[1], "assets": moments.of_assets(market, years)}
            summary["factors"] = moments.of_risk_factors(market, years)
            date = min(last_decision, _YEAR_OF_STATES)
            summary["premia"] = premia_across_states(market, min(years, key=lambda year: abs(year.end - date)))
            summary["martingale"] = martingale_test(market)
    except Exception as error:
        summary["failure"] = summary["failure"] or f"The market could not be validated in full: {error}"
    summary |= {key: getattr(market, key, None) for key in ("returns_horizon", "inflation_risk_premium")}
    return dict(json.loads(json.dumps(summary), parse_float=_rounded, parse_constant=lambda _: None))


def moving(summary: dict[str, Any] | None, what: str) -> list[str]:
    """The assets whose `premium` or `volatility` differs enough between states for a policy to time it."""
    ranges = summary["premia"]["assets"] if summary and summary["premia"] else {}
    return [asset for asset, of_asset in ranges.items() if of_asset[f"{what}_moves"]]


def _rounded(number: str) -> float:
    return round(float(number), 8)
