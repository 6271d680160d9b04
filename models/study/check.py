"""What was understood of a study and its files, and what in that is implausible."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from branchwise.contracts import Market
from branchwise.inputs.oddities import implausible_return
from branchwise.models.markets.fit import Fit
from branchwise.models.portfolios.calm import Calm
from branchwise.models.portfolios.frc import Frc
from branchwise.models.portfolios.fund import Fund
from branchwise.models.portfolios.pension import PensionFund
from branchwise.models.study.settings import Study
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree

_PAIRS, _YEARS = 1_000, 10  # of the simulation that shows the market
_FUNDING = (0.2, 5.0)
_FLOWS = (1e-4, 1.0)  # of the fund, in a year


def study_summary(study: Study, problem: Problem, fit: Fit | None, first: Tree, currency: str | None) -> dict[str, Any]:
    """Of a resolved study, as JSON values."""
    portfolio, sampling = problem.portfolio, study.sampling
    opening = getattr(portfolio, "opening", None)
    holdings = {asset: float(held) for asset, held in opening(problem.assets).items()} if callable(opening) else {}
    given = portfolio.given if isinstance(portfolio, PensionFund) else portfolio
    if isinstance(given, Fund) and given.holdings:
        holdings = dict(given.holdings)
    found = {
        "series": fit.series if fit else [],
        "market": {"model": study.market.model, "window": (fit and fit.window) or None} | _simulated_moments(problem),
        "assumptions": fit.units if fit and fit.market == "assumptions" else {},
        "currency": currency,
        "holdings": holdings,
        "cash_flows": portfolio.cash_flows if isinstance(portfolio, Frc) else None,
        "liabilities": {},
        "size": {"assets": len(problem.assets), "times": problem.times, "first_tree": first.scenarios}
        | {"scenarios": sampling.max_scenarios, "iterations": sampling.iterations}
        | {"fresh_paths": study.evaluation.paths, "replications": study.evaluation.replications},
    }
    if not isinstance(portfolio, Calm | PensionFund):
        return found
    classes = portfolio.given.pensions if isinstance(portfolio, PensionFund) else portfolio.pensions
    value, duration = _scheme(portfolio) if isinstance(portfolio, PensionFund) else _at_valuation_rates(portfolio)
    return found | {
        "liabilities": {name: one.schedule.tolist() for name, one in classes.items()},
        "indexed_to": {name: getattr(one, "state", None) or one.index for name, one in classes.items()},
        "contributions": getattr(given, "contributions", []),
        "expenses": getattr(given, "expenses", []),
        "present_value": value,
        "duration": duration if value else None,
        "funding_ratio": sum(holdings.values()) / value if value else None,
    }


def _simulated_moments(problem: Problem) -> dict[str, Any]:
    """Each asset's mean log return and its volatility, a year, over the years for which returns are stated.

    In a market that names no such horizon, they are over the first years from today.
    """
    market: Market = problem.market
    stated_for = getattr(market, "returns_horizon", None)
    years = stated_for or min(problem.times[-1], _YEARS)
    steps, random = max(round(years / market.step), 1), np.random.default_rng(0)
    state, logs = np.repeat(market.start()[:, None], 2 * _PAIRS, axis=1), []
    with np.errstate(all="ignore"):
        for _ in range(steps):
            shocks = random.standard_normal((market.factors, _PAIRS))
            state, growth = market.advance(state, np.hstack([shocks, -shocks]))
            logs.append(np.log(np.clip(np.nan_to_num(growth), 1e-12, 1e12)))
    means, deviations = np.mean(logs, axis=(0, 2)) / market.step, np.std(logs, axis=(0, 2)) / np.sqrt(market.step)
    moments = zip(market.assets, means.tolist(), deviations.tolist(), strict=True)
    assets = {asset: {"mean": m, "volatility": v} for asset, m, v in moments}
    return {"years": steps * market.step, "assets": assets, "is_over_cash": bool(stated_for)}


def _scheme(fund: PensionFund) -> tuple[float, float]:
    """The present value and the duration."""
    value = fund.present_value
    return value, fund.basis.duration(list(fund.given.pensions.values()), fund.today) if value else 0.0


def _at_valuation_rates(portfolio: Calm) -> tuple[float, float]:
    """The same, where payments fall at the years' ends."""
    rates, value, weighted = portfolio.valuation_rates.model_dump(), 0.0, 0.0
    for pension in portfolio.pensions.values():
        years = np.arange(1, len(pension.schedule) + 1)
        discounted = pension.schedule / (1 + rates[pension.index]) ** years
        value, weighted = value + float(discounted.sum()), weighted + float(discounted @ years)
    return value, weighted / (value or 1)


def implausible(found: dict[str, Any], given: Study) -> Iterator[str]:
    """Series of history were judged as they were read."""
    if not (given.market.history or given.market.assumptions) or given.market.parameters:
        for asset, one in found["market"]["assets"].items():
            yield from implausible_return(f"In the market, {asset}", one["mean"], one["volatility"])
    fund, same_scale = sum(found["holdings"].values()), "Check that holdings and payments have one scale and currency."
    if (ratio := found.get("funding_ratio")) and not _FUNDING[0] < ratio < _FUNDING[1]:
        yield f"The fund holds {fund:,.0f}, against payments worth {found['present_value']:,.0f}. {same_scale}"
    if fund and any(found["cash_flows"] or ()):
        largest = float(np.abs(found["cash_flows"] / np.diff(found["size"]["times"])).max())
        if not _FLOWS[0] < largest / fund < _FLOWS[1]:
            yield f"The fund holds {fund:,.0f}, and its cash flows reach {largest:,.6g} a year. {same_scale}"
