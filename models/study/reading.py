"""Replace each file that a study names by its content."""

from collections.abc import Callable, Sequence
from typing import Any

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.history import HistoryRequest
from branchwise.inputs.holdings import read_holdings
from branchwise.inputs.money import one_currency
from branchwise.inputs.names import plain
from branchwise.inputs.partition import read_partition
from branchwise.inputs.payments import read_payments
from branchwise.models.markets.catalogue import calibrate
from branchwise.models.markets.fit import Fit
from branchwise.models.portfolios.liabilities import by_period
from branchwise.models.study.settings import Study


class StudyFiles:
    """Each method changes a section of the study's plain values in place."""

    def __init__(self, study: Study) -> None:
        self._study, choice = study, study.market
        self._request = HistoryRequest(choice.history, choice.columns, choice.first, choice.last, study.files)
        self.reading = self._request.reading
        self.currency: str | None = None

    def fit_market(self, market: dict[str, Any]) -> Fit:
        choice = self._study.market
        fit = calibrate(choice.model, self._request, choice.order)
        if fit.problems:
            raise InputError("market.history gives no usable model. " + " ".join(fit.problems))
        for warning in fit.warnings:
            self.reading.say(warning)
        parameters = dict(fit.parameters)
        for key, value in choice.parameters.items():
            both = isinstance(value, dict) and isinstance(parameters.get(key), dict)
            parameters[key] = parameters[key] | value if both else value
        market.clear()
        market.update(model=choice.model, parameters=parameters)
        return fit

    def read_partition(self, tree: dict[str, Any]) -> None:
        if isinstance(tree["partition"], str):
            tree["partition"] = read_partition(tree["partition"], self.reading).tolist()

    def read_fund(self, portfolio: dict[str, Any], assets: Callable[[], Sequence[str]]) -> None:
        """Of a built-in portfolio model. `assets` gives the market's."""
        if isinstance(portfolio.get("holdings"), str):
            holdings = read_holdings(portfolio["holdings"], self.reading, assets())
            portfolio["holdings"], self.currency = holdings.by_asset, holdings.currency
        if isinstance(portfolio.get("cash_flows"), str):
            portfolio["cash_flows"] = self._cash_flows(portfolio["cash_flows"])
        if self._study.portfolio.model == "calm" and isinstance(portfolio.get("liabilities"), str):
            portfolio["pensions"] = self._pensions(portfolio.pop("liabilities"), portfolio.get("pensions", {}))

    def _same_currency(self, currency: str | None) -> None:
        advice = "Convert one of the files."
        self.currency = one_currency([self.currency, currency], "The holdings and the payments", advice)

    def _cash_flows(self, path: str) -> list[float]:
        flows, periods = read_payments(path, self.reading, "cash_flows"), self._study.horizon.periods
        self._same_currency(flows.currency)
        [yearly] = flows.by_class.values()
        if any(yearly[int(sum(periods) + 1e-9) :]):
            self.reading.say("portfolio.cash_flows has amounts beyond the horizon. They are not used.")
        return by_period(yearly, [sum(periods[:t]) for t in range(len(periods) + 1)]).tolist()

    def _pensions(self, path: str, described: dict[str, Any]) -> dict[str, Any]:
        payments = read_payments(path, self.reading, "liabilities")
        self._same_currency(payments.currency)
        columns = payments.by_class
        for name in (name for name in described if plain(name) not in map(plain, columns)):
            raise InputError(
                f"portfolio.pensions has {name}, but portfolio.liabilities has no such column. Remove the class, "
                f"or add its column.{did_you_mean(name, columns)}"
            )
        settings = {plain(name): value for name, value in described.items()}
        return {title: settings.get(plain(title), {}) | {"payments": paid} for title, paid in columns.items()}
