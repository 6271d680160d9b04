"""Prepare and compare repeats of the sampling loop on other seeds.

Reads   the resolved study, and then each replication's `result.json`.
Does    measure how far the objective and the allocation move with the sample, and estimate the gap.
Stores  each replication's `study.json`.
"""

from collections.abc import Sequence
from typing import Any

from branchwise.evaluation import statistics
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import instance_of


def prepare(run: Folder) -> list[Folder]:
    instance, folders = instance_of(run), []
    for number in range(1, instance.study.evaluation.replications + 1):
        folders.append(run / layout.replication_name(number))
        seed = instance.seed_for(f"replication {number}")
        folders[-1].write_json(layout.STUDY, instance.study.plain() | {"seed": seed})
    return folders


def compare(
    run: Folder, advice: dict[str, Any], folders: Sequence[Folder], tested: statistics.Interval | None
) -> statistics.Replications:
    study = instance_of(run).study
    answers = [advice, *(folder.read_json(layout.RESULT) for folder in folders)]
    # Only independent draws on a tree that was fixed beforehand make the in-sample optimum a bound in the mean.
    unbiased = study.sampling.shocks == "plain" and study.sampling.iterations == 1 and study.risk.cvar_floor is None
    objectives, allocations = ([answer[key] for answer in answers] for key in ("objective", "first_stage"))
    return statistics.replications(objectives, allocations, tested, -1.0 if advice["maximise"] else 1.0, unbiased)
