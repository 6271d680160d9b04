"""Measure reward and risk at each point of a frontier.

Reads   each point's out-of-sample paths.
Does    simulate today's weights and the user's own rules along the same paths, and measure every strategy alike.
Stores  `frontier.parquet`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from branchwise.contracts import Liabilities
from branchwise.errors import InputError, SolveError
from branchwise.evaluation import statistics
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.other_decisions import has_other_decisions
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.rules import simulate_baselines
from branchwise.evaluation.goal import Goal
from branchwise.inputs.settings import validated
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.models.study.loading import changed
from branchwise.models.study.resolving import resolve
from branchwise.numerics.arrays import shares
from branchwise.runs import open_run
from branchwise.store import layout, tables
from branchwise.store.folder import Folder
from branchwise.tasks.caching.covering import DRAWS, FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress, instance_of
from branchwise.tasks.evaluation import scoring
from branchwise.tasks.evaluation.objective import scoring_shards
from branchwise.tasks.evaluation.tuning import stated_rules
from branchwise.tasks.questions.folders import (
    Question,
    gathered_warnings,
    prepare_member,
    request_of,
    require_fund,
    store_answer,
)
from branchwise.tasks.runs.risk_budget import WEIGHT, budget_of

# From bold to cautious. A pension fund's aversion is how little it values a surplus beside a deficit.
_AVERSION = {"pension": ("portfolio.surplus_value", [1, 0.7, 0.5, 0.35, 0.25, 0.15, 0.05])}
_BY_CVAR = ("risk.cvar_weight", [0, 0.1, 0.25, 0.5, 1, 2, 5])
_BY_BUDGET = (WEIGHT, [0, 0.02, 0.05, 0.15, 0.4, 1, 4])
_COMMON = ("seed", "evaluation.paths")
_OF_A_POINT = {"evaluation.replications": 0, "evaluation.baselines": {}}  # a point may have limits that those break
_TUNED = ("fixed_mix", "glide_path")


def frontier_question(study: Study, key: str | None, values: Sequence[float] | None) -> Question:
    usual_key, usual_values = _BY_BUDGET if budget_of(study) else _AVERSION.get(study.portfolio.model, _BY_CVAR)
    key = key or usual_key
    values = list(dict.fromkeys(values or dict([_BY_CVAR, (usual_key, usual_values)]).get(key, ())))
    if key in _COMMON:
        raise InputError(f"{key} cannot be varied: the points of a frontier share their random numbers.")
    if len(values) < 2 or not all(isinstance(v, int | float) and math.isfinite(v) for v in values):
        raise InputError(f"A frontier needs two or more numbers for {key}. Give them as --values 0,0.5,1.")
    if not study.evaluation.paths:
        raise InputError("evaluation.paths is 0, but a frontier is measured on out-of-sample paths. Raise it.")
    resolved = resolve(study)
    require_fund(bool(resolved.inputs["size"]["assets"]), "A frontier")
    for value in values:
        _point(study, key, value)
    request = {"study": study.plain(), "key": key, "values": values}
    read = {name: resolved.inputs[name] for name in ("reading", "currency")}
    return Question("frontier", resolved.study, request, resolved.warnings, **read)


def _point(study: Study, key: str, value: float) -> Study:
    return changed(study, _OF_A_POINT | {key: value})


def prepare_points(folder: Folder) -> dict[float | None, Folder]:
    """The points' folders by their values.

    The stated rules are measured in the study as it stands. Where they have other decisions, they need its planner,
    so it is solved too, under None, unless it is one of the points.
    """
    request, instance, points = request_of(folder), instance_of(folder), {}
    asked, key, has_own = validated(Study, request["study"]), request["key"], False
    own = changed(instance.study, _OF_A_POINT)
    for number, value in enumerate(request["values"], 1):
        study = _point(asked, key, value)
        try:
            if is_own := _needs_planner(instance) and resolve(study).study == own:
                study = changed(asked, {"evaluation.replications": 0, key: value})
            points[value] = prepare_member(folder, f"points/{number:03}", study, resolve(study))
        except InputError as error:
            raise InputError(f"With {key} = {value:g}: {error}") from None
        has_own |= is_own
    if _needs_planner(instance) and not has_own:
        study = changed(asked, {"evaluation.replications": 0})
        points[None] = prepare_member(folder, f"points/{len(points) + 1:03}", study, resolve(study))
    return points


def _needs_planner(instance: Instance) -> bool:
    return bool(stated_rules(instance)) and has_other_decisions(instance.problem)


def holding_jobs(place: Place) -> list[Job]:
    """The jobs that simulate today's weights and the user's own rules, if those need no planner."""
    rules, parts = list(stated_rules(place.instance).items()), scoring_shards(place.study.evaluation.paths)
    if not rules or _needs_planner(place.instance):
        return []
    return [
        place.job("holdings", [*FUND, *DRAWS, "evaluation.paths", "evaluation.doubt"], (), n, parts, rules=rules)
        for n in range(parts)
    ]


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    problem, paths = instance.problem, inputs.share_of(instance.study.evaluation.paths)
    rules = {name: Rule.from_keys(keys, problem.assets) for name, keys in inputs.facts["rules"]}
    with instance.blaming_plugins():
        sample = instance.out_of_sample_paths(paths)
        simulated = simulate_baselines(problem, sample, problem.program(sample), [*rules.values()], instance.control())
    table = pa.concat_tables(scoring.rows(instance, sample, paths, *own) for own in zip(rules, simulated, strict=True))
    return {f"{inputs.name}.parquet": scoring.encoded(table)}, {}


def conclude(
    place: Place, points: Mapping[float | None, Folder], failures: Sequence[SolveError | None], held: Sequence[Job]
) -> None:
    request, instance, measured, warnings = request_of(place.run), place.instance, [], {}
    of_rules = [tables.read(place.folder, f"{job.name}.parquet").to_pandas() for job in held]
    own = changed(instance.study, {"evaluation.replications": 0}).plain()
    for (value, point), failure in zip(points.items(), failures, strict=True):
        label = "the study as it stands" if value is None else f"{request['key']} = {value:g}"
        run = None if failure else open_run(point.url)
        warnings[label] = run.result["warnings"] if run else [f"It is left out. {failure}"]
        if run and run.result["out_of_sample"]:
            paths = run.table("fresh_paths")
            if not of_rules and (value is None or run.study == own):
                of_rules = [paths]
            if value is not None:
                measured.append({"value": value} | _of_point(instance, run.result, paths))
    if not measured:
        raise next(filter(None, failures), SolveError("infeasible", " ".join(gathered_warnings(warnings))))
    stated = _of_stated_rules(instance, pd.concat(of_rules)) if of_rules else {}
    today, valuation = stated.pop("current", None), instance.problem.valuation
    noted = place.run.read_json(layout.RUN)["warnings"]
    result = {"key": request["key"], "points": measured, "holdings": today, "paths": instance.study.evaluation.paths}
    result |= {
        "baselines": stated,
        "cvar_level": instance.study.risk.cvar_level,
        "is_pension": bool(valuation and valuation.funding_target is not None),
    }
    result["warnings"] = gathered_warnings({at: [w for w in said if w not in noted] for at, said in warnings.items()})
    if today and not MixLimits.at(instance.problem, 0).allow(np.array(list(today["weights"].values()))):
        result["warnings"].append(
            "Today's weights lie outside the limits, so their point is of the nearest mix within."
        )
    store_answer(place.run, result, {"frontier": _table(measured, ({"holdings": today} if today else {}) | stated)})


def _of_point(instance: Instance, result: Mapping[str, Any], paths: pd.DataFrame) -> dict[str, Any]:
    """The policy's figures, and those of the rules that were tuned for it. A point from 0.2.0 has no glide path."""
    goal, weights = Goal.of(result), {"fixed_mix": result["out_of_sample"]["fixed_mix_weights"]}
    weights |= {"glide_path": result["rule"]["mix_today"]} if result.get("rule") else {}
    rules = {
        name: _measured(instance, paths[paths.strategy == name], goal) | {"weights": weights[name]} for name in weights
    }
    policy = _measured(instance, paths[paths.strategy == "policy"], goal)
    return {"weights": _weights(result["first_stage"]), **policy, **rules}


def _of_stated_rules(instance: Instance, paths: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """The figures of each. The current strategy has today's weights, and the others those that they start with."""
    figures = {}
    for name in stated_rules(instance):
        if len(rows := paths[paths.strategy == name]):
            first = {asset: rows[f"hold_{asset}"].iloc[0] for asset in instance.problem.assets}
            weights = _weights(instance.opening or {} if name == "current" else first)
            figures[name] = _measured(instance, rows, instance.goal) | {"weights": weights}
    return figures


def _weights(held: Mapping[str, float]) -> dict[str, float]:
    return dict(zip(held, shares(np.array(list(held.values()))).tolist(), strict=True))


def _measured(instance: Instance, paths: pd.DataFrame, goal: Goal) -> dict[str, Any]:
    """Reward is mean terminal wealth, and risk how far CVaR is below it.

    The sponsor's money for a deficit is no reward.
    """
    ends, paid = paths[paths.stage == paths.stage.max()].sort_values("path"), np.zeros(1)
    wealth, fund = ends.wealth.to_numpy(), instance.problem.portfolio
    of_sponsor = [name for name in ("contribution", "required_contribution") if name in paths]
    if of_sponsor and isinstance(fund, Liabilities):
        by_date = paths.groupby(["path", "stage"])[of_sponsor].sum().sum(axis=1).unstack().to_numpy()
        discount = fund.discount_factors(np.array(instance.problem.times))
        wealth, paid = wealth - by_date @ (discount / discount[-1]), by_date.sum(axis=1)
    tail = statistics.with_cvar_term(np.zeros(len(wealth)), wealth, instance.study.risk.cvar_level, 1)
    figures = {"reward": wealth, "cvar": tail, "risk": wealth - tail}
    intervals: dict[str, Any] = {name: asdict(statistics.skewed_interval(values)) for name, values in figures.items()}
    return intervals | {"chance_of_target": float(goal.met(ends).mean()), "contributions": float(paid.mean())}


def _table(points: Sequence[dict[str, Any]], stated: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
    rows = [("policy", point["value"], point) for point in points]
    rows += [(name, point["value"], point[name]) for name in _TUNED for point in points if name in point]
    rows += [(name, math.nan, figures) for name, figures in stated.items()]
    return pd.DataFrame(
        {"strategy": strategy, "value": float(value)}
        | {name: point[name]["mean"] for name in ("reward", "cvar", "risk")}
        | {name: point[name] for name in ("chance_of_target", "contributions")}
        | {f"weight_{asset}": weight for asset, weight in point["weights"].items()}
        for strategy, value, point in rows
    )
