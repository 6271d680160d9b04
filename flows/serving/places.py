"""Where a deployed flow finds its files and puts its folder. A worker's own folder is temporary."""

import contextlib
import os
import re
import time
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect.runtime import flow_run

from branchwise.flows.serving.attending import current_run
from branchwise.flows.serving.environment import WORKDIR
from branchwise.models.study import Study
from branchwise.models.study.loading import BUILT_IN, changed, load_study
from branchwise.store import layout
from branchwise.store.folder import Folder
from branchwise.store.lock import LEASE_SECONDS, is_in_use
from branchwise.tasks.runs.naming import former_stem, stem

_STAMPED = re.compile(r"(.*)-(\d{8}-\d{4})-([0-9a-f]{8})")


def workdir() -> Path:
    return Path(os.environ.get(WORKDIR, "~/branchwise")).expanduser().resolve()


def located(file: str) -> str:
    return str(workdir() / Path(file).expanduser())


def study_on_worker(study: str | Study, overrides: Mapping[str, Any] | None = None) -> Study:
    """Relative paths in a form or in `overrides` count from the working folder, as a study's file does."""
    with contextlib.suppress(OSError):  # a study may need no file there
        workdir().mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(workdir()) if workdir().is_dir() else contextlib.nullcontext():
        if isinstance(study, Study):
            return changed(study, overrides or {})
        return load_study(study if study in BUILT_IN else located(study), overrides)


def own_folder(runs: str, out: str, name: str, kind: str = "") -> Folder:
    """The folder of a study's run, or of a `kind` of question. A retry has the same id, and so finds it again."""
    if out:
        return _once_free(Folder.at(out, workdir()))
    parent, created = Folder.at(runs, workdir()), flow_run.id[-8:]
    known = [other for other in parent.names() if other.endswith(created)]
    parts = (stem(name), kind, f"{started():%Y%m%d-%H%M}", created)
    return _once_free(parent / (known[0] if known else "-".join(filter(None, parts))))


def started() -> datetime:
    """A run that is late reads today's files, so it is named for when it began and not for when it was due."""
    return (current_run()[1].start_time or datetime.now(UTC)).astimezone(UTC)


def _once_free(folder: Folder) -> Folder:
    """Wait for a run folder's lock.

    On a retry, the attempt before may still be ending, or its claim on a remote folder may have yet to lapse.
    """
    deadline = time.monotonic() + 1.5 * LEASE_SECONDS
    while flow_run.run_count > 1 and is_in_use(folder) and time.monotonic() < deadline:
        time.sleep(1)
    return folder


def run_before(folder: Folder, name: str) -> Folder | None:
    """The latest finished run of the study `name` beside `folder`, among those that a deployment has stamped.

    Several names can give one stem, so each folder's own study is asked.
    """
    parent, _, own_name = folder.url.rpartition("/")
    if not (own := _STAMPED.fullmatch(own_name)):
        return None
    stems, earlier = {own[1], stem(name), former_stem(name)}, []
    for other in Folder(parent).names():
        stamped = _STAMPED.fullmatch(unicodedata.normalize("NFC", other))
        if stamped and stamped[1] in stems and stamped[2] <= own[2] and stamped[3] != own[3]:
            earlier.append((stamped[2], other))
    for _, other in sorted(earlier, reverse=True):
        candidate = Folder(parent) / other
        if (layout.stored_study(candidate) or {}).get("name") == name and candidate.read_json(layout.RESULT):
            return candidate
    return None
