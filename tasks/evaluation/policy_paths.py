"""Simulate the policy on out-of-sample paths. This needs no baseline, so it can go on beside the search for one.

Reads   today's decision, and the value function.
Does    make every later decision along each path, in shards.
Stores  each shard's `parts/policy_paths-NNN.parquet`, with a row per path and a list of decisions per stage.

A path's decisions need no other path, so these shards can be small. Those that score them cannot: the control
variate and the CVaR threshold are fitted to a whole shard.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from branchwise.evaluation.simulation import Simulation, recorded, simulate_policy
from branchwise.models.study.instance import Instance
from branchwise.sampling.datagen import Sample
from branchwise.store import tables
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Inputs, Job, Output, Place, Progress
from branchwise.tasks.evaluation.objective import SETTINGS, planner_of, scoring_shards
from branchwise.tasks.learning.value_function import stored_values
from branchwise.value.function import ValueFunction
from branchwise.value.one_date import counting

_USUAL_SHARDS, _FEWEST_PATHS = 4, 150  # a smaller shard would lose the gain of solving its paths in one batch


def _pieces(paths: int) -> int:
    """How many of this step's shards make one scoring shard. Even the default study has some for idle workers."""
    return max(min(paths // _FEWEST_PATHS, _USUAL_SHARDS) // scoring_shards(paths), 1)


def jobs(place: Place, advice: dict[str, Any], values: Artifact | None) -> list[Job]:
    facts = {"today": list(advice["today"].values()), "cvar_weight": advice["cvar_weight"], "learnt": bool(values)}
    paths = place.study.evaluation.paths
    parts = scoring_shards(paths) * _pieces(paths)
    return [place.job("policy_paths", SETTINGS, [values], part, parts, **facts) for part in range(parts)]


def perform(instance: Instance, inputs: Inputs, progress: Progress) -> Output:
    count = instance.study.evaluation.paths
    scored, piece = divmod(inputs.part, _pieces(count))
    paths = np.array_split(np.array_split(np.arange(count), scoring_shards(count))[scored], _pieces(count))[piece]
    values = stored_values(inputs.run) if inputs.facts["learnt"] else {}
    with instance.blaming_plugins(), counting() as solves:
        policy = simulate(instance, inputs.facts, instance.out_of_sample_paths(paths), values)
    decisions = {f"stage_{t}": pa.array(list(x), pa.list_(pa.float64())) for t, x in enumerate(policy.x)}
    table = tables.encode({"path": paths, "breached": policy.breached} | decisions)
    return {f"parts/{inputs.name}.parquet": table}, solves


def simulate(
    instance: Instance, facts: dict[str, Any], sample: Sample, values: Mapping[int, ValueFunction]
) -> Simulation:
    """Simulate the policy on the paths of `sample`."""
    today, program = np.array(facts["today"]), instance.problem.program(sample)
    return simulate_policy(planner_of(instance, facts, values), sample, program, today, smooths=True)


def stored_policy(instance: Instance, folder: Folder, files: Sequence[str], sample: Sample) -> Simulation:
    """Join the shards in `files`, which between them have the paths `sample`."""
    table = pa.concat_tables(tables.read(folder, name) for name in files)
    x = [np.stack(table[f"stage_{t}"].to_numpy()) for t in range(sample.tree.stages)]
    return recorded(instance.problem, instance.problem.program(sample), x, table["breached"].to_numpy())
