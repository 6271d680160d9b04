"""A cached, retried Prefect task for each step. It does one job, and returns a reference to what it stored."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from prefect import Task
from prefect.filesystems import RemoteFileSystem
from prefect.states import State

from branchwise.errors import BranchwiseError, PassingTrouble
from branchwise.store.artifact import Artifact
from branchwise.store.folder import digest
from branchwise.tasks.caching.job import Job
from branchwise.tasks.caching.shared import cache_folder, cached
from branchwise.tasks.catalogue import STEPS, perform

RETRY_DELAYS = [1.0, 4.0, 16.0]  # seconds


def _is_transient(task: Task, task_run: Any, state: State) -> bool:
    """Bad input and infeasibility would only fail again."""
    return isinstance(state.data, PassingTrouble) or not isinstance(state.data, BranchwiseError)


def _stored(job: Job) -> dict[str, Any]:
    return asdict(perform(job))


TASKS = {
    step: Task(
        _stored,
        name=step,
        task_run_name="{job.name}",
        cache_key_fn=lambda context, parameters: parameters["job"].key,
        persist_result=True,
        result_serializer="json",
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_is_transient,
    )
    for step in STEPS
}


def task_for(job: Job) -> Task:
    """The job's task, told to ignore a cache entry whose files are gone or damaged."""
    return TASKS[job.step].with_options(result_storage=_storage(), refresh_cache=cached(job.key) is None)


def collected(job: Job, result: dict[str, Any]) -> Artifact:
    """A task's result in the job's own folder. A cache hit may refer to another run, and is then copied."""
    artifact = Artifact(**result)
    if done := job.done():
        return done
    contents = artifact.contents()
    return perform(job) if contents is None else job.save((contents, artifact.facts))


_saved: dict[str, RemoteFileSystem] = {}


def _storage() -> Path | RemoteFileSystem:
    folder = cache_folder()
    if folder.is_local:
        return Path(folder.url)
    if folder.url not in _saved:  # Prefect takes remote storage only as a block that its server knows
        block = RemoteFileSystem(basepath=folder.url)
        block.save(f"branchwise-cache-{digest(folder.url.encode())[:12]}", overwrite=True)
        _saved[folder.url] = block
    return _saved[folder.url]
