"""Test the advice on paths that it has never seen.

Reads   today's decision, the best fixed mix, and the learnt values.
Does    follow the policy, buy-and-hold and the fixed mix along the same paths, in shards, and compare them.
        Foresight on those paths bounds what any policy could do.
Stores  each shard's `parts/fresh_paths-NNN.parquet`, all of them as `fresh_paths.parquet`, and `policy.parquet`.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.evaluation import statistics
from branchwise.evaluation.bound import Charge, foresight, step_charge
from branchwise.evaluation.control import prospects, step_luck
from branchwise.evaluation.following import Followed, follow_policy, follow_values
from branchwise.evaluation.policy import policy_table
from branchwise.evaluation.rivals import buy_and_hold, fixed_mixes
from branchwise.evaluation.worth import Prices, Worth
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, Ints
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job, Output, Place, Progress, draw_settings, fund_settings
from branchwise.tasks.cautions import Test
from branchwise.tasks.learnt import stored_values
from branchwise.value.function import ValueFunction

PATHS_PER_SHARD = 500
_PAIRS = 64  # of draws, for the control variate


def jobs(place: Place, advice: dict[str, Any], mix: dict[str, float], values: Artifact | None) -> list[Job]:
    study = place.study
    settings = [fund_settings(study), draw_settings(study), study.evaluation.paths, study.evaluation.scenarios]
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    facts |= {"mix": mix, "today": list(advice["today"].values()), "learnt": values is not None}
    parts, inputs = math.ceil(study.evaluation.paths / PATHS_PER_SHARD), list(filter(None, [values]))
    return [place.job("fresh_paths", settings, inputs, part, parts, **facts) for part in range(parts)]


def scored(instance: Instance, facts: dict[str, Any], value: Floats, wealth: Floats) -> Floats:
    """Each path's value with its part of the CVaR term."""
    reward = facts["cvar_weight"] * (1 if facts["maximise"] else -1)
    return statistics.with_cvar_term(value, wealth, instance.study.risk.cvar_level, reward)


def perform(instance: Instance, job: Job, progress: Progress) -> Output:
    facts, problem, control = job.given, instance.problem, instance.control()
    paths = np.array_split(np.arange(instance.study.evaluation.paths), job.parts)[job.part]
    values = stored_values(Folder(job.run)) if facts.get("learnt") else {}
    held, mix = (np.array([facts[key][asset] for asset in problem.assets]) for key in ("first_stage", "mix"))
    with instance.blaming_plugins():
        fresh = instance.plain_paths("fresh", paths)
        followed = [
            _policy(instance, facts, fresh, paths, values),
            buy_and_hold(problem, fresh, held, control),
            fixed_mixes(problem, fresh, mix[None], control),
        ]
        lucky, charges = _luck_and_charges(instance, fresh, values, followed)
        best = foresight(followed[0].program, charges, _cvar(instance, facts), problem.limits, control)
    strategies = zip(statistics.NAMES, followed, lucky, strict=True)
    table = pa.concat_tables(_rows(instance, fresh, paths, *strategy) for strategy in strategies)
    table = table.append_column("foresight", pa.array(np.tile(best, len(table) // len(best))))
    alarmed = problem.alarmed(followed[0].program, followed[0].x)
    summary = {
        "alarms": {warning: int(at.sum()) for warning, at in alarmed.items()},
        "stakes": [c.stake for c in charges],
    }
    return {_part_name(job.part): _encoded(table)}, summary


def _luck_and_charges(
    instance: Instance, fresh: Sample, values: Mapping[int, ValueFunction], followed: Sequence[Followed]
) -> tuple[Floats, list[Charge]]:
    """Each strategy's luck on each path, and what foresight is charged for each period. They share their draws."""
    lucky, charges = np.zeros((len(followed), fresh.tree.scenarios)), []
    periods = prospects(instance.problem, fresh, values, instance.outlook("control"), _PAIRS) if values else ()
    for t, prospect in enumerate(periods):
        steps = [step_luck(t, prospect, one) for one in followed]
        lucky += steps
        charges.append(step_charge(t, prospect, followed[0], steps[0]))
    return lucky, charges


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


def _rows(instance: Instance, fresh: Sample, paths: Ints, name: str, one: Followed, lucky: Floats) -> pa.Table:
    stages = fresh.tree.stages
    hold = np.concatenate([one.hold.transpose(1, 0, 2), np.full((1, *one.hold[:, 0].shape), np.nan)])
    columns = {"strategy": [name] * len(fresh.tree), "path": np.tile(paths, stages), "stage": fresh.tree.stage}
    columns |= {"value": np.tile(one.value, stages), "breached": np.tile(one.breached, stages)}
    fund = instance.fund_columns(fresh, one.wealth.T.ravel(), np.vstack(list(hold)))
    return pa.table(columns | fund | {"luck": np.tile(lucky, stages)})


def compare(place: Place, shards: Sequence[Job], done: Sequence[Artifact]) -> Test:
    """Join the finished shards into one table, and compare the strategies."""
    instance, facts = place.instance, shards[0].given
    table = pa.concat_tables(tables.read(place.folder, _part_name(shard.part)) for shard in shards)
    place.folder.write("fresh_paths.parquet", _encoded(table))
    paths = {name: table[name].to_numpy() for name in table.column_names}
    of_policy = {name: column[paths["strategy"] == "policy"] for name, column in paths.items()}
    policy = policy_table(of_policy, instance.problem.assets, instance.problem.times)
    place.folder.write("policy.parquet", tables.encode(policy))
    strategies = {}
    for name in statistics.NAMES:
        rows = (paths["strategy"] == name) & (paths["stage"] == paths["stage"].max())
        value, wealth, breached, lucky = (paths[column][rows] for column in ("value", "wealth", "breached", "luck"))
        strategies[name] = (scored(instance, facts, value, wealth) - lucky, wealth, breached)
    below = instance.study.evaluation.shortfall_below
    below = (instance.target or [0.0])[-1] if below is None else below
    sign = -1.0 if facts["maximise"] else 1.0
    outcome = statistics.out_of_sample(strategies, sign, below, instance.study.risk.cvar_level, facts["mix"])
    alarms = sum((Counter(shard.facts["alarms"]) for shard in done), Counter[str]())
    best = of_policy["foresight"][of_policy["stage"] == of_policy["stage"].max()]
    if not np.isfinite(best).all():
        return Test(outcome, alarms, best_possible=statistics.Interval(*[-sign * math.inf] * 3))
    prices, lead = _prices(instance, facts, done), statistics.interval(sign * (strategies["policy"][0] - best))
    gain, left = outcome.fixed_mix.advantage.mean, max(lead.high, 0)
    worth = Worth(prices.of(gain), prices.of(left)) if prices else None
    return Test(outcome, alarms, best_possible=statistics.interval(best), worth=worth)


def _prices(instance: Instance, facts: dict[str, Any], done: Sequence[Artifact]) -> Prices | None:
    """None without V, or where more money would gain nothing."""
    stakes, fund = np.mean([shard.facts["stakes"] for shard in done], axis=0), sum(facts["first_stage"].values())
    if not (len(stakes) and stakes[0] > 0 and fund > 0):
        return None
    return Prices(float(stakes[0] / fund), 1e-4 * float(stakes @ instance.problem.periods))


def _part_name(part: int) -> str:
    return f"parts/fresh_paths-{part + 1:03}.parquet"


def _encoded(table: pa.Table) -> bytes:
    return tables.encode(dict(zip(table.column_names, table.columns, strict=True)))
