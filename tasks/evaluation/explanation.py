"""Explain the advice.

Reads   today's decision, and the value function.
Does    follow the policy along a few paths for its duals, follow it again with each costly limit eased, and solve
        today's decision with other prices and returns.
Stores  the explanation, in its receipt.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from branchwise.errors import InputError, SolveError
from branchwise.evaluation.control_variates.combined import control_variates
from branchwise.evaluation.control_variates.period import sampled_period
from branchwise.evaluation.planners import OnValues
from branchwise.evaluation.simulation import Simulation, simulate_policy
from branchwise.explanation.flatness import smallest_trade, weight_ranges
from branchwise.explanation.returns import HELD, Doubt, break_even_rises, effects
from branchwise.explanation.today import Today
from branchwise.explanation.walk import Binding, DateOfPolicy, walk
from branchwise.models.markets.asset_kinds import CASH
from branchwise.models.markets.doubt import is_assumed, standard_errors
from branchwise.models.portfolios.easing import Limit
from branchwise.models.portfolios.fund import Fund
from branchwise.models.study.building import build_problem
from branchwise.models.study.check import simulated_moments
from branchwise.models.study.instance import Instance
from branchwise.models.study.settings import PortfolioChoice
from branchwise.models.validation.summary import moving
from branchwise.numerics.arrays import Floats, shares
from branchwise.sampling.datagen import Sample
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.covering import DRAWS, FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation.objective import cvar_of, planner_of
from branchwise.tasks.learning.value_function import stored_values

_DECISIONS, _PATHS = 2_500, (32, 500)  # paths times dates, and the fewest and the most paths
_POINT, _EASING = 0.01, 0.02
_SIMULATED, _NEGLIGIBLE = 6, 2e-6  # the most limits that are eased, and a price of a point, as a share of the fund
_PAIRS = 16  # of draws for the control variate
_USUAL_LOSS = 2e-4  # of the fund
_SHARPE_ERROR, _VOLATILITY_ERROR = 1 / 16, 0.2  # The first is a point a year for equities.
Moments = Mapping[str, tuple[float, float]]  # by asset: the mean and the volatility of its log return


def job(
    place: Place,
    advice: Mapping[str, Any],
    validation: dict[str, Any] | None,
    values: Artifact,
    most_paths: int,
    loss: float | None = None,
) -> Job:
    paths = int(np.clip(min(_DECISIONS // len(place.study.horizon.periods), most_paths), *_PATHS))
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight")}
    facts |= {"paths": paths, "loss": loss, "can_be_timed": bool(moving(validation, "premium"))}
    return place.job("explanation", [*FUND, *DRAWS, "evaluation.scenarios", "evaluation.doubt"], [values], **facts)


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    try:
        with instance.blaming_plugins():
            return {}, {"explanation": _explained(instance, inputs), "failure": None}
    except SolveError as error:  # the advice stands without it
        return {}, {"explanation": None, "failure": str(error)}


def _explained(instance: Instance, inputs: Inputs) -> dict[str, Any]:
    facts, problem = inputs.facts, instance.problem
    planner, paths = (
        planner_of(instance, facts, stored_values(inputs.run)),
        instance.plain_paths("reasons", facts["paths"]),
    )
    assert isinstance(planner, OnValues)
    planner = planner.for_same_paths()
    program, held = problem.program(paths), np.maximum([facts["first_stage"][asset] for asset in problem.assets], 0)
    dates, today = walk(planner, paths, program), Today.of(planner, paths, program)
    if not (dates[0].stake > 0 and held.sum() > 0):
        raise SolveError("numerical", "More money would add nothing to the objective, so nothing can be valued.")
    money, loss = dates[0].stake / dates[0].held.sum(), facts["loss"] or float(f"{_USUAL_LOSS * held.sum():.1g}")
    lasting = today if facts["can_be_timed"] else today.lasting(money)
    moments = _moments(instance)
    return {
        "marginal_value": money,
        "fund": float(held.sum()),
        "limits": _limits(instance, facts, planner, paths, dates, money),
        "expected_returns": {asset: math.expm1(moments[asset][0]) for asset in problem.assets},
        "break_even": _break_even(lasting, shares(held), moments),
        "loss": loss,
        **_flatness(today, held, money, loss),
        "assumptions": _assumptions(instance, lasting, dates, shares(held), moments, money),
    }


def _moments(instance: Instance) -> dict[str, tuple[float, float]]:
    """The mean and the volatility of each asset's log return: as they are stated, or else as they are simulated."""
    market = instance.problem.market
    stated = dict(market.stated_returns()) if hasattr(market, "stated_returns") else {}
    if stated.keys() >= set(market.assets):
        return stated
    simulated = simulated_moments(instance.problem)["assets"]
    return {asset: (one["mean"], one["volatility"]) for asset, one in simulated.items()} | stated


def _limits(
    instance: Instance,
    facts: dict[str, Any],
    planner: OnValues,
    paths: Sample,
    dates: Sequence[DateOfPolicy],
    money: float,
) -> list[dict[str, Any]]:
    """The duals choose the limits that matter. They overstate what two points gain, so those limits are then eased."""
    problem = instance.problem
    fund: Any = getattr(problem.portfolio, "settings", problem.portfolio)
    if not hasattr(fund, "limits_to_ease"):
        return []
    bindings = {limit: Binding.of(dates, limit.has_row) for limit in fund.limits_to_ease(problem.assets)}
    gains = {limit: _POINT * binding.price for limit, binding in bindings.items()}
    costliest = sorted(gains, key=lambda limit: (limit.row != "buffer", -gains[limit]))  # its row is no share
    chosen = [limit for limit in costliest if gains[limit] > _NEGLIGIBLE * dates[0].stake][:_SIMULATED]
    eased = {limit: policy for limit in chosen if (policy := _with_eased(instance, fund, limit, planner, paths))}
    if eased:
        policies = [simulate_policy(planner, paths, problem.program(paths)), *eased.values()]
        sampler = instance.sampler("control")
        periods = [
            partial(sampled_period, problem, paths, v, sampler, policies[0], _PAIRS) for v in planner.values.values()
        ]
        controls = control_variates(periods, policies, problem.held, cvar_of(instance, facts), with_penalties=False)
        scores = np.mean([policy.value for policy in policies] + controls.cvar_term - controls.control_variate, axis=1)
        for limit, gain in zip(eased, -policies[0].program.sign * (scores[1:] - scores[0]), strict=True):
            gains[limit] = max(float(gain), 0) * _POINT / abs(_change(limit))
    return [
        {"key": limit.key, "value": limit.value, "words": limit.words}
        | {"gain_per_point": gains[limit], "money_per_point": gains[limit] / money, "is_simulated": limit in eased}
        | {"share_binding": bindings[limit].share, "binds_today": bindings[limit].today}
        for limit in sorted(gains, key=lambda limit: (limit not in eased, -gains[limit]))
    ]


def _change(limit: Limit) -> float:
    return math.copysign(min(_EASING, abs(limit.room)), limit.room)


def _with_eased(instance: Instance, fund: Fund, limit: Limit, planner: OnValues, paths: Sample) -> Simulation | None:
    """The policy under an eased limit, with the same V. None if the study would refuse that."""
    study = instance.study
    keys = limit.eased(study.portfolio.model_dump() | fund.limits_by_asset(instance.problem.assets), _change(limit))
    try:
        eased = build_problem(study.model_copy(update={"portfolio": PortfolioChoice(**keys)}))
        return simulate_policy(planner, paths, eased.program(paths))
    except (InputError, SolveError):
        return None


def _break_even(today: Today, weights: Floats, moments: Moments) -> dict[str, float | None]:
    unheld, assets = np.flatnonzero(weights < HELD), today.planner.problem.assets
    rises = break_even_rises(today, unheld) if len(unheld) else np.empty(0)
    return {
        assets[i]: None if np.isnan(rise) else math.expm1(moments[assets[i]][0] + rise)
        for i, rise in zip(unheld, rises, strict=True)
    }


def _flatness(today: Today, held: Floats, money: float, loss: float) -> dict[str, Any]:
    """The advice comes from a larger tree than `today`, so a range is widened to take it in."""
    problem, advised, ranges = today.planner.problem, shares(held), {}
    opening = np.array(list(problem.opening.values())) if problem.opening else None
    for i, (low, high) in enumerate(weight_ranges(today, money, loss).tolist()):
        low, high, now = min(low, advised[i]), max(high, advised[i]), None if opening is None else shares(opening)[i]
        matters = None if now is None else not low - HELD <= now <= high + HELD
        ranges[problem.assets[i]] = {
            "low": low,
            "high": high,
            "advised": advised[i],
            "current": now,
            "matters": matters,
        }
    if opening is None:
        return {"ranges": ranges, "smallest_trade": None}
    enough, gain = smallest_trade(today, money, opening)
    moved = {name: float(np.abs(to - opening).sum() / 2) for name, to in (("moves", enough), ("advice_moves", held))}
    if moved["moves"] > moved["advice_moves"]:
        enough, moved["moves"] = held, moved["advice_moves"]
    trades = dict(zip(problem.assets, (enough - opening).tolist(), strict=True))
    return {"ranges": ranges, "smallest_trade": {"trades": trades, "gain": gain, **moved}}


def _doubts(instance: Instance, moments: Moments) -> dict[tuple[str, str | None, float | None], Doubt]:
    """By their kind, their asset if they have one, and their size."""
    market, stated = instance.problem.market, instance.study.evaluation.doubt
    assets, assumed = list(market.assets), is_assumed(market)
    usual = assumed * np.round([_SHARPE_ERROR * moments[asset][1] for asset in assets], 3)
    errors, cash = standard_errors(stated, market) if stated else usual, assets.index(CASH) if CASH in assets else None
    none, doubts = np.zeros(len(assets)), dict[tuple[str, str | None, float | None], Doubt]()
    for i in np.flatnonzero(errors):
        doubts["return", assets[i], float(errors[i])] = Doubt(errors * (np.arange(len(assets)) == i), none, cash)
    if len(doubts) > 1:
        doubts["return", None, None] = Doubt(errors, none, cash)
    if assumed.any():
        doubts["volatility", None, _VOLATILITY_ERROR] = Doubt(none, np.where(assumed, _VOLATILITY_ERROR, 0.0), cash)
    return doubts


def _assumptions(
    instance: Instance, today: Today, dates: Sequence[DateOfPolicy], advised: Floats, moments: Moments, money: float
) -> list[dict[str, Any]]:
    """Each assumption a standard error lower and higher, with the one that moves the objective most first."""
    problem, doubts = instance.problem, _doubts(instance, moments)
    rows = []
    for (kind, asset, error), effect in zip(
        doubts, effects(today, dates, [*doubts.values()], advised) if doubts else (), strict=True
    ):
        row: dict[str, Any] = {
            "kind": kind,
            "asset": asset,
            "error": error,
            "value_of_knowing": float(effect.of_knowing.mean() / money),
        }
        for n, side in enumerate(("lower", "higher")):
            gain, weights = float(effect.if_unknown[n] + effect.of_knowing[n]), effect.weights[n]
            row[side] = {"gain": gain, "money": gain / money, "moved": float(np.abs(weights - advised).sum() / 2)}
            row[side]["weights"] = dict(zip(problem.assets, weights.tolist(), strict=True))
        rows.append(row)
    return sorted(rows, key=lambda row: -abs(row["higher"]["gain"] - row["lower"]["gain"]))
