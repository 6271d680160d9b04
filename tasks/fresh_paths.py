"""Test the advice on paths that it has never seen.

Reads   the policy's decisions on those paths, the best fixed mix, and the learnt values.
Does    follow buy-and-hold and the fixed mix along the same paths, in shards, and measure the luck of all three.
        Foresight on those paths bounds what any policy could do.
Stores  each shard's `parts/fresh_paths-NNN.parquet`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.evaluation import statistics
from branchwise.evaluation.bound import Charge, foresight, step_charge
from branchwise.evaluation.control import sampled_step
from branchwise.evaluation.following import Followed
from branchwise.evaluation.luck import Luck, measure_luck
from branchwise.evaluation.rivals import buy_and_hold, fixed_mixes
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, Ints
from branchwise.program import label
from branchwise.sampling.datagen import Sample
from branchwise.store import layout, tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.learnt import stored_values
from branchwise.tasks.policy_paths import SETTINGS, cvar_of, scoring_shards, stored_policy
from branchwise.value.function import ValueFunction
from branchwise.value.memory import fanned

_PAIRS, _FAN_PAIRS = 128, 32  # of draws: for conditional means, and for the fan that ends a path in the bound


def jobs(
    place: Place, advice: dict[str, Any], mix: dict[str, float], values: Artifact | None, simulated: Sequence[Artifact]
) -> list[Job]:
    """`simulated` has the shards of `policy_paths`."""
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    facts |= {"mix": mix, "learnt": values is not None}
    facts |= {"is_member": True} if (place.run.read_json(layout.RUN) or {}).get("is_member") else {}
    parts, found = scoring_shards(place.study.evaluation.paths), []
    pieces = len(simulated) // parts
    for part in range(parts):
        own = simulated[part * pieces : (part + 1) * pieces]
        files = [name for piece in own for name in piece.files]
        found.append(place.job("fresh_paths", SETTINGS, [values, *own], part, parts, policy=files, **facts))
    return found


def scored_without_luck(instance: Instance, facts: dict[str, Any], ends: Mapping[str, Floats]) -> Floats:
    """From the last rows of one strategy's paths."""
    if np.isnan(ends["cvar_term"]).any():  # no luck was measured
        return scored(instance, facts, ends["value"], ends["wealth"])
    return ends["value"] + ends["cvar_term"] - ends["luck"]


def scored(instance: Instance, facts: dict[str, Any], value: Floats, wealth: Floats) -> Floats:
    """Each path's value with its part of the CVaR term."""
    reward = facts["cvar_weight"] * (1 if facts["maximise"] else -1)
    return statistics.with_cvar_term(value, wealth, instance.study.risk.cvar_level, reward)


def with_rivals(instance: Instance, facts: dict[str, Any], fresh: Sample, policy: Followed) -> list[Followed]:
    """The policy, buy-and-hold and the fixed mix."""
    problem, control = instance.problem, instance.control()
    held, mix = (np.array([facts[key][asset] for asset in problem.assets]) for key in ("first_stage", "mix"))
    return [policy, buy_and_hold(problem, fresh, held, control), fixed_mixes(problem, fresh, mix[None], control)]


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    facts, problem, is_member = inputs.given, instance.problem, inputs.given.get("is_member")
    paths = np.array_split(np.arange(instance.study.evaluation.paths), inputs.parts)[inputs.part]
    values = stored_values(inputs.run) if facts.get("learnt") else {}
    with instance.blaming_plugins():
        fresh = instance.plain_paths("fresh", paths)
        followed = with_rivals(instance, facts, fresh, stored_policy(instance, inputs.folder, facts["policy"], fresh))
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
    return measure_luck(periods, followed, problem.held, cvar_of(instance, facts))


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
    return foresight(program, charges, cvar_of(instance, facts), problem.limits, instance.control())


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
