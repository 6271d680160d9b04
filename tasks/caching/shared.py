"""The cache that all runs share. Prefect writes it: an entry per key, referring to files in a run folder.

It holds no tables of its own, so deleting a run folder frees that run's space.
"""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from branchwise.store.artifact import Artifact
from branchwise.store.folder import Folder
from branchwise.tasks.caching.job import StepName

CACHE = "BRANCHWISE_CACHE"


def cache_folder() -> Folder:
    return Folder.at(os.environ.get(CACHE) or Path(os.environ.get("PREFECT_HOME", "~/.prefect"), "branchwise-cache"))


def cached(key: str) -> Artifact | None:
    """The entry for a key, if it can be read and its files are whole. Prefect would trust it either way."""
    try:
        artifact = Artifact(**json.loads(cache_folder().read_json(key)["result"]))
        return artifact if artifact.is_whole() else None
    except (TypeError, KeyError, ValueError, OSError, ImportError):
        return None


@dataclass(frozen=True)
class Entry:
    key: str
    step: str
    artifact: Artifact | None  # None if the entry is stale


def entries() -> list[Entry]:
    """The cache's entries. Only files that are named like keys count, since the folder may hold others."""
    named = (name.partition("-") for name in cache_folder().names())
    keys = [(step, f"{step}-{code}") for step, _, code in named if step in get_args(StepName) and len(code) == 40]
    return [Entry(key, step, cached(key)) for step, key in keys]


def prune(everything: bool = False) -> int:
    """Remove the stale entries, or all, and say how many. No run folder is touched."""
    doomed = [entry for entry in entries() if everything or entry.artifact is None]
    for entry in doomed:
        cache_folder().remove(entry.key)
    return len(doomed)
