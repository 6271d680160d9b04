"""The stated means and volatilities of a market's assets and risk factors, beside the simulated ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from branchwise.contracts import Market, Moments, StatedMoments
from branchwise.models.markets.risk_factors import RATES, risk_factors, risk_factors_today
from branchwise.models.validation.projection import Year

_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)


def of_assets(market: Market, years: Sequence[Year]) -> dict[str, Any]:
    """Each asset's mean log return and the volatility of one year's, over the years up to each horizon."""
    stated, length = market.stated_returns() if isinstance(market, StatedMoments) else {}, years[0].end
    means = np.array([year.log_growth.mean(axis=1) for year in years]) / length
    variances = np.array([year.log_growth.var(axis=1) for year in years]) / length
    horizons = {count: year.end for count, year in enumerate(years, 1) if year.is_horizon}
    return {
        asset: {
            "stated": _named(stated.get(asset)),
            "simulated": [
                {"years": end} | _named((means[:count, row].mean(), np.sqrt(variances[:count, row].mean())))
                for count, end in horizons.items()
            ],
        }
        for row, asset in enumerate(market.assets)
    }


def of_risk_factors(market: Market, years: Sequence[Year]) -> dict[str, Any]:
    """Each risk factor's moments at the horizons, and its fan. A rate has its chances of being negative too."""
    observed = [risk_factors(market, year.state) for year in years]
    stated = {
        number: market.stated_factors(round(year.end)) if isinstance(market, StatedMoments) else {}
        for number, year in enumerate(years)
        if year.is_horizon
    }
    factors, rates_first = {}, sorted(risk_factors_today(market).items(), key=lambda pair: pair[0] not in RATES)
    for name, today in rates_first:
        values, horizons = np.array([by_name[name] for by_name in observed]), []
        for number, moments in stated.items():
            horizon = {"years": years[number].end, "stated": _named(moments.get(name))}
            horizon["simulated"] = _named((values[number].mean(), values[number].std()))
            if name in RATES:
                is_negative = values[: number + 1] < 0
                horizon["negative"] = {"then": is_negative[-1].mean(), "by_then": is_negative.any(axis=0).mean()}
            horizons.append(horizon)
        bands = np.vstack([np.full(len(_FAN), today), np.quantile(values, _FAN, axis=1).T])
        fan = {"years": [0.0, *(year.end for year in years)], "quantiles": list(_FAN), "values": bands.tolist()}
        factors[name] = {"today": today, "horizons": horizons, "fan": fan}
    return factors


def _named(moments: Moments | None) -> dict[str, float]:
    return {"mean": float(moments[0]), "volatility": float(moments[1])} if moments else {}
