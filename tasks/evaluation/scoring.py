"""Score the policy and its baselines out of sample. The step's stored name is `fresh_paths`.

Reads   the policy's decisions on those paths, the baselines' rules, and the value function.
Does    simulate the baselines along the same paths, in shards, and work out every strategy's control variate. The first
        shards also work out each path's part of the dual bound.
Stores  each shard's `parts/fresh_paths-NNN.parquet`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.evaluation.baselines.rule import BuyAndHold, Rule, Strategy
from branchwise.evaluation.baselines.rules import simulate_baselines
from branchwise.evaluation.control_variates.combined import ControlVariates, control_variates, variance_from_draws
from branchwise.evaluation.control_variates.period import SampledPeriod, sampled_period
from branchwise.evaluation.dual_bound import Penalty, foresight, foresight_with_an_end, period_penalty
from branchwise.evaluation.simulation import Simulation
from branchwise.models.study import Study
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats, Ints, Mask, shares
from branchwise.program import label
from branchwise.program.tiers import required_contribution, tier_columns
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation.objective import SETTINGS, cvar_of, planner_of, scoring_shards
from branchwise.tasks.evaluation.policy_paths import stored_policy
from branchwise.tasks.learning.value_function import stored_values
from branchwise.value.function import ValueFunction
from branchwise.value.memory import fanned
from branchwise.value.one_date import counting

# Pairs of draws for a conditional mean. The few serve unless their noise is most of the scores' variance. Foresight
# profits from that noise, so a shard with the dual bound always has the many. Without a state, a draw costs less.
_FEW_PAIRS, _MANY_PAIRS, _STATELESS_PAIRS = 16, 64, 128
_MOST_NOISE = 2 / 3
_FAN_PAIRS = 32  # that end a path in the bound
_BOUND_DECISIONS = 10_000  # paths times dates that the bound takes, where that is more than the study asks for


def jobs(
    place: Place,
    advice: dict[str, Any],
    rules: Mapping[str, Any],
    values: Artifact | None,
    simulated: Sequence[Artifact],
    with_bound: bool,
) -> list[Job]:
    """The shards of the scoring. `simulated` has those of `policy_paths`."""
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    facts |= {"today": list(advice["today"].values())}
    facts |= {"rules": list(rules.items()), "learnt": values is not None, "with_bound": with_bound}
    parts, shards = scoring_shards(place.study.evaluation.paths), []
    bounded = bounded_shards(place.study, place.study.evaluation.paths) if with_bound else 0
    pieces = len(simulated) // parts
    for part in range(parts):
        own = simulated[part * pieces : (part + 1) * pieces]
        files = [name for piece in own for name in piece.files]
        own_facts = facts | {"policy": files, "is_bounded": part < bounded}
        shards.append(place.job("fresh_paths", SETTINGS, [values, *own], part, parts, **own_facts))
    return shards


def bounded_shards(study: Study, paths: int) -> int:
    """How many of the shards of so many `paths` work out the dual bound, and so have the finer control variate."""
    wanted = max(study.evaluation.bound_paths, _BOUND_DECISIONS // len(study.horizon.periods))
    return math.ceil(scoring_shards(paths) * min(wanted, paths) / paths)


def with_baselines(
    instance: Instance, facts: dict[str, Any], sample: Sample, policy: Simulation, values: Mapping[int, ValueFunction]
) -> dict[str, Simulation]:
    """The policy, and for a fund, buy-and-hold and each of the rules."""
    problem = instance.problem
    if not problem.is_fund:
        return {"policy": policy}
    held = shares(np.array([facts["first_stage"][asset] for asset in problem.assets]))
    baselines: dict[str, Strategy] = {"buy_and_hold": BuyAndHold(held)}
    baselines |= {name: Rule.from_keys(keys, problem.assets) for name, keys in facts["rules"]}
    planner = planner_of(instance, facts, values)
    simulated = simulate_baselines(problem, sample, policy.program, [*baselines.values()], planner.control, planner)
    return {"policy": policy} | dict(zip(baselines, simulated, strict=True))


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    facts, problem, paths = inputs.facts, instance.problem, inputs.share_of(instance.study.evaluation.paths)
    values = stored_values(inputs.run) if facts["learnt"] else {}
    with instance.blaming_plugins(), counting() as solves:
        sample = instance.out_of_sample_paths(paths)
        policy = stored_policy(instance, inputs.folder, facts["policy"], sample)
        simulated = with_baselines(instance, facts, sample, policy, values)
        controls = controls_for(instance, facts, sample, values if facts["with_bound"] else {}, [*simulated.values()])
        best = np.full(len(paths), np.nan)
        if facts["is_bounded"]:
            best = _dual_bound(instance, facts, sample, values, policy, controls.penalties)
    table = all_rows(instance, sample, paths, simulated, controls, foresight=np.tile(best, (len(simulated), 1)))
    warned = problem.warned(policy.program, policy.x, policy.ended)
    summary = {
        "alarms": {warning: int(at.sum()) for warning, at in warned.items()},
        "stakes": [c.stake for c in controls.penalties],
        "bounded_paths": len(paths) if facts["is_bounded"] else 0,
    }
    return {part_name(inputs.part): encoded(table)}, {**summary, **solves}


def controls_for(
    instance: Instance,
    facts: dict[str, Any],
    sample: Sample,
    values: Mapping[int, ValueFunction],
    simulated: Sequence[Simulation],
) -> ControlVariates:
    """The control variates. Without V they are zero, there are no penalties, and CVaR's term is left to `compare`."""
    problem, shape = instance.problem, (len(simulated), sample.tree.scenarios)
    if not values:
        return ControlVariates(np.zeros(shape), np.full(shape, np.nan), [])
    policy, cvar = simulated[0], cvar_of(instance, facts)

    def periods(purpose: str, pairs: int) -> list[Callable[[], SampledPeriod]]:
        sampler = instance.sampler(purpose)
        return [partial(sampled_period, problem, sample, later, sampler, policy, pairs) for later in values.values()]

    if not facts["is_bounded"]:
        rough = control_variates(periods("control", _FEW_PAIRS), simulated, problem.held, cvar, with_penalties=False)
        noise = variance_from_draws(periods("control", _FEW_PAIRS), periods("check", _FEW_PAIRS), policy)
        if noise <= _MOST_NOISE * (policy.value + rough.cvar_term[0] - rough.control_variate[0]).var():
            return rough
    many = _MANY_PAIRS if problem.value_states else _STATELESS_PAIRS
    return control_variates(periods("control", many), simulated, problem.held, cvar, facts["is_bounded"])


def _dual_bound(
    instance: Instance,
    facts: dict[str, Any],
    sample: Sample,
    values: Mapping[int, ValueFunction],
    policy: Simulation,
    penalties: Sequence[Penalty],
) -> Floats:
    """Each path's part of the dual bound. With V, the last period is not foreseen at all, but ends in a fan."""
    problem, program = instance.problem, policy.program
    if values:
        last = sampled_period(
            problem, sample, values[len(problem.periods)], instance.sampler("fan"), policy, _FAN_PAIRS
        )
        program = problem.program(fanned(sample, last.t, np.arange(sample.tree.scenarios), last.others))
        penalties = [*penalties[:-1], penalties[-1].on_fan(period_penalty(last, policy))]
    best = foresight(program, penalties, cvar_of(instance, facts), problem.limits, instance.control())
    if not problem.can_end:
        return best
    early = foresight_with_an_end(policy.program, penalties, problem.limits, instance.control())
    return program.sign * np.minimum(program.sign * best, program.sign * early)


def all_rows(
    instance: Instance,
    sample: Sample,
    paths: Ints,
    simulated: Mapping[str, Simulation],
    controls: ControlVariates,
    **more: Floats,
) -> pa.Table:
    """The rows of every strategy. `more` has further columns, as (strategies, paths)."""
    given = instance.given_columns(sample) if instance.problem.is_fund else {}
    table = pa.concat_tables(rows(instance, sample, paths, *strategy, given) for strategy in simulated.items())
    for name, column in {"luck": controls.control_variate, "cvar_term": controls.cvar_term, **more}.items():
        table = table.append_column(name, pa.array(np.tile(column, sample.tree.stages).ravel()))
    return table


def rows(
    instance: Instance,
    sample: Sample,
    paths: Ints,
    name: str,
    simulated: Simulation,
    given: Mapping[str, Floats] | None = None,
) -> pa.Table:
    stages = sample.tree.stages
    hold = np.concatenate([simulated.hold.transpose(1, 0, 2), np.full((1, *simulated.hold[:, 0].shape), np.nan)])
    columns = {"strategy": [name] * len(sample.tree), "path": np.tile(paths, stages), "stage": sample.tree.stage}
    columns |= {"value": np.tile(simulated.value, stages), "breached": np.tile(simulated.breached, stages)}
    fund = instance.fund_columns(sample, simulated.wealth.T.ravel(), np.vstack(list(hold)), given)
    if "liability" in fund and label("extra", 0) in simulated.program.stages[0].columns:
        paid = [simulated.program.values_of(simulated.x, t, [label("extra", t)])[:, 0] for t in range(stages - 1)]
        fund["contribution"] = np.concatenate([*paid, np.zeros(len(paths))])
    if len(tier_columns(simulated.program.stages[0])):
        by_stage = zip(simulated.program.stages, simulated.x, strict=True)
        decided = {name: values for stage, x in by_stage for name, values in zip(stage.columns, x.T, strict=True)}
        required = [required_contribution(decided, t) for t in range(stages - 1)]
        fund["required_contribution"] = np.concatenate([*required, np.zeros(len(paths))])
    if instance.problem.can_end:
        fund = _until_ended(fund, simulated.ended.ravel())
    return pa.table(columns | fund | instance.decision_columns(simulated.program, simulated.x))


def _until_ended(fund: Mapping[str, Floats], ended: Mask) -> dict[str, Any]:
    """The columns of a scheme, which holds nothing and is paid nothing once it has been bought out."""
    held = {name: np.where(ended, np.nan, values) for name, values in fund.items() if name.startswith("hold_")}
    paid = {name: np.where(ended, 0, values) for name, values in fund.items() if name.endswith("contribution")}
    return {**fund, **held, **paid, "bought_out": ended}


def part_name(part: int) -> str:
    return f"parts/fresh_paths-{part + 1:03}.parquet"


def encoded(table: pa.Table) -> bytes:
    return tables.encode(dict(zip(table.column_names, table.columns, strict=True)))
