"""What was understood of a study and its files, and what in that is implausible."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from branchwise.contracts import Market, Valuation
from branchwise.inputs.history.oddities import implausible_return
from branchwise.models.markets.fit import Fit
from branchwise.models.portfolios import hedging
from branchwise.models.portfolios.catalogue import PORTFOLIOS
from branchwise.models.study.settings import Study
from branchwise.scengen.problem import Problem
from branchwise.tree import Tree

_PAIRS, _YEARS = 1_000, 10  # of the simulation that shows the market
_FUNDING = (0.2, 5.0)
_FREE_GAIN = 5e-4
_FLOWS = (1e-4, 1.0)  # of the fund, in a year


def study_summary(study: Study, problem: Problem, fit: Fit | None, first: Tree, currency: str | None) -> dict[str, Any]:
    """What was understood of a resolved study, as the JSON values that `branchwise check` prints."""
    portfolio, holdings = problem.portfolio, _holdings(study, problem)
    flows_key = getattr(portfolio, "flows_by_period", None)
    summary = {
        "series": fit.series if fit else [],
        "market": {"model": study.market.model, "window": (fit and fit.window) or None} | simulated_moments(problem),
        "assumptions": fit.units if fit and fit.market == "assumptions" else {},
        "currency": currency,
        "holdings": holdings,
        "cash_flows": getattr(portfolio, flows_key) if flows_key else None,
        "liabilities": {},
        "size": {
            "assets": len(problem.assets),
            "times": problem.times,
            "first_tree": first.scenarios,
            "scenarios": study.sampling.max_scenarios,
            "iterations": study.sampling.iterations,
            "fresh_paths": study.evaluation.paths,
            "replications": study.evaluation.replications,
        },
    }
    if problem.valuation:
        summary |= _liabilities(problem.valuation, sum(holdings.values()))
        by_asset, sensitivities = hedging.durations(problem.market), problem.valuation.sensitivities
        summary["hedge_ratio"] = hedging.hedge_ratios(sensitivities, by_asset, problem.opening or {})
    return summary


def unpriced_floors(market: Market) -> Iterator[str]:
    for name, gain in getattr(market, "unpriced_floors", {}).items():
        if gain > _FREE_GAIN:
            yield (
                f"{name} can lose its stake and no more. At its leverage that adds {gain:.2%} a year to its expected "
                "return, which a real fund would charge for. Lower the leverage, or the advice will favour it."
            )


def _holdings(study: Study, problem: Problem) -> dict[str, float]:
    """The opening holdings. Those of a built-in fund keep the names and the order that the user gave them."""
    holdings = (study.portfolio.model_extra or {}).get("holdings") if study.portfolio.model in PORTFOLIOS else None
    opening = getattr(problem.portfolio, "opening", None)
    if not holdings and callable(opening):
        holdings = opening(problem.assets)
    return {asset: float(amount) for asset, amount in (holdings or {}).items()}


def _liabilities(valuation: Valuation, assets: float) -> dict[str, Any]:
    value = float(valuation.present_value)
    return {
        "liabilities": {name: list(map(float, paid)) for name, paid in valuation.payments.items()},
        "indexed_to": {name: valuation.indexed_to.get(name, "none") for name in valuation.payments},
        "contributions": list(map(float, valuation.contributions)),
        "expenses": list(map(float, valuation.expenses)),
        "present_value": value,
        "duration": float(valuation.duration) if value else None,
        "funding_ratio": assets / value if value else None,
        "buyout_basis": valuation.buyout_basis,
        "bases": {
            name: {"present_value": owed, "funding_ratio": assets / owed if owed else None}
            for name, owed in valuation.bases.items()
        },
    }


def simulated_moments(problem: Problem) -> dict[str, Any]:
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


def implausible(summary: dict[str, Any], study: Study) -> Iterator[str]:
    """Series of history were judged as they were read."""
    if not (study.market.history or study.market.assumptions) or study.market.parameters:
        for asset, moments in summary["market"]["assets"].items():
            yield from implausible_return(f"In the market, {asset}", moments["mean"], moments["volatility"])
    fund, same_scale = (
        sum(summary["holdings"].values()),
        "Check that holdings and payments have one scale and currency.",
    )
    if (ratio := summary.get("funding_ratio")) and not _FUNDING[0] < ratio < _FUNDING[1]:
        yield f"The fund holds {fund:,.0f}, against payments worth {summary['present_value']:,.0f}. {same_scale}"
    if (buyout := summary.get("buyout_basis")) and (summary["bases"][buyout]["funding_ratio"] or 1) >= 1:
        yield "The scheme can afford its buy-out today. The advice holds only if it waits until the next date."
    if fund and any(summary["cash_flows"] or ()):
        largest = float(np.abs(summary["cash_flows"] / np.diff(summary["size"]["times"])).max())
        if not _FLOWS[0] < largest / fund < _FLOWS[1]:
            yield f"The fund holds {fund:,.0f}, and its cash flows reach {largest:,.6g} a year. {same_scale}"
