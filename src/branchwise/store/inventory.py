"""List the runs that stand side by side in a folder, and remove old ones."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from branchwise.errors import InputError
from branchwise.store import layout
from branchwise.store.folder import Folder, is_own_file
from branchwise.store.lock import LOCK, InUse, is_in_use, locked

_READS = ("run", "before", "after")  # the keys of a question's request that name runs


@dataclass(frozen=True)
class RunListing:
    name: str
    kind: str
    study: str
    is_finished: bool
    written: datetime
    bytes: int
    kept_because: str | None  # why it is never removed


def stored_runs(parent: Folder) -> list[RunListing]:
    """The runs in a folder, from the oldest to the newest.

    Whatever is not a folder that Branchwise wrote is passed over.
    """
    if parent.has(layout.RUN):
        raise InputError(f"{parent.url} is one run. Name the folder that holds it.")
    listings, being_read = [], set[str]()
    for name in parent.names():
        folder = parent / name
        try:
            about = layout.description(folder) if folder.has(layout.RUN) else None
        except InputError:  # a stranger's, or a newer release's
            continue
        if about is not None:
            listings.append(_listed(folder, name, about["kind"]))
            if is_in_use(folder):
                being_read |= _runs_read_by(folder)
    listings = [
        replace(run, kept_because="in use") if parent.locate(run.name) in being_read else run for run in listings
    ]
    return sorted(listings, key=lambda run: (run.written, run.name))


def _listed(folder: Folder, name: str, kind: str) -> RunListing:
    files = {file: facts for file, facts in folder.files().items() if file != LOCK}
    own = {file for file in files if is_own_file(file)}
    strays = sorted(file for file in files.keys() - own if not layout.is_litter(file))
    reason = None
    if is_in_use(folder):
        reason = "in use"
    elif folder.is_local and os.path.islink(folder.url):
        reason = "a link"
    elif strays:
        reason = f"holds {strays[0]}"
    study = (layout.stored_study(folder) or {}).get("name", name)
    # Rebuilding an old run's report does not make the run new.
    written = max(files[file][1] for file in own - {layout.REPORT, layout.WORKBOOK})
    return RunListing(
        name, kind, study, layout.RESULT in files, written, sum(size for size, _ in files.values()), reason
    )


def _runs_read_by(folder: Folder) -> set[str]:
    """The runs that a stress or a comparison reads, and the one that a deployed run is being compared with."""
    described = (place.read_json(layout.RUN) or {} for place in (folder, folder / layout.COMPARISON))
    requests = [about.get("request", {}) for about in described]
    return {request[key] for request in requests for key in _READS if isinstance(request.get(key), str)}


def old_runs(runs: Sequence[RunListing], keep: int, days: int) -> list[RunListing]:
    """The runs not written for `days`, and followed by at least `keep` finished runs of their study and kind."""
    limit, newer, old = datetime.now(UTC) - timedelta(days=days), Counter[tuple[str, str]](), []
    for run in reversed(runs):
        if newer[run.study, run.kind] >= keep and run.written <= limit and not run.kept_because:
            old.append(run)
        newer[run.study, run.kind] += run.is_finished
    return old[::-1]


def remove(run: Folder) -> bool:
    """False if a run has taken the folder meanwhile. An interrupted removal leaves an unfinished run."""
    try:
        with locked(run):
            files = [file for file in run.files() if file != LOCK and (is_own_file(file) or layout.is_litter(file))]
            for file in sorted(files, key=lambda file: (file != layout.RESULT, file == layout.RUN)):
                run.remove(file)
    except InUse:
        return False
    if run.is_local and not is_in_use(run):
        run.remove(LOCK)
    run.remove_if_empty(at_any_depth=True)
    return True
