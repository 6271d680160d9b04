"""Run jobs as Prefect tasks. A task's cached result is a reference to files, which are checked and copied on a hit."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from prefect import Task, get_client
from prefect.filesystems import WritableFileSystem
from pydantic import SecretStr

from branchwise.errors import InputError
from branchwise.numerics.threads import map_threads
from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder, digest
from branchwise.tasks.caching.job import Job
from branchwise.tasks.caching.shared import cache_folder, cached

DASK = "BRANCHWISE_DASK_ADDRESS"


def run_tasks(
    perform: Callable[[Job], Artifact], options: dict[str, Any], jobs: Sequence[Job], at_once: int = 1
) -> list[Artifact]:
    def stored(job: Job) -> dict[str, Any]:
        return asdict(perform(job))

    def task_for(job: Job) -> Task:
        is_stale = cached(job.key) is None  # Prefect would trust an entry whose files are gone or damaged
        storage = {"result_storage": _storage(), "result_serializer": "json", "refresh_cache": is_stale}
        return Task(stored, **options, **storage)  # type: ignore[arg-type]

    def collected(job: Job, result: dict[str, Any]) -> Artifact:
        if done := job.done():
            return done
        elsewhere = Artifact(**result)
        return job.save((elsewhere.contents(), elsewhere.facts)) if elsewhere.is_whole() else perform(job)

    if not os.environ.get(DASK):
        _storage()  # before any thread asks for it
        return map_threads(lambda job: collected(job, task_for(job)(job)), jobs, at_once)
    futures = [task_for(job).submit(job) for job in jobs]
    return [collected(job, future.result()) for job, future in zip(jobs, futures, strict=True)]


def dask_runner() -> Any:
    """The task runner of the configured Dask cluster, or None if there is none."""
    if not (address := os.environ.get(DASK)):
        return None
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise InputError(f"{DASK} is set, but prefect-dask is not installed. Install the dask extra.") from None
    return DaskTaskRunner(address=address)


class RemoteCache(WritableFileSystem):
    """Branchwise's cache at an fsspec URL. Prefect's own RemoteFileSystem drops a URL's host and login."""

    _block_type_name = "Branchwise Cache"

    url: SecretStr

    def read_path(self, path: str, **_: Any) -> bytes:  # type: ignore[override]
        content = Folder(self.url.get_secret_value()).read(path)
        if content is None:
            raise ValueError(f"The cache has no entry {path}.")
        return content

    def write_path(self, path: str, content: bytes, **_: Any) -> None:  # type: ignore[override]
        Folder(self.url.get_secret_value()).write(path, content)


_saved: dict[tuple[str, str], RemoteCache] = {}  # by server and URL


def _storage() -> Path | RemoteCache:
    folder = cache_folder()
    if folder.is_local:
        return Path(folder.url)
    key = str(get_client(sync_client=True).api_url), folder.url
    if key not in _saved:  # Prefect takes remote storage only as a block that its server knows
        block = RemoteCache(url=SecretStr(folder.url))
        block.save(f"branchwise-cache-{digest(folder.url.encode())[:12]}", overwrite=True)
        _saved[key] = block
    return _saved[key]
