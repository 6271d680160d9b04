"""Prefect's `@task`, put off until a run uses Prefect, which takes seconds to import."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from branchwise.errors import BranchwiseError, PassingTrouble
from branchwise.models.study.instance import Instance
from branchwise.numerics.threads import map_threads
from branchwise.store.artifact import Artifact
from branchwise.tasks.caching.job import Inputs, Job, Output, Progress
from branchwise.tasks.mode import Mode, Unfinished, mode
from branchwise.tasks.progress import listener

Step = Callable[[Instance, Inputs, Progress], Output]


@dataclass(frozen=True)
class CachedTask:
    """Call it with a job. It gives a reference to that job's files, in the job's own folder."""

    fn: Callable[[Job], Artifact]
    options: dict[str, Any]  # those of `prefect.task`
    at_once: int = 1  # the most jobs that one process does side by side, where one alone would leave cores idle

    def __call__(self, job: Job) -> Artifact:
        if mode() is Mode.PLAIN:
            return self.fn(job)
        if mode() is Mode.RECALL:
            if done := job.done():
                return done
            raise Unfinished(job.name)
        from branchwise.tasks.caching.under_prefect import run_tasks

        return run_tasks(self.fn, self.options, [job])[0]

    def map(self, jobs: list[Job]) -> list[Artifact]:
        """Do independent jobs. On a Dask cluster they all run side by side."""
        if mode() is not Mode.PREFECT:
            return map_threads(self, jobs, self.at_once)
        from branchwise.tasks.caching.under_prefect import run_tasks

        return run_tasks(self.fn, self.options, jobs, self.at_once)


def task(at_once: int = 1, /, **options: Any) -> Callable[[Callable[[Job], Artifact]], CachedTask]:
    """Declare a task, with the options of `prefect.task`."""
    return lambda fn: CachedTask(fn, options, at_once)


def job_key(context: Any, parameters: dict[str, Job]) -> str:
    return parameters["job"].key


def is_transient(task: Any, task_run: Any, state: Any) -> bool:
    """Whether a failure may pass. Bad input and infeasibility would only fail again."""
    return isinstance(state.data, PassingTrouble) or not isinstance(state.data, BranchwiseError | CancelledError)


def perform(job: Job, step: Step) -> Artifact:
    """Do a job's step and store its files, unless the run folder already holds them whole."""
    if done := job.done():
        return done
    progress, title = listener(), f"{job.place.replace('s/', ' ').replace('/', ' ')}: {job.title}"
    progress.doing(title)
    return job.save(step(*job.covered(), lambda line: progress.doing(f"{title}, {line}")))
