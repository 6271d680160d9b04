"""Choose the rival that the policy must beat.

Reads   today's allocation, from the last iteration's summary.
Does    search for the best fixed mix, on paths that serve nothing else.
Stores  the weights, in its receipt.
"""

from typing import Any

import numpy as np

from branchwise.evaluation.rivals import best_fixed_mix
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats
from branchwise.tasks.caching.job import Job, Output, Place, Progress, draw_settings, fund_settings
from branchwise.tasks.fresh_paths import plain_paths, scored

_TRAINING_PATHS = (300, 2_000)  # the mix is chosen on as many paths as are evaluated, within these


def job(place: Place, advice: dict[str, Any]) -> Job:
    study = place.study
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    return place.job("fixed_mix", [fund_settings(study), draw_settings(study), study.evaluation.paths], **facts)


def perform(instance: Instance, job: Job, progress: Progress) -> Output:
    facts, problem = job.given, instance.problem
    today = np.array([facts["first_stage"][asset] for asset in problem.assets])

    def merit(value: Floats, wealth: Floats) -> float:
        return float(scored(instance, facts, value, wealth).mean()) * (1 if facts["maximise"] else -1)

    with instance.blaming_plugins():
        paths = np.arange(np.clip(instance.study.evaluation.paths, *_TRAINING_PATHS))
        mix = best_fixed_mix(problem, plain_paths(instance, "training", paths), today, merit, instance.control())
    return {}, dict(zip(problem.assets, mix.tolist(), strict=True))
