"""Replace each file that a study names by its content."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from branchwise.errors import InputError, did_you_mean
from branchwise.inputs.fund.holdings import read_holdings
from branchwise.inputs.fund.members import read_members
from branchwise.inputs.fund.mortality import ImprovementScale, read_improvements, read_mortality
from branchwise.inputs.fund.payments import Payments, read_payments
from branchwise.inputs.history.files import HistoryRequest
from branchwise.inputs.market.assumptions import ROLES
from branchwise.inputs.market.partition import read_partition
from branchwise.inputs.names import plain, told_by_words
from branchwise.inputs.options import Subject
from branchwise.inputs.parsing.money import currencies, one_currency
from branchwise.inputs.reading import Gravity, Reading
from branchwise.inputs.settings import dotted, validated
from branchwise.models.liabilities.benefits import by_period
from branchwise.models.liabilities.members import Improvements, Mortality, pensions_by_retirement
from branchwise.models.markets.assumptions.curve_fit import NO_DYNAMICS
from branchwise.models.markets.assumptions.table_fit import fit_assumptions
from branchwise.models.markets.catalogue import fit_history
from branchwise.models.markets.fit import Fit
from branchwise.models.study.settings import Study
from branchwise.models.study.with_views import blend_views

_REGULAR_FLOWS: tuple[Subject, ...] = ("contributions", "expenses")
_OF_MEMBERS = ("members", "mortality", "improvements")


def history_request(study: Study, known_until: int | None = None) -> HistoryRequest:
    market = study.market
    columns = {role: header for role, header in market.columns.items() if not (role in ROLES and market.assumptions)}
    window, predictors = (market.first, market.last), market.predictors or {}
    return HistoryRequest(market.history, columns, *window, study.files, predictors, market.every, known_until)


def _is_overridden(fitted: dict[str, Any], stated: dict[str, Any]) -> bool:
    return dotted(fitted).keys() <= dotted(stated).keys()


def _giving_way(fit: Fit, stated: dict[str, Any]) -> dict[str, Any]:
    """A fit's parameters, without those of inflation that the `stated` ones take the place of.

    Beside implied inflation a mean is a view. A table of assumptions states one, but history does not.
    """
    parameters, inflation = fit.all_parameters, stated.get("inflation")
    if not (isinstance(inflation, dict) and "inflation" in parameters):
        return parameters
    has_curve = bool(inflation.get("implied") or inflation.get("real_yields"))
    replaced = {"maturities", "implied", "real_yields", "quoted"} if has_curve else set()
    if "risk_premium" in inflation or (has_curve and fit.market == "curve"):
        replaced.add("mean")
    return parameters | {"inflation": {k: v for k, v in parameters["inflation"].items() if k not in replaced}}


def _refuse_real(payments: Payments, key: str) -> None:
    if payments.real:
        raise InputError(
            f"The file of portfolio.{key} says that {min(payments.real)} is real, in today's money, and it would be "
            f"taken as nominal. Give what will be paid. If the whole study is in real terms, set files.basis.{key} to "
            f"nominal."
        )


class StudyFiles:
    """Each method changes a section of the study's plain values in place."""

    def __init__(self, study: Study, known_until: int | None = None) -> None:
        self._study, self._known_until = study, known_until
        self.reading = Reading(study.files)
        self.currency: str | None = None
        self.views: dict[str, dict[str, float]] = {}

    def read_market(self, market: dict[str, Any]) -> Fit | None:
        """Leave only the model and its parameters, with the meaning of stated returns written out."""
        choice, fit = self._study.market, None
        if choice.history or choice.assumptions:
            fitted, fit = self.fitted_parameters()
            market.clear()
            market.update(model=choice.model, parameters=fitted)
        market.pop("asset_kinds", None)  # only a stress reads them, from the study as it was given
        parameters = market["parameters"]
        if choice.model == "assumptions" and parameters.get("curve") is not None:
            parameters["returns"] = parameters.get("returns") or "over_cash"
            if parameters["returns"] == "over_cash" and parameters.get("returns_horizon") is None:
                own_horizon = max(round(sum(self._study.horizon.periods)), 1)
                parameters["returns_horizon"] = (fit and fit.returns_horizon) or own_horizon
        market.pop("black_litterman", None)
        if choice.black_litterman:
            self.views = blend_views(market, choice.black_litterman)
        return fit

    def fitted_parameters(self) -> tuple[dict[str, Any], Fit]:
        """Stated parameters come before those of a table of assumptions, and those before a fit to history."""
        choice, fits = self._study.market, []
        of_table = {role: header for role, header in choice.columns.items() if role in ROLES and choice.assumptions}
        if choice.history:
            fits.append(self._from_history())
        if choice.assumptions:
            fits.append(
                fit_assumptions(
                    choice.assumptions, choice.columns if not fits else of_table, choice.assets or {}, self.reading
                )
            )
        parameters: dict[str, Any] = {}
        for source in (*(_giving_way(fit, choice.parameters) for fit in fits), choice.parameters):
            for key, value in source.items():
                both = isinstance(value, dict) and isinstance(parameters.get(key), dict)
                parameters[key] = parameters[key] | value if both else value
        return parameters, replace(fits[-1], window=fits[0].window, series=fits[0].series)

    def _from_history(self) -> Fit:
        choice, request = self._study.market, history_request(self._study, self._known_until)
        fit = fit_history(
            "curve" if choice.model == "assumptions" else choice.model, request, choice.order, choice.shrink
        )
        if fit.problems:
            raise InputError("market.history gives no usable model. " + " ".join(fit.problems))
        stated = choice.parameters.get("curve")
        if request.reading.gravities.pop(NO_DYNAMICS, None) is not None and "volatility" not in (stated or {}):
            raise InputError(f"market.history: {NO_DYNAMICS}")
        if isinstance(stated, dict) and "yields" in stated:  # which are quoted as the study says, not as the files are
            fit.parameters.get("curve", {}).pop("quoted", None)
        if _is_overridden(_giving_way(fit, choice.parameters), choice.parameters):
            for account in request.reading.accounts:
                account.reason = account.reason or "spare (market.parameters states all that it would give)"
        self.reading.absorb(request.reading)
        fit = replace(fit, warnings=[warning for warning in fit.warnings if warning != NO_DYNAMICS])
        for warning in fit.warnings:
            self.reading.warn(warning, Gravity.THIN)
        return fit

    def read_partition(self, tree: dict[str, Any]) -> None:
        if isinstance(tree["partition"], str):
            tree["partition"] = read_partition(tree["partition"], self.reading).tolist()

    def read_fund(self, portfolio: dict[str, Any], assets: Callable[[], Sequence[str]]) -> None:
        """Read the files of a built-in portfolio model. `assets` gives the names of the market's."""
        model = self._study.portfolio.model
        if isinstance(portfolio.get("holdings"), str):
            holdings = read_holdings(portfolio["holdings"], self.reading, assets(), may_borrow=model == "pension")
            portfolio["holdings"], self.currency = holdings.by_asset, holdings.currency
        if isinstance(portfolio.get("cash_flows"), str):
            portfolio["cash_flows"] = self._cash_flows(portfolio["cash_flows"])
        of_members = self._members(portfolio) if model == "pension" else {}
        if model in ("calm", "pension") and isinstance(portfolio.get("liabilities"), str):
            portfolio["pensions"] = self._pensions(portfolio.pop("liabilities"), portfolio.get("pensions", {}))
        if of_members:
            portfolio["pensions"] = portfolio.get("pensions", {}) | of_members
        for key in _REGULAR_FLOWS:
            if model == "pension" and isinstance(portfolio.get(key), str):
                flows = read_payments(portfolio[key], self.reading, key)
                self._same_currency(flows.currency)
                _refuse_real(flows, key)
                portfolio[key] = [sum(year) for year in zip(*flows.by_class.values(), strict=True)]

    def read_currency(self, portfolio: Mapping[str, Any]) -> None:
        if isinstance(stated := portfolio.get("currency"), str):
            found = [self.currency, next(iter(currencies(stated)), stated)]
            self.currency = one_currency(found, "portfolio.currency and the files", "Correct one of them.")

    def _members(self, portfolio: dict[str, Any]) -> dict[str, Any]:
        """The class of pension that a file of members gives, if there is one. Its keys are taken out of `portfolio`."""
        given = {key: value for key in _OF_MEMBERS if (value := portfolio.pop(key, None)) is not None}
        if not given:
            return {}
        for key in ("members", "mortality"):
            if not isinstance(given.get(key), str):
                raise InputError(f"portfolio.{key} must name a file, since portfolio.{next(iter(given))} is given.")
        members = read_members(given["members"], self.reading)
        mortality = Mortality(read_mortality(given["mortality"], self.reading))
        if "improvements" in given:
            rates, base_year, year = (
                v for _, v in validated(Improvements, given["improvements"], "portfolio.improvements")
            )
            is_file = isinstance(rates, str)
            scale = read_improvements(rates, self.reading) if is_file else ImprovementScale.constant(rates)
            mortality = Mortality(mortality.table, scale, base_year, year)
        self._same_currency(members.currency)
        early = 0.0 if portfolio.get("payment_timing") == "year-end" else 0.5
        paid = {f"{years:g}": one.tolist() for years, one in pensions_by_retirement(members, mortality, early).items()}
        described = portfolio.get("pensions", {})
        return {
            "members": (described.pop("members", {}) if isinstance(described, dict) else {}) | {"by_retirement": paid}
        }

    def _same_currency(self, currency: str | None) -> None:
        advice = "Convert one of the files."
        self.currency = one_currency([self.currency, currency], "The holdings and the payments", advice)

    def _cash_flows(self, path: str) -> list[float]:
        flows, periods = read_payments(path, self.reading, "cash_flows"), self._study.horizon.periods
        self._same_currency(flows.currency)
        _refuse_real(flows, "cash_flows")
        [yearly] = flows.by_class.values()
        if any(yearly[int(sum(periods) + 1e-9) :]):
            self.reading.warn("portfolio.cash_flows has amounts beyond the horizon. They are not used.")
        return by_period(yearly, [sum(periods[:t]) for t in range(len(periods) + 1)]).tolist()

    def _pensions(self, path: str, described: dict[str, Any]) -> dict[str, Any]:
        accruing = [name for name, keys in described.items() if isinstance(keys, dict) and keys.get("accrual_years")]
        payments = read_payments(path, self.reading, "liabilities", self._study.portfolio.model == "pension", accruing)
        self._same_currency(payments.currency)
        columns = payments.by_class
        titles = {name: told_by_words(name, list(columns)) for name in described}
        for name in described:
            if titles[name] is None:
                raise InputError(
                    f"portfolio.pensions has {name}, but portfolio.liabilities has no such column. Remove the class, "
                    f"or add its column.{did_you_mean(name, columns)}"
                )
        settings = {plain(str(titles[name])): value for name, value in described.items()}
        if len(settings) < len(described):
            raise InputError("portfolio.pensions has two classes for one column of portfolio.liabilities. Keep one.")
        if fixed := [name for name in sorted(payments.real) if not settings.get(plain(name))]:
            raise InputError(
                f"The file of portfolio.liabilities says that {fixed[0]} is real, in today's money, but nothing says "
                f"how "
                f'it rises. Give it an index in portfolio.pensions."{fixed[0]}". If it does not rise, or the whole '
                f"study "
                "is in real terms, set files.basis.liabilities to nominal."
            )
        return {title: settings.get(plain(title), {}) | {"payments": paid} for title, paid in columns.items()}
