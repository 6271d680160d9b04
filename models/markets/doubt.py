"""Which of a market's expected returns are in doubt, and by how much."""

from collections.abc import Mapping

import numpy as np

from branchwise.contracts import Market
from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.names import listed, plain
from branchwise.models.markets.asset_kinds import CASH
from branchwise.numerics.arrays import Floats, Mask


def is_assumed(market: Market) -> Mask:
    """The assets whose return is an assumption. That of deposits is known, and a curve gives that of its bonds."""
    return np.array([asset != CASH and asset not in getattr(market, "priced_from", ()) for asset in market.assets])


def standard_errors(doubt: float | Mapping[str, float], market: Market) -> Floats:
    """Of each asset's mean log return."""
    if not isinstance(doubt, Mapping):
        return np.where(is_assumed(market), doubt, 0.0)
    places, errors = {plain(asset): i for i, asset in enumerate(market.assets)}, np.zeros(len(market.assets))
    for name, error in doubt.items():
        if plain(name) not in places:
            raise InputError(
                f"evaluation.doubt names {name}, but the market's assets are {listed(market.assets)}."
                f"{did_you_mean(name, market.assets)}"
            )
        errors[places[plain(name)]] = error
    return errors
