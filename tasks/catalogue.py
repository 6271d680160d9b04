"""Every cached step by name, and how any process does one."""

from collections.abc import Callable

from branchwise.models.study.instance import Instance
from branchwise.store.artifact import Artifact
from branchwise.tasks import datagen, evpi, fixed_mix, fresh_paths, pilot, scengen, smps, solve, value
from branchwise.tasks.caching.job import Inputs, Job, Output, Progress, StepName
from branchwise.tasks.progress import listener
from branchwise.tasks.questions import frontier, past, stress

STEPS: dict[StepName, Callable[[Instance, Inputs, Progress], Output]] = {
    "datagen": datagen.perform,
    "scengen": scengen.perform,
    "smps": smps.perform,
    "solve": solve.perform,
    "regrets": evpi.perform_shard,
    "evpi": evpi.perform,
    "pilot": pilot.perform,
    "starts": value.perform_shard,
    "value": value.perform,
    "values": value.perform_gathering,
    "fixed_mix": fixed_mix.perform,
    "fresh_paths": fresh_paths.perform,
    "past": past.perform,
    "holdings": frontier.perform,
    "stressed": stress.perform,
}


def perform(job: Job) -> Artifact:
    """Do a job, unless the run folder already holds its whole result."""
    if done := job.done():
        return done
    told, title = listener(), f"{job.place.replace('s/', ' ').replace('/', ' ')}: {job.name.replace('_', ' ')}"
    told.doing(title)
    return job.save(STEPS[job.step](*job.covered(), lambda line: told.doing(f"{title}, {line}")))
