"""What was understood of a study and its files, and what in that is implausible."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from branchwise.contracts import Market
from branchwise.inputs.oddities import implausible_return
from branchwise.models.markets.fit import Fit
from branchwise.models.portfolios.calm import Calm
from branchwise.models.portfolios.frc import Frc
from branchwise.models.study.settings import Study
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree

_PAIRS, _YEARS = 1_000, 10  # of the simulation that shows the market
_FUNDING = (0.2, 5.0)
_FLOWS = (1e-4, 1.0)  # of the fund, in a year


def understood(study: Study, problem: Problem, fit: Fit | None, first: Tree, currency: str | None) -> dict[str, Any]:
    """Of a resolved study, as JSON values."""
    portfolio, sampling = problem.portfolio, study.sampling
    opening = getattr(portfolio, "opening", None)
    holdings = {asset: float(held) for asset, held in opening(problem.assets).items()} if callable(opening) else {}
    if isinstance(portfolio, Calm | Frc) and portfolio.holdings:
        holdings = dict(portfolio.holdings)
    found = {
        "series": fit.series if fit else [],
        "market": {"model": study.market.model, "window": fit and fit.window} | _outlook(problem),
        "currency": currency,
        "holdings": holdings,
        "cash_flows": portfolio.cash_flows if isinstance(portfolio, Frc) else None,
        "liabilities": {},
        "size": {"assets": len(problem.assets), "times": problem.times, "first_tree": first.scenarios}
        | {"scenarios": sampling.max_scenarios, "iterations": sampling.iterations}
        | {"fresh_paths": study.evaluation.paths, "replications": study.evaluation.replications},
    }
    return found | (_pensions(portfolio, sum(holdings.values())) if isinstance(portfolio, Calm) else {})


def _outlook(problem: Problem) -> dict[str, Any]:
    """Each asset's mean log return and its volatility, a year, over the first years from today's state."""
    market: Market = problem.market
    steps, random = max(round(min(problem.times[-1], _YEARS) / market.step), 1), np.random.default_rng(0)
    state, logs = np.repeat(market.start()[:, None], 2 * _PAIRS, axis=1), []
    with np.errstate(all="ignore"):
        for _ in range(steps):
            shocks = random.standard_normal((market.factors, _PAIRS))
            state, growth = market.advance(state, np.hstack([shocks, -shocks]))
            logs.append(np.log(np.clip(np.nan_to_num(growth), 1e-12, 1e12)))
    means, deviations = np.mean(logs, axis=(0, 2)) / market.step, np.std(logs, axis=(0, 2)) / np.sqrt(market.step)
    moments = zip(market.assets, means.tolist(), deviations.tolist(), strict=True)
    return {"years": steps * market.step, "assets": {asset: {"mean": m, "volatility": v} for asset, m, v in moments}}


def _pensions(portfolio: Calm, assets: float) -> dict[str, Any]:
    """Payments fall at the years' ends, and are discounted at the study's valuation rates."""
    rates, value, weighted = portfolio.valuation_rates.model_dump(), 0.0, 0.0
    for pension in portfolio.pensions.values():
        years = np.arange(1, len(pension.schedule) + 1)
        discounted = pension.schedule / (1 + rates[pension.index]) ** years
        value, weighted = value + float(discounted.sum()), weighted + float(discounted @ years)
    return {
        "liabilities": {name: pension.schedule.tolist() for name, pension in portfolio.pensions.items()},
        "indexed_to": {name: pension.index for name, pension in portfolio.pensions.items()},
        "present_value": value,
        "duration": weighted / value if value else None,
        "funding_ratio": assets / value if value else None,
    }


def implausible(found: dict[str, Any], given: Study) -> Iterator[str]:
    """Series of history were judged as they were read."""
    if not given.market.history or given.market.parameters:
        for asset, one in found["market"]["assets"].items():
            yield from implausible_return(f"In the market, {asset}", one["mean"], one["volatility"])
    fund, same_scale = sum(found["holdings"].values()), "Check that holdings and payments have one scale and currency."
    if (ratio := found.get("funding_ratio")) and not _FUNDING[0] < ratio < _FUNDING[1]:
        yield f"The fund holds {fund:,.0f}, against payments worth {found['present_value']:,.0f}. {same_scale}"
    if fund and any(found["cash_flows"] or ()):
        largest = float(np.abs(found["cash_flows"] / np.diff(found["size"]["times"])).max())
        if not _FLOWS[0] < largest / fund < _FLOWS[1]:
            yield f"The fund holds {fund:,.0f}, and its cash flows reach {largest:,.6g} a year. {same_scale}"
