"""Check what a backtest asks for, before any of it is run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import chain
from pathlib import Path

import numpy as np

from branchwise.contracts import RollsForward
from branchwise.errors import InputError, did_you_mean
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.inputs.fund.payments import read_payments
from branchwise.inputs.history.files import month_of
from branchwise.inputs.names import listed, plain
from branchwise.inputs.parsing.dates import month_name
from branchwise.inputs.reading import Reading
from branchwise.models.liabilities.roll_forward import CashFlows
from branchwise.models.scenarios.realised import RETURNS, realised_history, unrecorded
from branchwise.models.scenarios.record import Record
from branchwise.models.study import Study
from branchwise.models.study.building import build_problem
from branchwise.scengen.problem import Problem
from branchwise.tasks.questions.folders import Question
from branchwise.tasks.questions.past import known_at


def backtest_question(
    study: Study,
    first: str,
    last: str,
    every: int | None,
    benchmark: Mapping[str, float] | None,
    returns: Sequence[str | Path],
    columns: Mapping[str, str],
) -> Question:
    start, end, files = (
        month_of(str(first), "--from"),
        month_of(str(last), "--to"),
        [str(Path(f).resolve()) for f in returns],
    )
    if end <= start:
        raise InputError(f"The backtest ends in {month_name(end)}, which is not after {month_name(start)}.")
    known = known_at(study, start)
    resolved = known.study
    problem = build_problem(resolved)
    rolling_fund(problem)
    record, reading = realised_history(study, problem.market, files, columns, end)
    notes = reading.warnings
    _check_complete(problem, record)
    months = _months(problem, record, start, end, every)
    record.scenario(problem.market, start, months[-1])
    if months[-1] < end:
        notes.append(f"The backtest ends in {month_name(months[-1])}, with its last whole step.")
    request = {"study": study.plain(), "months": months, "returns": files, "columns": dict(columns)}
    weights = _benchmark(problem, benchmark)
    request |= {"benchmark": weights, "cash_flows": asdict(_cash_flows(study, problem))}
    if not MixLimits.at(problem, 0).allow(np.array([weights[asset] for asset in problem.assets])):
        notes.append(
            "The benchmark lies outside the fund's limits. It is held as it is given, which the fund could not do."
        )
    request["hindsight"] = _hindsight(study, start)
    return Question("backtest", resolved, request, notes, reading=reading.ledger(), currency=known.inputs["currency"])


def rolling_fund(problem: Problem) -> RollsForward:
    """The portfolio model, if it can start again from its holdings at each date."""
    if not isinstance(problem.portfolio, RollsForward):
        raise InputError(
            "A backtest needs the frc or the pension portfolio, or a model of your own with opening(), trading_costs() "
            "and roll_forward(). A model that holds lots or loans cannot be carried to the next date."
        )
    if unheld := [asset for asset in problem.market.assets if asset not in problem.assets]:
        raise InputError(f"A backtest needs a model that can hold all the market's assets. It lacks {listed(unheld)}.")
    return problem.portfolio


def _check_complete(problem: Problem, record: Record) -> None:
    """Refuse a history that lacks an asset's returns, or a risk factor that an asset or the liability depends on."""
    priced_from = getattr(problem.market, "priced_from", {})
    depends_on = problem.valuation.depends_on if problem.valuation else ()
    needed = [*depends_on, *chain(*priced_from.values())]
    if missing := unrecorded(problem.market, record.growth, [*record.risk_factors, "inflation"]):
        raise InputError(f"The history has no returns for {listed(missing)}. {RETURNS}")
    if "inflation" in needed and "inflation" not in record.risk_factors:
        raise InputError(
            "Payments or bonds follow prices, but the history has no price index. Add one to market.history."
        )
    for name in depends_on:
        if name == "long_rate" and name not in record.risk_factors:
            raise InputError(
                "The payments are valued on the yield curve, but the history has no yields. Add them to "
                "market.history, or set portfolio.discount_rate."
            )
        if name not in record.risk_factors:
            raise InputError(f"The liability depends on {name}, but the history has no record of that.")


def _months(problem: Problem, record: Record, start: int, end: int, every: int | None) -> list[int]:
    """The decision dates, and then the end."""
    least = 12 if problem.valuation else record.months_at_once(problem.market)
    every = round(12 * problem.periods[0]) if every is None else every
    if every < 1 or every % least:
        raise InputError(
            f"Decisions cannot be {every} months apart. For this study, set --every to a multiple of {least}."
        )
    if end - start < least:
        raise InputError(f"{month_name(start)} to {month_name(end)} is shorter than one step of {least} months.")
    end -= (end - start) % least
    return [*range(start, end, every), end]


def _benchmark(problem: Problem, stated: Mapping[str, float] | None) -> dict[str, float]:
    """The benchmark's weights by asset, which are by default those that the fund starts with."""
    assets = list(problem.market.assets)
    weights = dict.fromkeys(assets, 0.0)
    if not stated:
        weights.update(rolling_fund(problem).opening(assets))
    for name, weight in (stated or {}).items():
        [asset] = [known for known in assets if plain(known) == plain(name)] or [""]
        if not asset:
            raise InputError(
                f"The benchmark names {name}, but the assets are {listed(assets)}.{did_you_mean(name, assets)}"
            )
        weights[asset] += weight
    total = sum(weights.values())
    if stated and not (min(weights.values()) >= 0 and min(abs(total - 1), abs(total / 100 - 1)) < 0.002):
        raise InputError(
            f"The benchmark's weights add up to {total:g}. Give weights from 0 up, that add up to 1 or 100."
        )
    return {asset: weight / total for asset, weight in weights.items()}


def _cash_flows(study: Study, problem: Problem) -> CashFlows:
    """A file has each year's, even beyond the first horizon."""
    flows = (study.portfolio.model_extra or {}).get(getattr(problem.portfolio, "flows_by_period", ""))
    if not isinstance(flows, str):
        return CashFlows(problem.times[1:], flows) if flows else CashFlows([], [])
    [yearly] = read_payments(flows, Reading(study.files), "cash_flows").by_class.values()
    return CashFlows(list(range(1, len(yearly) + 1)), list(yearly))


def _hindsight(study: Study, start: int) -> list[str]:
    market = study.market
    stated = [f"market.parameters.{key}" for key in market.parameters if key not in ("returns", "returns_horizon")]
    if market.assumptions:
        stated.append("market.assumptions")
    if not stated and (not market.history or market.model == "assumptions"):
        stated = ["the market's default parameters"]
    advice = (
        f"If that was set after {month_name(start)}, the backtest carries hindsight. Fit it to market.history instead."
    )
    return [f"The study states {listed(stated)}, and uses that at every date. {advice}"] if stated else []
