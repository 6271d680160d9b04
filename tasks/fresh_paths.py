"""Test the advice on paths that it has never seen.

Reads   today's decision, the best fixed mix, and the learnt values.
Does    follow the policy, buy-and-hold and the fixed mix along the same paths, in shards, and measure their luck.
        Foresight on those paths bounds what any policy could do.
Stores  each shard's `parts/fresh_paths-NNN.parquet`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.evaluation import statistics
from branchwise.evaluation.bound import Charge, foresight, step_charge
from branchwise.evaluation.control import sampled_step
from branchwise.evaluation.following import Followed, follow_policy, follow_values
from branchwise.evaluation.luck import Luck, measure_luck
from branchwise.evaluation.rivals import buy_and_hold, fixed_mixes
from branchwise.evaluation.settings import PATHS_PER_SHARD
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import label
from branchwise.sampling.datagen import Sample
from branchwise.store import layout, tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.covering import DRAWS, FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.learnt import stored_values
from branchwise.value.function import ValueFunction
from branchwise.value.memory import fanned

_PAIRS, _FAN_PAIRS = 128, 32  # of draws: for conditional means, and for the fan that ends a path in the bound
_USUAL_SHARDS, _FEWEST_PATHS = 4, 75  # a smaller shard would lose the gain of solving its paths in one batch


def shards_for(paths: int) -> int:
    """Even the default study's paths are divided, so that idle workers can share them."""
    return max(math.ceil(paths / PATHS_PER_SHARD), min(paths // _FEWEST_PATHS, _USUAL_SHARDS))


def jobs(place: Place, advice: dict[str, Any], mix: dict[str, float], values: Artifact | None) -> list[Job]:
    settings = [*FUND, *DRAWS, "evaluation.paths", "evaluation.scenarios"]
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    facts |= {"mix": mix, "today": list(advice["today"].values()), "learnt": values is not None}
    facts |= {"is_member": True} if (place.run.read_json(layout.RUN) or {}).get("is_member") else {}
    parts = shards_for(place.study.evaluation.paths)
    return [place.job("fresh_paths", settings, [values], part, parts, **facts) for part in range(parts)]


def scored_without_luck(instance: Instance, facts: dict[str, Any], ends: Mapping[str, Floats]) -> Floats:
    """From the last rows of one strategy's paths."""
    if np.isnan(ends["cvar_term"]).any():  # no luck was measured
        return scored(instance, facts, ends["value"], ends["wealth"])
    return ends["value"] + ends["cvar_term"] - ends["luck"]


def scored(instance: Instance, facts: dict[str, Any], value: Floats, wealth: Floats) -> Floats:
    """Each path's value with its part of the CVaR term."""
    reward = facts["cvar_weight"] * (1 if facts["maximise"] else -1)
    return statistics.with_cvar_term(value, wealth, instance.study.risk.cvar_level, reward)


def follow_all(
    instance: Instance, facts: dict[str, Any], fresh: Sample, paths: Ints, values: Mapping[int, ValueFunction]
) -> list[Followed]:
    """The policy, buy-and-hold and the fixed mix."""
    problem, control = instance.problem, instance.control()
    held, mix = (np.array([facts[key][asset] for asset in problem.assets]) for key in ("first_stage", "mix"))
    policy = _policy(instance, facts, fresh, paths, values)
    return [policy, buy_and_hold(problem, fresh, held, control), fixed_mixes(problem, fresh, mix[None], control)]


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    facts, problem, is_member = inputs.given, instance.problem, inputs.given.get("is_member")
    paths = np.array_split(np.arange(instance.study.evaluation.paths), inputs.parts)[inputs.part]
    values = stored_values(inputs.run) if facts.get("learnt") else {}
    with instance.blaming_plugins():
        fresh = instance.plain_paths("fresh", paths)
        followed = follow_all(instance, facts, fresh, paths, values)
        lucky = luck_of(instance, facts, fresh, {} if is_member else values, followed)
        best = (
            np.full(len(paths), np.nan)
            if is_member
            else _best(instance, facts, fresh, values, followed[0], lucky.charges)
        )
    table = all_rows(instance, fresh, paths, followed, lucky, foresight=np.tile(best, (len(followed), 1)))
    alarmed = problem.alarmed(followed[0].program, followed[0].x)
    summary = {
        "alarms": {warning: int(at.sum()) for warning, at in alarmed.items()},
        "stakes": [c.stake for c in lucky.charges],
    }
    return {part_name(inputs.part): encoded(table)}, summary


def luck_of(
    instance: Instance,
    facts: dict[str, Any],
    fresh: Sample,
    values: Mapping[int, ValueFunction],
    followed: Sequence[Followed],
) -> Luck:
    """Without V nothing is put down to luck or charged, and CVaR's term is left to `compare`."""
    problem, shape = instance.problem, (len(followed), fresh.tree.scenarios)
    if not values:
        return Luck(np.zeros(shape), np.full(shape, np.nan), [])
    outlook = instance.outlook("control")
    periods = (sampled_step(problem, fresh, later, outlook, followed[0], _PAIRS) for later in values.values())
    return measure_luck(periods, followed, problem.held, _cvar(instance, facts))


def _best(
    instance: Instance,
    facts: dict[str, Any],
    fresh: Sample,
    values: Mapping[int, ValueFunction],
    policy: Followed,
    charges: Sequence[Charge],
) -> Floats:
    """With V, the last period is not foreseen at all: each path ends in a fan."""
    problem, program = instance.problem, policy.program
    if values:
        last = sampled_step(problem, fresh, values[len(problem.periods)], instance.outlook("fan"), policy, _FAN_PAIRS)
        program = problem.program(fanned(fresh, last.t, np.arange(fresh.tree.scenarios), last.others))
        charges = [*charges[:-1], charges[-1].on_fan(step_charge(last, policy))]
    return foresight(program, charges, _cvar(instance, facts), problem.limits, instance.control())


def _cvar(instance: Instance, facts: dict[str, Any]) -> tuple[float, float] | None:
    return (instance.study.risk.cvar_level, facts["cvar_weight"]) if facts["cvar_weight"] else None


def _policy(
    instance: Instance, facts: dict[str, Any], fresh: Sample, paths: Ints, values: Mapping[int, ValueFunction]
) -> Followed:
    """It plans on matched trees whatever the study samples with, and never with the paths' own seed."""
    problem, study, control, today = instance.problem, instance.study, instance.control(), np.array(facts["today"])
    if values:
        outlook = instance.outlook("planning", least=study.evaluation.scenarios)
        return follow_values(problem, fresh, problem.program(fresh), values, outlook, control, today)
    draws, scenarios = study.sampling.draws.model_copy(update={"shocks": "matched"}), study.evaluation.scenarios
    planner = problem.simulator(instance.seed_for("planning"), draws)
    return follow_policy(problem, fresh, paths, today, planner, scenarios, _cvar(instance, facts), control)


def all_rows(
    instance: Instance, fresh: Sample, paths: Ints, followed: Sequence[Followed], lucky: Luck, **more: Floats
) -> pa.Table:
    """`more` has further columns, as (strategies, paths)."""
    strategies = zip(statistics.NAMES, followed, strict=True)
    table = pa.concat_tables(rows(instance, fresh, paths, *strategy) for strategy in strategies)
    for name, column in {"luck": lucky.luck, "cvar_term": lucky.cvar_term, **more}.items():
        table = table.append_column(name, pa.array(np.tile(column, fresh.tree.stages).ravel()))
    return table


def rows(instance: Instance, fresh: Sample, paths: Ints, name: str, one: Followed) -> pa.Table:
    stages = fresh.tree.stages
    hold = np.concatenate([one.hold.transpose(1, 0, 2), np.full((1, *one.hold[:, 0].shape), np.nan)])
    columns = {"strategy": [name] * len(fresh.tree), "path": np.tile(paths, stages), "stage": fresh.tree.stage}
    columns |= {"value": np.tile(one.value, stages), "breached": np.tile(one.breached, stages)}
    fund = instance.fund_columns(fresh, one.wealth.T.ravel(), np.vstack(list(hold)))
    if "liability" in fund and label("extra", 0) in one.program.stages[0].columns:
        paid = [one.program.values_of(one.x, t, [label("extra", t)])[:, 0] for t in range(stages - 1)]
        fund["contribution"] = np.concatenate([*paid, np.zeros(len(paths))])
    return pa.table(columns | fund)


def part_name(part: int) -> str:
    return f"parts/fresh_paths-{part + 1:03}.parquet"


def encoded(table: pa.Table) -> bytes:
    return tables.encode(dict(zip(table.column_names, table.columns, strict=True)))
