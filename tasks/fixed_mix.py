"""Choose the rival that the policy must beat.

Reads   today's allocation, and the learnt values with their last pilot.
Does    search for the best fixed mix, on paths that serve nothing else. With learnt values, the search has the
        control variate, and relaxes integer decisions as learning does.
Stores  the weights, in its receipt.
"""

from typing import Any

import numpy as np

from branchwise.evaluation.control import luck, prospects
from branchwise.evaluation.following import Followed
from branchwise.evaluation.rivals import best_fixed_mix, like_the_policy, pairwise_moves
from branchwise.models.study.instance import Instance
from branchwise.numerics.arrays import Floats
from branchwise.program.subprograms import relaxed
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import Job, Output, Place, Progress, draw_settings, fund_settings
from branchwise.tasks.fresh_paths import scored
from branchwise.tasks.learnt import stored_values
from branchwise.tasks.pilot import stored_pilot

_PLAIN_PATHS = (300, 2_000)  # without V, the mix is chosen on as many paths as are evaluated, within these
_DECISIONS, _FEWEST = (
    2_000,
    64,
)  # with V: paths times dates, where that is more than the pilot had; and the fewest paths
_PAIRS = 16  # of draws, for the control variate


def job(place: Place, advice: dict[str, Any], values: Artifact | None) -> Job:
    study = place.study
    facts = {key: advice[key] for key in ("first_stage", "cvar_weight", "maximise")}
    settings, inputs = (
        [fund_settings(study), draw_settings(study), study.evaluation.paths],
        list(filter(None, [values])),
    )
    return place.job("fixed_mix", settings, inputs, pilots=values and values.facts["pilots"], **facts)


def perform(instance: Instance, job: Job, progress: Progress) -> Output:
    facts, problem, run = job.given, instance.problem, Folder(job.run)
    today, periods = np.array([facts["first_stage"][asset] for asset in problem.assets]), []
    with instance.blaming_plugins():
        if facts.get("pilots"):
            count = max(instance.pilot_paths[0].tree.scenarios, _DECISIONS // len(problem.periods))
            training = instance.plain_paths("training", min(count, max(instance.study.evaluation.paths, _FEWEST)))
            periods = list(prospects(problem, training, stored_values(run), instance.outlook("training"), _PAIRS))
            start, moves = like_the_policy(
                _pilot_holdings(instance, run, facts["pilots"]), np.array(problem.periods), today
            )
        else:
            training = instance.plain_paths("training", int(np.clip(instance.study.evaluation.paths, *_PLAIN_PATHS)))
            start, moves = today, pairwise_moves

        def merits(followed: Followed) -> Floats:
            by_mix = (-1, training.tree.scenarios)
            values, ends = followed.value.reshape(by_mix), followed.wealth[:, -1].reshape(by_mix)
            scores = np.array([scored(instance, facts, *one) for one in zip(values, ends, strict=True)])
            return (scores - luck(periods, [followed])[0].reshape(by_mix)).mean(axis=1) * (
                1 if facts["maximise"] else -1
            )

        program = relaxed(problem.program(training)) if periods else problem.program(training)
        mix = best_fixed_mix(problem, program, start, moves, merits, instance.control())
    return {}, dict(zip(problem.assets, mix.tolist(), strict=True))


def _pilot_holdings(instance: Instance, run: Folder, pilots: list[str]) -> Floats:
    pilot, problem = stored_pilot(instance, run, *pilots), instance.problem
    return np.stack([problem.holdings(pilot.program, pilot.x, t) for t in range(len(problem.periods))])
