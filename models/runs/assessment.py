"""The jobs that test the advice on fresh paths, and the summary of their results."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.arrays import Floats, Ints
from branchwise.evaluation import statistics
from branchwise.evaluation.following import follow_policy, forest
from branchwise.evaluation.rivals import best_fixed_mix, buy_and_hold, fixed_mixes
from branchwise.models.plugins import blamed_on
from branchwise.models.runs.jobs import Job, Output
from branchwise.models.steps import Steps
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.store.folder import Folder

PATHS_PER_SHARD = 500
_TRAINING_PATHS = (300, 2_000)  # the fixed mix is chosen on as many paths as are evaluated, within these


def _plain_paths(steps: Steps, purpose: str, paths: Ints) -> Sample:
    draws = steps.study.sampling.draws.model_copy(update={"shocks": "plain"})
    simulator = steps.problem.simulator(steps.seed_for(purpose), draws)
    return simulator.sample(forest(paths, [1] * len(steps.problem.periods)))


def _scored(steps: Steps, facts: dict[str, Any], value: Floats, wealth: Floats) -> Floats:
    reward = facts["cvar_weight"] * (1 if facts["maximise"] else -1)
    return statistics.with_cvar_term(value, wealth, steps.study.risk.cvar_level, reward)


def fixed_mix(steps: Steps, job: Job, progress: Callable[[str], None]) -> Output:
    facts, problem = job.given, steps.problem
    today = np.array([facts["first_stage"][asset] for asset in problem.assets])

    def merit(value: Floats, wealth: Floats) -> float:
        return float(_scored(steps, facts, value, wealth).mean()) * (1 if facts["maximise"] else -1)

    with blamed_on(steps.study.market.model, steps.study.portfolio.model):
        training = _plain_paths(steps, "training", np.arange(np.clip(steps.study.evaluation.paths, *_TRAINING_PATHS)))
        mix = best_fixed_mix(problem, training, today, merit, steps.control())
    return {}, dict(zip(problem.assets, mix.tolist(), strict=True))


def fresh_paths(steps: Steps, job: Job, progress: Callable[[str], None]) -> Output:
    facts, problem, study, control = job.given, steps.problem, steps.study, steps.control()
    paths = np.array_split(np.arange(study.evaluation.paths), job.parts)[job.part]
    # The policy plans on matched trees whatever the study samples with, and never with the paths' own seed.
    draws = study.sampling.draws.model_copy(update={"shocks": "matched"})
    planner = problem.simulator(steps.seed_for("planning"), draws)
    cvar = (study.risk.cvar_level, facts["cvar_weight"]) if facts["cvar_weight"] else None
    held, mix = (np.array([facts[key][asset] for asset in problem.assets]) for key in ("first_stage", "mix"))
    with blamed_on(study.market.model, study.portfolio.model):
        fresh, today = _plain_paths(steps, "fresh", paths), np.array(facts["today"])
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
        pieces.append(pa.table(columns | steps.fund_columns(fresh, one.wealth.T.ravel(), np.vstack(list(hold)))))
    return {_part_name(job.part): _encoded(pa.concat_tables(pieces))}, {}


def _part_name(part: int) -> str:
    return f"parts/fresh_paths-{part + 1:03}.parquet"


def _encoded(table: pa.Table) -> bytes:
    return tables.encode(dict(zip(table.column_names, table.columns, strict=True)))


def summarise(steps: Steps, folder: Folder, parts: int, facts: dict[str, Any]) -> statistics.OutOfSample:
    """Join the shards into one table, and compare the strategies."""
    table = pa.concat_tables(tables.read(folder, _part_name(part)) for part in range(parts))
    folder.write("fresh_paths.parquet", _encoded(table))
    strategy, stage, value, wealth, breached = (
        table[name].to_numpy() for name in ("strategy", "stage", "value", "wealth", "breached")
    )
    strategies = {}
    for name in statistics.NAMES:
        rows = (strategy == name) & (stage == stage.max())
        strategies[name] = (_scored(steps, facts, value[rows], wealth[rows]), wealth[rows], breached[rows])
    below = steps.study.evaluation.shortfall_below
    below = (steps.target or [0.0])[-1] if below is None else below
    sign = -1.0 if facts["maximise"] else 1.0
    return statistics.out_of_sample(strategies, sign, below, steps.study.risk.cvar_level, facts["mix"])
