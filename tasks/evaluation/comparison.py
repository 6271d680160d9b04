"""Compare the policy with its baselines and with the dual bound.

Reads   each shard's `parts/fresh_paths-NNN.parquet`.
Does    join them, and work out the means, their intervals, and the differences' certainty equivalents.
Stores  `fresh_paths.parquet` and `policy.parquet`.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.evaluation import leads, scheme, statistics
from branchwise.evaluation.baselines.levels import level_kind
from branchwise.evaluation.baselines.rule import Rule
from branchwise.evaluation.baselines.rule_terms import illiquid
from branchwise.evaluation.baselines.rule_text import as_toml, unused_name
from branchwise.evaluation.certainty_equivalent import CertaintyEquivalents, MarginalValues
from branchwise.evaluation.goal import chance
from branchwise.evaluation.policy_table import policy_table
from branchwise.models.study.instance import Instance
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.job import Job, Place
from branchwise.tasks.evaluation.objective import controlled_scores
from branchwise.tasks.evaluation.scoring import encoded, part_name
from branchwise.tasks.runs.warnings import OutOfSampleTest


def compare(place: Place, shards: Sequence[Job], done: Sequence[Artifact], tuned: Mapping[str, Any]) -> OutOfSampleTest:
    """Join the finished shards into one table, and compare the strategies. `tuned` is what tuning found."""
    instance, facts = place.instance, shards[0].parsed_facts
    table = pa.concat_tables(tables.read(place.folder, part_name(shard.part)) for shard in shards)
    place.folder.write("fresh_paths.parquet", encoded(table))
    paths = {name: table[name].to_numpy() for name in table.column_names}
    warned = sum((Counter(shard.facts["alarms"]) for shard in done), Counter[str]())
    bounded = sum(shard.facts["bounded_paths"] for shard in done)
    if not instance.problem.is_fund:
        return _alone(paths, warned, bounded, facts["maximise"])
    of_policy = {name: column[paths["strategy"] == "policy"] for name, column in paths.items()}
    policy = policy_table(of_policy, instance.problem.assets, instance.problem.times)
    place.folder.write("policy.parquet", tables.encode(policy))
    strategies = {}
    for name in dict.fromkeys(paths["strategy"]):
        rows = (paths["strategy"] == name) & (paths["stage"] == paths["stage"].max())
        ends = {column: values[rows] for column, values in paths.items()}
        strategies[name] = (controlled_scores(instance, facts, ends), ends["wealth"], ends["breached"])
    sign, below, rules = -1.0 if facts["maximise"] else 1.0, instance.goal.wealth, tuned["rules"]
    outcome = statistics.out_of_sample(strategies, sign, below, instance.study.risk.cvar_level, rules["fixed_mix"])
    ends = {name: column[of_policy["stage"] == of_policy["stage"].max()] for name, column in of_policy.items()}
    best, of_value = ends["foresight"][:bounded], _prices(instance, facts, done) if bounded else None
    is_bounded, scores = bool(bounded and np.isfinite(best).all()), strategies["policy"][0]

    prices = of_value or (tuned["marginal_values"] and MarginalValues(**tuned["marginal_values"]))
    merits = {name: -sign * strategy[0] for name, strategy in strategies.items()}
    rule = _as_result(instance, tuned) | leads.rule_given_up(merits, -sign * best if is_bounded else None, prices)
    findings = {
        "lead": leads.lead(merits, outcome.strongest, prices),
        "gain_over_current": leads.gain_over_current(merits, prices),
        "rule": rule,
        "marginal_values": prices and asdict(prices),
        **_by_strategy(instance, paths),
    }
    test = OutOfSampleTest(
        outcome, warned, chance=chance(int(instance.goal.met(ends).sum()), outcome.paths), findings=findings
    )
    if not is_bounded:
        return replace(test, dual_bound=statistics.Interval(*[-sign * math.inf] * 3)) if bounded else test
    test = replace(test, dual_bound=statistics.dual_bound_interval(best, scores))
    if not of_value:
        return test
    left = max(statistics.heavy_tailed_interval(sign * (scores[: len(best)] - best)).high, 0)
    equivalents = CertaintyEquivalents(of_value.of(outcome.fixed_mix.advantage.mean), of_value.of(left))
    return replace(test, equivalents=equivalents, stake=of_value.money * sum(facts["first_stage"].values()))


def _by_strategy(instance: Instance, paths: Mapping[str, Any]) -> dict[str, Any]:
    """Each strategy's outlook, and the findings of a pension scheme, of which each is None where it does not apply."""
    problem, strategies = instance.problem, {}
    for name in dict.fromkeys(paths["strategy"]):
        own = np.flatnonzero(paths["strategy"] == name)
        own = own[np.argsort(paths["stage"][own], kind="stable")]
        strategies[name] = {column: values[own] for column, values in paths.items() if not column.startswith("hold_")}
    regular = problem.valuation.contributions if problem.valuation else ()
    outlook = {name: scheme.outlook(rows, problem.times, instance.goal, regular) for name, rows in strategies.items()}
    if not problem.valuation:
        return {"by_strategy": outlook}
    paid = scheme.contributions(strategies, problem.times)
    return {
        "by_strategy": outlook,
        "contributions": paid and paid | {"smoothing": getattr(problem.portfolio, "smoothing", None)},
        "bases": scheme.funding_by_basis(strategies["policy"], problem.times, list(problem.valuation.bases)),
        "buyout": scheme.buyout(strategies, problem.times),
    }


def _as_result(instance: Instance, tuned: Mapping[str, Any]) -> dict[str, Any]:
    """The glide path, with what its levels mean, where the fund stands on it, and its text for a study."""
    keys, assets = tuned["rules"]["glide_path"], instance.problem.assets
    [mix] = Rule.from_keys(keys, assets).mix_at(0, np.array([tuned["level_today"]]))
    return dict(keys) | {
        "level": level_kind(instance.problem),
        "level_today": tuned["level_today"],
        "volatilities": tuned["volatilities"],
        "mix_today": dict(zip(assets, mix.tolist(), strict=True)),
        "illiquid": np.compress(illiquid(instance.problem), assets).tolist(),
        "text": as_toml(keys, unused_name(instance.study.evaluation.baselines)),
    }


def _alone(paths: Mapping[str, Any], warned: Mapping[str, int], bounded: int, maximise: bool) -> OutOfSampleTest:
    ends = {name: column[paths["stage"] == 0] for name, column in paths.items()}
    scores, best = ends["value"], ends["foresight"][:bounded]
    outcome = statistics.Alone(
        **vars(statistics.skewed_interval(scores)), paths=len(scores), limits_breached=float(ends["breached"].mean())
    )
    unbounded = statistics.Interval(*[math.inf if maximise else -math.inf] * 3)
    return OutOfSampleTest(
        outcome,
        warned,
        dual_bound=statistics.dual_bound_interval(best, scores) if np.isfinite(best).all() else unbounded,
    )


def _prices(instance: Instance, facts: dict[str, Any], done: Sequence[Artifact]) -> MarginalValues | None:
    """The marginal values of money and of return, or None without V or where more money would gain nothing."""
    stakes = np.mean([shard.facts["stakes"] for shard in done if shard.facts["bounded_paths"]], axis=0)
    fund = sum(facts["first_stage"].values())
    if not (len(stakes) and stakes[0] > 0 and fund > 0):
        return None
    return MarginalValues(float(stakes[0] / fund), 1e-4 * float(stakes @ instance.problem.periods))
