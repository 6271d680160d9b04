"""Simulate a stored policy and its baselines in other futures.

Reads   the run's decision and value function, and each case's stress scenario or market.
Does    condition the run's own out-of-sample paths on the case, in shards, and simulate every strategy along them.
Stores  each case's shards, and then `paths.parquet`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from branchwise.evaluation import statistics
from branchwise.evaluation.baselines.names import baselines_of
from branchwise.evaluation.goal import chance, funding_ratios
from branchwise.models.markets.risk_factors import risk_factors
from branchwise.models.plugins import blamed_on, plugin_digest
from branchwise.models.scenarios.stresses import scenario_of_market
from branchwise.models.study.building import build_market
from branchwise.models.study.instance import OUT_OF_SAMPLE, Instance
from branchwise.numerics.arrays import Ints
from branchwise.sampling.conditioning import StressScenario, as_sample, conditioned_steps
from branchwise.sampling.datagen import Sample
from branchwise.scengen.problem import simulator_for
from branchwise.store import layout, stress_scenarios, tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.store.values import VALUE
from branchwise.tasks.caching.covering import DRAWS, FUND
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation import policy_paths, scoring, tuning
from branchwise.tasks.evaluation.objective import controlled_scores, scoring_shards
from branchwise.tasks.learning.value_function import stored_values
from branchwise.tasks.questions.folders import request_of, store_answer

SCENARIO, VALUES = "story.parquet", f"{layout.LEARNING}/{VALUE}"


def case_name(number: int) -> str:
    return f"cases/{number:03}"


def tuning_job(folder: Folder, advice: Mapping[str, Any]) -> Job | None:
    """The job that tunes the rules in the study's own market, for a run that has not stored them."""
    if "rules" in advice:
        return None
    values = Artifact.as_it_stands(folder / layout.LEARNING, VALUE) if advice["learnt"] else None
    return tuning.job(Place.within(folder, layout.EVALUATION), advice, advice["today"], values)


def with_rules(instance: Instance, advice: Mapping[str, Any], tuned: Artifact | None) -> dict[str, Any]:
    """The advice with every baseline's rule. A run that stored only its fixed mix keeps that."""
    rules = dict(tuned.facts["rules"] if tuned else advice["rules"])
    if tuned and advice["mix"]:
        rules["fixed_mix"] = {"rows": [{"mix": advice["mix"]}], "band": 0.0}
    return {**advice, "rules": list((rules | tuning.stated_rules(instance)).items())}


def jobs(place: Place, case: Mapping[str, Any], advice: Mapping[str, Any]) -> list[Job]:
    settings = [*FUND, *DRAWS, "evaluation.scenarios", "evaluation.doubt"]
    parts, other = scoring_shards(case["paths"]), case["market"]
    inputs = [Artifact.as_it_stands(place.folder, SCENARIO), Artifact.as_it_stands(place.run / layout.LEARNING, VALUE)]
    facts = {**advice, "paths": case["paths"], "market": other, "is_own": case["is_own"]}
    facts["plugin"] = other and plugin_digest(other["model"])
    bounded = scoring.bounded_shards(place.study, case["paths"])  # so that the run's own case gets the run's own scores
    return [
        place.job("stressed", settings, inputs, part, parts, **facts, is_bounded=part < bounded)
        for part in range(parts)
    ]


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    facts = inputs.facts
    paths = inputs.share_of(facts["paths"])
    values = stored_values(inputs.run) if facts["learnt"] else {}
    scenario = (
        _of_market(instance, facts["market"], paths)
        if facts["market"]
        else stress_scenarios.read(inputs.folder, SCENARIO).of(paths)
    )
    with instance.blaming_plugins():
        sample = stressed_paths(instance, scenario, paths)
        policy = policy_paths.simulate(instance, facts, sample, values)
        simulated = scoring.with_baselines(instance, facts, sample, policy, values)
        # A control variate has mean zero only in the market that it is measured in.
        controls = scoring.controls_for(
            instance, facts, sample, values if facts["is_own"] else {}, [*simulated.values()]
        )
    table = scoring.all_rows(instance, sample, paths, simulated, controls)
    return {f"{inputs.name}.parquet": scoring.encoded(table)}, {}


def stressed_paths(instance: Instance, scenario: StressScenario, paths: Ints) -> Sample:
    market, simulator, tree = (
        instance.problem.market,
        instance.plain_simulator(OUT_OF_SAMPLE),
        instance.single_paths(paths),
    )
    steps = conditioned_steps(market, partial(risk_factors, market), scenario, simulator.plain_shocks(tree))
    return instance.doubted(as_sample(market, tree, [period.steps for period in simulator.periods], steps))


def _of_market(instance: Instance, section: dict[str, Any], paths: Ints) -> StressScenario:
    """The other market draws with the run's own keys, so that like markets give like paths."""
    own, other = instance.problem, build_market(section)
    with blamed_on(section["model"]):
        simulator = simulator_for(other, own.periods, instance.seed_for(OUT_OF_SAMPLE), instance.plain_draws)
        shocks = simulator.plain_shocks(instance.single_paths(paths))
        return scenario_of_market(
            own.market, other, list(conditioned_steps(other, partial(risk_factors, other), StressScenario(), shocks))
        )


def conclude(folder: Folder, instance: Instance, shards: Sequence[Sequence[Job]], advice: Mapping[str, Any]) -> None:
    request, cases, frames = request_of(folder), [], []
    for case, parts in zip(request["cases"], shards, strict=True):
        paths = pd.concat(tables.read(job.folder, f"{job.name}.parquet").to_pandas() for job in parts)
        cases.append({key: case[key] for key in ("name", "description")} | _outcome(instance, paths, advice))
        frames.append(paths.assign(case=case["name"]))
    breached = [case["name"] for case in cases[1:] if case["limits_breached"] > cases[0]["limits_breached"]]
    warnings = [f"In {name}, the policy had to break a limit on more paths than usual." for name in breached]
    for outcome, asked in zip(cases, request["cases"], strict=True):
        if not asked["is_own"] and _ends_alike(outcome, cases[0]):
            warnings.append(
                f"In {outcome['name']}, the baselines end just as in the study's own market. Nothing that they hold "
                "or pay responds to that case in this study, which need not be true of the real fund."
            )
    result = {"run": request["run"], "times": instance.problem.times, "goal": asdict(instance.goal), "cases": cases}
    result |= {key: folder.read_json(layout.RUN)[key] for key in ("skipped", "reading")}
    store_answer(folder, result | {"warnings": warnings}, {"paths": pd.concat(frames, ignore_index=True)})


def _ends_alike(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    wealth = "terminal_wealth"
    pairs = [
        (one[wealth][key], value)
        for one, other in zip(baselines_of(first).values(), baselines_of(second).values(), strict=True)
        for key, value in other[wealth].items()
    ]
    return all(math.isclose(value, other, rel_tol=1e-6) for value, other in pairs)


def _outcome(instance: Instance, paths: pd.DataFrame, advice: Mapping[str, Any]) -> dict[str, Any]:
    """A case's outcome, shaped as `out_of_sample`, with the chance of the target and the median at the first date."""
    goal = instance.goal
    strategies, more = {}, {}
    for name in paths.strategy.unique():
        rows = paths[paths.strategy == name]
        ends, first = rows[rows.stage == rows.stage.max()], rows[rows.stage == 1]
        score = controlled_scores(instance, dict(advice), {key: ends[key].to_numpy() for key in ends})
        strategies[name] = (score, ends.wealth.to_numpy(), ends.breached.to_numpy())
        more[name] = {"chance_of_target": asdict(chance(int(goal.met(ends).sum()), len(ends)))}
        more[name]["first_date"] = {"wealth": float(first.wealth.median())}
        if (ratios := funding_ratios(first)) is not None:
            more[name]["first_date"]["funding_ratio"] = float(np.median(ratios))
    sign, level = -1.0 if advice["maximise"] else 1.0, instance.study.risk.cvar_level
    outcome = asdict(statistics.out_of_sample(strategies, sign, goal.wealth, level, dict(advice["rules"])["fixed_mix"]))
    for name, figures in ({"policy": outcome} | baselines_of(outcome)).items():
        figures.update(more[name])
    return outcome
