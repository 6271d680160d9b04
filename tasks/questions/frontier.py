"""Measure reward and risk at each point of a frontier.

Reads   each point's out-of-sample paths.
Does    simulate today's holdings along the same paths, in shards, and measure every strategy alike.
Stores  `frontier.parquet`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from branchwise.contracts import Liabilities
from branchwise.errors import InputError, SolveError
from branchwise.evaluation import statistics
from branchwise.evaluation.baselines.mix_limits import MixLimits
from branchwise.evaluation.baselines.rules import fixed_mixes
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
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation import scoring
from branchwise.tasks.evaluation.objective import scoring_shards, spender_on
from branchwise.tasks.questions.folders import (
    Question,
    gathered_warnings,
    prepare_member,
    request_of,
    require_fund,
    store_answer,
)

# From bold to cautious. A pension fund's aversion is how little it values a surplus beside a deficit.
_AVERSION = {"pension": ("portfolio.surplus_value", [1, 0.7, 0.5, 0.35, 0.25, 0.15, 0.05])}
_BY_CVAR = ("risk.cvar_weight", [0, 0.1, 0.25, 0.5, 1, 2, 5])
_COMMON = ("seed", "evaluation.paths")


def frontier_question(study: Study, key: str | None, values: Sequence[float] | None) -> Question:
    usual_key, usual_values = _AVERSION.get(study.portfolio.model, _BY_CVAR)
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
    return Question("frontier", resolved.study, request, resolved.warnings, reading=resolved.inputs["reading"])


def _point(study: Study, key: str, value: float) -> Study:
    return changed(study, {"evaluation.replications": 0, key: value})


def prepare_points(folder: Folder) -> list[Folder]:
    request, points = request_of(folder), []
    for number, value in enumerate(request["values"], 1):
        study = _point(validated(Study, request["study"]), request["key"], value)
        try:
            points.append(prepare_member(folder, f"points/{number:03}", study, resolve(study)))
        except InputError as error:
            raise InputError(f"With {request['key']} = {value:g}: {error}") from None
    return points


def holding_jobs(place: Place) -> list[Job]:
    """The jobs that simulate today's weights, or none for a model that does not say what it holds now."""
    settings, parts = (
        [*FUND, *DRAWS, "evaluation.paths", "evaluation.scenarios"],
        scoring_shards(place.study.evaluation.paths),
    )
    return [place.job("holdings", settings, (), part, parts) for part in range(parts)] if place.instance.opening else []


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    paths = inputs.share_of(instance.study.evaluation.paths)
    weights = shares(np.array([list((instance.opening or {}).values())]))
    with instance.blaming_plugins():
        sample = instance.out_of_sample_paths(paths)
        spender = spender_on(instance, {"cvar_weight": 0}, {}, sample)
        simulated = fixed_mixes(instance.problem, sample, weights, instance.control(), spender)
    return {f"{inputs.name}.parquet": scoring.encoded(scoring.rows(instance, sample, paths, "holdings", simulated))}, {}


def conclude(
    place: Place, points: Sequence[Folder], failures: Sequence[SolveError | None], held: Sequence[Job]
) -> None:
    request, instance, measured, warnings = request_of(place.run), place.instance, [], {}
    for value, point, failure in zip(request["values"], points, failures, strict=True):
        label = f"{request['key']} = {value:g}"
        run = None if failure else open_run(point.url)
        warnings[label] = run.result["warnings"] if run else [f"It is left out. {failure}"]
        if run and (tested := run.result["out_of_sample"]):
            paths, goal = run.table("fresh_paths"), Goal.of(run.result)
            policy, mix = (_measured(instance, paths[paths.strategy == s], goal) for s in ("policy", "fixed_mix"))
            mix["weights"] = tested["fixed_mix_weights"]
            measured.append(
                {"value": value, "weights": _weights(run.result["first_stage"]), **policy, "fixed_mix": mix}
            )
    if not measured:
        raise next(filter(None, failures), SolveError("infeasible", " ".join(gathered_warnings(warnings))))
    today = None
    if held:
        paths = pd.concat(tables.read(place.folder, f"{job.name}.parquet").to_pandas() for job in held)
        today = _measured(instance, paths, instance.goal) | {"weights": _weights(instance.opening or {})}
    valuation = instance.problem.valuation
    noted = place.run.read_json(layout.RUN)["warnings"]
    result = {"key": request["key"], "points": measured, "holdings": today, "paths": instance.study.evaluation.paths}
    result |= {
        "cvar_level": instance.study.risk.cvar_level,
        "is_pension": bool(valuation and valuation.funding_target is not None),
    }
    result["warnings"] = gathered_warnings({at: [w for w in said if w not in noted] for at, said in warnings.items()})
    if today and not MixLimits.at(instance.problem, 0).allow(np.array(list(today["weights"].values()))):
        result["warnings"].append(
            "Today's weights lie outside the limits, so their point is of the nearest mix within."
        )
    store_answer(place.run, result, {"frontier": _table(measured, today)})


def _weights(held: Mapping[str, float]) -> dict[str, float]:
    return dict(zip(held, shares(np.array(list(held.values()))).tolist(), strict=True))


def _measured(instance: Instance, paths: pd.DataFrame, goal: Goal) -> dict[str, Any]:
    """Reward is mean terminal wealth, and risk how far CVaR is below it. The sponsor's extra money is no reward."""
    ends, paid = paths[paths.stage == paths.stage.max()].sort_values("path"), np.zeros(1)
    wealth, fund = ends.wealth.to_numpy(), instance.problem.portfolio
    if "contribution" in paths and isinstance(fund, Liabilities):
        by_date = paths.pivot(index="path", columns="stage", values="contribution").to_numpy()
        discount = fund.discount_factors(np.array(instance.problem.times))
        wealth, paid = wealth - by_date @ (discount / discount[-1]), by_date.sum(axis=1)
    tail = statistics.with_cvar_term(np.zeros(len(wealth)), wealth, instance.study.risk.cvar_level, 1)
    figures = {"reward": wealth, "cvar": tail, "risk": wealth - tail}
    intervals: dict[str, Any] = {name: asdict(statistics.skewed_interval(values)) for name, values in figures.items()}
    return intervals | {"chance_of_target": float(goal.met(ends).mean()), "contributions": float(paid.mean())}


def _table(points: Sequence[dict[str, Any]], today: dict[str, Any] | None) -> pd.DataFrame:
    rows = [("policy", point["value"], point) for point in points] + [
        ("fixed_mix", point["value"], point["fixed_mix"]) for point in points
    ]
    return pd.DataFrame(
        {"strategy": strategy, "value": float(value)}
        | {name: point[name]["mean"] for name in ("reward", "cvar", "risk")}
        | {name: point[name] for name in ("chance_of_target", "contributions")}
        | {f"weight_{asset}": weight for asset, weight in point["weights"].items()}
        for strategy, value, point in [*rows, *([("holdings", math.nan, today)] if today else [])]
    )
