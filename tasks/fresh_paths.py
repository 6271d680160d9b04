"""Test the advice on paths that it has never seen.

Reads   today's decision and the best fixed mix, from the summaries of earlier steps.
Does    follow the policy, buy-and-hold and the fixed mix along the same paths, in shards, and compare them.
Stores  each shard's `parts/fresh_paths-NNN.parquet`, and all of them as `fresh_paths.parquet`.
"""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.evaluation import statistics
from branchwise.evaluation.following import follow_policy, forest
from branchwise.evaluation.rivals import buy_and_hold, fixed_mixes
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, Ints
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.tasks.caching.job import Job, Output, Place, Progress, draw_settings, fund_settings

PATHS_PER_SHARD = 500


def jobs(place: Place, advice: dict[str, Any], mix: dict[str, float]) -> list[Job]:
    study = place.study
    settings = [fund_settings(study), draw_settings(study), study.evaluation.paths, study.evaluation.scenarios]
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    facts |= {"mix": mix, "today": list(advice["today"].values())}
    parts = math.ceil(study.evaluation.paths / PATHS_PER_SHARD)
    return [place.job("fresh_paths", settings, [], part, parts, **facts) for part in range(parts)]


def plain_paths(instance: Instance, purpose: str, paths: Ints) -> Sample:
    draws = instance.study.sampling.draws.model_copy(update={"shocks": "plain"})
    simulator = instance.problem.simulator(instance.seed_for(purpose), draws)
    return simulator.sample(forest(paths, [1] * len(instance.problem.periods)))


def scored(instance: Instance, facts: dict[str, Any], value: Floats, wealth: Floats) -> Floats:
    """Each path's value with its part of the CVaR term."""
    reward = facts["cvar_weight"] * (1 if facts["maximise"] else -1)
    return statistics.with_cvar_term(value, wealth, instance.study.risk.cvar_level, reward)


def perform(instance: Instance, job: Job, progress: Progress) -> Output:
    facts, problem, study, control = job.given, instance.problem, instance.study, instance.control()
    paths = np.array_split(np.arange(study.evaluation.paths), job.parts)[job.part]
    # The policy plans on matched trees whatever the study samples with, and never with the paths' own seed.
    draws = study.sampling.draws.model_copy(update={"shocks": "matched"})
    planner = problem.simulator(instance.seed_for("planning"), draws)
    cvar = (study.risk.cvar_level, facts["cvar_weight"]) if facts["cvar_weight"] else None
    held, mix = (np.array([facts[key][asset] for asset in problem.assets]) for key in ("first_stage", "mix"))
    with instance.blaming_plugins():
        fresh, today = plain_paths(instance, "fresh", paths), np.array(facts["today"])
        followed = {
            "policy": follow_policy(problem, fresh, paths, today, planner, study.evaluation.scenarios, cvar, control),
            "buy_and_hold": buy_and_hold(problem, fresh, held, control),
            "fixed_mix": fixed_mixes(problem, fresh, mix[None], control),
        }
    stages, pieces = fresh.tree.stages, []
    for name, one in followed.items():
        hold = np.concatenate([one.hold.transpose(1, 0, 2), np.full((1, *one.hold[:, 0].shape), np.nan)])
        columns = {"strategy": [name] * len(fresh.tree), "path": np.tile(paths, stages), "stage": fresh.tree.stage}
        columns |= {"value": np.tile(one.value, stages), "breached": np.tile(one.breached, stages)}
        pieces.append(pa.table(columns | instance.fund_columns(fresh, one.wealth.T.ravel(), np.vstack(list(hold)))))
    return {_part_name(job.part): _encoded(pa.concat_tables(pieces))}, {}


def compare(place: Place, shards: list[Job]) -> statistics.OutOfSample:
    """Join the finished shards into one table, and compare the strategies."""
    instance, facts = place.instance, shards[0].given
    table = pa.concat_tables(tables.read(place.folder, _part_name(shard.part)) for shard in shards)
    place.folder.write("fresh_paths.parquet", _encoded(table))
    strategy, stage, value, wealth, breached = (
        table[name].to_numpy() for name in ("strategy", "stage", "value", "wealth", "breached")
    )
    strategies = {}
    for name in statistics.NAMES:
        rows = (strategy == name) & (stage == stage.max())
        strategies[name] = (scored(instance, facts, value[rows], wealth[rows]), wealth[rows], breached[rows])
    below = instance.study.evaluation.shortfall_below
    below = (instance.target or [0.0])[-1] if below is None else below
    sign = -1.0 if facts["maximise"] else 1.0
    return statistics.out_of_sample(strategies, sign, below, instance.study.risk.cvar_level, facts["mix"])


def _part_name(part: int) -> str:
    return f"parts/fresh_paths-{part + 1:03}.parquet"


def _encoded(table: pa.Table) -> bytes:
    return tables.encode(dict(zip(table.column_names, table.columns, strict=True)))
