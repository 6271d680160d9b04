"""What the steps of the out-of-sample test share: their study keys, the planner, and how a path is scored."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from branchwise.evaluation import statistics
from branchwise.evaluation.planners import OnSmallTrees, OnValues, Planner
from branchwise.evaluation.settings import PATHS_PER_SHARD
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats
from branchwise.tasks.caching.covering import DRAWS, FUND
from branchwise.value.function import ValueFunction

SETTINGS = (*FUND, *DRAWS, "evaluation.paths", "evaluation.scenarios", "evaluation.doubt")


def scoring_shards(paths: int) -> int:
    return math.ceil(paths / PATHS_PER_SHARD)


def cvar_of(instance: Instance, facts: dict[str, Any]) -> tuple[float, float] | None:
    """The level and the weight of the objective's CVaR term, if it has one."""
    return (instance.study.risk.cvar_level, facts["cvar_weight"]) if facts["cvar_weight"] else None


def planner_of(instance: Instance, facts: dict[str, Any], values: Mapping[int, ValueFunction]) -> Planner:
    """The policy plans on matched draws whatever the study samples with, and never with the paths' own seed."""
    problem, scenarios, control = instance.problem, instance.study.evaluation.scenarios, instance.control()
    if values:
        return OnValues(problem, values, instance.sampler("planning", least=scenarios), control)
    draws = instance.study.sampling.draws.model_copy(update={"shocks": "matched"})
    simulator = problem.simulator(instance.seed_for("planning"), draws)
    threshold = facts["today"][-1] if facts["cvar_weight"] else 0.0  # it is the last of today's decisions
    return OnSmallTrees(problem, simulator, scenarios, cvar_of(instance, facts), control, threshold)


def scored(instance: Instance, facts: dict[str, Any], value: Floats, wealth: Floats) -> Floats:
    """Each path's value with its part of the CVaR term."""
    reward = facts["cvar_weight"] * (1 if facts["maximise"] else -1)
    return statistics.with_cvar_term(value, wealth, instance.study.risk.cvar_level, reward)


def controlled_scores(instance: Instance, facts: dict[str, Any], ends: Mapping[str, Floats]) -> Floats:
    """Each path's objective less its control variate, from the last rows of one strategy's paths."""
    if np.isnan(ends["cvar_term"]).any():  # there was no control variate
        return scored(instance, facts, ends["value"], ends["wealth"])
    return ends["value"] + ends["cvar_term"] - ends["luck"]
