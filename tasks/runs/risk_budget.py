"""Measure a scheme's risk against its budget, in each trial of a weight and in the advice.

Reads   today's holdings, and for contributions, the policy's out-of-sample paths.
Does    prepare each trial, and give the run the weight that was found.
Stores  each trial's `study.json`, and the run's own again.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from branchwise.errors import SolveError
from branchwise.evaluation import scheme
from branchwise.evaluation.settings import USUAL_PATHS
from branchwise.evaluation.year_ahead import year_ahead
from branchwise.models.portfolios.risk_budget import RiskBudget
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.models.study.loading import changed
from branchwise.store import layout
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Place, instance_of
from branchwise.tasks.evaluation import policy_paths, scoring

WEIGHT = "portfolio.risk_budget.weight"
_CHILDREN = 1_000  # of a trial's root, which give today's mix to half a point
_MOST_PATHS = 2_000
_REMEDY = (
    "Either the limits allow no less, or a safer mix would let the deficit grow. Raise the budget, or change them."
)
_NOISE = 0.02  # of the budget, by which the advice may exceed it unremarked


def budget_of(study: Study) -> RiskBudget | None:
    keys = (study.portfolio.model_extra or {}).get("risk_budget") if study.portfolio.model == "pension" else None
    return RiskBudget(**keys) if keys else None


def prepare_trial(run: Folder, weight: float) -> Folder:
    study, trial = instance_of(run).study, run / layout.trial_name(weight)
    paths = min(study.evaluation.paths or USUAL_PATHS, _MOST_PATHS)
    changes: dict[str, Any] = {WEIGHT: weight, "solver.keep_smps": "none", "evaluation.paths": paths}
    if study.sampling.collapse == "value":
        children = min(_CHILDREN, study.sampling.max_scenarios or _CHILDREN)
        changes["tree.branching"] = [children] + [1] * (len(study.horizon.periods) - 1)
    trial.write_json(layout.STUDY, changed(study, changes).plain())
    return trial


def funding_fall(instance: Instance, held: Mapping[str, float]) -> float:
    problem = instance.problem
    with instance.blaming_plugins():
        return year_ahead(problem).funding_fall(np.array([held[asset] for asset in problem.assets]))


def contribution_rate(place: Place, shards: Sequence[Artifact]) -> float:
    """The highest share of the payroll that the policy of these `shards` calls for, in one future of twenty."""
    instance, paths = place.instance, np.arange(place.study.evaluation.paths)
    sample = instance.out_of_sample_paths(paths)
    policy = policy_paths.stored_policy(instance, place.folder, [n for shard in shards for n in shard.files], sample)
    table = scoring.rows(instance, sample, paths, "policy", policy)
    rows = {name: table[name].to_numpy() for name in table.column_names}
    return _highest_rate(scheme.contributions({"policy": rows}, instance.problem.times))


def adopt(run: Folder, weight: float) -> None:
    run.write_json(layout.STUDY, changed(instance_of(run).study, {WEIGHT: weight}).plain())


def out_of_reach(budget: RiskBudget, risks: Sequence[Mapping[str, float]]) -> SolveError:
    nearest = min(risks, key=budget.used_by)
    missed = [
        f"portfolio.risk_budget.{key} is {most:g}, but the nearest policy that was found has {nearest[key]:.3f}"
        for key, most in budget.limits.items()
        if nearest[key] > most
    ]
    return SolveError("infeasible", f"Infeasible: {', and '.join(missed)}. {_REMEDY}")


def outcome(instance: Instance, advised: Mapping[str, float], paid: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """The weight, and for each limit its `budget` and the risk of the `current` and the `advised` strategy."""
    if not (budget := budget_of(instance.study)):
        return None
    risks: dict[str, dict[str, float | None]] = {}
    if budget.funding_fall:
        sides = {"current": instance.opening or {}, "advised": advised}
        risks["funding_fall"] = {side: funding_fall(instance, held) for side, held in sides.items()}
    if budget.contribution_rate:
        sides_of = {"current": "current", "advised": "policy"}
        risks["contribution_rate"] = {side: _highest_rate(paid, of) if paid else None for side, of in sides_of.items()}
    return {"weight": budget.weight} | {key: {"budget": most} | risks[key] for key, most in budget.limits.items()}


def exceeded(found: Mapping[str, Any] | None) -> list[str]:
    return [
        f"The advice has a {key} of {risk['advised']:.3f}, beyond the risk budget of {risk['budget']:g}. "
        f"Set {WEIGHT} above {found['weight']:g}."
        for key, risk in (found or {}).items()
        if found and key != "weight" and (risk["advised"] or 0) > (1 + _NOISE) * risk["budget"]
    ]


def _highest_rate(paid: Mapping[str, Any] | None, strategy: str = "policy") -> float:
    assert paid
    return float(paid["share_of_payroll"]["highest"][strategy])
