"""How far each asset's expected return over cash, and its volatility, differ between the states of a market."""

from typing import Any

import numpy as np

from branchwise.contracts import Market
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.validation.projection import Year, steps_in_a_year
from branchwise.sampling.period import Period
from branchwise.tree.keys import derive

_STATES = 200
_DRAWS, _STEPS_OF_DRAWS = (256, 1024), 2048  # that follow each state. A market with short steps gets fewer.
_RANGE = (0.05, 0.5, 0.95)
_LEAST_RANGE, _OF_VOLATILITY = 0.001, 0.025  # of a premium that is worth timing: in itself, and as a Sharpe ratio
_WIDER, _LEAST_VOLATILITY = 1.25, 0.01  # of a risk that is worth timing


def premia_across_states(market: Market, year: Year) -> dict[str, Any]:
    """The range of next year's expected return over cash and of its volatility, across the states of this `year`.

    Every state is followed by the same matched draws, so a constant premium has no range at all. In a market without
    deposits, the steadiest asset stands for cash.
    """
    assets, steps = list(market.assets), steps_in_a_year(market)
    cash = assets.index(CASH) if CASH in assets else int(year.log_growth.std(axis=1).argmin())
    states = year.state[:, : _STATES if len(year.state) else 1]
    key, draws = derive(0, 0), int(np.clip(_STEPS_OF_DRAWS // steps, *_DRAWS))
    _, growth = Period(market, steps, states[:, 0], key, draws).pilot(states, np.repeat(key, states.shape[1]))
    excess, length = growth / np.maximum(growth[..., [cash]], 1e-12), steps * market.step
    premia = np.quantile(excess.mean(axis=1) ** (1 / length) - 1, _RANGE, axis=0).T
    risks = np.quantile(np.log(np.maximum(excess, 1e-12)).std(axis=1) / np.sqrt(length), _RANGE, axis=0).T
    ranges = {}
    for asset, premium, risk in zip(assets, premia, risks, strict=True):
        ranges[asset] = {
            "premium": premium.tolist(),
            "volatility": risk.tolist(),
            "premium_moves": bool(np.ptp(premium) > max(_LEAST_RANGE, _OF_VOLATILITY * risk[1])),
            "volatility_moves": bool(risk[-1] > max(_WIDER * risk[0], _LEAST_VOLATILITY)),
        }
    del ranges[assets[cash]]
    return {"year": year.end, "cash": assets[cash], "quantiles": list(_RANGE), "assets": ranges}
