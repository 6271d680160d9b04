"""The built-in markets by name, and their fits."""

from collections.abc import Mapping
from dataclasses import replace

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.reading import Gravity
from branchwise.inputs.settings import Settings
from branchwise.models.markets.assumptions.curve_fit import fit_curve
from branchwise.models.markets.assumptions.parameters import AssumptionsParameters
from branchwise.models.markets.assumptions.table_fit import fit_assumptions
from branchwise.models.markets.autoregression.fitting import fit_autoregression
from branchwise.models.markets.autoregression.market import Autoregression
from branchwise.models.markets.binomial import Binomial
from branchwise.models.markets.brennan_schwartz.fitting import fit_brennan_schwartz
from branchwise.models.markets.brennan_schwartz.market import BrennanSchwartz
from branchwise.models.markets.fit import Fit
from branchwise.models.markets.wilkie import Wilkie

MARKETS: dict[str, type[Settings]] = {
    "assumptions": AssumptionsParameters,
    "brennan-schwartz": BrennanSchwartz,
    "wilkie": Wilkie,
    "binomial": Binomial,
    "var": Autoregression,
    "lognormal": Autoregression,
}


def fit_market(
    market: str, request: HistoryRequest, order: int | None, assets: Mapping[str, str], shrink: bool = False
) -> Fit:
    """Do all of `calibrate`: fit a market to history, or read a table of assumptions, whose rows `assets` chooses."""
    if market != "assumptions":
        if assets:
            raise InputError("--asset chooses rows of assumptions. Choose columns of history with --column.")
        fit = fit_history(market, request, order, shrink)
    elif request.first or request.last or order or request.predictors or request.every or shrink:
        raise InputError(
            "--from, --to, --order, --predictor, --every and --shrink are for history, not for assumptions."
        )
    else:
        fit = fit_assumptions(request.files, request.columns, assets, request.reading)
    request.reading.finish()
    return replace(fit, reading=request.reading.ledger())


def fit_history(market: str, request: HistoryRequest, order: int | None = None, shrink: bool = False) -> Fit:
    """Fit a market to history. `order` is the number of lags of `var`, by default 1, or 0 with predictors."""
    fitted = ("brennan-schwartz", "var", "lognormal", "curve")
    if market not in fitted:
        raise InputError(
            f"{market} cannot be fitted to history. These can: {', '.join(fitted)}.{did_you_mean(market, fitted)}"
        )
    if order and market != "var":
        raise InputError(f"Only the var market has an order. Remove it, or use var in place of {market}.")
    if (request.predictors and market != "var") or (request.every and market not in ("var", "lognormal")):
        raise InputError(f"Predictors are for the var market, and a longer step for var or lognormal, not {market}.")
    if shrink and market not in ("var", "lognormal"):
        raise InputError(f"Only the means of the var and lognormal markets can be shrunk, not those of {market}.")
    try:
        if market == "curve":
            return fit_curve(request)
        if market == "brennan-schwartz":
            return fit_brennan_schwartz(request)
        lags = int(market == "var" and not request.predictors) if order is None else order
        return fit_autoregression(request, lags, shrink)
    except InputError as error:  # what looked wrong in the files may be why no model fits them
        odd = [text for text, gravity in request.reading.gravities.items() if gravity == Gravity.IMPLAUSIBLE]
        if not odd or "fitted" not in str(error):
            raise
        raise InputError(f"{odd[0]} As it is, {error}") from None
