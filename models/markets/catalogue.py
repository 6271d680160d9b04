"""The built-in markets by name, and their fits."""

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history import HistoryRequest
from branchwise.inputs.settings import Settings
from branchwise.models.markets.autoregression import Autoregression
from branchwise.models.markets.autoregression_fit import fit_autoregression
from branchwise.models.markets.binomial import Binomial
from branchwise.models.markets.brennan_schwartz import BrennanSchwartz
from branchwise.models.markets.brennan_schwartz_fit import fit_brennan_schwartz
from branchwise.models.markets.fit import Fit
from branchwise.models.markets.wilkie import Wilkie

MARKETS: dict[str, type[Settings]] = {
    "brennan-schwartz": BrennanSchwartz,
    "wilkie": Wilkie,
    "binomial": Binomial,
    "var": Autoregression,
    "lognormal": Autoregression,
}


def calibrate(market: str, request: HistoryRequest, order: int | None = None) -> Fit:
    """Fit a market to history. `order` is the number of lags of `var`, 1 by default."""
    fitted = ("brennan-schwartz", "var", "lognormal")
    if market not in fitted:
        raise InputError(
            f"{market} cannot be fitted to history. These can: {', '.join(fitted)}.{did_you_mean(market, fitted)}"
        )
    if order and market != "var":
        raise InputError(f"Only the var market has an order. Remove it, or use var in place of {market}.")
    if market == "brennan-schwartz":
        return fit_brennan_schwartz(request)
    return fit_autoregression(request, 0 if market == "lognormal" else 1 if order is None else order)
