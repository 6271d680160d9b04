"""Every task by its step's name: the five of `pipeline.py`, and those of learning, testing and the questions."""

from functools import partial

from branchwise.evaluation.settings import SHARDS_AT_ONCE
from branchwise.tasks import evpi
from branchwise.tasks.caching.job import StepName
from branchwise.tasks.caching.task import CachedTask, Step, perform, task
from branchwise.tasks.evaluation import explanation, policy_paths, scoring, timing, tuning
from branchwise.tasks.learning import backward_pass, check, forward_pass
from branchwise.tasks.pipeline import CACHED_AND_RETRIED, datagen_task, evpi_task, scengen_task, smps_task, solve_task
from branchwise.tasks.questions import frontier, past, stress


def _task(name: StepName, step: Step, at_once: int = 1) -> CachedTask:
    return task(at_once, name=name, **CACHED_AND_RETRIED)(partial(perform, step=step))


TASKS: dict[StepName, CachedTask] = {
    "datagen": datagen_task,
    "scengen": scengen_task,
    "smps": smps_task,
    "solve": solve_task,
    "evpi": evpi_task,
    "regrets": _task("regrets", evpi.perform_shard),
    "pilot": _task("pilot", forward_pass.perform),
    "starts": _task("starts", backward_pass.perform_shard),
    "value": _task("value", backward_pass.perform),
    "values": _task("values", backward_pass.perform_gathering),
    "check": _task("check", check.perform),
    "fixed_mix": _task("fixed_mix", tuning.perform),
    "policy_paths": _task("policy_paths", policy_paths.perform, SHARDS_AT_ONCE),
    "fresh_paths": _task("fresh_paths", scoring.perform, SHARDS_AT_ONCE),
    "timing": _task("timing", timing.perform),
    "explanation": _task("explanation", explanation.perform),
    "past": _task("past", past.perform),
    "holdings": _task("holdings", frontier.perform),
    "stressed": _task("stressed", stress.perform),
}
